"""Speed and peak memory of a search of two detectors, on one core. The strain is simulated.

    python -m benchmarks.search_speed [SECONDS...]

Each length is searched by the whole command, with 200 slides.
"""

import sys
import tempfile
from pathlib import Path

from benchmarks.scaling import gwtopo
from benchmarks.timing import pin_to_one_core
from tests.simulated_strain import GPS, noise, write_mlgwsc

RATE = 4096
FILE = 4096  # seconds, as GWOSC's files


def files(scratch, seconds):
    """A longer span repeats one file's noise, which the slides of a chunk cannot tell."""
    length = min(seconds, FILE)
    strain = {name: noise(length, seed, RATE) for seed, name in enumerate(("H1", "L1"))}
    return [
        write_mlgwsc(scratch / f"{seconds}-{start}.hdf", GPS + start, RATE, **strain)
        for start in range(0, seconds, length)
    ]


def main(scratch, lengths):
    pin_to_one_core()
    for seconds in (20, *lengths):  # the first warms the caches
        paths = files(scratch, seconds)
        options = ("-o", scratch / f"search-{seconds}", "--workers", 1, "--device", "cpu")
        took, peak, printed = gwtopo("search", *paths, *options)
        stage = float(printed.rpartition("/s, in ")[2].split()[0])
        speeds = f"{seconds / took:.0f} times real time, {seconds / stage:.0f} while analysing"
        print(f"{seconds:6} s: {took:.1f} s, {speeds}; {peak:.0f} MB", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder), [int(word) for word in sys.argv[1:]] or [FILE, 10 * FILE])
