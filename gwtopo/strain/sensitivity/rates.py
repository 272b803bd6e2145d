"""The false-alarm rates at which a sensitivity is given, and which injections reach them."""

import math
import re
from collections.abc import Iterable, Iterator

import pandas as pd

from gwtopo.errors import InputError
from gwtopo.strain.config import YEAR
from gwtopo.strain.wording import time_in_words

#: False alarms an hour, each with its words.
Rates = dict[float, str]

#: What a user may give: such as "1/month", or several. None stands for the usual ones.
RateChoice = str | Iterable[str] | None

_USUAL: Rates = {1 / 720: "1 a month", 0.1: "0.1 an hour", 1.0: "1 an hour", 10.0: "10 an hour"}

_YEAR = YEAR / 3600
_HOURS = {"second": 1 / 3600, "minute": 1 / 60, "hour": 1, "day": 24, "week": 168, "month": 720}
_HOURS |= {"year": _YEAR, "decade": 10 * _YEAR, "century": 100 * _YEAR}
_SHORT = {"s": "second", "min": "minute", "h": "hour", "hr": "hour", "d": "day", "yr": "year"}

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_RATE = re.compile(
    rf"(?P<count>{_NUMBER}) *(?:hz|(?:/|per |in |an? ) *(?P<units>{_NUMBER})? *(?P<unit>[a-z]+?)s?)"
)


def chosen_rates(choice: RateChoice, deepest_time: float) -> Rates:
    """Rising. A background of `deepest_time` seconds cannot tell a rate of under one in that.

    Such a rate is left out of the usual ones, and refused if a user asks for it.
    """
    rates = _USUAL if choice is None else parsed_rates(choice)
    told = {rate: words for rate, words in rates.items() if rate / 3600 * deepest_time >= 1}
    if choice is not None and (untold := [rates[rate] for rate in rates if rate not in told]):
        raise InputError(
            f"a background of {time_in_words(deepest_time)} cannot tell {untold[0]}; "
            "choose a higher rate, or search more strain or with more --background"
        )
    return told


def parsed_rates(choice: str | Iterable[str]) -> Rates:
    """Rising.

    >>> parsed_rates(["2/hour", "1 in 100 years", "1e-3 Hz"]).values()
    dict_values(['1 in 100 years', '2 an hour', '0.001 Hz'])
    """
    texts = choice if isinstance(choice, Iterable) and not isinstance(choice, str) else [choice]
    return dict(sorted(_parsed(str(text)) for text in texts))


def _parsed(text: str) -> tuple[float, str]:
    if match := _RATE.fullmatch(text.strip().lower()):
        count, units = float(match["count"]), float(match["units"] or 1)
        unit = _SHORT.get(match["unit"], match["unit"] or "second")
        if unit in _HOURS and 0 < count < math.inf and 0 < units < math.inf:
            words = _in_words(count, units, unit) if match["unit"] else f"{count:g} Hz"
            return count / (units * _HOURS[unit]), words
    raise InputError(
        f"{text!r} is no false-alarm rate; write it with its unit, as in "
        "1/month, 10/year, '1/100 years' or '1e-7 Hz'"
    )


def _in_words(count: float, units: float, unit: str) -> str:
    if units != 1:
        return f"{count:g} in {units:g} {unit}s"
    return f"{count:g} {'an' if unit == 'hour' else 'a'} {unit}"


def is_found(injections: pd.DataFrame, rate: float) -> pd.Series:
    """At so many false alarms an hour, in the background that holds no confident trigger."""
    return injections["far_exclusive"] * 3600 <= rate


def groups_of(injections: pd.DataFrame, by: str | None) -> Iterator[tuple[tuple, pd.DataFrame]]:
    """The rows for each value of the column `by`, after a tuple of that value; or all of them."""
    if by is None:
        yield (), injections
    else:
        yield from injections.groupby([by], observed=True)
