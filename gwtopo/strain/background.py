"""The scores that noise gives, as a histogram, and the false-alarm rates that follow from it.

A real signal in one detector, slid against noise in another, makes loud background. So there are
two rates. For the first, a trigger is judged without what took data from a louder confident one.
The *exclusive* one drops what took data from any confident trigger, be it this one.

One detector has no slides. Its background is simulated, which leaves out its glitches, so its own
triggers set a floor under its rates.
"""

import numpy as np
import pandas as pd

from gwtopo.common import limits
from gwtopo.strain.config import YEAR

#: The bins' lower edges: 0.02 apart where rates matter, and ever wider above.
_EDGES = 20 * np.sinh(np.arange(-3000, 15000) / 1000)

#: No trigger below this score is confident, so the background that it took part in is not noted.
LEAST_CONFIDENT = 6.0

#: Seconds to either side of a confident trigger that leave the exclusive background.
CLEARANCE = 0.5

#: The confident triggers' spans are added as if none overlapped, but never beyond this share.
_MOST_LOST = 0.9

#: So many of the loudest triggers are kept one by one, besides those that are tainted.
_TAIL = 20_000

#: A score is read off the histogram only where about so many triggers are as loud.
_ENOUGH = 30

#: A trigger has a limit of its own if its like were sought in so many times less than all the time.
_SHALLOW = 2.0

#: The type of each column that a search adds to its triggers' own.
RATE_COLUMNS = {
    "far": "float64",
    "far_is_limit": "bool",
    "ifar": "float64",
    "p_value": "float64",
    "far_transients": "float64",
    "far_exclusive": "float64",
    "far_exclusive_is_limit": "bool",
    "confident": "bool",
}

_TRIGGER = np.dtype(
    [
        ("bin", np.int32),
        ("weight", np.float64),
        ("taint", np.float64),
        ("seconds", np.int64, limits.COHERENT_DETECTORS),  # GPS, in each detector; then _NONE
    ]
)
_NONE = np.iinfo(np.int64).min


def _bins(scores: np.ndarray) -> np.ndarray:
    return np.searchsorted(_EDGES[1:], scores, side="right")


def _as_loud(counts: np.ndarray) -> np.ndarray:
    """For each bin, the count in it and above. Subtraction may have left some rounding."""
    total = counts[::-1].cumsum()[::-1]
    return np.where(total > 1e-9, total, 0.0)


