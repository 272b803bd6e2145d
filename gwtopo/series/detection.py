"""Is there a signal in this series?"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gwtopo import limits
from gwtopo.errors import InputError, require_choice
from gwtopo.inference.envelopes import deviation_test, rank_envelope_test
from gwtopo.inference.paper import STATISTICS
from gwtopo.inference.pvalues import Null, bonferroni, count_rejections
from gwtopo.series.canvas import Band
from gwtopo.series.prepare import prepare
from gwtopo.series.significance import Testing
from gwtopo.series.statistics import measure
from gwtopo.spectral.series import rate_of


def _largest_test(observed: np.ndarray, null: np.ndarray) -> tuple[float, float]:
    return float(observed[0]), float(Null(null).p_values(observed[None])[0, 0])


_WHOLE_PLANE_TESTS = {
    "scan": _largest_test,
    "apf": deviation_test,
    "rank_envelope": rank_envelope_test,
}


@dataclass(frozen=True)
class Detection:
    """The result of `detect`."""

    detected: bool
    p_value: float
    statistic: str
    value: float  #: of the statistic; for the paper's three, that of the first component
    n_components: int | None = None  #: by sequential tests; only for the paper's three statistics


def detect(
    x: ArrayLike,
    statistic: str = "scan",
    alpha: float = 0.05,
    *,
    sample_rate: float = 1.0,
    width: float | None = None,
    band: Band | None = None,
    noise: str | ArrayLike = "white",
    test: str = "bonferroni",
    count: int = 30,
    schedule: str = "bonferroni",
    null_size: int | None = None,
    seed: int = 0,
) -> Detection:
    """Test a real or complex series against Gaussian noise of unknown level.

    Parameters
    ----------
    statistic
        ``"scan"``, the most powerful; the paper's ``"distance"``, ``"mv_energy"`` and
        ``"sv_energy"``; or the baselines ``"apf"`` and ``"rank_envelope"``.
    sample_rate, width, band
        The window is ``exp(-pi (t / width)^2)``; by default `width` is ``sqrt(2 len(x))`` samples,
        and at most 256. `band` is a lowest and a highest frequency to look at.
    noise
        ``"white"``; ``"coloured"``, for a smooth spectrum that is estimated from `x`; or a long
        sample of the noise alone.
    test, count, schedule
        For the paper's statistics: the ``"first"`` component alone, or ``"bonferroni"`` over
        `count` of them. `schedule` gives the levels of the sequential tests that count components:
        ``"bonferroni"`` (alpha / count), ``"polynomial"`` (alpha / k) or ``"geometric"``
        (alpha / 2^k).
    null_size, seed
        Of the Monte Carlo null, which is cached on disk. The least p-value is 1 / (null_size + 1).
    """
    require_choice("statistic", statistic, (*_WHOLE_PLANE_TESTS, *STATISTICS))
    require_choice("test", test, ("first", "bonferroni"))
    testing = Testing(alpha, count, schedule, null_size, seed)
    series = prepare(x, rate_of(x, sample_rate), width, band, noise)
    if len(series.samples) > limits.PLANE_SAMPLES:
        raise InputError(
            f"detect takes at most {limits.PLANE_SAMPLES:,} samples: cut the series into pieces"
        )
    of_holes = statistic in STATISTICS
    tests = count if of_holes and test == "bonferroni" else 1
    testing.size(alpha / tests, len(series.samples))  # refuses a null that could never reject
    if (series.samples == series.samples[0]).all():  # silence
        return Detection(False, 1.0, statistic, 0.0, 0 if of_holes else None)

    if of_holes:
        values, each = testing.holes(series, statistic, alpha / tests)
        value, p = float(values[0]), float(bonferroni(each[:tests]))
        components = count_rejections(each, testing.levels)
    else:
        measurement, observed = measure(series, statistic)
        value, p = _WHOLE_PLANE_TESTS[statistic](observed, testing.null(measurement, alpha))
        components = None
    return Detection(p <= alpha * (1 + 1e-12), p, statistic, value, components)
