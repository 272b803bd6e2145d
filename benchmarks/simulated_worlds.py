"""Do a run's p-values hold, and are the true SNRs right, with real spectra and real noise?

    python -m benchmarks.simulated_worlds DATA [WORLD ...]

DATA has the folders ``mlgwsc``, ``noise`` and ``g2net``. Each world's noise is run with no flags.
The same noise is then simulated with sine-Gaussians, which the difference gives alone. Their SNR is
integrated against the curve, or against Welch's estimate from all of the recorded noise.
"""

import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import scipy.signal

import gwtopo

RATE = 2048
SEED = 26
SIGNALS = 100
QUIETLY = {"workers": 1, "progress": False}


def o3_curves(data, number):
    return {name: data / "mlgwsc" / name / f"psd-{number}.hdf" for name in ("H1", "L1")}


def worlds(data):
    strain = data / "noise" / "real_noise.hdf"
    with h5py.File(strain) as file:
        datasets = []
        file.visititems(lambda _, item: datasets.append(item))
        series = datasets[-1][()]
    pieces = series[: len(series) // (2 * RATE) * 2 * RATE].reshape(-1, 1, 2 * RATE)
    return {
        "o3": (3000, {"spectrum": o3_curves(data, 3)}),
        "violins": (3000, {"spectrum": o3_curves(data, 19)}),
        "design": (3000, {"detectors": "H1,L1,V1,K1"}),
        "g2net": (117, {"noise": data / "g2net"}),
        "pieces": (len(pieces), {"noise": pieces, "sample_rate": RATE, "detectors": "H1"}),
        "strain": (240, {"noise": strain}),
    }


def reference_psd(options, noise, frequency):
    if "spectrum" in options:
        curves = []
        for path in options["spectrum"].values():
            with h5py.File(path) as file:
                psd = file["data"][()]
            curves.append(np.exp(np.interp(frequency, np.arange(len(psd)), np.log(psd))))
        return np.array(curves)
    _, psd = scipy.signal.welch(noise, RATE, "blackmanharris", noise.shape[-1])
    return np.median(psd, axis=0) / np.log(2)


def snr_ratios(events, options):
    """Of the stored SNR to the integral."""
    options = options | {"seed": SEED, "population": "sine-gaussians"} | QUIETLY
    noise = gwtopo.simulate(min(events, 500), signal_fraction=0, **options).strain
    corpus = gwtopo.simulate(min(events, 500), signal_fraction=1, snr=(10, 20), **options)
    signals = (corpus.strain - noise)[:SIGNALS] * scipy.signal.windows.tukey(2 * RATE, 0.1)
    frequency = np.fft.rfftfreq(2 * RATE, 1 / RATE)
    density = np.abs(np.fft.rfft(signals) / RATE) ** 2 / reference_psd(options, noise, frequency)
    snr = np.sqrt(4 * frequency[1] * density[..., (frequency > 20) & (frequency < 900)].sum((1, 2)))
    return corpus.truth["true_snr"][:SIGNALS] / snr


def measure(events, options):
    corpus = gwtopo.simulate(events, seed=SEED, signal_fraction=0, **QUIETLY, **options)
    p_value = gwtopo.run(corpus, **QUIETLY).events["p_value"]
    low, median, high = np.quantile(snr_ratios(events, options), [0.05, 0.5, 0.95])
    row = {"events": events, "withheld": p_value.isna().sum()}
    row |= {f"p <= {level}": np.mean(p_value.dropna() <= level) for level in (0.05, 0.01)}
    return row | {"SNR ratio": median, "5 %": low, "95 %": high}


def main(data, *chosen):
    known = worlds(Path(data))
    rows = {world: measure(*known[world]) for world in chosen or known}
    print(pd.DataFrame(rows).T.round(3).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
