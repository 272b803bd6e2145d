"""Reconstruction quality (QRF, in dB) on the signals of the mcsm-benchs package.

    pip install --no-deps mcsm-benchs && python benchmarks/reconstruction.py [WORD]

With a word, only the methods whose names hold it are measured.

The default denoiser's constants were chosen on two of these signals, with other noise (seed 1).
"""

import sys

import numpy as np
from mcsm_benchs.SignalBank import SignalBank

import gwtopo
from gwtopo.execution.process import tune_process

N, TRIALS = 1024, 100
METHODS = {
    **{f"{m.upper()}, {alpha}": (m, alpha) for m in ("mv", "sv") for alpha in (0.05, 0.15)},
    "Delaunay": ("delaunay", 0.05),
    "Scan": ("scan", 0.05),
    "Scan, with the noise estimated": ("scan", 0.05, "coloured"),
}


def qrf(signal, snr, method, alpha, model="white"):
    """The mean, and the half-width of its 95 % interval. Every method meets the same noise."""
    values = []
    for noise in np.random.default_rng(2).standard_normal((TRIALS, N)):
        noise *= np.linalg.norm(signal) / np.linalg.norm(noise) * 10 ** (-snr / 20)
        error = gwtopo.denoise(signal + noise, method, alpha=alpha, noise=model).signal - signal
        values.append(10 * np.log10(np.sum(signal**2) / np.sum(error**2)))
    return f"{np.mean(values):.1f} ± {1.96 * np.std(values) / np.sqrt(TRIALS):.1f}"


def main():
    tune_process()
    bank = SignalBank(N=N)
    hermite = np.asarray(bank.signal_hermite_function())
    papers = {
        "Impulses": bank.signal_mc_impulses(),
        "Sharp attack": bank.signal_tone_sharp_attack(),
    }
    word = "".join(sys.argv[1:])
    methods = {name: choice for name, choice in METHODS.items() if word in name}
    print("| Signal | SNR |", " | ".join(methods), "|")
    for name, signal in (papers | {"Hermite": hermite}).items():
        for snr in (0, 10, 20):
            cells = (qrf(np.asarray(signal), snr, *choice) for choice in methods.values())
            print(f"| {name} | {snr} |", " | ".join(cells), "|", flush=True)
    print("\nThe scan at -5, 0, 10 and 20 dB")
    lines = np.asarray(bank.signal_mc_multi_linear())
    for name, signal in {"HermiteFunction": hermite, "McMultiLinear": lines}.items():
        for model in ("white", "coloured"):
            cells = (qrf(signal, snr, "scan", 0.05, model) for snr in (-5, 0, 10, 20))
            print(name, model, *cells, sep=" | ", flush=True)


if __name__ == "__main__":
    main()
