"""Noise curves as text: the user's, a run's, and the G2Net curve that ships with the package."""

from collections.abc import Sequence
from contextlib import suppress
from importlib import resources
from pathlib import Path

import numpy as np

from gwtopo.common.messages import note
from gwtopo.errors import InputError
from gwtopo.io.curve_columns import (
    density_in,
    detector_columns,
    frequency_column,
    hertz_in,
    own_headings,
)
from gwtopo.io.tables.reader import read_table
from gwtopo.io.text import write_csv
from gwtopo.spectral.spectrum import Spectrum

G2NET_DETECTORS = ("H1", "L1", "V1")


def read_spectrum(path: Path, detectors: Sequence[str], holds: str = "asd") -> Spectrum:
    """Read a column of frequencies, and one column for all detectors or one for each.

    Columns are matched to detectors by name if a header gives them. They hold amplitude or power
    densities as `holds` says, unless their headings do. Rows of zeros at either end are dropped.
    """
    table = read_table(path)
    axis, others = frequency_column(table)
    columns = detector_columns(table, others, detectors)
    kinds = [density_in(table, column) or holds for column in columns]

    frequency = axis.numbers() * hertz_in(axis.heading)
    bad_rows = np.flatnonzero(~np.isfinite(frequency))
    if len(bad_rows):
        raise InputError(f"{axis.where(bad_rows[0])}: the frequency is not finite")
    order = np.argsort(frequency, kind="stable")
    frequency = frequency[order]
    values = np.array([column.numbers()[order] for column in columns])
    usable = _usable_rows(path, frequency, values)
    powers = [0.5 if kind == "psd" else 1 for kind in kinds]
    asd = np.array([row[usable] ** power for row, power in zip(values, powers, strict=True)])

    if [column.heading for column in columns] != own_headings(detectors):
        taken = zip(detectors, kinds, columns, strict=True)
        told = ", ".join(f"{name} as {kind.upper()} from {c.title}" for name, kind, c in taken)
        low, high = frequency[usable[[0, -1]]]
        note(f"{path}: took {told}; {len(usable):,} frequencies, {low:g} to {high:g} Hz")
    return Spectrum(frequency[usable], asd)


def _usable_rows(path: Path, frequency: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The unbroken stretch of rows in which every value is positive."""
    usable = np.flatnonzero((np.isfinite(values) & (values > 0)).all(axis=0))
    if len(usable) < 2 or not (np.diff(frequency) > 0).all():
        raise InputError(f"{path}: needs positive values at two or more distinct frequencies")
    gaps = np.flatnonzero(np.diff(usable) > 1)
    if len(gaps):
        row = usable[gaps[0]] + 1
        raise InputError(f"{path}: the value at {frequency[row]:g} Hz is not positive")
    return usable


def read_written_spectrum(path: Path, detectors: Sequence[str]) -> Spectrum:
    """A file from `write_spectrum`. Its layout is known, so this is far quicker than finding it."""
    with suppress(OSError, ValueError):
        header, *rows = path.read_text().splitlines()
        if header == ",".join(["frequency", *own_headings(detectors)]) and len(rows) > 1:
            table = np.loadtxt(rows, delimiter=",")
            if table.shape[1] == 1 + len(detectors) and np.all(table[:, 1:] > 0):
                return Spectrum(table[:, 0].copy(), table[:, 1:].T.copy())
    return read_spectrum(path, detectors)  # it has been edited, or is damaged


def write_spectrum(path: Path, spectrum: Spectrum, detectors: Sequence[str]) -> None:
    """Write a file that `read_spectrum` reads back exactly."""
    rows = np.vstack([spectrum.frequency, spectrum.asd]).T.tolist()
    write_csv(path, ["frequency", *own_headings(detectors)], rows)


def g2net_spectrum(detectors: Sequence[str] = G2NET_DETECTORS) -> Spectrum:
    """The noise curve of the G2Net data, which ships with the package."""
    if unknown := [detector for detector in detectors if detector not in G2NET_DETECTORS]:
        raise InputError(f"the G2Net noise curve is for H1, L1 and V1, not for {unknown[0]!r}")
    with resources.as_file(resources.files("gwtopo.io") / "g2net_asd.csv") as path:
        return read_spectrum(path, detectors)