class Background:
    """Counts are scaled to what the live time should hold."""

    def __init__(self) -> None:
        self.live_time = 0.0
        self.time = 0.0
        self.counts = np.zeros(len(_EDGES))
        self._tainted: list[np.ndarray] = []  #: of `_TRIGGER`
        self._tail = np.empty(0, _TRIGGER)  #: all others, from `_tail_bin` up
        self._tail_bin = 0
        self._excluded = np.zeros(len(_EDGES))  #: of `counts`
        self._kept_share = 1.0  #: of `time`, without the confident triggers
        self._least_confident = np.inf  #: the score of the last of those
        self._judged: np.ndarray | None = None  #: as loud as each bin, without the louder of those

    def cover(self, live_time: float, time: float) -> None:
        """So much more `time` of background stands for so much more `live_time`."""
        self.live_time += live_time
        self.time += time

    def add(
        self,
        scores: np.ndarray,
        weights: np.ndarray | float,
        times: np.ndarray | None = None,
        taint: np.ndarray | float = -np.inf,
    ) -> None:
        """Triggers, each of which stands for its weight of them in the live time.

        `times` is ``(detectors, triggers)``: the GPS time of the data that each took. `taint` is
        the highest score of a trigger at zero lag with which each shares data.
        """
        rows = np.empty(len(scores), _TRIGGER)
        rows["bin"] = _bins(scores)
        rows["weight"] = weights
        rows["taint"] = taint
        rows["seconds"] = _NONE
        if times is not None:
            rows["seconds"][:, : len(times)] = np.floor(times.T)
        np.add.at(self.counts, rows["bin"], rows["weight"])
        is_tainted = rows["taint"] >= LEAST_CONFIDENT
        self._tainted.append(rows[is_tainted])
        self._tail = np.concatenate(
            [self._tail, rows[~is_tainted & (rows["bin"] >= self._tail_bin)]]
        )
        if len(self._tail) > 2 * _TAIL:
            self._tail_bin = int(np.partition(self._tail["bin"], -_TAIL)[-_TAIL]) + 1
            self._tail = self._tail[self._tail["bin"] >= self._tail_bin]

    @property
    def exclusive(self) -> np.ndarray:
        """The counts without what `exclude_confident` has taken out."""
        return (self.counts - self._excluded) / self._kept_share

    def exclude_confident(self, triggers: pd.DataFrame, most: float) -> int:
        """Take the confident `triggers` out of the exclusive background. Returns their number.

        From the loudest down, each is confident if its p-value is at `most`. It is judged with the
        louder ones out of the background, but with itself still in.
        """
        rows = np.sort(np.concatenate([self._tail[:0], *self._tainted]), order="taint")
        inclusive = _as_loud(self.counts)
        judged = inclusive.copy()
        lost = 0.0  # the share of the live time that lies at a confident trigger
        count = 0
        for trigger in triggers[["score", "duration", "detectors"]].itertuples():
            own_bin = _bins(trigger.score)
            expected = judged[own_bin] + self.live_time / self.time
            if trigger.score < LEAST_CONFIDENT or -np.expm1(-expected) > most:
                break
            rows, own = np.split(rows, [np.searchsorted(rows["taint"], trigger.score)])
            np.add.at(self._excluded, own["bin"], own["weight"])
            # A moment of a slide is kept only if each detector, on its own, avoids that share.
            lost = min(lost + (trigger.duration + 2 * CLEARANCE) / self.live_time, _MOST_LOST)
            self._kept_share = (1 - lost) ** len(trigger.detectors.split(","))
            self._least_confident = trigger.score
            # No trigger gets a lower rate than a louder one, and signals only add to a background.
            fainter = _as_loud(self.exclusive).clip(judged[own_bin], inclusive)
            judged[:own_bin] = fainter[:own_bin]
            count += 1
        self._judged = judged
        return count

    def least_rates(self, weights: np.ndarray) -> np.ndarray:
        """In hertz, the lowest that can be shown of triggers whose like have such `weights` here.

        It is zero unless they were sought in much less than the whole background.
        """
        least = weights / self.live_time
        return np.where(least * self.time > _SHALLOW, least, 0.0)

    def score_at(self, rate: float) -> float:
        """That which the exclusive background reaches at some `rate`, in hertz.

        Where it has too few triggers to tell, the rate is taken to fall as ``exp(-score)``.
        """
        rates = _as_loud(self.exclusive) / self.live_time
        known = min(max(rate, _ENOUGH / self.time), rates[0])
        if not known:
            return 0.0
        return float(_EDGES[np.flatnonzero(rates >= known)[-1]] + np.log(known / rate))

    def rates(self, scores: np.ndarray) -> dict[str, np.ndarray]:
        """The columns of false-alarm rates in hertz: ``(1 + n) / time``, if n are as loud.

        They are NaN if there is no background.
        """
        bins = _bins(scores)
        judged = (_as_loud(self.counts) if self._judged is None else self._judged)[bins]
        exclusive = _as_loud(self.exclusive)[bins]
        live_time, time = (self.live_time, self.time) if self.time else (np.nan, np.nan)
        far = judged / live_time + 1 / time
        far_exclusive = exclusive / live_time + 1 / (time * self._kept_share)
        return {
            "far": far,
            "far_is_limit": judged == 0,
            "far_transients": np.where(judged > 0, self._transients()[bins].clip(min=1), 0),
            "far_exclusive": np.minimum(far_exclusive, far),
            "far_exclusive_is_limit": exclusive == 0,
        }

    def _transients(self) -> np.ndarray:
        """For each bin, on how many independent pieces of noise the count above it rests.

        A glitch is paired again and again, so the triggers that took one second of a detector vary
        together. The number is the square of the count over its variance.
        """
        rows = np.concatenate([self._tail, *self._tainted])
        # Going down the bins, a trigger comes in at its own, and leaves below a confident one.
        leaving = rows[rows["taint"] >= self._least_confident]
        leaving["bin"] = np.minimum(leaving["bin"], _bins(leaving["taint"]) - 1)
        leaving["weight"] *= -1
        rows = np.concatenate([rows, leaving])
        rows = rows[np.argsort(-rows["bin"], kind="stable")]
        weight = pd.Series(rows["weight"])
        own = weight * weight.abs()
        variance = own.copy()
        for seconds in rows["seconds"].T:
            together = weight.groupby(seconds).cumsum()
            variance += (together**2 - (together - weight) ** 2 - own) * (seconds != _NONE)
        count, spread = (
            np.bincount(rows["bin"], each, len(_EDGES))[::-1].cumsum()[::-1]
            for each in (weight, variance)
        )
        transients = count**2 / np.maximum(spread, np.finfo(float).eps)
        transients[: self._tail_bin] = transients[self._tail_bin]
        return transients

    def curve(self) -> pd.DataFrame:
        """By falling ``score``, how many triggers as loud are ``expected`` in the live time.

        If any trigger is confident, ``expected_exclusive`` has the same without those.
        """
        filled = np.flatnonzero(self.counts)[::-1]
        curve = pd.DataFrame({"score": _EDGES[filled], "expected": _as_loud(self.counts)[filled]})
        if self._kept_share < 1:
            exclusive = _as_loud(self.exclusive)[filled]
            curve["expected_exclusive"] = np.minimum(exclusive, curve["expected"])
        return curve


