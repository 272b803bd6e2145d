"""Is there a signal in this series?"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gwtopo.errors import InputError, suggest
from gwtopo.inference.envelopes import deviation_test, rank_envelope_test
from gwtopo.inference.paper import STATISTICS
from gwtopo.inference.pvalues import Null, bonferroni, count_rejections, levels, require_null_size
from gwtopo.series.canvas import Band
from gwtopo.series.prepare import filtered, noise_colour, prepare
from gwtopo.series.statistics import Measurement, null_of
from gwtopo.spectral.series import rate_of

MAX_SAMPLES = 2**17
MAX_COMPONENTS = 100
MAX_NULL_SIZE = 1_000_000

_CURVE_TESTS = {"apf": deviation_test, "rank_envelope": rank_envelope_test}
_CHOICES = ("scan", *STATISTICS, *_CURVE_TESTS)


@dataclass(frozen=True)
class Detection:
    detected: bool
    p_value: float
    statistic: str
    value: float  #: of the statistic; for the paper's three, that of the first component
    n_components: int | None = None  #: by sequential tests; only for the paper's three statistics


def check_test(alpha: float, count: int, null_size: int | None) -> None:
    if not 0 < alpha < 1:
        raise InputError(f"alpha must lie between 0 and 1, not {alpha!r}")
    if not 1 <= count <= MAX_COMPONENTS:
        raise InputError(f"count must be 1 to {MAX_COMPONENTS}, not {count!r}")
    if null_size is not None and null_size > MAX_NULL_SIZE:
        raise InputError(f"null_size must be at most {MAX_NULL_SIZE:,}")


def choose_null_size(null_size: int | None, level: float, samples: int) -> int:
    """The user's, if it can reject at `level`. By default 999, or 199 if long, or what it takes."""
    size = 999 if samples <= 2**13 else 199
    size = (
        min(max(size, int(np.ceil(2 / level)) - 1), MAX_NULL_SIZE)
        if null_size is None
        else null_size
    )
    require_null_size(size, level)
    return size


def component_p_values(
    measurement: Measurement, x: np.ndarray, statistic: str, size: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """One of the paper's statistics for each of the most persistent holes, and its p-values."""
    row = STATISTICS.index(statistic)
    values = measurement.of(x[None])[:, row]
    return values[0], Null(null_of(measurement, size, seed)[:, row]).p_values(values)[0]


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
    if statistic not in _CHOICES:
        raise InputError(f"unknown statistic {statistic!r}. {suggest(statistic, _CHOICES)}")
    if test not in ("first", "bonferroni"):
        raise InputError(f"unknown test {test!r}. {suggest(test, ['first', 'bonferroni'])}")
    check_test(alpha, count, null_size)
    series = prepare(x, rate_of(x, sample_rate), width, band, noise)
    samples, of_holes = series.samples, statistic in STATISTICS
    if len(samples) > MAX_SAMPLES:
        raise InputError(
            f"detect takes at most {MAX_SAMPLES:,} samples: cut the series into pieces"
        )
    tests = count if of_holes and test == "bonferroni" else 1
    size, sequence = (
        choose_null_size(null_size, alpha / tests, len(samples)),
        levels(schedule, alpha, count),
    )
    if (samples == samples[0]).all():  # silence
        return Detection(False, 1.0, statistic, 0.0, 0 if of_holes else None)

    if not isinstance(series.noise, str):
        samples = filtered(samples, 1 / noise_colour(series.noise, series.width, pure=True))
    own_colour = isinstance(series.noise, str) and series.noise == "coloured"
    shape = len(samples), series.real, series.width, series.band, own_colour
    components = None
    if of_holes:
        values, each = component_p_values(
            Measurement("holes", *shape, count), samples, statistic, size, seed
        )
        value, p, components = values[0], bonferroni(each[:tests]), count_rejections(each, sequence)
    else:
        measurement = Measurement(statistic, *shape)
        observed, null = measurement.of(samples[None]), null_of(measurement, size, seed)
        if statistic == "scan":
            value, p = observed[0, 0], Null(null).p_values(observed)[0, 0]
        else:
            value, p = _CURVE_TESTS[statistic](observed[0], null)  # type: ignore[assignment]
    return Detection(bool(p <= alpha * (1 + 1e-12)), float(p), statistic, float(value), components)
