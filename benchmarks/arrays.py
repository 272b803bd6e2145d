"""What ``export --arrays`` costs beside its run, at two sizes, and how fast its file is read.

    python -m benchmarks.arrays FOLDER [--events N] [--preset NAME] [--workers N]

It exports all five arrays of N and of 10 N simulated events. Times and peaks are those of whole
commands, summed over their processes. The run has a small null, which favours it.
"""

import argparse
import os
import time
from pathlib import Path

import h5py
import numpy as np

from benchmarks.jobs import Job, simulated
from gwtopo.statistics.arrays import ARRAYS

READS = 1000


def measure(folder, events, preset, workers):
    """The outcomes of a run and of its export."""
    analysis = Job.run_of(folder / preset, simulated(folder, events), preset)
    analysis.warm_up("cpu")
    run = analysis(workers, "cpu")
    export = Job(analysis.folder, ("export", run.folder, "--arrays", ",".join(ARRAYS)), "arrays.h5")
    return run, export(workers, "cpu")


def read_rate(path, names, is_cached):
    """Events a second, for one process that takes one at a time, at random."""
    with path.open("rb") as stream, h5py.File(path) as file:
        datasets = [file[name] for name in names]
        rows = np.random.default_rng(0).permutation(len(datasets[0]))[:READS]
        os.posix_fadvise(stream.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        for _ in range(1 + is_cached):
            start = time.perf_counter()
            for row in rows:
                for dataset in datasets:
                    dataset[row]
        return len(rows) / (time.perf_counter() - start)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--events", type=int, default=2000)
    parser.add_argument("--preset", default="g2net")
    parser.add_argument("--workers", type=int, default=1)
    chosen = parser.parse_args()
    folder = chosen.folder.resolve()
    folder.mkdir(exist_ok=True)
    measure(folder, 20, chosen.preset, 1)  # which compiles the kernels

    print("  events   seconds     CPU s      MB  CPU over the run  file, MB")
    for events in (chosen.events, 10 * chosen.events):
        run, export = measure(folder, events, chosen.preset, chosen.workers)
        cost = f"{export.seconds:10.1f}{export.cpu[-1]:10.1f}{export.peak:8.0f}"
        size = export.folder.stat().st_size / 1e6
        print(f"{events:8,}{cost}{export.cpu[-1] / run.cpu[-1]:18.2f}{size:10,.0f}", flush=True)

    print(f"\n{'random events a second':40}{'from the disk':>15}{'cached':>10}")
    for names in (["spectrogram", "mask"], list(ARRAYS)):
        cold, warm = (read_rate(export.folder, names, is_cached) for is_cached in (False, True))
        print(f"{','.join(names):40}{cold:15,.0f}{warm:10,.0f}")


if __name__ == "__main__":
    main()
