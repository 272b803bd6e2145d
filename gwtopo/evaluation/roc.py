"""ROC curves: their areas, and their heights at given rates, with 95 % intervals.

Rates are taken within each class, so both classes weigh the same whatever their sizes. That is the
class-balanced ROC, without discarding events from the larger class.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from gwtopo.evaluation.binomial import binomial_range, clopper_pearson, remembered_clopper_pearson

Z_95 = 1.959964

#: With fewer events in a class, DeLong's variance is itself too uncertain to stand alone.
FEW_EVENTS = 30

_RATES = np.unique(np.r_[np.geomspace(1e-5, 0.1, 41), np.linspace(0, 1, 101)])


@dataclass(frozen=True)
class Estimate:
    """A value, and the ends of its 95 % interval."""

    value: float
    low: float
    high: float


class Ranking:
    """One statistic of all events, sorted once for any number of strata."""

    def __init__(self, values: np.ndarray) -> None:
        self.order = np.argsort(-values)  #: the events, from the highest value down
        ranked = values[self.order]
        #: The places in `order` at which a run of tied values starts, and last its length.
        self._bounds = np.flatnonzero(np.r_[True, ranked[1:] != ranked[:-1], True])

    @cached_property
    def run_of_event(self) -> np.ndarray:
        """For each event, the number of the run of tied values that holds it."""
        lengths = np.diff(self._bounds)
        runs = np.empty(len(self.order), np.intp)
        runs[self.order] = np.repeat(np.arange(len(lengths)), lengths)
        return runs

    def count_down(self, events: np.ndarray) -> np.ndarray:
        """How many of a mask's `events` lie above each run of ties, and last their total."""
        counts = np.zeros(len(self.order) + 1, np.int32)
        np.cumsum(events.take(self.order), dtype=np.int32, out=counts[1:])
        has_ties = len(self._bounds) < len(counts)
        return counts.take(self._bounds) if has_ties else counts

    def roc(self, signals: np.ndarray, noise: np.ndarray) -> "Roc":
        """`signals` and `noise` are boolean masks, of at least two events each."""
        return Roc(self, signals, noise)