def floored(
    rates: dict[str, np.ndarray], others: np.ndarray, live_time: float
) -> dict[str, np.ndarray]:
    """`rates`, raised to what the strain shows: so many `others` as loud in its live time."""
    shown = (1 + others) / live_time
    far = np.maximum(rates["far"], shown)
    is_limit = rates["far_is_limit"] & (others == 0)
    is_raised = (shown > rates["far"]) & (others > 0)
    return {
        "far": far,
        "far_is_limit": is_limit,
        "far_transients": np.where(is_raised, others, rates["far_transients"]),
        "far_exclusive": far,
        "far_exclusive_is_limit": is_limit,
    }


def within_own_slides(rates: dict[str, np.ndarray], least: np.ndarray) -> dict[str, np.ndarray]:
    """`rates`, with limits in place of those below the `least` that each trigger's slides show."""
    raised = {}
    for name in ("far", "far_exclusive"):
        raised[name] = np.maximum(rates[name], least)
        raised[f"{name}_is_limit"] = rates[f"{name}_is_limit"] | (least > rates[name])
    return rates | raised


def significance(far: np.ndarray, live_time: float) -> dict[str, np.ndarray]:
    """The columns that follow from ``far``: the years between false alarms, and `p_values`."""
    return {"ifar": 1 / (far * YEAR), "p_value": p_values(far, live_time)}


def p_values(far: np.ndarray, live_time: float) -> np.ndarray:
    """The chance that noise gives a false alarm in the `live_time`."""
    return -np.expm1(-far * live_time)


def taint_of(times: np.ndarray, real: pd.DataFrame) -> np.ndarray:
    """For each trigger in a slide, the highest score of a `real` one whose data it uses.

    `times` is ``(detectors, triggers)``: the GPS time of those data.
    """
    taint = np.full(times.shape[1], -np.inf)
    starts, ends, scores = real[["tstart", "tend", "score"]].to_numpy(float).T
    order = np.argsort(times, axis=None)
    firsts = np.searchsorted(times.flat[order], starts - CLEARANCE, side="right")
    stops = np.searchsorted(times.flat[order], ends + CLEARANCE)
    for number in np.flatnonzero((firsts < stops) & (scores >= LEAST_CONFIDENT)):
        near = order[firsts[number] : stops[number]] % len(taint)
        taint[near] = np.maximum(taint[near], scores[number])
    return taint
