"""Monte Carlo p-values that hold their level."""

import math

import numpy as np

from gwtopo.errors import InputError

#: The share of the level that the k-th of some sequential tests gets.
SCHEDULES = {
    "bonferroni": lambda k: np.full(len(k), 1 / len(k)),
    "polynomial": lambda k: 1 / k,
    "geometric": lambda k: 0.5**k,
}


class Null:
    """A Monte Carlo null: the statistics of some tests on B samples of noise, as ``(B, tests)``.

    A larger statistic is more like a signal.
    """

    def __init__(self, samples: np.ndarray) -> None:
        self.size = len(samples)
        self._sorted = np.sort(np.ascontiguousarray(samples.T), axis=1)

    def exceedances(self, observed: np.ndarray) -> np.ndarray:
        """``#{null >= observed}`` for each of ``(n, tests)`` values."""
        pairs = zip(self._sorted, observed.T, strict=True)
        return self.size - np.array([np.searchsorted(*pair) for pair in pairs]).T

    def p_values(self, observed: np.ndarray) -> np.ndarray:
        """``(1 + #{null >= observed}) / (B + 1)``. Reject where it is at most the level."""
        return (1 + self.exceedances(observed)) / (self.size + 1)


class ScoringNull(Null):
    """One that also scores: ``-log10`` of the p-value, made continuous so that nothing ties.

    Between two samples the rank is interpolated, and past the largest it falls exponentially.
    """

    def __init__(self, samples: np.ndarray) -> None:
        super().__init__(samples)
        self._bounded = np.pad(self._sorted, [(0, 0), (1, 1)], constant_values=(-np.inf, np.inf))
        self._sorted = self._bounded[:, 1:-1]  # one copy, for a worker may hold many large nulls
        self._tail = _tail_length(self._sorted)

    def p_values_and_scores(self, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of ``(n, tests)`` values."""
        above = self.exceedances(observed)
        scores = self._scores(observed.T, self.size - above.T, 0, self._tail)
        return (1 + above) / (self.size + 1), scores

    def own_scores(self, samples: np.ndarray) -> np.ndarray:
        """Each of the `samples` that it was made from, scored against the others as if observed.

        So any function of an observation's scores has its null in the same function of these,
        whatever the dependence between the tests.
        """
        below = np.array([np.searchsorted(row, row) for row in self._sorted])
        in_order = self._scores(self._sorted, below, 1, _tail_length(self._sorted[:, :-1]))
        scores = np.empty(self._sorted.shape)
        np.put_along_axis(scores, np.argsort(samples.T, axis=1), in_order.T, axis=1)
        return scores.T

    def _scores(
        self, values: np.ndarray, below: np.ndarray, left_out: int, tail: np.ndarray
    ) -> np.ndarray:
        """Of ``(tests, n)`` values. Of the samples that are not `below` one, so many are itself."""
        lower = np.take_along_axis(self._bounded, below, axis=1)
        higher = np.take_along_axis(self._bounded, below + 1 + left_out, axis=1)
        above = self.size - below - left_out
        with np.errstate(invalid="ignore"):  # past the largest sample, which has the other branch
            within = np.log(above + (higher - values) / (higher - lower))
        log_rank = np.where(above > 0, within, (lower - values) / tail)
        return ((math.log(self.size + 1) - log_rank) / math.log(10)).T


def _tail_length(rising: np.ndarray) -> np.ndarray:
    """``(tests, 1)``: the mean excess of the largest few samples, or 1 if they are all equal."""
    largest = rising[:, -(math.isqrt(rising.shape[1]) + 1) :]
    excess = np.sum(largest - largest[:, :1], axis=1, keepdims=True)
    return np.where(excess > 0, excess / max(largest.shape[1] - 1, 1), 1.0)


def bonferroni(p: np.ndarray) -> np.ndarray:
    """The corrected p-value of the simultaneous tests along the last axis."""
    return np.minimum(1.0, p.shape[-1] * p.min(axis=-1))


def least_null_size(alpha: float) -> int:
    """At which the least p-value, ``1 / (size + 1)``, is no more than `alpha`."""
    return math.ceil(1 / alpha - 1e-9) - 1


def require_null_size(size: int, alpha: float) -> None:
    if size < (needed := least_null_size(alpha)):
        raise InputError(
            f"a null of B = {size} samples is too small to reject at alpha = {alpha:g}: "
            f"it needs B = {needed} or more"
        )


def levels(schedule: str, alpha: float, count: int) -> np.ndarray:
    """The level of each of `count` sequential tests."""
    return alpha * SCHEDULES[schedule](np.arange(1.0, count + 1))


def count_rejections(p: np.ndarray, level: np.ndarray) -> int:
    """How many tests reject before the first that does not; all of them, if none fails to."""
    return int(np.argmin(np.r_[p <= level, False]))
