"""Where a search's CPU time goes, on simulated strain of two detectors at 4,096 Hz.

    python -m benchmarks.search_speed [SECONDS [PRESET...]]

Each preset runs in this process with its default background, once the caches are warm. So the times
leave out the imports. `benchmarks.challenge` times whole commands against an earlier release.
"""

import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from unittest.mock import patch

import pandas as pd

import gwtopo
from benchmarks.timing import pin_to_one_core
from gwtopo.common.defaults import SEARCH_PRESETS
from gwtopo.cuda.search import DeviceSearch, DeviceSegment
from gwtopo.io.strain import stretch
from gwtopo.strain import chunks, deep, dispatch, engines
from gwtopo.strain.noise.whitening import HostSegment
from tests.simulated_strain import GPS, noise, write_mlgwsc

RATE = 4096
FILE = 4096  # seconds, as GWOSC's files

#: Times are given for so many seconds of strain, which make a chunk.
CHUNK = 120

PROBE = "the probe of a GPU"

#: The functions of each stage. Where one calls another's, that time is the other's.
STAGES = {
    "reading": [(stretch, "_read_span")],
    "spectra and whitening": [
        (segment, name)
        for segment in (HostSegment, DeviceSegment)
        for name in ("__init__", "filtered")
    ],
    "checks and gates": [(chunks, "condition")],
    "correlations": [(DeviceSearch, "peak_powers")],
    "rest of the first pass": [(chunks.Chunk, "perform")],
    "second pass": [(deep.Tile, "perform")],
    "ranking and the rest": [(gwtopo, "search")],
    PROBE: [(dispatch, "checked_gpu")],
}


def files(scratch, seconds):
    """A longer span repeats one file's noise, which no slide can tell."""
    length = min(seconds, FILE)
    strain = {name: noise(length, seed, RATE) for seed, name in enumerate(("H1", "L1"))}
    return [
        write_mlgwsc(scratch / f"{seconds}-{start}.hdf", GPS + start, RATE, **strain)
        for start in range(0, seconds, length)
    ]


def search(paths, preset, device="cpu"):
    gwtopo.search(paths, None, 1, config=preset, device=device, progress=False)


def seconds_by_stage(work, clock):
    seconds = Counter(dict.fromkeys(STAGES, 0.0))
    open_stages = []

    def timed(stage, function):
        def call(*arguments, **options):
            if PROBE in open_stages:
                return function(*arguments, **options)
            open_stages.append(stage)
            start = clock()
            try:
                return function(*arguments, **options)
            finally:
                took = clock() - start
                seconds[open_stages.pop()] += took
                if open_stages:
                    seconds[open_stages[-1]] -= took

        return call

    with ExitStack() as patches:
        for stage, places in STAGES.items():
            for owner, name in places:
                patches.enter_context(patch.object(owner, name, timed(stage, getattr(owner, name))))
        on_cpu = timed("correlations", engines.CPU.peak_powers)
        patches.enter_context(patch.dict(vars(engines.CPU), peak_powers=on_cpu))
        work()
    return dict(seconds)


def as_table(profiles, seconds):
    """Of some results of `seconds_by_stage`, by name, for so many `seconds` of strain."""
    table = pd.DataFrame(profiles) * 1e3 * CHUNK / seconds
    table.loc["in all"] = table.sum()
    table.loc["times real time"] = 1e3 * CHUNK / table.loc["in all"]
    table = table[table.any(axis=1)].rename_axis(columns=f"ms for {CHUNK} s")
    return table.to_string(float_format="{:,.1f}".format)


def main(scratch, seconds, presets):
    pin_to_one_core()
    (scratch / "short").mkdir()
    short, paths = files(scratch / "short", 3 * CHUNK), files(scratch, seconds)
    profiles = {}
    for preset in presets:
        search(short, preset)
        profiles[preset] = seconds_by_stage(partial(search, paths, preset), time.process_time)
    print(as_table(profiles, len(paths) * min(seconds, FILE)))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder), int((sys.argv[1:] or [2 * FILE])[0]), sys.argv[2:] or SEARCH_PRESETS)
