"""How well a search measures the hrss and the waveform of simulated signals, in strain.

    python -m benchmarks.hrss CHALLENGE [--seed N] [--seconds N] [--signals bursts|binaries]
        [--preset NAME]

CHALLENGE holds ``make.py``, whose waveforms are put through LAL's antenna patterns into Gaussian
noise with spectra of O3, one every 6 s. Their network SNR is uniform in the logarithm, from 15 to
60. The truth is what the detectors receive: from 24 Hz to 480 Hz, and at all frequencies.
"""

import argparse
import importlib
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.fft
from gwpy.timeseries import TimeSeries

import gwtopo

SPACING = 6
SEGMENT = 300  # s, with one pair of spectra
SNR = (15, 60)
BAND = (24, 480)


def draw(make, rng, signals, time, power):
    """A name, and the transform of the signal in each detector, at a chosen SNR."""
    if signals == "bursts":
        source, signal = make.burst(rng, time, power)
    else:
        source, signal = make.binary(rng, time)
    snr = np.exp(rng.uniform(*np.log(SNR)))
    return source.get("shape", "binaries"), signal * snr / np.linalg.norm(make.snr(signal, power))


def simulate(make, signals, seconds, seed):
    """The strain by detector, and the truth with the transform of each signal."""
    rng = np.random.default_rng(seed)
    strain, truth = {name: [] for name in make.DETECTORS}, []
    frequency = scipy.fft.rfftfreq(SEGMENT * make.RATE, 1 / make.RATE)
    for start in make.START + 2 * SEGMENT * np.arange(seconds // SEGMENT):
        curves = list(zip(make.DETECTORS, rng.integers(20, size=2), strict=True))
        colour = np.array([make.spectrum(*each, frequency) for each in curves])
        power = np.array([make.spectrum(*each, make.FREQUENCY.clip(15)) for each in curves])
        white = scipy.fft.rfft(rng.standard_normal((2, SEGMENT * make.RATE)))
        samples = scipy.fft.irfft(white * np.sqrt(colour * make.RATE / 2))
        for slot in range(make.LENGTH, SEGMENT - SPACING, SPACING):
            at = slot + rng.random()
            shape, signal = draw(make, rng, signals, start + at, power)
            make.add(samples, signal, at)
            truth.append({"shape": shape, "time": start + at, "signal": signal})
        for name, row in zip(make.DETECTORS, samples, strict=True):
            strain[name].append(TimeSeries(row, t0=start, sample_rate=make.RATE))
    return strain, truth


def hrss(make, signal, band):
    within = (band[0] <= make.FREQUENCY) & (band[1] >= make.FREQUENCY)
    return np.sqrt(2 / make.LENGTH * np.sum(np.abs(signal[..., within]) ** 2))


def error(make, source, waveform):
    """The norm of the reconstruction less the truth in its band, over that of the truth."""
    low, high = np.array([waveform.attrs["band"][name] for name in make.DETECTORS]).T[..., None]
    within = (low <= make.FREQUENCY) & (high >= make.FREQUENCY)
    since = waveform.index.to_numpy() - source["time"]
    moved = source["signal"] * within * np.exp(2j * np.pi * make.FREQUENCY * since[0])
    rate = round(1 / (since[1] - since[0]))
    true = scipy.fft.irfft(moved, make.LENGTH * rate) * rate
    missed = true.copy()
    missed[:, : len(since)] -= waveform[list(make.DETECTORS)].to_numpy().T
    return np.linalg.norm(missed) / np.linalg.norm(true)


def compare(make, found, truth):
    """A row for each signal. One that has no trigger has NaN."""
    rows = []
    for source in truth:
        row = {"shape": source["shape"]}
        near = np.flatnonzero((found.triggers["time"] - source["time"]).abs() < 0.5)
        if len(near):
            measured = found.triggers["hrss"].iloc[near[0]]
            row["in_band"] = measured / hrss(make, source["signal"], BAND)
            row["whole"] = measured / hrss(make, source["signal"], (0, np.inf))
            row["error"] = error(make, source, found.waveform(near[0], whitened=False))
        rows.append(row)
    return pd.DataFrame(rows)


def summary(rows):
    low, median, high = rows["in_band"].quantile([0.1, 0.5, 0.9])
    return {
        "injected": len(rows),
        "found": rows["in_band"].count(),
        "median ratio": median,
        "10 %": low,
        "90 %": high,
        "within 20 %": rows["in_band"].between(0.8, 1.2).mean(),
        "of the whole": rows["whole"].between(0.8, 1.2).mean(),
        "waveform's error": rows["error"].median(),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    parser.add_argument("challenge", type=Path)
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--seconds", type=int, default=2400)
    parser.add_argument("--signals", choices=["bursts", "binaries"], default="bursts")
    parser.add_argument("--preset", default="search")
    args = parser.parse_args()
    sys.path.insert(0, str(args.challenge))
    make = importlib.import_module("make")

    strain, truth = simulate(make, args.signals, args.seconds, args.seed)
    changes = {"search.slides": 20}  # no rate is needed
    found = gwtopo.search(strain, workers=1, config=args.preset, set=changes, background=0)
    rows = compare(make, found, truth)
    table = {shape: summary(own) for shape, own in rows.groupby("shape")} | {"all": summary(rows)}
    print(pd.DataFrame.from_dict(table, "index").round(2).to_string())


if __name__ == "__main__":
    main()
