"""Is there a signal in this series?"""

import math
from collections.abc import Iterable
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gwtopo.common import limits
from gwtopo.errors import InputError, require_choice
from gwtopo.execution import Progress
from gwtopo.inference.envelopes import deviation_test, rank_envelope_test
from gwtopo.inference.extremes import Ranks, critical_value
from gwtopo.inference.paper import STATISTICS
from gwtopo.inference.pvalues import Null, bonferroni, count_rejections
from gwtopo.io.recordings.blocks import Samples
from gwtopo.noise.series.spectrogram import Band
from gwtopo.series.checks import sample_misfits, warn_of
from gwtopo.series.long import detect_long
from gwtopo.series.observation import observe
from gwtopo.series.own_null import Pieces, measure_own_null, noise_recordings
from gwtopo.series.prepare import (
    CleanedSeries,
    as_samples,
    check_settings,
    clean,
    fit_width,
    read_part,
    warn_if_clipped,
)
from gwtopo.series.result import Detection
from gwtopo.series.significance import Testing, hole_p_values
from gwtopo.spectral.series import rate_of


def _largest_test(observed: np.ndarray, null: np.ndarray) -> tuple[float, float]:
    return float(observed[0]), float(Null(null).p_values(observed[None])[0, 0])


_WHOLE_PLANE_TESTS = {
    "scan": _largest_test,
    "apf": deviation_test,
    "rank_envelope": rank_envelope_test,
}


def detect(
    x: ArrayLike | Samples,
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
    null: ArrayLike | Iterable[Any] | PathLike | None = None,
    progress: bool = False,
) -> Detection:
    """Test a real or complex series against Gaussian noise of unknown level.

    An offset, digital silence, fades and a band without noise are allowed for. Noise that still
    does not fit raises a `NoiseWarning`. The result's `findings` tell of both.

    Parameters
    ----------
    x
        A series of more than 131,072 samples goes through in blocks, with the scan. It is never
        copied whole, so it may be a memory map or an HDF5 dataset.
    statistic
        ``"scan"``, the most powerful; the paper's ``"distance"``, ``"mv_energy"`` and
        ``"sv_energy"``; or the baselines ``"apf"`` and ``"rank_envelope"``.
    sample_rate, width, band
        The window is ``exp(-pi (t / width)^2)``; by default `width` is ``sqrt(2 len(x))`` samples,
        and at most 256. `band` is a lowest and a highest frequency to look at.
    noise
        ``"white"``; ``"coloured"``, for a smooth spectrum that is estimated from `x`; or a
        sample of the noise alone. The longer the sample, the fainter the signals that are found.
    test, count, schedule
        For the paper's statistics: the ``"first"`` component alone, or ``"bonferroni"`` over
        `count` of them. `schedule` gives the levels of the sequential tests that count components:
        ``"bonferroni"`` (alpha / count), ``"polynomial"`` (alpha / k) or ``"geometric"``
        (alpha / 2^k).
    null_size, seed
        Of the Monte Carlo null, which is cached on disk. The least p-value is 1 / (null_size + 1),
        unless `x` goes through in blocks.
    null
        Noise alone, to be used in place of Gaussian noise: a series, a list or array of series, or
        the path of a recording or a folder. It is cut into pieces as long as `x`, and there must be
        at least ``1 / alpha - 1`` of them.
    progress
        Whether to show on standard error how far a long series has come.
    """
    require_choice("statistic", statistic, (*_WHOLE_PLANE_TESTS, *STATISTICS))
    require_choice("test", test, ("first", "bonferroni"))
    testing = Testing(alpha, count, schedule, null_size, seed)
    sample_rate = rate_of(x, sample_rate)
    samples = as_samples(x)
    length = samples.shape[0]
    settings = check_settings(length, samples.dtype.kind != "c", sample_rate, width, band, noise)
    own = None if null is None else noise_recordings(null, length, sample_rate)
    reporter = Progress(quiet=not progress)
    if length <= limits.PLANE_SAMPLES:
        series = clean(read_part(samples, 0, length), settings)
        warn_if_clipped(series)
        tests = count if statistic in STATISTICS and test == "bonferroni" else 1
        found = _detect_in_one_plane(series, statistic, tests, testing, own, reporter)
    elif statistic == "scan":
        found = detect_long(samples, settings, testing, own, reporter)
    else:
        raise InputError(
            f"the statistic {statistic!r} takes at most {limits.PLANE_SAMPLES:,} samples: "
            "use 'scan', or cut the series into pieces"
        )
    warn_of(found.findings)
    return found


def _detect_in_one_plane(
    series: CleanedSeries,
    statistic: str,
    tests: int,
    testing: Testing,
    recordings: Iterable[Any] | None,
    progress: Progress,
) -> Detection:
    """`tests` is the number of holes that are tested at once, and `recordings` the user's null."""
    of_holes = statistic in STATISTICS
    family = "holes" if of_holes else statistic
    count = testing.count if of_holes else 0
    level = testing.alpha / tests
    size = testing.size(level, len(series.samples))  # refuses a null that could never reject
    if series.is_silent:
        return Detection(False, 1.0, statistic, 0.0, 0 if of_holes else None)

    if recordings is None:
        series = fit_width(series)
    observation = observe(series, family, count)
    findings = [*observation.findings(), *sample_misfits(series.settings, series.width)]
    if recordings is None:
        null = testing.null(observation.measurement, level)
    else:
        settings = replace(series.settings, width=series.width)
        pieces = Pieces(len(series.samples), series.real, settings, family, count)
        own = measure_own_null(recordings, pieces, math.ceil(1 / level - 1e-9) - 1, size, progress)
        null = own.statistics
        findings = own.explain(findings)

    components = None
    if of_holes:
        values, each = hole_p_values(observation, null, statistic)
        value = float(values[0])
        p_value = float(bonferroni(each[:tests]))
        components = count_rejections(each, testing.levels)
    else:
        value, p_value = _WHOLE_PLANE_TESTS[statistic](observation.statistics, null)

    detected = testing.rejects(p_value)
    candidates = []
    if detected:
        # Only the scan's null can say which volumes after the best are significant by themselves.
        others = critical_value(Ranks(null[:, 0], 1), level) if statistic == "scan" else math.inf
        candidates = sorted(observation.candidates(-math.inf, others), key=lambda c: c.tstart)
    return Detection(
        detected, p_value, statistic, value, components, tuple(candidates), tuple(findings)
    )
