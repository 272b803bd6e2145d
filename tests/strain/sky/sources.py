"""A binary that LAL itself has projected on the detectors, in white noise."""

from functools import cache

import numpy as np

import gwtopo
from gwtopo.common.lalsuite import lal, lalsimulation

RATE, SECONDS, GPS = 1024, 24, 1_200_000_000
NAMES = ("H1", "L1", "V1")
DEVIATIONS = np.array([[1.0], [1.3], [1.8]]) * 2e-22

#: In degrees. All three detectors hear it well at that time.
SOURCE = (20.0, -45.0)

#: The settings that make each preset quick.
PRESETS = {"search": {}, "search-binaries": {"bank.mass": [20, 40], "bank.templates": 16}}


@cache
def signal(ra, dec, gps=GPS):
    """Of unit SNR, merging in the middle of the strain that starts at `gps`."""
    plus, cross = lalsimulation.SimInspiralChooseTDWaveform(
        *(33 * lal.MSUN_SI, 27 * lal.MSUN_SI, 0, 0, 0.1, 0, 0, 0, 1e9 * lal.PC_SI, 0.6, 1.0),
        *(0, 0, 0, 1 / RATE, 30.0, 30.0, None, lalsimulation.IMRPhenomT),
    )
    plus.epoch = cross.epoch = plus.epoch + gps + SECONDS / 2
    rows = []
    for name in NAMES:
        site = lal.cached_detector_by_prefix[name]
        heard = lalsimulation.SimDetectorStrainREAL8TimeSeries(
            plus, cross, *np.radians([ra, dec]), 0.7, site
        )
        row = lal.CreateREAL8TimeSeries(name, gps, 0, 1 / RATE, heard.sampleUnits, SECONDS * RATE)
        row.data.data[:] = 0
        lalsimulation.SimAddInjectionREAL8TimeSeries(row, heard, None)
        rows.append(row.data.data.copy())
    return np.array(rows) / np.linalg.norm(rows / DEVIATIONS)


def strain(snr, direction=SOURCE, seed=0):
    noise = np.random.default_rng(seed).standard_normal((len(NAMES), SECONDS * RATE))
    return noise * DEVIATIONS + snr * signal(*direction)


def search(series, preset="search-binaries", names=NAMES, gps=GPS, **options):
    return gwtopo.search(
        dict(zip(names, series, strict=False)),
        workers=1,
        config=preset,
        set=PRESETS[preset] | {"search.slides": 10, "null.size": 60},
        sample_rate=RATE,
        gps_start=gps,
        background=0,
        progress=False,
        **options,
    )
