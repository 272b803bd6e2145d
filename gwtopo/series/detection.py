"""Is there a signal in this series?"""

import math
from collections.abc import Iterable
from dataclasses import replace
from os import PathLike
from typing import Any

from numpy.typing import ArrayLike

from gwtopo.common import limits
from gwtopo.common.findings import announce
from gwtopo.errors import InputError, require_choice
from gwtopo.execution import Progress
from gwtopo.io.recordings.blocks import Samples
from gwtopo.series.checks import sample_misfits, withholds
from gwtopo.series.extremes import Ranks, critical_value
from gwtopo.series.long import detect_long
from gwtopo.series.noise.spectrogram import Band
from gwtopo.series.observation import observe
from gwtopo.series.own_null import PieceSettings, measure_own_null, noise_recordings
from gwtopo.series.prepare import (
    CleanedSeries,
    as_samples,
    check_settings,
    clean,
    fit_width,
    read_part,
)
from gwtopo.series.results import Detection
from gwtopo.series.significance import (
    SignificanceSettings,
    deviation_test,
    hole_p_values,
    largest_test,
    rank_envelope_test,
)
from gwtopo.spectral.series import rate_of
from gwtopo.statistics.paper import STATISTICS
from gwtopo.statistics.pvalues import bonferroni, count_rejections

_WHOLE_PLANE_TESTS = {
    "scan": largest_test,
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
    noise: str | ArrayLike = "coloured",
    test: str = "bonferroni",
    count: int = 30,
    schedule: str = "bonferroni",
    null_size: int | None = None,
    seed: int = 0,
    null: ArrayLike | Iterable[Any] | PathLike | None = None,
    progress: bool = False,
) -> Detection:
    """Test whether a series holds a signal, against Gaussian noise of unknown level and colour.

    A level that changes, spikes, mains hum, an offset, a wandering baseline, digital silence and
    bands without noise are allowed for.

    Times are in seconds and frequencies in hertz; with the default `sample_rate`, in samples and
    cycles per sample.

    Parameters
    ----------
    x : array_like, shape (samples,)
        A real or complex series of at least 64 samples, or a gwpy ``TimeSeries``. One of more than
        131,072 samples is read in blocks and never copied whole, so it may be a memory map or an
        HDF5 dataset. Only ``"scan"`` can test such a long series.
    statistic : str, default "scan"
        ``"scan"`` looks for the volumes with most excess energy, and is the most powerful.
        ``"distance"``, ``"mv_energy"`` and ``"sv_energy"`` are the paper's statistics of the most
        persistent holes among the spectrogram's zeros. ``"apf"`` and ``"rank_envelope"`` are
        baselines.
    alpha : float, default 0.05
        The level of the test: the chance of a detection in noise alone.
    sample_rate : float, default 1.0
        In hertz. A gwpy ``TimeSeries`` brings its own.
    width : float, optional
        The width in seconds of the window ``exp(-pi (t / width)^2)``, from two samples to a quarter
        of the series. The default is ``sqrt(2 len(x))`` samples, up to 256, and more if the series
        is oversampled.
    band : (float, float), optional
        The lowest and the highest frequency to search, in hertz. By default all are searched.
    noise : {"coloured", "white"} or array_like of shape (n,), default "coloured"
        With ``"coloured"``, the noise's spectrum and the drift of its level are estimated from `x`.
        An array is a sample of the noise alone, at the same rate, which gives the spectrum.
        ``"white"`` takes the noise to be white and steady, as the paper does, and gives a p-value
        even if it is not.
    test : {"bonferroni", "first"}, default "bonferroni"
        For the paper's statistics: whether to test `count` holes with Bonferroni's correction, or
        only the most persistent one.
    count : int, default 30
        For the paper's statistics: the number of holes that are measured, up to 100.
    schedule : {"bonferroni", "polynomial", "geometric"}, default "bonferroni"
        For the paper's statistics: the levels of the sequential tests that count the signal's
        components. The k-th test has the level ``alpha / count``, ``alpha / k`` or ``alpha / 2^k``.
    null_size : int, optional
        The number of series of noise in the Monte Carlo null, which is cached on disk. The default
        is 999, or 199 above 8,192 samples, and more if the level needs it. The smallest p-value is
        ``1 / (null_size + 1)``, unless `x` is read in blocks.
    seed : int, default 0
        The seed of the Monte Carlo null.
    null : array_like, iterable of array_like or path, optional
        Noise alone, to use as the null in place of Gaussian noise: a series, a list of series, an
        array of shape ``(series, samples)``, or the path of a recording or a folder. It is cut into
        pieces as long as `x`, of which there must be at least ``1 / alpha - 1``.
    progress : bool, default False
        Whether to show on standard error how far a long series has come.

    Returns
    -------
    Detection
        The verdict and its p-value, where the signal lies, and what was found of the noise.

    Raises
    ------
    InputError
        If `x` is not one-dimensional, is too short or is not finite; if a setting is unknown or out
        of range; or if the null is too small to reject at `alpha`.

    Warns
    -----
    NoiseWarning
        If the noise cannot be made to fit the null. The p-value is then withheld, and the result's
        ``findings`` give the cause and a remedy.

    See Also
    --------
    denoise : Reconstruct the signal.

    Examples
    --------
    A pulse at 100 Hz, in one second of white noise. The small null keeps the example quick.

    >>> import numpy as np
    >>> import gwtopo
    >>> time = np.arange(512) / 512
    >>> pulse = 5 * np.sin(2 * np.pi * 100 * time) * np.exp(-(((time - 0.5) / 0.05) ** 2))
    >>> noise = np.random.default_rng(0).standard_normal(512)
    >>> gwtopo.detect(pulse + noise, sample_rate=512, null_size=39)
    <Detection: detected, p = 0.025 by 'scan', 1 candidate>
    >>> gwtopo.detect(noise, sample_rate=512, null_size=39).detected
    False
    """
    require_choice("statistic", statistic, (*_WHOLE_PLANE_TESTS, *STATISTICS))
    require_choice("test", test, ("first", "bonferroni"))
    testing = SignificanceSettings(alpha, count, schedule, null_size, seed)
    sample_rate = rate_of(x, sample_rate)
    samples = as_samples(x)
    length = samples.shape[0]
    settings = check_settings(length, samples.dtype.kind != "c", sample_rate, width, band, noise)
    own = None if null is None else noise_recordings(null, length, sample_rate)
    reporter = Progress(quiet=not progress)
    if length <= limits.PLANE_SAMPLES:
        series = clean(read_part(samples, 0, length), settings)
        tests = count if statistic in STATISTICS and test == "bonferroni" else 1
        found = _detect_in_one_plane(series, statistic, tests, testing, own, reporter)
    elif statistic == "scan":
        found = detect_long(samples, settings, testing, own, reporter)
    else:
        raise InputError(
            f"the statistic {statistic!r} takes at most {limits.PLANE_SAMPLES:,} samples: "
            "use 'scan', or cut the series into pieces"
        )
    announce(finding for finding in found.findings if finding.warning)
    return found


