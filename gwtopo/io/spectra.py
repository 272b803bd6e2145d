"""Noise curves in files: the user's, a run's, and the G2Net curve that ships with the package."""

import re
from collections.abc import Sequence
from contextlib import suppress
from importlib import resources
from pathlib import Path

import numpy as np

from gwtopo.common.messages import note
from gwtopo.errors import InputError
from gwtopo.io.tables.columns import Column, Kind
from gwtopo.io.tables.headings import fold, names_frequency, unit_in_brackets, words_of
from gwtopo.io.tables.reader import TextTable, read_table
from gwtopo.io.text import write_csv
from gwtopo.spectral.curves import LARGEST_ASD
from gwtopo.spectral.spectrum import Spectrum

G2NET_DETECTORS = ("H1", "L1", "V1")

_SITES = {"lho": "h1", "hanford": "h1", "llo": "l1", "livingston": "l1", "virgo": "v1"}
_SITES |= {"kagra": "k1", "geo": "g1"}
_ROOT = re.compile(r"sqrt|root|rt ?\(?hz|\u221a|(\^|\*\*)[({]?-?(1/2|0?\.5)|hz-1/2")
_SQUARE = re.compile(r"(\^|\*\*) ?2|(asd|strain)2|squared")
_PER_HERTZ = re.compile(r"/ ?hz|hz ?\^?[({]?[-\u2212]1|per hz")

_HDF5_MAGIC = b"\x89HDF"


def read_spectrum(path: Path, detectors: Sequence[str], holds: str | None = "asd") -> Spectrum:
    """Read a column of frequencies, and one column for all detectors or one for each.

    Columns are matched to detectors by name if a header gives them. They hold amplitude or power
    densities as `holds` says, unless their headings do. Rows of zeros at either end are dropped.
    If neither says, the size of the values does. An HDF5 file holds one curve for all.
    """
    if _is_hdf5(path):
        return _read_frequency_series(path, detectors)
    table = read_table(path)
    axis, others = _frequency_column(table)
    columns = _detector_columns(table, others, detectors)
    kinds = [
        _density_in(table, column) or holds or _density_by_size(column.numbers()) or "asd"
        for column in columns
    ]

    frequency = axis.numbers() * _hertz_in(axis.heading)
    bad_rows = np.flatnonzero(~np.isfinite(frequency))
    if len(bad_rows):
        raise InputError(f"{axis.where(bad_rows[0])}: the frequency is not finite")
    order = np.argsort(frequency, kind="stable")
    frequency = frequency[order]
    values = np.array([column.numbers()[order] for column in columns])
    usable = _usable_rows(path, frequency, values)
    powers = [0.5 if kind == "psd" else 1 for kind in kinds]
    asd = np.array([row[usable] ** power for row, power in zip(values, powers, strict=True)])

    if [column.heading for column in columns] != _own_headings(detectors):
        taken = zip(detectors, kinds, columns, strict=True)
        told = ", ".join(f"{name} as {kind.upper()} from {c.title}" for name, kind, c in taken)
        low, high = frequency[usable[[0, -1]]]
        note(f"{path}: took {told}; {len(usable):,} frequencies, {low:g} to {high:g} Hz")
    return Spectrum(frequency[usable], asd)


