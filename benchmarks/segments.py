"""What a choice of time costs, and a change to a finished search, on simulated H1 and L1.

    python -m benchmarks.segments [SECONDS [YEARS]]

Each command runs in this process once the caches are warm, so its CPU time leaves out the imports.
A changed search is compared with the same command in a new folder.
"""

import shutil
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np

import gwtopo
from benchmarks.timing import pin_to_one_core
from gwtopo.strain.chunks import Chunk
from tests.simulated_strain import GPS, noise, write_mlgwsc

RATE = 1024
FILES = 10

#: The strain begins off the grid of the chunks.
START = GPS + 47


def write_files(folder, seconds):
    strain = {name: noise(seconds, seed, RATE) for seed, name in enumerate(("H1", "L1"))}
    length = seconds // FILES
    return [
        write_mlgwsc(
            folder / f"{first}.hdf",
            START + first,
            RATE,
            **{name: own[first * RATE :][: length * RATE] for name, own in strain.items()},
        )
        for first in range(0, FILES * length, length)
    ]


def timed(label, files, out, **options):
    with patch.object(Chunk, "perform", autospec=True, side_effect=Chunk.perform) as perform:
        began = time.process_time()
        found = gwtopo.search(files, out, 1, progress=False, **options)
        spent = time.process_time() - began
    if label:
        print(f"{label:<34}{found.live_time:>10,.1f}{perform.call_count:>8}{spent:>8.1f}")
    return found


def is_same(found, expected):
    tables = "triggers", "background_counts", "left_out"
    return all(getattr(found, name).equals(getattr(expected, name)) for name in tables)


def main(scratch, seconds=2400, years=10):
    pin_to_one_core()
    warnings.simplefilter("ignore", gwtopo.InputWarning)
    files = write_files(scratch, int(seconds))
    search = partial(timed, background=float(years))
    search("", files[:1], scratch / "warm")
    search("", files[:-1], scratch / "grown")
    print(f"{'':<34}{'live (s)':>10}{'chunks':>8}{'CPU (s)':>8}")
    whole = search("All the files", files, scratch / "whole")
    search(
        "120 s, by --start and --end", files, scratch / "part", start=START + 300, end=START + 420
    )
    grown = search("The last tenth added", files, scratch / "grown")

    veto = {"H1": [START + 400, START + 401]}
    shutil.copytree(whole.folder, scratch / "changed")
    changed = search("A veto of 1 s added", files, scratch / "changed", veto=veto)
    anew = search("", files, scratch / "anew", veto=veto)
    times = START + np.arange(3, int(seconds) - 3, 4.1)
    label = f"{len(times)} vetoes of 0.5 s"
    vetoed = search(label, files, scratch / "many", veto=np.column_stack([times, times + 0.5]))
    print(f"\nThe same as in a new folder: {is_same(grown, whole)} and {is_same(changed, anew)}")
    for name, found in {"no vetoes": whole, label: vetoed}.items():
        expected = found.triggers["far"] * found.live_time
        counts = ", ".join(f"{(expected <= n).sum()} of {n}" for n in (3, 10, 30))
        print(f"False alarms, of those promised, with {name}: {counts}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary), *sys.argv[1:])
