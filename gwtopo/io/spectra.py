"""Noise curves as text: the user's, a run's, and the G2Net curve that ships with the package."""

import logging
import re
from collections.abc import Sequence
from importlib import resources
from pathlib import Path

import numpy as np

from gwtopo.errors import InputError
from gwtopo.io.columns import Column, Kind
from gwtopo.io.headings import fold, names_frequency, unit_in_brackets, words_of
from gwtopo.io.tables import TextTable, read_table
from gwtopo.io.text import write_csv
from gwtopo.spectral.spectrum import Spectrum

G2NET_DETECTORS = ("H1", "L1", "V1")


_log = logging.getLogger(__name__)

_SITES = {"lho": "h1", "hanford": "h1", "llo": "l1", "livingston": "l1", "virgo": "v1"}
_SITES |= {"kagra": "k1", "geo": "g1"}
_ROOT = re.compile(r"sqrt|root|rt ?\(?hz|\u221a|(\^|\*\*)[({]?-?(1/2|0?\.5)|hz-1/2")
_SQUARE = re.compile(r"(\^|\*\*) ?2|(asd|strain)2|squared")
_PER_HERTZ = re.compile(r"/ ?hz|hz ?\^?[({]?[-\u2212]1|per hz")


def read_spectrum(path: Path, detectors: Sequence[str], holds: str = "asd") -> Spectrum:
    """Read a column of frequencies, and one column for all detectors or one for each.

    Columns are matched to detectors by name if a header gives them. They hold amplitude or power
    densities as `holds` says, unless their headings do. Rows of zeros at either end are dropped.
    """
    table = read_table(path)
    axis, others = _frequency_column(table)
    columns = _detector_columns(table, others, detectors)
    kinds = [_density_in(table, column) or holds for column in columns]

    frequency = axis.numbers() * _hertz_in(axis.heading)
    for row in np.flatnonzero(~np.isfinite(frequency))[:1]:
        raise InputError(f"{axis.where(row)}: the frequency is not finite")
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
        _log.info(f"{path}: took {told}; {len(usable):,} frequencies, {low:g} to {high:g} Hz")
    return Spectrum(frequency[usable], asd)


def _frequency_column(table: TextTable) -> tuple[Column, list[Column]]:
    """The column that is named so, or else the first; and the columns that may hold densities."""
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
    """Frequencies may count by 1 too, but then no column of frequencies comes after them."""
    if not first.is_index or names_frequency(first.heading):
        return False
    return bool((second.steps > 0).all() and second.values[-1] > max(1, third.values[-1]))


def _hertz_in(heading: str) -> float:
    words = words_of(heading)
    if "rad" in words:
        return 1 / (2 * np.pi)
    if "mhz" in words:
        return 1e6 if "MHz" in heading else 1e-3
    return 1e3 if "khz" in words or "kHz" in heading else 1.0


def _mentions(text: str) -> list[str]:
    """The words of a text, with each site's name as its detector's."""
    words = words_of(re.sub(r"([HLVKG]1)(?!\d)", r" \1 ", text))
    return [_SITES.get(word, word) for word in words]


def _detector_columns(
    table: TextTable, columns: list[Column], detectors: Sequence[str]
) -> list[Column]:
    by_heading = {column.heading: column for column in columns}
    if by_heading.keys() >= set(own := _own_headings(detectors)):
        return [by_heading[heading] for heading in own]
    wanted = [detector.lower() for detector in detectors]
    named = [[c for c in columns if name in _mentions(c.heading)] for name in wanted]
    if all(named):
        named = [_one_density(table, matches) for matches in named]
        if all(len(matches) == 1 for matches in named) and len({m[0] for m in named}) > 1:
            return [matches[0] for matches in named]
    if len(shared := _one_density(table, columns)) == 1:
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
    """Of an ASD and a PSD side by side, the ASD. Any other columns are returned as they are."""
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
    unit = unit if "hz" in unit else ""
    name = text.replace(unit, "")
    words = set(words_of(name))

    by_unit = "asd" if _ROOT.search(unit) else "psd" if _PER_HERTZ.search(unit) else None
    by_name: str | None
    if _ROOT.search(name):
        by_name = "asd"
    elif _SQUARE.search(name) or _PER_HERTZ.search(name):
        by_name = "psd"
    elif "asd" in name or "amplitude" in words:
        by_name = "asd"
    else:
        by_name = "psd" if "psd" in name or "power" in words else None
    if by_name and by_unit and by_name != by_unit:
        raise InputError(
            f"{table.path}: the name in {heading!r} says {by_name.upper()}, but its unit says "
            f"{by_unit.upper()}. Correct one, or remove both and set whitening.file_holds"
        )
    return by_name or by_unit


def _usable_rows(path: Path, frequency: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The unbroken stretch of rows in which every value is positive."""
    usable = np.flatnonzero((np.isfinite(values) & (values > 0)).all(axis=0))
    if len(usable) < 2 or not (np.diff(frequency) > 0).all():
        raise InputError(f"{path}: needs positive values at two or more distinct frequencies")
    for gap in np.flatnonzero(np.diff(usable) > 1)[:1]:
        raise InputError(f"{path}: the value at {frequency[usable[gap] + 1]:g} Hz is not positive")
    return usable


def _own_headings(detectors: Sequence[str]) -> list[str]:
    return [f"asd_{detector}" for detector in detectors]


def write_spectrum(path: Path, spectrum: Spectrum, detectors: Sequence[str]) -> None:
    """Write a file that `read_spectrum` reads back exactly."""
    rows = np.vstack([spectrum.frequency, spectrum.asd]).T.tolist()
    write_csv(path, ["frequency", *_own_headings(detectors)], rows)


def g2net_spectrum(detectors: Sequence[str] = G2NET_DETECTORS) -> Spectrum:
    if unknown := [detector for detector in detectors if detector not in G2NET_DETECTORS]:
        raise InputError(f"the G2Net noise curve is for H1, L1 and V1, not for {unknown[0]!r}")
    with resources.as_file(resources.files("gwtopo.io") / "g2net_asd.csv") as path:
        return read_spectrum(path, detectors)