def _is_hdf5(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return file.read(len(_HDF5_MAGIC)) == _HDF5_MAGIC
    return False


def _read_frequency_series(path: Path, detectors: Sequence[str]) -> Spectrum:
    """As PyCBC and gwpy save one. Neither need say which density it is."""
    from gwtopo.io.hdf5 import list_datasets, open_hdf5, readable  # h5py is slow to import

    with open_hdf5(path) as file:
        found = [
            (dataset, dataset.attrs[step])
            for dataset in list_datasets(file).values()
            for step in ("delta_f", "dx")
            if step in dataset.attrs and dataset.ndim == 1 and dataset.dtype.kind == "f"
        ]
        if len(found) != 1:
            raise InputError(
                f"{path}: expected one frequency series as PyCBC or gwpy saves it, and found "
                f"{len(found)}. Save the curve as text, in columns of frequency and ASD"
            )
        ((dataset, step),) = found
        values = readable(dataset)[()].astype(float)
        frequency = dataset.attrs.get("x0", 0.0) + step * np.arange(len(values))
    usable = _usable_rows(path, frequency, values[None])
    kind = _density_by_size(values)
    if not kind:
        raise InputError(
            f"{path}: its values are too large for strain, so it may hold an ASD or a PSD. Save it "
            "as text, under a heading that says which"
        )
    low, high = frequency[usable[[0, -1]]]
    note(f"{path}: took it as {kind.upper()}; {len(usable):,} frequencies, {low:g} to {high:g} Hz")
    asd = np.sqrt(values[usable]) if kind == "psd" else values[usable]
    return Spectrum(frequency[usable], np.tile(asd, (len(detectors), 1)))


def _density_by_size(values: np.ndarray) -> str | None:
    """The ASD of any detector's strain is near 1e-23, and so its PSD is near 1e-46."""
    positive = values[values > 0]
    typical = np.median(positive) if len(positive) else np.inf
    if typical > LARGEST_ASD:
        return None
    return "psd" if typical < LARGEST_ASD**2 else "asd"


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
        if header == ",".join(["frequency", *_own_headings(detectors)]) and len(rows) > 1:
            table = np.loadtxt(rows, delimiter=",")
            if table.shape[1] == 1 + len(detectors) and np.all(table[:, 1:] > 0):
                return Spectrum(table[:, 0].copy(), table[:, 1:].T.copy())
    return read_spectrum(path, detectors)  # it has been edited, or is damaged


def write_spectrum(path: Path, spectrum: Spectrum, detectors: Sequence[str]) -> None:
    """Write a file that `read_spectrum` reads back exactly."""
    rows = np.vstack([spectrum.frequency, spectrum.asd]).T.tolist()
    write_csv(path, ["frequency", *_own_headings(detectors)], rows)


def g2net_spectrum(detectors: Sequence[str] = G2NET_DETECTORS) -> Spectrum:
    """The noise curve of the G2Net data, which ships with the package."""
    if unknown := [detector for detector in detectors if detector not in G2NET_DETECTORS]:
        raise InputError(f"the G2Net noise curve is for H1, L1 and V1, not for {unknown[0]!r}")
    with resources.as_file(resources.files("gwtopo.io") / "g2net_asd.csv") as path:
        curve = read_written_spectrum(path, G2NET_DETECTORS)
    return Spectrum(curve.frequency, curve.asd[list(map(G2NET_DETECTORS.index, detectors))])


def _frequency_column(table: TextTable) -> tuple[Column, list[Column]]:
    """The column of frequencies, and the other columns, which may hold densities.

    The frequencies are in the column whose heading says so, or else in the first one.
    """
    columns = [column for column in table.columns if column.kind == Kind.NUMBERS]
    for column in table.columns:
        if column.kind == Kind.EMPTY and set(_mentions(column.heading)) & set(_SITES.values()):
            raise InputError(f"{table.path}: the column {column.title} is empty")
    if len(columns) > 2 and _is_row_index(*columns[:3]):
        columns = columns[1:]
    if len(columns) < 2:
        raise InputError(f"{table.path}: expected frequencies and a column of densities")
    axis = next((column for column in columns if names_frequency(column.heading)), columns[0])
    others = [column for column in columns if column is not axis]
    return axis, [column for column in others if not column.is_index] or others


def _is_row_index(first: Column, second: Column, third: Column) -> bool:
    """Whether the first column only numbers the rows.

    Frequencies may step by 1 too, but then no other column of frequencies follows them.
    """
    if not first.is_index or names_frequency(first.heading):
        return False
    return bool((second.steps > 0).all() and second.values[-1] > max(1, third.values[-1]))


def _hertz_in(heading: str) -> float:
    """The factor that converts a column of frequencies to hertz, by the unit in its heading."""
    words = words_of(heading)
    if "rad" in words:
        return 1 / (2 * np.pi)
    if "mhz" in words:
        return 1e6 if "MHz" in heading else 1e-3
    return 1e3 if "khz" in words or "kHz" in heading else 1.0


def _mentions(text: str) -> list[str]:
    """The words of a text, with the names of sites replaced: ``Hanford`` gives ``h1``."""
    words = words_of(re.sub(r"([HLVKG]1)(?!\d)", r" \1 ", text))
    return [_SITES.get(word, word) for word in words]


def _detector_columns(
    table: TextTable, columns: list[Column], detectors: Sequence[str]
) -> list[Column]:
    """The column for each detector: by its name, or one for all, or else in their order."""
    by_heading = {column.heading: column for column in columns}
    own = _own_headings(detectors)
    if by_heading.keys() >= set(own):
        return [by_heading[heading] for heading in own]
    wanted = [detector.lower() for detector in detectors]
    named = [[c for c in columns if name in _mentions(c.heading)] for name in wanted]
    if all(named):
        named = [_one_density(table, matches) for matches in named]
        if all(len(matches) == 1 for matches in named) and len({m[0] for m in named}) > 1:
            return [matches[0] for matches in named]
    shared = _one_density(table, columns)
    if len(shared) == 1:
        return shared * len(detectors)
    if len(detectors) == 1 and len(named[0]) == 1:
        return named[0]

    # They can only be taken in order, which no line above the data may contradict.
    known = {*wanted, *_SITES.values()}
    lines = [[word for word in _mentions(line) if word in known] for line in table.preamble]
    mentioned = list(dict.fromkeys(word for line in lines for word in line))
    if len(columns) == len(detectors) and not any(named) and mentioned in ([], wanted):
        return columns
    raise InputError(
        f"{table.path}: expected frequencies, then one column or one for each of "
        f"{', '.join(detectors)}, but cannot tell which is which among "
        f"{', '.join(column.title for column in columns[:8])}. Give it a header such as "
        f"'frequency {' '.join(detectors)}', or set data.detectors"
    )


def _one_density(table: TextTable, columns: list[Column]) -> list[Column]:
    """Keep only the ASD if `columns` are an ASD and a PSD, and otherwise keep them all."""
    kinds = [_density_in(table, column) for column in columns]
    is_pair = len(columns) == 2 and set(kinds) == {"asd", "psd"}
    return [columns[kinds.index("asd")]] if is_pair else columns


def _density_in(table: TextTable, column: Column) -> str | None:
    """``"asd"`` or ``"psd"``, if the column's name or unit says which it holds."""
    heading = column.heading
    if not table.has_header:  # a header that could not be cut into headings still says it
        heading = next((line for line in table.preamble[::-1] if "freq" in line.lower()), "")
    text = fold(heading)
    unit = fold(unit_in_brackets(heading))
    if "hz" not in unit:
        unit = ""
    by_unit = _density_by_unit(unit)
    by_name = _density_by_name(text.replace(unit, ""))
    if by_name and by_unit and by_name != by_unit:
        raise InputError(
            f"{table.path}: the name in {heading!r} says {by_name.upper()}, but its unit says "
            f"{by_unit.upper()}. Correct one, or remove both and set whitening.file_holds"
        )
    return by_name or by_unit


def _density_by_unit(unit: str) -> str | None:
    if _ROOT.search(unit):
        return "asd"
    if _PER_HERTZ.search(unit):
        return "psd"
    return None


def _density_by_name(name: str) -> str | None:
    """A formula comes before a word, since ``sqrt(PSD)`` is an ASD and ``ASD^2`` a PSD."""
    words = words_of(name)
    if _ROOT.search(name):
        return "asd"
    if _SQUARE.search(name) or _PER_HERTZ.search(name):
        return "psd"
    if "asd" in name or "amplitude" in words:
        return "asd"
    if "psd" in name or "power" in words:
        return "psd"
    return None


def _own_headings(detectors: Sequence[str]) -> list[str]:
    """The headings of the ASD columns in the ``spectrum.csv`` that a run writes."""
    return [f"asd_{detector}" for detector in detectors]
