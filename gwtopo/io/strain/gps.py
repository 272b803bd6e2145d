"""GPS times in a column of a text table, where a spreadsheet may have damaged them."""

import re
from decimal import Decimal

import numpy as np

from gwtopo.errors import InputError
from gwtopo.io.tables.columns import Column, Kind
from gwtopo.io.tables.headings import seconds_in

LATEST = 1e10  # GPS

#: As a spreadsheet or ``%g`` writes a large number.
_WITH_EXPONENT = re.compile(r"\d([.,]\d+)?E\+?\d\d?", re.IGNORECASE)


def gps_times(column: Column) -> np.ndarray:
    """A cell that is no GPS time, or has been rounded, is refused with its line."""
    if column.kind == Kind.CLOCK or seconds_in(column.heading) not in (None, 1):
        raise InputError(f"{column.path}: {column.title} must hold GPS seconds, as in 1126259462.4")
    times = column.numbers()
    for row, (cell, time) in enumerate(zip(column.cells, times.tolist(), strict=True)):
        if not 0 <= time < LATEST:
            raise InputError(f"{column.where(row)}: {cell!r} is no GPS time")
        if _is_rounded(cell):
            raise InputError(
                f"{column.where(row)}: the time {cell!r} has lost its last digits, as in a "
                "spreadsheet. Format that column as numbers with three decimals, and save it again"
            )
    return times


def _is_rounded(cell: str) -> bool:
    """Whether a number's last digit stands for ten seconds or more, as in ``1.126E+09``."""
    if not _WITH_EXPONENT.fullmatch(cell):
        return False
    return int(Decimal(cell.replace(",", ".")).as_tuple().exponent) > 0
