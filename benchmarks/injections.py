"""The share of simulated signals that a search finds in real noise, against their SNR.

    python -m benchmarks.injections NOISE.hdf shapes CATALOGUE   # by --inject
    python -m benchmarks.injections NOISE.hdf raw [PRESET]       # added to the strain beforehand

The recording's two halves stand in for two detectors. "raw" shares no code with --inject, and its
signals are in the strain when the spectrum and the rates of seeds are estimated.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import welch

import gwtopo
from gwtopo.strain.sensitivity.efficiency import half_found
from tests.simulated_strain import GPS, inject, open_strain, write_mlgwsc

HOUR = 3600
INLINE = {"workers": 1, "device": "cpu", "progress": False}
SHAPES = {
    "binaries": (5, 14),
    "light-binaries": (6, 18),
    "sine-gaussians": (4, 12),
    "white-noise-bursts": (4, 12),
    "ringdowns": (4, 12),
    "rising-tones": (6, 16),
    "wobbling-tones": (7, 20),
    "long-tones": (8, 24),
}


def show(name, snr, is_found):
    estimate = half_found(np.asarray(snr), np.asarray(is_found))
    print(
        f"{name:20}{len(snr):5} injected; half at {{:.1f}} [{{:.1f}}, {{:.1f}}]".format(*estimate)
    )


def shapes(halves, scratch, catalogue):
    events = pd.read_csv(Path(catalogue, "events.csv")).query("detectors.str.startswith('HL')")
    files = [Path(catalogue, f"{name}.hdf5") for name in events["event"]]
    files.append(write_mlgwsc(scratch / "noise", H1=halves[0], L1=halves[1]))
    print("At one false alarm an hour, by network SNR:")
    for population, snr in SHAPES.items():
        spacing = 6 if population == "long-tones" else 3
        config = {"injections": {"snr": snr, "spacing": spacing, "seed": 14}}
        found = gwtopo.search(
            files, scratch / "run", config=config, population=population, **INLINE
        )
        table = found.injections
        is_found = HOUR * table["far_exclusive"] <= 1
        show(population, table["snr"], is_found)
        good = table[is_found]
        errors = {
            "time": good["recovered_time"] - good["time"],
            "SNR": good["recovered_snr"] / good["snr"],
        }
        print(
            " " * 20,
            {k: v.quantile([0.05, 0.5, 0.95]).round(3).tolist() for k, v in errors.items()},
        )


def raw(halves, scratch, preset="search"):
    def search(name, h1, l1):
        path = write_mlgwsc(scratch / name, H1=h1, L1=l1)
        return gwtopo.search(path, config=preset, **INLINE)

    quiet = search("quiet", *halves)
    print(f"No injections, {quiet.live_time:g} s live. Triggers expected, and found:")
    for expected in (0.1, 1, 3, 10):
        print(f"  {expected:4} {np.sum(quiet.triggers['far'] * quiet.live_time <= expected)}")
    counts = quiet.background_counts
    threshold = counts["score"][np.searchsorted(counts["expected"], quiet.live_time / HOUR)]

    frequency, psd = welch(halves.ravel(), 2048, nperseg=8192, average="median")
    rng = np.random.default_rng(0)
    snrs, by_threshold, by_rate = [], [], []
    for turn in range(12):
        h1, l1 = halves.copy()
        times = np.arange(10, 240, 10) + rng.uniform(-2, 2, 23)
        for time in times:
            total = np.exp(rng.uniform(np.log(28), np.log(88)))
            ratio = rng.uniform(0.4, 1)
            masses = np.array([1, ratio]) * total / (1 + ratio)
            source = masses, lambda f: np.interp(f, frequency, psd) ** 0.5
            snrs.append(np.exp(rng.uniform(np.log(6), np.log(16))))
            share = rng.uniform(0.55, 1.02)  # an angle: either detector may be 1.6 times louder
            inject(h1, time, snrs[-1] * np.cos(share), *source)
            inject(l1, time + rng.uniform(-0.01, 0.01), -snrs[-1] * np.sin(share), *source)
        triggers = search(str(turn), h1, l1).triggers
        is_near = np.abs(triggers["time"].to_numpy() - GPS - times[:, None]) < 0.15
        rate = triggers.get("far_exclusive", triggers["far"]).to_numpy()
        by_threshold += list(np.any(is_near & (triggers["score"].to_numpy() > threshold), axis=1))
        by_rate += list(np.any(is_near & (HOUR * rate <= 1), axis=1))
    print(f"Mergers every 10 s, at one false alarm an hour (a score of {threshold:.1f}):")
    show("by that score", snrs, by_threshold)
    show("by their own rates", snrs, by_rate)


if __name__ == "__main__":
    path, experiment, *rest = sys.argv[1:]
    (whole,) = open_strain(Path(path))
    strain = whole.read(whole, 0, whole.length).reshape(2, -1)
    with tempfile.TemporaryDirectory() as folder:
        {"shapes": shapes, "raw": raw}[experiment](strain, Path(folder), *rest)
