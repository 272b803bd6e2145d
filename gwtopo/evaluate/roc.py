"""ROC curves, and their areas with 95 % intervals.

Rates are taken within each class, so both classes weigh the same whatever their sizes. That is the
class-balanced ROC, without discarding events from the larger class.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import betaincinv, expit, logit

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
        self._order = np.argsort(-values)
        ranked = values[self._order]
        self._last_of_ties = np.flatnonzero(np.r_[ranked[1:] != ranked[:-1], True])

    def roc(self, signals: np.ndarray, noise: np.ndarray) -> "Roc":
        """`signals` and `noise` are boolean masks, of at least two events each."""
        return Roc(self._order, self._last_of_ties, signals, noise)


class Roc:
    """The curve has a point for each threshold, which lies after a run of tied values.

    An event's *placement* is the share of the other class against which it is rightly ordered, with
    ties as a half. The mean placement of either class is the area, and their scatter gives DeLong's
    variance.
    """

    def __init__(
        self, order: np.ndarray, last_of_ties: np.ndarray, signals: np.ndarray, noise: np.ndarray
    ) -> None:
        self._order = order
        self._is_signal = signals
        self._is_noise = noise
        hits = np.cumsum(signals[order], dtype=np.int32)[last_of_ties]
        alarms = np.cumsum(noise[order], dtype=np.int32)[last_of_ties]
        self._signal_count = int(hits[-1])
        self._noise_count = int(alarms[-1])

        passes_an_event = np.diff(hits + alarms, prepend=0) > 0  # of these two classes
        self._thresholds = last_of_ties[passes_an_event]
        self._tpr = np.r_[0, hits[passes_an_event]] / hits[-1]
        self._fpr = np.r_[0, alarms[passes_an_event]] / alarms[-1]
        self._signal_placement = 1 - (self._fpr[1:] + self._fpr[:-1]) / 2
        self._noise_placement = (self._tpr[1:] + self._tpr[:-1]) / 2

    def _placements(self) -> tuple[np.ndarray, np.ndarray]:
        """Of each signal, and of each noise event."""
        rank = np.empty(len(self._order), np.intp)
        rank[self._order] = np.arange(len(rank))
        signal_thresholds = np.searchsorted(self._thresholds, rank[self._is_signal])
        noise_thresholds = np.searchsorted(self._thresholds, rank[self._is_noise])
        return self._signal_placement[signal_thresholds], self._noise_placement[noise_thresholds]

    def minus(self, other: "Roc") -> Estimate:
        """The difference of two areas over the same events, with DeLong's paired interval."""
        gaps = [a - b for a, b in zip(self._placements(), other._placements(), strict=True)]
        value = gaps[0].mean()
        error = np.sqrt(sum(gap.var(ddof=1) / len(gap) for gap in gaps))
        return Estimate(float(value), float(value - Z_95 * error), float(value + Z_95 * error))

    def auc(self) -> Estimate:
        """DeLong's interval on the logit scale; for small classes, widened to Newcombe's."""
        counts = (self._signal_count, self._noise_count)
        area = float(np.clip(np.sum(np.diff(self._tpr) * self._signal_placement), 0, 1))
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
        tpr = self._tpr[kept]
        low, high = clopper_pearson(np.rint(tpr * self._signal_count), self._signal_count)
        return {"fpr": self._fpr[kept], "tpr": tpr, "tpr_low": low, "tpr_high": high}


def _score_interval(area: float, m: int, n: int) -> tuple[float, float]:
    """Newcombe, Stat. Med. 25, 559 (2006), method 5. It has a width even at an area of 1."""

    def excess(a: float) -> float:
        shape = (1 - a) / (2 - a) + a / (1 + a)
        variance = a * (1 - a) * (1 + ((m + n) / 2 - 1) * shape) / (m * n)
        return (a - area) ** 2 - Z_95**2 * variance

    inner = min(max(area, 1e-9), 1 - 1e-9)
    low = brentq(excess, 0, inner) if area > 1e-9 else 0.0
    return low, brentq(excess, inner, 1) if area < 1 - 1e-9 else 1.0


def clopper_pearson(hits: np.ndarray, trials: int) -> tuple[np.ndarray, np.ndarray]:
    """The exact 95 % interval of a binomial rate."""
    low = betaincinv(np.maximum(hits, 1), trials - hits + 1, 0.025)
    high = betaincinv(hits + 1, np.maximum(trials - hits, 1), 0.975)
    return np.where(hits > 0, low, 0.0), np.where(hits < trials, high, 1.0)
