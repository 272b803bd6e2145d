"""PESQ of a cello excerpt at 8 kHz, after adding white noise and removing it.

pip install pesq && python benchmarks/cello.py CELLO.mat
"""

import sys
from pathlib import Path

import numpy as np
from pesq import NoUtterancesError, pesq
from scipy.signal import resample_poly

import gwtopo
from gwtopo.execution.process import tune_process
from gwtopo.io.recordings.reader import read_recording

TRIALS, SNRS = 10, (0, 10, 20, 30)
METHODS = {
    **{
        f"SV by {statistic}, {schedule}": {
            "method": "sv",
            "statistic": statistic,
            "schedule": schedule,
        }
        for statistic in ("distance", "sv_energy")
        for schedule in ("bonferroni", "polynomial", "geometric")
    },
    "Delaunay": {"method": "delaunay"},
    "Scan": {"method": "scan"},
    "Noisy input": None,
}


def quality(clean, snr, settings):
    values, level = [], clean[clean != 0].std() * 10 ** (-snr / 20)
    for noise in np.random.default_rng(0).standard_normal((TRIALS, len(clean))):
        x = clean + noise * level
        if settings:
            x = gwtopo.denoise(x, noise="white", alpha=0.15, null_size=399, **settings).signal
        try:
            values.append(pesq(8000, clean, x, "nb") if x.any() else 1.0)  # silence scores worst
        except NoUtterancesError:
            values.append(1.0)
    return f"{np.mean(values):.2f} ± {2.26 * np.std(values, ddof=1) / np.sqrt(TRIALS):.2f}"


def main(path):
    tune_process()
    recording = read_recording(Path(path))
    clean = resample_poly(recording.samples[0], 8000, round(recording.sample_rate))
    clean = np.pad(clean, 800)  # without a fence, a hole needs zeros before and after the note
    print("| Method |", " | ".join(f"{snr} dB" for snr in SNRS), "|")
    for name, settings in METHODS.items():
        print(f"| {name} |", " | ".join(quality(clean, s, settings) for s in SNRS), "|", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
