"""The inputs that the release was given, made again from their seeds.

A run resumes only if its samples are the same to the last bit, and another CPU rounds differently.
So all samples are put on a grid that is far finer than the noise, and far coarser than rounding.
"""

from functools import cached_property
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
from scipy.io import savemat
from scipy.signal import butter, sosfiltfilt, windows

from tests.helpers import gwtopo

CONFIGURATIONS = Path(__file__).parent / "configurations"

#: The GPS time at which the continuous strain starts, and its signals' seconds from then.
GPS = 1_200_000_000
SIGNAL_TIMES = (12.0, 36.0)

_STRAIN_STEP = 2.0**-83


def on_grid(samples, step=2.0**-12):
    return np.round(samples / step) * step


def chirp(samples):
    """A faded sweep from 0.05 to 0.35 cycles per sample, of unit amplitude."""
    time = np.arange(samples)
    return np.hanning(samples) * np.sin(2 * np.pi * (0.05 * time + 0.15 * time**2 / samples))


def series(seed, amplitude=2.0, samples=512):
    """A chirp in white noise of unit variance."""
    noise = np.random.default_rng(seed).standard_normal(samples)
    return on_grid(noise + amplitude * chirp(samples))


def recording(number):
    """A series with a faint chirp if `number` is odd, and otherwise with noise alone."""
    return series(number, amplitude=0.8 * (number % 2))


def channels(number):
    return {"left": recording(1000 + number), "right": recording(number)}


def points():
    return np.random.default_rng(0).random((20, 2))


class Inputs:
    """Each file is written to `folder` when it is first asked for. Do not change them."""

    def __init__(self, folder):
        self.folder = folder

    @cached_property
    def _simulated(self):
        folder = self.folder / "simulated"
        gwtopo("simulate", "-o", folder, "-n", 72, "--seed", 12, "--workers", 1)
        return folder

    def events(self, count):
        """The first `count` simulated events, as ``(events, 3, 4096)``."""
        files = sorted(self._simulated.rglob("*.npy"))[:count]
        return on_grid(np.array([np.load(file) for file in files]), _STRAIN_STEP)

    def corpus(self, count):
        """Those events in a folder, with their labels and true parameters."""
        folder = self.folder / f"events-{count}"
        if not folder.exists():
            folder.mkdir()
            for path in self._simulated.glob("*.csv"):
                table = pd.read_csv(path, dtype={"id": str})[:count]
                table.to_csv(folder / path.name, index=False, float_format="%.5g")
            for name, event in zip(table["id"], self.events(count), strict=True):
                np.save(folder / f"{name}.npy", event)
        return folder

    def processed(self, count):
        """Their last second in H1 and L1 at 1,024 Hz: tapered, band-passed and padded."""
        path = self.folder / f"processed-{count}.npy"
        if not path.exists():
            tapered = self.events(count)[:, :2, 2048:] * windows.tukey(2048, 0.2)
            sections = butter(8, [35, 350], "bandpass", fs=2048, output="sos")
            filtered = sosfiltfilt(sections, tapered)[..., ::2]
            for number, event in enumerate(filtered):
                event[:, : 20 * number] = 0
            np.save(path, on_grid(filtered, _STRAIN_STEP))
        return path

    def text_files(self, count):
        """Recordings of two channels at 250 Hz, with decimal commas and times in milliseconds."""
        folder = self.folder / f"text-{count}"
        if not folder.exists():
            folder.mkdir()
            for number in range(count):
                table = pd.DataFrame({"clock": 4 * np.arange(512), **channels(number)})
                table.to_csv(folder / f"r{number:03}.csv", sep=";", decimal=",", index=False)
        return folder

    def matlab_files(self, count):
        """Recordings of two variables, which state a rate of 100 Hz."""
        folder = self.folder / f"matlab-{count}"
        if not folder.exists():
            folder.mkdir()
            for number in range(count):
                savemat(folder / f"r{number:03}.mat", {"fs": 100.0, **channels(number)})
        return folder

    def recordings(self, count):
        """A folder of short series, of which every second is labelled as holding a chirp."""
        folder = self.folder / f"recordings-{count}"
        if not folder.exists():
            folder.mkdir()
            labels = pd.DataFrame({"id": [f"r{number:03}" for number in range(count)]})
            labels["target"] = labels.index % 2
            labels.to_csv(folder / "training_labels.csv", index=False)
            for number, name in enumerate(labels["id"]):
                np.save(folder / f"{name}.npy", recording(number))
        return folder

    @cached_property
    def strain(self):
        """An MLGWSC-1 file: 48 s of white noise in H1 and L1, with two sine-Gaussians."""
        path = self.folder / "strain.h5"
        rate = 2048
        time = np.arange(48 * rate) / rate
        envelope = sum(np.exp(-(((time - peak) / 0.03) ** 2)) for peak in SIGNAL_TIMES)
        signal = 2.5 * envelope * np.sin(2 * np.pi * 80 * time)
        with h5py.File(path, "w") as file:
            for seed, detector in enumerate(("H1", "L1")):
                noise = np.random.default_rng(seed).standard_normal(len(time))
                samples = on_grid(noise + signal) * 2.0**-72
                dataset = file.create_dataset(f"{detector}/{GPS}", data=samples)
                dataset.attrs.update(start_time=GPS, delta_t=1 / rate)
        return path
