"""Export a run's arrays, and read them back."""

import h5py
import numpy as np

ALL = ["whitened", "spectrogram", "mask", "zeros", "image"]


def read(path):
    """Every dataset and attribute, by name."""
    with h5py.File(path) as file:
        names = [name for name in file if name != "unreadable"]
        found = {name: file[name][:] for name in (*names, "unreadable/id", "unreadable/reason")}
        return found | dict(file.attrs)


def exported(run, folder, arrays=ALL, **choices):
    choices = {"workers": 1, "device": "cpu", "progress": False} | choices
    run.export(folder / "arrays.h5", arrays=arrays, **choices)
    return read(folder / "arrays.h5")


def pixel_area(file):
    return np.diff(file["time"])[..., 0] * np.diff(file["frequency"])[..., 0]


def masked_sums(file):
    """The area and the energy within each plane's mask."""
    area = np.reshape(pixel_area(file), (-1, 1))
    return [area * np.sum(file["mask"] * x, axis=(2, 3)) for x in (1, file["spectrogram"])]


def departures(found, expected):
    """The datasets in which a GPU's export differs from the CPU's more than the manual says."""

    def agrees(name):
        ours, theirs = found[name], expected[name]
        if name not in ALL:
            return np.array_equal(ours, theirs)
        if name in ("whitened", "spectrogram"):
            return np.allclose(ours, theirs, rtol=1e-3, atol=1e-3)
        # A zero that rounding has moved may change a triangle, or a pixel.
        errors = np.abs(ours - theirs.astype(float)).sum(axis=(2, 3))
        return np.mean(errors <= 0.03 * theirs.sum(axis=(2, 3))) >= 0.97

    return [name for name in expected if not agrees(name)]
