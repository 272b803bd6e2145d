"""The peak memory of each preset's whole command, summed over its processes.

    python -m benchmarks.memory FOLDER [--against CHECKOUT] [--presets NAME...]

It sums resident sizes, so libraries that the processes share count more than once. The GPU is a
stand-in of unlimited speed, which lets the most results pile up. It has no CUDA libraries, whose
own memory is therefore left out. CHECKOUT is an earlier version to run beside this one, on the CPU.
"""

import argparse
from pathlib import Path

from benchmarks.jobs import HERE, Job, simulated
from gwtopo.common.defaults import CHUNK_SIZE, SEARCH_PRESETS

#: Chunks of the default size for each preset. The slower ones get fewer.
CHUNKS = {"paper": 32, "paper-g2net": 32, "g2net": 32, "burst": 4, "transient": 2}
SEARCHED_SECONDS = 1200


def prepare(folder, preset):
    if preset in SEARCH_PRESETS:
        return Job.search_of(folder / preset, SEARCHED_SECONDS, preset)
    return Job.run_of(folder / preset, simulated(folder, CHUNKS[preset] * CHUNK_SIZE), preset)


def peaks(job, has_gpu_stage, checkout):
    """In MB, with warm caches."""
    job.warm_up("cpu", checkout=checkout)
    routes = [(1, "cpu"), (2, "cpu"), *[(2, "instant")] * has_gpu_stage]
    return [job(workers, device, checkout=checkout).peak for workers, device in routes]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--against", type=Path)
    presets = [*CHUNKS, *SEARCH_PRESETS]
    parser.add_argument("--presets", nargs="+", choices=presets, default=presets)
    chosen = parser.parse_args()
    chosen.folder.mkdir(exist_ok=True)
    versions = {"now": HERE} | ({"before": chosen.against.resolve()} if chosen.against else {})
    print(f"{'MB':26}{'1 core':>12}{'2 cores':>12}{'with a GPU':>12}")
    for preset in chosen.presets:
        job = prepare(chosen.folder.resolve(), preset)
        for name, checkout in versions.items():
            found = peaks(job, preset not in SEARCH_PRESETS and checkout == HERE, checkout)
            print(f"{preset:18}{name:8}" + "".join(f"{peak:12,.0f}" for peak in found), flush=True)


if __name__ == "__main__":
    main()
