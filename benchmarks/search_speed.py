"""Speed and peak memory of a search of two detectors, on one core. The strain is simulated.

python -m benchmarks.search_speed
"""

import tempfile
from pathlib import Path

from benchmarks.scaling import gwtopo
from benchmarks.timing import pin_to_one_core
from tests.simulated_strain import noise, write_mlgwsc

RATE = 4096


def main(scratch):
    pin_to_one_core()
    for seconds in (20, 400, 4096):  # the first warms the caches
        strain = {name: noise(seconds, seed, RATE) for seed, name in enumerate(("H1", "L1"))}
        path = write_mlgwsc(scratch / f"{seconds}.hdf", rate=RATE, **strain)
        options = ("--workers", 1, "--device", "cpu")
        took, peak, printed = gwtopo("search", path, "-o", scratch / str(seconds), *options)
        stage = float(printed.rpartition(", in ")[2].split()[0])
        speeds = f"{seconds / took:.0f} times real time, {seconds / stage:.0f} while analysing"
        print(f"{seconds:5} s: {took:.1f} s, {speeds}; {peak:.0f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
