"""A search's times, rates and p-values in words, alike in the terminal and in the report."""

import math

import pandas as pd

from gwtopo.common.utc import EARLIEST_STRAIN, utc
from gwtopo.strain.config import YEAR

#: A rate that rests on fewer independent pieces of noise is uncertain by a third or more.
FEW_TRANSIENTS = 10

_UNITS = {"years": YEAR, "days": 86400, "hours": 3600, "minutes": 60, "s": 1}


def time_in_words(seconds: float) -> str:
    """To two digits, or as a whole number, in the largest unit of which there are two."""
    unit = next((unit for unit, length in _UNITS.items() if seconds >= 2 * length), "s")
    count = seconds / _UNITS[unit]
    return f"{count:,.0f} {unit}" if count >= 10 else f"{count:.2g} {unit}"


def rate_in_words(far: float, is_limit: bool) -> str:
    """A false-alarm rate in hertz, such as ``< 1 in 10 years``."""
    if math.isnan(far):
        return "none"
    return f"{'< ' if is_limit else ''}1 in {time_in_words(1 / far)}"


def p_value_in_words(p_value: float, is_limit: bool) -> str:
    return "none" if math.isnan(p_value) else f"{'< ' if is_limit else ''}{p_value:.2g}"


def rests_on_few(triggers: pd.DataFrame) -> pd.Series:
    """Whether each one's rate is no limit, but rests on few glitches or other pieces of noise."""
    return (triggers["far_transients"] < FEW_TRANSIENTS) & ~triggers["far_is_limit"]


def date_in_words(gps: float, digits: int = 3, zone: str = " UTC") -> str:
    """A time from before any detector, as of an array that starts at 0, has none."""
    date = utc(gps, digits) if gps >= EARLIEST_STRAIN else ""
    return date.replace("T", " ") + zone if date else "no date"


def left_out_in_words(injections: pd.DataFrame) -> str:
    """How many of a set's sources have no row, by reason; empty if all have one."""
    reasons = [f"{n:,} {reason}" for reason, n in injections.attrs.get("left_out", {}).items()]
    return f"Left out: {'; '.join(reasons)}" if reasons else ""
