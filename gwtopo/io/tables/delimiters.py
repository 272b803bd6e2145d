"""Find what divides the cells of a text table."""

import math
import re
from collections import Counter
from collections.abc import Sequence

from gwtopo.io.tables.cells import is_clock, is_number
from gwtopo.io.text import split_rows

#: In order of preference. A blank stands for any run of blanks.
DELIMITERS = ";\t|, "

#: The delimiter of a table of one column. No text file holds it.
NO_DELIMITER = "\x1f"

_JUDGED_CELLS = 100
_JUDGED_CHARACTERS = 20_000
_PAIR = re.compile(r"([-+\u2212]?\d+)(?:,(\d+)([eE][-+]?\d+)?)?")

#: Among this many decimal fractions, one all but surely starts with a zero.
_ENOUGH_FRACTIONS = 100


def find_delimiter(lines: Sequence[str]) -> str:
    """The delimiter that cuts some rows of data into the same number of cells, and into values.

    A comma may be a decimal mark, and a blank may lie within a date or a remark. So a delimiter is
    judged first by whether its cells are values, and only then by its place in `DELIMITERS`.
    """
    if any(len(line) > _JUDGED_CHARACTERS for line in lines):  # a series in each row
        lines = [max(lines, key=len)[:_JUDGED_CHARACTERS]]

    if not lines:
        return NO_DELIMITER
    merits = {delimiter: _merit(lines, delimiter) for delimiter in DELIMITERS}
    if merits[","] and any(re.search(r",\s|\s,|\..*,|,.*\.", line) for line in lines):
        merits[" "] = 0.0  # a comma beside a blank, or in a row with a point, is no decimal mark
    best = max(merits, key=merits.__getitem__)
    return best if merits[best] else NO_DELIMITER


def _merit(lines: Sequence[str], delimiter: str) -> float:
    """How well `delimiter` cuts `lines` into values, or zero if it does not.

    For a comma or a blank, it is the share of the cells that are values. The others occur in no
    value, so their merit is infinite.
    """
    rows = list(split_rows(lines, delimiter))
    width, count = Counter(map(len, rows)).most_common(1)[0]
    if width < 2 or 2 * count <= len(rows):
        return 0.0
    cells = [cell for row in rows for cell in row[:_JUDGED_CELLS] if cell]
    values = sum(is_number(cell) or is_clock(cell) for cell in cells)
    if not values:
        return 0.0
    return values / len(cells) if delimiter in ", " else math.inf


def comma_marks_decimals(lines: Sequence[str], header: str) -> bool | None:
    """Whether rows such as ``12,5`` are one number or two, or None if nothing tells.

    `header` is the line above them, if any.
    """
    pairs = [_PAIR.fullmatch(line) for line in lines]
    parts = [(pair[1], pair[2], pair[3]) for pair in pairs if pair and pair[2]]
    if not parts or sum(map(bool, pairs)) < 0.9 * len(lines):
        return False
    wholes = [float(whole.replace("\u2212", "-")) for whole, _, _ in parts]
    if len(wholes) > 2 and wholes == sorted(set(wholes)):
        return False  # the first column is an index, a time or a frequency
    for whole, fraction, exponent in parts:
        if whole[1:] == "0" and not whole.isdigit():  # minus zero
            return True
        if exponent or (len(fraction) > 1 and fraction[0] == "0"):
            return True
    fractions = {fraction for _, fraction, _ in parts}
    could_be_tenths = all(len(fraction) == 1 for fraction in fractions) and len(fractions) > 4
    if "," in header or (len(parts) >= _ENOUGH_FRACTIONS and not could_be_tenths):
        return False
    if header:
        return True
    return None if could_be_tenths else False
