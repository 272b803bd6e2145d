"""Searches of Gaussian noise that rises in two detectors at once, and is independent in each.

    python -m benchmarks.raised_noise [SEED]

If the rates hold, noise is expected to match a search's first trigger at most x times in a share
1 - exp(-x) of the searches.
"""

import sys
from itertools import product

import numpy as np
from gwpy.timeseries import TimeSeries
from scipy import signal

import gwtopo

RATE = 1024
TIME = np.arange(48 * RATE) / RATE
BAND = signal.butter(6, (50, 130), "bandpass", fs=RATE, output="sos")

SHAPES = ("burst", "burst in a band", "ramp and drop", "ramp and stay")
SECONDS = (0.5, 1.5, 4, 10)
AMPLITUDES = (1.2, 1.45, 2, 4)


def raised_noise(rng, shape, seconds, amplitude):
    usual, more = rng.standard_normal((2, 2, len(TIME)))
    phase = (TIME - rng.uniform(18, 26)) / seconds
    envelope = np.clip(phase, 0, 1) if shape.startswith("ramp") else phase > 0
    if shape != "ramp and stay":
        envelope = envelope * (phase < 1)
    if shape == "burst in a band":
        more = signal.sosfiltfilt(BAND, more)
    return usual + np.sqrt(amplitude**2 - 1) * envelope * more


def main(seed=0):
    rng = np.random.default_rng(int(seed))
    expected = []
    confident = 0
    for case in product(SHAPES, SECONDS, AMPLITUDES):
        h1, l1 = (TimeSeries(x, t0=1e9, sample_rate=RATE) for x in raised_noise(rng, *case))
        found = gwtopo.search({"H1": h1, "L1": l1}, workers=1, progress=False)
        expected.append(found.triggers["far_exclusive"].min() * found.live_time)
        confident += found.triggers["confident"].any()
    print(f"{confident} of {len(expected)} searches have a confident trigger")
    for most in (0.01, 0.03, 0.1, 0.3, 1):
        count = np.sum(np.array(expected) <= most)
        print(f"x = {most}: {count} searches, for {-len(expected) * np.expm1(-most):.1f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
