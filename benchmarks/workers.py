"""What workers gain and cost: whole commands of the default preset, timed in turn.

    python -m benchmarks.workers FOLDER [two] [one] [first] [paper] [--against COMMIT] [--rounds N]

`two` sets two workers against one, on 20,000 events. `one` times 5,000 events on one core, with
and without the paper's statistics, and `first` 269 events from empty caches. `paper` is as `one`,
for the paper's two presets, with a new null and with a cached one. COMMIT is timed too, if given.
FOLDER keeps the simulated corpora, 2.5 GB, and the caches for the next time.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from benchmarks.jobs import HERE, simulated

#: With these options a command plans its run and makes the null, but has no chunk to do.
NO_CHUNKS = "--shard", "9999/10000"

WITHOUT_PAPER = "--set", "components.enabled=false"


@dataclass(frozen=True)
class Version:
    source: Path
    folder: Path  #: of its cache and its run

    @property
    def environment(self):
        own = {"PYTHONPATH": str(self.source), "GWTOPO_CACHE": str(self.folder / "cache")}
        environment = os.environ | own
        environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
        return environment

    def command(self, *arguments):
        return [sys.executable, "-P", "-m", "gwtopo", *arguments, "--device", "cpu"]

    def run(self, corpus, *options):
        """The seconds of the whole command, and of its analysis."""
        out = self.folder / "run"
        shutil.rmtree(out, ignore_errors=True)
        command = self.command("run", corpus, "-o", out, *options)
        start = time.perf_counter()
        job = subprocess.run(command, env=self.environment, capture_output=True, text=True)
        seconds = time.perf_counter() - start
        if job.returncode:
            raise SystemExit(job.stderr)
        analysis = re.search(r"analysing: .*, in ([\d.]+) s", job.stderr)
        return seconds, float(analysis[1]) if analysis else 0.0

    def run_with_new_null(self, corpus, *options):
        shutil.rmtree(self.folder / "cache" / "nulls", ignore_errors=True)
        return self.run(corpus, *options)

    def run_cold(self, corpus):
        cold = replace(self, folder=self.folder / "cold")
        shutil.rmtree(cold.folder, ignore_errors=True)
        return cold.run(corpus)


def report(title, rounds):
    """`rounds` is ``(rounds, sides, 2)``, of what `Version.run` returns."""
    for part, sides in zip(("the command", "its analysis"), np.transpose(rounds), strict=True):
        medians = " against ".join(f"{np.median(side):.1f} s" for side in sides)
        ratios = sides[0] / sides[-1]
        spread = f", a ratio of {np.median(ratios):.2f} ({ratios.min():.2f} to {ratios.max():.2f})"
        print(f"{title}, {part}: {medians}{spread if len(sides) > 1 else ''}", flush=True)


def two(versions, folder, rounds):
    corpus = simulated(folder, 20_000, "g2net")
    for version in versions:
        serial, _ = min(version.run(corpus, *NO_CHUNKS, "--workers", "1") for _ in range(2))
        times = [[version.run(corpus, "--workers", n) for n in "12"] for _ in range(rounds)]
        name = version.folder.name
        print(f"{name}: starting and planning take {serial:.1f} s")
        report(f"{name}: one worker against two on 20,000 events", times)


def one(versions, folder, rounds):
    corpus = simulated(folder, 5000, "g2net")
    today, *earlier = versions
    sides = [(today, ()), (today, WITHOUT_PAPER), *((version, ()) for version in earlier)]
    for version, options in sides:
        version.run(corpus, *options, *NO_CHUNKS)
    times = np.array(
        [[v.run(corpus, *options, "--workers", "1") for v, options in sides] for _ in range(rounds)]
    )
    report("5,000 events on one core", np.delete(times, 1, axis=1))
    report("The same without the paper's statistics", times[:, 1:])


def first(versions, folder, rounds):
    corpus = simulated(folder, 269, "g2net")
    times = [[version.run_cold(corpus) for version in versions] for _ in range(rounds)]
    report("269 events from empty caches", times)


def paper(versions, folder, rounds):
    corpus = simulated(folder, 5000, "g2net")
    for preset in "paper", "paper-g2net":
        options = "--config", preset, "--workers", "1"
        for version in versions:
            version.run(corpus, *options, *NO_CHUNKS)
        times = [[v.run(corpus, *options) for v in versions] for _ in range(rounds)]
        report(f"{preset}: 5,000 events on one core", times)
        times = [[v.run_with_new_null(corpus, *options) for v in versions] for _ in range(rounds)]
        report(f"{preset}: the same with a new null", times)


def exported(commit, folder):
    source = folder / commit / "source"
    if not source.exists():
        archive = subprocess.check_output(["git", "archive", commit], cwd=HERE)
        source.mkdir(parents=True)
        subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
    return Version(source, source.parent)


def main():
    parts = {part.__name__: part for part in (two, one, first, paper)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", default=parts)
    parser.add_argument("--against", metavar="COMMIT")
    parser.add_argument("--rounds", type=int, default=3)
    chosen = parser.parse_args()
    folder = chosen.folder.resolve()
    folder.mkdir(exist_ok=True)
    versions = [Version(HERE, folder / "today")]
    if chosen.against:
        versions.append(exported(chosen.against, folder))
    for name in chosen.parts:
        parts[name](versions, folder, chosen.rounds)


if __name__ == "__main__":
    main()
