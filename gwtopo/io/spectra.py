"""Noise curves as text: the user's, a run's, and the G2Net curve that ships with the package."""

import re
from collections.abc import Sequence
from importlib import resources
from pathlib import Path

import numpy as np

from gwtopo.errors import InputError
from gwtopo.io.columns import read_columns
from gwtopo.io.text import write_csv
from gwtopo.spectral.spectrum import Spectrum

G2NET_DETECTORS = ("H1", "L1", "V1")


def read_spectrum(path: Path, detectors: Sequence[str], holds: str = "asd") -> Spectrum:
    """Read a column of frequencies, then one column for all detectors or one for each.

    Columns are matched to detectors by name if a header gives them. They hold amplitude or power
    densities as `holds` says, unless their names do. Rows of zeros at either end are dropped.
    """
    names, table = _frequency_first(*read_columns(path))
    names = [name.lower() for name in names[1:]]
    named = [[i for i, name in enumerate(names) if d.lower() in name] for d in detectors]
    if all(len(matches) == 1 for matches in named):
        columns = [matches[0] + 1 for matches in named]
    elif table.shape[1] == 2:
        columns = [1] * len(detectors)
    elif table.shape[1] == 1 + len(detectors) and not any(named):
        columns = list(range(1, table.shape[1]))
    else:
        raise InputError(
            f"{path}: expected frequencies, then one column or one for each of "
            f"{', '.join(detectors)}; found {names or table.shape[1]} columns"
        )
    table = table[np.argsort(table[:, 0], kind="stable")]
    frequency, values = table[:, 0], table[:, columns].T
    if not np.isfinite(frequency).all():
        raise InputError(f"{path}: a frequency is not finite")
    usable = np.flatnonzero((np.isfinite(values) & (values > 0)).all(axis=0))
    if len(usable) < 2 or not (np.diff(frequency) > 0).all():
        raise InputError(f"{path}: needs positive values at two or more distinct frequencies")
    for gap in np.flatnonzero(np.diff(usable) > 1)[:1]:
        raise InputError(f"{path}: the value at {frequency[usable[gap] + 1]:g} Hz is not positive")
    holds = next((kind for kind in ("asd", "psd") if names and kind in names[0]), holds)
    return Spectrum(frequency[usable], values[:, usable] ** (0.5 if holds == "psd" else 1))


def _frequency_first(names: list[str], table: np.ndarray) -> tuple[list[str], np.ndarray]:
    named = [i for i, name in enumerate(names) if re.match(r"freq|f\b|hz\b", name.lower())]
    if not named:
        return names, table
    order = [named[0], *(i for i in range(len(names)) if i != named[0])]
    return [names[i] for i in order], table[:, order]


def write_spectrum(path: Path, spectrum: Spectrum, detectors: Sequence[str]) -> None:
    """Write a file that `read_spectrum` reads back exactly."""
    rows = np.vstack([spectrum.frequency, spectrum.asd]).T.tolist()
    write_csv(path, ["frequency", *(f"asd_{detector}" for detector in detectors)], rows)


def g2net_spectrum(detectors: Sequence[str] = G2NET_DETECTORS) -> Spectrum:
    if unknown := [detector for detector in detectors if detector not in G2NET_DETECTORS]:
        raise InputError(f"the G2Net noise curve is for H1, L1 and V1, not for {unknown[0]!r}")
    with resources.as_file(resources.files("gwtopo.io") / "g2net_asd.csv") as path:
        return read_spectrum(path, detectors)
