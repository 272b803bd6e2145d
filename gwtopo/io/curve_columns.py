"""What the columns of a noise curve hold: frequencies, or which detector's ASD or PSD."""

import re
from collections.abc import Sequence

import numpy as np

from gwtopo.errors import InputError
from gwtopo.io.tables.columns import Column, Kind
from gwtopo.io.tables.headings import fold, names_frequency, unit_in_brackets, words_of
from gwtopo.io.tables.reader import TextTable

_SITES = {"lho": "h1", "hanford": "h1", "llo": "l1", "livingston": "l1", "virgo": "v1"}
_SITES |= {"kagra": "k1", "geo": "g1"}
_ROOT = re.compile(r"sqrt|root|rt ?\(?hz|\u221a|(\^|\*\*)[({]?-?(1/2|0?\.5)|hz-1/2")
_SQUARE = re.compile(r"(\^|\*\*) ?2|(asd|strain)2|squared")
_PER_HERTZ = re.compile(r"/ ?hz|hz ?\^?[({]?[-\u2212]1|per hz")


def frequency_column(table: TextTable) -> tuple[Column, list[Column]]:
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


def hertz_in(heading: str) -> float:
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


def detector_columns(
    table: TextTable, columns: list[Column], detectors: Sequence[str]
) -> list[Column]:
    """The column for each detector: by its name, or one for all, or else in their order."""
    by_heading = {column.heading: column for column in columns}
    own = own_headings(detectors)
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
    kinds = [density_in(table, column) for column in columns]
    is_pair = len(columns) == 2 and set(kinds) == {"asd", "psd"}
    return [columns[kinds.index("asd")]] if is_pair else columns


def density_in(table: TextTable, column: Column) -> str | None:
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


def own_headings(detectors: Sequence[str]) -> list[str]:
    """The headings of the ASD columns in the ``spectrum.csv`` that a run writes."""
    return [f"asd_{detector}" for detector in detectors]