def _detect_in_one_plane(
    series: CleanedSeries,
    statistic: str,
    tests: int,
    testing: SignificanceSettings,
    recordings: Iterable[Any] | None,
    progress: Progress,
) -> Detection:
    """Test a series that is short enough to be transformed in one piece.

    `tests` is the number of holes that are tested at once, and `recordings` is the user's null.
    """
    of_holes = statistic in STATISTICS
    family = "holes" if of_holes else statistic
    count = testing.count if of_holes else 0
    level = testing.alpha / tests
    size = testing.size(level, len(series.samples))  # refuses a null that could never reject
    if series.is_silent:
        return Detection(
            detected=False,
            p_value=1.0,
            statistic=statistic,
            value=0.0,
            n_components=0 if of_holes else None,
        )

    if recordings is None:
        series = fit_width(series)
    observation = observe(series, family, count)
    findings = [*observation.findings(), *sample_misfits(series.settings, series.width)]
    if recordings is None:
        null = testing.null(observation.measurement, level)
    else:
        settings = replace(series.settings, width=series.width)
        pieces = PieceSettings(len(series.samples), series.real, settings, family, count)
        fewest = math.ceil(1 / level - 1e-9) - 1
        own = measure_own_null(recordings, pieces, fewest, size, progress)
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

    if withholds(findings, series.settings):
        return Detection(False, math.nan, statistic, value, findings=tuple(findings))

    detected = testing.rejects(p_value)
    candidates = []
    if detected:
        # Only the scan's null can say which volumes after the best are significant by themselves.
        others = critical_value(Ranks(null[:, 0], 1), level) if statistic == "scan" else math.inf
        candidates = sorted(observation.candidates(-math.inf, others), key=lambda c: c.tstart)
    return Detection(
        detected, p_value, statistic, value, components, tuple(candidates), tuple(findings)
    )
