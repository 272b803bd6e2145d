"""The cost of a sweep over five values of a setting, in runs.

python benchmarks/sweeps.py [--events N] [--corpus PATH] [--only PATTERN]

Each figure is the CPU time of the whole command ``gwtopo sweep``, with its table and plot, over
that of ``gwtopo run``, both on one worker. A cold null has a seed that was never used, and a warm
one the seed of the cold one before it.
"""

import argparse
import re
import resource
import secrets
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

EPSILONS = "components.epsilon=0.02,0.05,0.1,0.2,plateau"
COUNTS = "components.count=3,4,5,6,7"
LEVELS = "null.alpha=0.005,0.01,0.02,0.05,0.1"
SWEEPS = {
    "paper-g2net": [EPSILONS, COUNTS, LEVELS],
    "g2net": ["scan.cost=1.15,1.25,1.35,1.45,1.55", EPSILONS, COUNTS, LEVELS],
}


def cpu_seconds(*arguments):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [sys.executable, "-m", "gwtopo", *map(str, arguments)]
    subprocess.run(command, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def cold_and_warm(command, corpus, out, *options):
    seed = f"null.seed={secrets.randbits(31)}"
    inline = "--workers", 1, "--device", "cpu"
    for _ in "cold", "warm":
        yield cpu_seconds(command, corpus, "-o", out, *inline, "--set", seed, *options)
        shutil.rmtree(out)


def main(folder, events, corpus, only):
    if not corpus:
        corpus = folder / "corpus"
        cpu_seconds("simulate", "-o", corpus, "-n", events)
    out = folder / "out"
    print(f"{'':34}{'cold null':>22}{'warm null':>22}")
    for preset, sweeps in SWEEPS.items():
        if not (chosen := [values for values in sweeps if re.search(only, f"{preset} {values}")]):
            continue
        small = "--limit", 8, "--set", "null.size=39", "--workers", 1
        cpu_seconds("run", corpus, "-o", out, "--config", preset, *small)  # it compiles the kernels
        shutil.rmtree(out)
        one = list(cold_and_warm("run", corpus, out, "--config", preset))
        print(
            f"{preset + ', one run':34}" + "".join(f"{s:10.1f} s{'':10}" for s in one), flush=True
        )
        for values in chosen:
            five = cold_and_warm("sweep", corpus, out, "--config", preset, "--set", values)
            cells = (f"{s:10.1f} s {s / run:4.2f} runs" for s, run in zip(five, one, strict=True))
            print(f"  {values.partition('=')[0]:32}{''.join(cells)}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--events", type=int, default=5000, help="how many to simulate")
    parser.add_argument("--corpus", type=Path, help="a labelled corpus to take instead")
    parser.add_argument("--only", default="", help="a pattern, such as '^g2net scan.cost'")
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), **vars(parser.parse_args()))
