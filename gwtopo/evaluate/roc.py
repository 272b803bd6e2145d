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
    value: float
    low: float
    high: float


class Ranking:
    """One statistic of all events, sorted once for any number of strata."""

    def __init__(self, values: np.ndarray) -> None:
        self._order = np.argsort(-values)
        ranked = values[self._order]
        self._ends = np.flatnonzero(np.r_[ranked[1:] != ranked[:-1], True])  # of runs of ties

    def roc(self, signals: np.ndarray, noise: np.ndarray) -> "Roc":
        """`signals` and `noise` are boolean masks, of at least two events each."""
        return Roc(self._order, self._ends, signals, noise)


class Roc:
    def __init__(
        self, order: np.ndarray, ends: np.ndarray, signals: np.ndarray, noise: np.ndarray
    ) -> None:
        self._order = order
        self._ends = ends
        self._masks = (signals, noise)
        hits, alarms = (np.cumsum(mask[order], dtype=np.int32)[ends] for mask in self._masks)
        self._sizes = int(hits[-1]), int(alarms[-1])
        used = np.diff(hits + alarms, prepend=0) > 0
        self._ends = ends[used]
        hits = hits[used]
        alarms = alarms[used]
        self._tpr = np.r_[0, hits] / hits[-1]
        self._fpr = np.r_[0, alarms] / alarms[-1]
        # At each level, the share of the other class that a signal, or noise, is rightly ordered
        # against. Its mean over either class is the area.
        self._wins = 1 - (self._fpr[1:] + self._fpr[:-1]) / 2, (self._tpr[1:] + self._tpr[:-1]) / 2

    def _wins_by_event(self) -> list[np.ndarray]:
        place = np.empty(len(self._order), np.intp)
        place[self._order] = np.arange(len(place))
        pairs = zip(self._wins, self._masks, strict=True)
        return [wins[np.searchsorted(self._ends, place[mask])] for wins, mask in pairs]

    def minus(self, other: "Roc") -> Estimate:
        """The difference of two areas over the same events, with DeLong's paired interval."""
        gaps = [a - b for a, b in zip(self._wins_by_event(), other._wins_by_event(), strict=True)]
        value = gaps[0].mean()
        error = np.sqrt(sum(gap.var(ddof=1) / len(gap) for gap in gaps))
        return Estimate(float(value), float(value - Z_95 * error), float(value + Z_95 * error))

    def auc(self) -> Estimate:
        """DeLong's interval on the logit scale; for small classes, widened to Newcombe's."""
        sizes = self._sizes
        shares = (np.diff(self._tpr), np.diff(self._fpr))
        area = float(np.clip(np.sum(shares[0] * self._wins[0]), 0, 1))
        classes = zip(shares, self._wins, sizes, strict=True)
        error = np.sqrt(sum(np.sum(w * (x - area) ** 2) / (n - 1) for w, x, n in classes))
        if error < 1e-12:
            return Estimate(area, *_score_interval(area, *sizes))
        low, high = expit(logit(area) + np.array([-1, 1]) * Z_95 * error / (area * (1 - area)))
        if min(sizes) < FEW_EVENTS:
            score_low, score_high = _score_interval(area, *sizes)
            low = min(low, score_low)
            high = max(high, score_high)
        return Estimate(area, float(low), float(high))

    def curve(self) -> dict[str, np.ndarray]:
        """A few hundred points of the curve, with an interval for each true-positive rate."""
        rates = self._fpr, self._tpr
        near = [np.searchsorted(r, _RATES, side) for r in rates for side in ("left", "right")]
        kept = np.unique(np.clip(np.r_[*near, *(i - 1 for i in near)], 0, len(self._fpr) - 1))
        fpr = self._fpr[kept]
        tpr = self._tpr[kept]
        count = self._sizes[0]
        low, high = clopper_pearson(np.rint(tpr * count), count)
        return {"fpr": fpr, "tpr": tpr, "tpr_low": low, "tpr_high": high}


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
