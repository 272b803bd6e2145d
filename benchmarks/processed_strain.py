"""One detector's false alarms in Gaussian noise that has been processed as users process it.

python -m benchmarks.processed_strain [SECONDS]
"""

import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import h5py
import numpy as np
from scipy import signal

import gwtopo
from gwtopo.io.spectra import g2net_spectrum
from gwtopo.spectral.spectrum import NoiseSource

RATE = 2048
FALSE_ALARM_RATES = (0.05, 0.01)  # Hz


def butterworth(x: np.ndarray, order: int, edges: object, kind: str) -> np.ndarray:
    return signal.sosfiltfilt(signal.butter(order, edges, kind, fs=RATE, output="sos"), x)


def cut_to_band(x: np.ndarray) -> np.ndarray:
    frequency = np.fft.rfftfreq(len(x), 1 / RATE)
    return np.fft.irfft(np.fft.rfft(x) * ((frequency > 35) & (frequency < 200)))


def tapered(x: np.ndarray) -> np.ndarray:
    return x * np.resize(signal.windows.tukey(120 * RATE, 0.5), len(x))


PROCESSING: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "None": lambda x: x,
    "Band-passed, 35 to 350 Hz": lambda x: butterworth(x, 8, (35, 350), "bandpass"),
    "Low-passed at 150 Hz, float32": lambda x: butterworth(x, 12, 150, "low").astype(np.float32),
    "Cut to 35 to 200 Hz": cut_to_band,
    "Upsampled from 512 Hz": lambda x: signal.resample_poly(signal.resample_poly(x, 1, 4), 4, 1),
    "Tapered every 120 s": tapered,
    "Silent for 0.2 s a minute": lambda x: x * (np.arange(len(x)) / RATE % 60 > 0.2),
}


def false_alarms(strain: np.ndarray, folder: Path) -> list[str]:
    """At each rate: the triggers that are so rare in simulated noise, and how many are due."""
    with h5py.File(folder / "strain.h5", "w") as file:
        file.create_dataset("H1", data=strain).attrs.update(x0=1.2e9, dx=1 / RATE)
    found = gwtopo.search(folder / "strain.h5", progress=False)
    curve = found.background_counts
    as_loud = np.searchsorted(-curve["score"], -found.triggers["score"], side="right")
    claimed = np.r_[0, curve["expected"]][as_loud] / found.live_time + 1 / found.background_time
    return [
        f"{np.sum(claimed <= rate)} ({rate * found.live_time:.0f})" for rate in FALSE_ALARM_RATES
    ]


def main(seconds: int = 1200) -> None:
    source = NoiseSource(g2net_spectrum(["H1"]), RATE, seconds * RATE)
    strain = source.draw(np.random.default_rng(0), 1)[0, 0]
    for name, process in PROCESSING.items():
        with tempfile.TemporaryDirectory() as folder:
            print(name, *false_alarms(process(strain), Path(folder)), sep=" | ", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