class Roc:
    """The curve has a point for each threshold, which lies after a run of tied values.

    An event's *placement* is the share of the other class against which it is rightly ordered, with
    ties as a half. The mean placement of either class is the area, and their scatter gives DeLong's
    variance.
    """

    def __init__(self, ranking: Ranking, signals: np.ndarray, noise: np.ndarray) -> None:
        self._ranking = ranking
        self._is_signal = signals
        self._is_noise = noise
        hits = ranking.count_down(signals)
        alarms = ranking.count_down(noise)
        self._signal_count = int(hits[-1])
        self._noise_count = int(alarms[-1])

        # A run of ties makes a step in the curve only if it holds an event of these two classes.
        self._is_step = (hits[1:] > hits[:-1]) | (alarms[1:] > alarms[:-1])
        points = np.flatnonzero(np.concatenate([[True], self._is_step]))
        self._hits = hits.take(points)
        self._alarms = alarms.take(points)
        self._tpr = self._hits / self._signal_count
        self._fpr = self._alarms / self._noise_count

    @cached_property
    def _signal_placement(self) -> np.ndarray:
        """At each step."""
        return 1 - (self._fpr[1:] + self._fpr[:-1]) / 2

    @cached_property
    def _noise_placement(self) -> np.ndarray:
        return (self._tpr[1:] + self._tpr[:-1]) / 2

    def _placements(self) -> tuple[np.ndarray, np.ndarray]:
        """Of each signal, and of each noise event."""
        step_of_run = np.cumsum(self._is_step, dtype=np.int32) - 1
        runs = self._ranking.run_of_event
        signal_steps = step_of_run.take(runs.compress(self._is_signal))
        noise_steps = step_of_run.take(runs.compress(self._is_noise))
        return self._signal_placement.take(signal_steps), self._noise_placement.take(noise_steps)

    def minus(self, other: "Roc") -> Estimate:
        """The difference of two areas over the same events, with DeLong's paired interval.

        That is far too narrow from few events, or if under one of them is out of order. Then the
        two areas' own intervals are combined (Zou and Donner), by a correlation that is shrunk
        the more, the fewer events it comes from.
        """
        classes = list(zip(self._placements(), other._placements(), strict=True))
        gaps = [ours - theirs for ours, theirs in classes]
        value = float(gaps[0].mean())
        first, second = self.auc(), other.auc()
        fewest = min(self._signal_count, self._noise_count)
        errors = (1 - min(first.value, second.value)) * fewest
        if fewest >= FEW_EVENTS and errors >= 1:
            error = math.sqrt(sum(gap.var(ddof=1) / len(gap) for gap in gaps))
            return Estimate(value, value - Z_95 * error, value + Z_95 * error)

        covariance = np.sum([np.cov(*both) / len(both[0]) for both in classes], axis=0)
        scale = math.sqrt(covariance[0, 0] * covariance[1, 1])
        correlation = covariance[0, 1] / scale * (1 - 2 / fewest) if scale > 1e-12 else 0.0
        below = _combined(first.value - first.low, second.high - second.value, correlation)
        above = _combined(first.high - first.value, second.value - second.low, correlation)
        return Estimate(value, max(value - below, -1.0), min(value + above, 1.0))

    @cached_property
    def area(self) -> float:
        return float(np.clip(np.sum(np.diff(self._tpr) * self._signal_placement), 0, 1))

    def auc(self) -> Estimate:
        """DeLong's interval on the logit scale; for small classes, widened to Newcombe's."""
        counts = (self._signal_count, self._noise_count)
        area = self.area
        signal_variance = np.sum(np.diff(self._tpr) * (self._signal_placement - area) ** 2)
        noise_variance = np.sum(np.diff(self._fpr) * (self._noise_placement - area) ** 2)
        error = np.sqrt(signal_variance / (counts[0] - 1) + noise_variance / (counts[1] - 1))
        if error < 1e-12:
            return Estimate(area, *_score_interval(area, *counts))
        low, high = expit(logit(area) + np.array([-1, 1]) * Z_95 * error / (area * (1 - area)))
        if min(counts) < FEW_EVENTS:
            score_low, score_high = _score_interval(area, *counts)
            low = min(low, score_low)
            high = max(high, score_high)
        return Estimate(area, float(low), float(high))

    def found(self, rate: float) -> Estimate:
        """The largest share of signals that a threshold finds at a false-positive `rate` or less.

        The share is uncertain because the signals are a sample, and because so is the noise that
        sets the threshold. Each has an exact interval, and the distances to their ends are added
        in quadrature (Zou and Donner's method of variance estimates recovery).
        """
        hits = self._hits_within(alarms_allowed(rate, self._noise_count))
        share = hits / self._signal_count
        signals_low, signals_high = clopper_pearson(np.array(hits), self._signal_count)

        # The number of noise events above the true threshold is binomial. If it may well be zero,
        # the threshold may lie anywhere above the loudest of them, and then find nothing.
        fewest, most = binomial_range(rate, self._noise_count)
        noise_low = self._hits_within(fewest - 1) / self._signal_count if fewest else 0.0
        noise_high = self._hits_within(most) / self._signal_count

        low = share - math.hypot(share - signals_low, share - noise_low)
        high = share + math.hypot(signals_high - share, noise_high - share)
        return Estimate(share, max(low, 0.0), min(high, 1.0))

    def _hits_within(self, alarms: int) -> int:
        """The signals above the lowest threshold that lets at most `alarms` noise events pass."""
        return int(self._hits[np.searchsorted(self._alarms, np.int32(alarms), side="right") - 1])

    def curve(self) -> dict[str, np.ndarray]:
        """A few hundred points of the curve, with an interval for each true-positive rate.

        They are the points on either side of some fixed rates, on both axes.
        """
        after = [
            np.searchsorted(rates, _RATES, side)
            for rates in (self._fpr, self._tpr)
            for side in ("left", "right")
        ]
        before = [points - 1 for points in after]
        kept = np.unique(np.clip(np.concatenate(after + before), 0, len(self._fpr) - 1))
        low, high = remembered_clopper_pearson(self._hits[kept], self._signal_count)
        return {"fpr": self._fpr[kept], "tpr": self._tpr[kept], "tpr_low": low, "tpr_high": high}


def alarms_allowed(rate: float, noise_count: int) -> int:
    """How many of `noise_count` events may pass a threshold, at a false-positive `rate`."""
    return math.floor(rate * noise_count + 1e-9)


def _combined(one: float, other: float, correlation: float) -> float:
    """The error of the difference of two values, from theirs."""
    return math.sqrt(one**2 + other**2 - 2 * correlation * one * other)


def _score_interval(area: float, m: int, n: int) -> tuple[float, float]:
    """Newcombe, Stat. Med. 25, 559 (2006), method 5. It has a width even at an area of 1."""

    def excess(a: float) -> float:
        shape = (1 - a) / (2 - a) + a / (1 + a)
        variance = a * (1 - a) * (1 + ((m + n) / 2 - 1) * shape) / (m * n)
        return (a - area) ** 2 - Z_95**2 * variance

    inner = min(max(area, 1e-9), 1 - 1e-9)
    low = _crossing(excess, inner, 0.0) if area > 1e-9 else 0.0
    high = _crossing(excess, inner, 1.0) if area < 1 - 1e-9 else 1.0
    return low, high


def _crossing(function: Callable[[float], float], negative: float, positive: float) -> float:
    """The root between the places where `function` is `negative` and `positive`, by bisection.

    Importing `scipy.optimize` would take longer than all the roots of an evaluation.
    """
    while abs(positive - negative) > 1e-13:
        middle = (negative + positive) / 2
        if function(middle) > 0:
            positive = middle
        else:
            negative = middle
    return (negative + positive) / 2
