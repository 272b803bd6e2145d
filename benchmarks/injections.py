"""The share of mergers that a search finds in real noise, against their SNR.

    python -m benchmarks.injections REAL_NOISE.hdf

The recording's two halves stand in for two detectors. The signals are simulated. The threshold on
the score comes from the time slides of the same data with no injections.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.signal import welch
from scipy.stats import binomtest

from gwtopo.execution import Inline, Progress
from gwtopo.io.strain import open_strain
from gwtopo.strain.config import load_search_config
from gwtopo.strain.results import rank_search
from gwtopo.strain.run import open_strain_files, run_search
from tests.simulated_strain import GPS, inject, write_mlgwsc

FAR, ROUNDS = 1 / 3600, 3


def search(h1, l1):
    config, quiet = load_search_config(), Progress(quiet=True)
    with tempfile.TemporaryDirectory() as scratch:
        network = open_strain_files([write_mlgwsc(Path(scratch, "in"), H1=h1, L1=l1)], config)
        status = run_search(network, Path(scratch, "run"), config, Inline(), quiet)
        return rank_search(status, network, config, Inline(), quiet)


def main(path):
    (whole,) = open_strain(Path(path))
    strain, rng = whole.read(whole, 0, whole.length), np.random.default_rng(0)
    frequency, psd = welch(strain, 2048, nperseg=8192, average="median")
    quiet = search(*strain.reshape(2, -1))
    print(f"No injections, {quiet.live_time:g} s live. Triggers expected, and found:")
    for expected in (0.1, 1, 3, 10):
        print(f"  {expected:4} {np.sum(quiet.triggers['far'] * quiet.live_time <= expected)}")
    threshold = quiet.background[np.searchsorted(quiet.expected, FAR * quiet.live_time)]
    print(f"Found at one false alarm an hour (a score of {threshold:.1f}), by network SNR:")

    for snr in (6, 8, 10, 12, 15, 20):
        found = []
        for _ in range(ROUNDS):
            h1, l1 = strain.reshape(2, -1).copy()
            times = np.arange(10, 240, 10) + rng.uniform(-2, 2, 23)
            for time in times:
                total, ratio = np.exp(rng.uniform(np.log(28), np.log(88))), rng.uniform(0.4, 1)
                source = (
                    np.array([1, ratio]) * total / (1 + ratio),
                    lambda f: np.interp(f, frequency, psd) ** 0.5,
                )
                share = rng.uniform(0.55, 1.02)  # an angle: either detector may be 1.6 times louder
                inject(h1, time, snr * np.cos(share), *source)
                inject(l1, time + rng.uniform(-0.01, 0.01), -snr * np.sin(share), *source)
            loud = search(h1, l1).triggers.query(f"score > {threshold}")["time"].to_numpy() - GPS
            found += [np.any(np.abs(loud - time) < 0.15) for time in times]
        low, high = binomtest(sum(found), len(found)).proportion_ci()
        print(f"  {snr:3} {np.mean(found):.2f} [{low:.2f}, {high:.2f}]", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
