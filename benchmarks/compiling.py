"""What our linker and our cache of kernels each gain over what Numba has for the same purpose.

    python benchmarks/compiling.py [--rounds N] [--measures NAME,...] [VARIANT ...]

Each variant is a copy of the package, in which one of the two, or both, are replaced. It runs the
default preset on one event. Each figure is the least of its rounds, in seconds.

    cold         processor time of one process, from empty caches
    two-cores    the same on two workers, by the clock
    warm         processor time, with full caches
    event        processor time of the analysis alone, for each event of a batch
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
WARM_ROUNDS = 5

PRINT_SECONDS_OF_EVENT = """
import time
import timeit

from gwtopo.events.analysis import Analysis
from gwtopo.events.settings.presets import load_config
from gwtopo.execution.process import tune_process
from gwtopo.io.spectra import g2net_spectrum

tune_process()
analysis = Analysis(load_config("g2net"), g2net_spectrum())
strain = analysis.probe(analysis.backend.batch_size)


def analyse():
    analysis.measure([analysis.transform(strain)])


print(min(timeit.repeat(analyse, timer=time.process_time, repeat=15, number=4)) / 4 / len(strain))
"""

NUMBAS_CALLS = """
def link(handle, function, options):
    from numba.extending import overload

    settings = {
        "error_model": "numpy",
        "forceinline": options.inlined,
        "fastmath": {"contract"} if options.fuses else False,
    }
    if not options.inlined:  # a helper may return a view, so it counts as its caller does
        settings["_nrt"] = options.allocates
    overload(handle, jit_options=settings, strict=False)(lambda *arguments: function)
"""

NUMBAS_CACHE = """
def CachedKernel(handle, options):
    return numba.jit(cache=True, **options)(handle.__wrapped__)

def has_kernels():
    return any((cache_folder() / "kernels").rglob("*.nbc"))
"""

#: What each variant appends to the modules of `gwtopo.common.compiled`.
VARIANTS = {
    "both": {},
    "linker": {"cache.py": NUMBAS_CACHE},
    "cache": {"linking.py": NUMBAS_CALLS},
    "neither": {"cache.py": NUMBAS_CACHE, "linking.py": NUMBAS_CALLS},
}


def install(variant, folder):
    for name in ("gwtopo", "configs"):
        shutil.copytree(ROOT / name, folder / name)
    for module, replacement in VARIANTS[variant].items():
        with (folder / "gwtopo/common/compiled" / module).open("a") as file:
            file.write(replacement)


def python(folder, *arguments):
    """What Python prints, with the package and the caches that are in `folder`."""
    places = {
        "PYTHONPATH": str(folder),
        "GWTOPO_CACHE": str(folder / "cache"),
        "NUMBA_CACHE_DIR": str(folder / "cache/kernels"),
    }
    options = {"cwd": folder, "env": os.environ | places, "check": True, "capture_output": True}
    return subprocess.run([sys.executable, *arguments], **options).stdout


def seconds_of_children():
    times = os.times()
    return times.children_user + times.children_system


def run_seconds(folder, workers=1, clock=seconds_of_children):
    shutil.rmtree(folder / "run", ignore_errors=True)
    options = "--device", "cpu", "--workers", str(workers)
    start = clock()
    python(folder, "-m", "gwtopo", "run", "event", "-o", "run", *options)
    return clock() - start


def cold_seconds(folder, **how):
    shutil.rmtree(folder / "cache", ignore_errors=True)
    return run_seconds(folder, **how)


#: The first two fill the caches, which the others need.
MEASURES = {
    "cold": cold_seconds,
    "two-cores": lambda folder: cold_seconds(folder, workers=2, clock=time.perf_counter),
    "warm": run_seconds,
    "event": lambda folder: float(python(folder, "-c", PRINT_SECONDS_OF_EVENT)),
}


def main(scratch, variants, measures, rounds):
    folders = [scratch / variant for variant in variants]
    for variant, folder in zip(variants, folders, strict=True):
        install(variant, folder)
    for folder in folders:
        python(folder, "-m", "gwtopo", "simulate", "-o", "event", "-n", "1")
    print(f"{'ours':12}", *(f"{variant:>8}" for variant in variants))
    for name in measures:
        # The variants take turns, so that a drift of the machine's speed reaches them all.
        turns = range(WARM_ROUNDS if name in ("warm", "event") else rounds)
        figures = [[MEASURES[name](folder) for folder in folders] for _ in turns]
        least = map(min, zip(*figures, strict=True))
        print(f"{name:12}", *(f"{seconds:8.3g}" for seconds in least), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("variants", nargs="*", default=[*VARIANTS], help=", ".join(VARIANTS))
    parser.add_argument("--measures", default=",".join(MEASURES))
    parser.add_argument("--rounds", type=int, default=1)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), given.variants, given.measures.split(","), given.rounds)
