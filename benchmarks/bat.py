"""The components of the paper's bat call.

python benchmarks/bat.py BATSIG.mat
"""

import sys
from pathlib import Path

import numpy as np

import gwtopo
from gwtopo.io.recordings.reader import read_recording

MARGIN = 56  # samples


def main(path):
    recording = read_recording(Path(path))
    x, rate = recording.samples[0], recording.sample_rate
    # The call starts with the recording. Without a fence, its hole needs zeros to the left.
    before, after = np.random.default_rng(0).normal(x[:12].mean(), x[:12].std(), (2, MARGIN))
    x = np.r_[before, x, after]
    for name, settings in {
        "MV, the three most persistent": {"method": "mv", "n_components": 3},
        "SV, by sequential tests": {"method": "sv"},
        "Scan, the three best": {"n_components": 3},
    }.items():
        print(name)
        for component in gwtopo.denoise(x, sample_rate=rate, noise="white", **settings).components:
            low, high = (f(component.region, axis=(0, 1)) * (1e3, 1e-3) for f in (np.min, np.max))
            low[0], high[0] = (time - 1e3 * MARGIN / rate for time in (low[0], high[0]))
            share = np.sum(component.samples**2) / np.sum(x**2)
            span = f"{low[0]:.1f} to {high[0]:.1f} ms, {low[1]:.0f} to {high[1]:.0f} kHz"
            print(f"  {span}, {share:.1%} of the energy")


if __name__ == "__main__":
    main(*sys.argv[1:])
