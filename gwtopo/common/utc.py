"""GPS times as UTC. The leap seconds are those that ERFA is built with, so no network is needed."""

from typing import overload

import numpy as np
from erfa import ufunc as erfa
from numpy.typing import ArrayLike

#: The Julian date of GPS time 0, and the seconds by which atomic time is ahead of GPS time.
_EPOCH = 2444244.5
_AHEAD = 19
_DAY = 86400

#: A GPS time in 1999, before any site took strain. Earlier times are counted from another zero.
EARLIEST_STRAIN = 6e8

#: GPS seconds: from 1972, since when UTC has leapt by whole seconds, to about the year 9900.
_KNOWN = (-252_892_809, 2.5e11)


@overload
def utc(gps: float, digits: int = 3) -> str: ...
@overload
def utc(gps: ArrayLike, digits: int = 3) -> np.ndarray: ...
def utc(gps: ArrayLike, digits: int = 3) -> str | np.ndarray:
    """In ISO 8601, with so many `digits` of a second. It is empty for a time that has no date.

    >>> utc(1126259462.42)
    '2015-09-14T09:50:45.420'
    """
    times = np.asarray(gps, float).ravel()
    has_date = (_KNOWN[0] <= times) & (times < _KNOWN[1])
    days, seconds = np.divmod(times[has_date], _DAY)
    # The statuses only say that a year is so late that it may have leap seconds yet unknown.
    *date, _ = erfa.taiutc(_EPOCH + days, (seconds + _AHEAD) / _DAY)
    *calendar, _ = erfa.d2dtf(b"UTC", digits, *date)
    texts = np.full(len(times), "", object)
    texts[has_date] = [_iso(digits, *each) for each in zip(*calendar, strict=True)]
    return texts.reshape(np.shape(gps))[()]


def _iso(digits: int, year: int, month: int, day: int, clock: np.void) -> str:
    hour, minute, second, fraction = clock.item()
    whole = f"{year:04d}-{month:02d}-{day:02d}T{hour:02d}:{minute:02d}:{second:02d}"
    return f"{whole}.{fraction:0{digits}d}" if digits else whole
