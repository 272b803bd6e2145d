"""The Monte Carlo tests of one plane against its null, and their settings."""

import math
from dataclasses import dataclass

import numpy as np

from gwtopo.common import limits
from gwtopo.errors import InputError, require_choice
from gwtopo.series.observation import Observation
from gwtopo.series.statistics import Measurement, null_of
from gwtopo.statistics.paper import STATISTICS
from gwtopo.statistics.pvalues import SCHEDULES, Null, levels, require_null_size

#: The default size of the null is smaller for a series of more than `_SHORT_SERIES` samples.
_SHORT_SERIES = 2**13
_SHORT_NULL = 999
_LONG_NULL = 199


@dataclass(frozen=True)
class SignificanceSettings:
    """The level and the null of a Monte Carlo test. `detect` describes each field."""

    alpha: float = 0.05
    count: int = 30
    schedule: str = "bonferroni"
    null_size: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        require_choice("schedule", self.schedule, SCHEDULES)
        if not 0 < self.alpha < 1:
            raise InputError(f"alpha must lie between 0 and 1, not {self.alpha!r}")
        if not 1 <= self.count <= limits.COMPONENTS:
            raise InputError(f"count must be 1 to {limits.COMPONENTS}, not {self.count!r}")
        if self.null_size is not None and self.null_size > limits.NULL_SIZE:
            raise InputError(f"null_size must be at most {limits.NULL_SIZE:,}")

    @property
    def levels(self) -> np.ndarray:
        """The level of each of the sequential tests that count components."""
        return levels(self.schedule, self.alpha, self.count)

    def size(self, level: float, samples: int) -> int:
        """The size of the null for a test at `level` on a series of this many samples.

        The user's size is refused if it could never reject. The default is large enough that the
        smallest p-value is at most half of `level`.
        """
        size = self.null_size
        if size is None:
            usual = _SHORT_NULL if samples <= _SHORT_SERIES else _LONG_NULL
            size = min(max(usual, math.ceil(2 / level) - 1), limits.NULL_SIZE)
        require_null_size(size, level)
        return size

    def null(self, measurement: Measurement, level: float) -> np.ndarray:
        """The statistics of Gaussian noise, with a row for each simulated series."""
        size = self.size(level, measurement.samples)
        if size * measurement.count > limits.NULL_HOLES:
            raise InputError(f"null_size times count exceeds the limit of {limits.NULL_HOLES:,}")
        return null_of(measurement, size, self.seed)

    def tail_null(self, measurement: Measurement) -> np.ndarray:
        """A null whose tail will be modelled, so that its size need not grow as `alpha` falls."""
        size = self.null_size or _LONG_NULL
        require_null_size(size, 0.05)
        return null_of(measurement, size, self.seed)

    def rejects(self, p_value: float) -> bool:
        return p_value <= self.alpha * (1 + 1e-12)


def hole_p_values(
    observation: Observation, null: np.ndarray, statistic: str
) -> tuple[np.ndarray, np.ndarray]:
    """One of the paper's statistics for the most persistent holes, and each one's p-value."""
    row = STATISTICS.index(statistic)
    observed = observation.statistics[row]
    return observed, Null(null[:, row]).p_values(observed[None])[0]


def largest_test(observed: np.ndarray, null: np.ndarray) -> tuple[float, float]:
    """The value of a single statistic, and its p-value."""
    return float(observed[0]), float(Null(null).p_values(observed[None])[0, 0])


def deviation_test(observed: np.ndarray, null: np.ndarray) -> tuple[float, float]:
    """The observed curve's largest distance from the mean of all the curves, and its p-value."""
    curves = np.vstack([observed, null])
    deviation = np.abs(curves - curves.mean(axis=0)).max(axis=1)
    return float(deviation[0]), float(np.mean(deviation >= deviation[0]))


def rank_envelope_test(observed: np.ndarray, null: np.ndarray) -> tuple[float, float]:
    """The curve's most extreme rank, and its p-value. Ties go to the next most extreme ranks.

    This is the extreme rank length of Myllymaki et al., J. R. Stat. Soc. B 79, 381 (2017).
    """
    from scipy.stats import rankdata  # slow to import, and only this test needs it

    curves = np.vstack([observed, null])
    ranks = rankdata(curves, axis=0)
    from_either_end = np.minimum(ranks, len(curves) + 1 - ranks)
    extremes = [tuple(row) for row in np.sort(from_either_end).tolist()]
    return extremes[0][0], sum(row <= extremes[0] for row in extremes) / len(curves)
