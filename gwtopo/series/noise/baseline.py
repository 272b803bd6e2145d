"""The slow drift of the baseline under one series.

A drift is a curve so slow that the window cannot tell it from an offset. It is fitted as a spline
to the series' local means. A pulse also moves those means, but only in one place, and is left in.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import scipy.fft
from scipy.special import chdtri

from gwtopo.series.noise.samples import MAD_TO_DEVIATION, place_in_whole
from gwtopo.spectral.medians import median

if TYPE_CHECKING:  # it is slow to import, and most series have no drift to fit
    from scipy.interpolate import BSpline

#: In window widths: the knots of a spline are no closer, so it follows periods of 12 or more.
_KNOT_SPACING = 4
_DEGREE = 5

#: The chance that noise alone makes one curve seem to fit better than a simpler one.
_ACCIDENT = 1e-3

#: A local mean that is this many standard errors from a curve belongs to a signal.
_OUTLIER = 3.0
_REWEIGHTINGS = 5

#: A pulse lasts for at most this share of the series, and keeps half as far from its ends.
_PULSE_SHARE = 0.25

#: A steep drift hides the level of the noise, so what a fit leaves is fitted again.
_ROUNDS = 3

#: About a true baseline, the local means scatter by no more than this many standard errors.
_MOST_SCATTER = 1.5

#: Noise under this share of the largest sample is rounding.
_ROUNDING = 1e-9
_FEWEST_MEANS = 7


@dataclass(frozen=True, eq=False)
class _LocalMeans:
    """Means under triangles that overlap by half. Under boxes, a tone could alias to a drift."""

    time: np.ndarray  #: of each triangle's peak, in samples
    values: np.ndarray
    error: float  #: the standard error that independent means would have in the same noise

    @classmethod
    def of(cls, x: np.ndarray, hop: int, stretches: np.ndarray) -> _LocalMeans:
        first = len(x) % hop // 2
        pieces = x[first : first + len(x) // hop * hop].reshape(-1, hop)
        ramp = (np.arange(hop) + 0.5) / hop**2
        values = pieces[:-1] @ ramp + pieces[1:] @ ramp[::-1]
        time = place_in_whole(first - 0.5 + hop * np.arange(1, len(pieces)), stretches)
        if_white = median(pieces.std(axis=1, ddof=1)) / np.sqrt(hop)
        # Red noise moves the means more. These bends have twice the standard error in any case.
        bends = values[:-4] - 2 * values[2:-2] + values[4:]
        return cls(time, values, max(if_white, _scatter(bends) / 2))

    def misfit(self, curve: BSpline) -> np.ndarray:
        """The squared distance of each mean from `curve`, in standard errors and capped."""
        return np.minimum(((self.values - curve(self.time)) / self.error) ** 2, _OUTLIER**2)


def find_drift(x: np.ndarray, width: float, stretches: np.ndarray) -> np.ndarray | None:
    """The slow curve of zero mean that underlies `x`, or None if it could be chance or a signal.

    `x` is the ``(n, 2)`` `stretches` of a recording, end to end. `width` is in samples.
    """
    if x.dtype.kind == "c":
        real, imaginary = (find_drift(part, width, stretches) for part in (x.real, x.imag))
        if imaginary is None:
            return None if real is None else real.astype(complex)
        return 1j * imaginary if real is None else real + 1j * imaginary
    hop = max(round(width / 2), 2)
    if len(x) // hop <= _FEWEST_MEANS:
        return None
    scale = np.abs(x).max() or 1.0
    scaled = x / scale
    most_segments = int(len(x) / (2 * hop * _KNOT_SPACING) + 0.5)
    means = _LocalMeans.of(scaled, hop, stretches)
    drift = None
    for _ in range(_ROUNDS):
        curve = _slow_curve(means, most_segments)
        if curve is None:
            break
        found = curve(place_in_whole(np.arange(len(x)), stretches))
        drift = found if drift is None else drift + found
        means = _LocalMeans.of(scaled - drift, hop, stretches)
    if drift is None or means.error < _ROUNDING:
        return None
    if _scatter(means.values - median(means.values)) > _MOST_SCATTER * means.error:
        return None  # the curve is only the slowest part of a signal, or of red noise
    return (drift - drift.mean()) * scale


def _slow_curve(means: _LocalMeans, most_segments: int) -> BSpline | None:
    """The simplest spline that no other fits clearly better, unless that is a constant."""
    if means.error < _ROUNDING or _is_plainly_level(means, most_segments + _DEGREE):
        return None

    from scipy.interpolate import BSpline

    constant = BSpline(means.time[[0, -1]], [median(means.values)], 0)
    best = constant
    curve = constant
    for degree, segments in _shapes(most_segments):
        curve = _robust_spline(means, degree, segments, start=curve)
        gain = means.misfit(best) - means.misfit(curve)
        added_parameters = len(curve.c) - len(best.c)
        if _without_best_pulse(gain) > chdtri(added_parameters, _ACCIDENT):
            best = curve
    return None if best is constant else best


def _is_plainly_level(means: _LocalMeans, cosines: int) -> bool:
    """Whether the slowest `cosines` hold only noise. This spares most series the fits."""
    slow = scipy.fft.dct(means.values / means.error, norm="ortho")[1 : cosines + 1]
    return bool((np.cumsum(slow**2) < chdtri(np.arange(1, len(slow) + 1), _ACCIDENT)).all())


def _shapes(most_segments: int) -> Iterator[tuple[int, int]]:
    """The degree and the number of segments of each spline that is tried, simplest first."""
    yield 1, 1
    yield 3, 1
    for halvings in reversed(range(most_segments.bit_length())):
        yield _DEGREE, most_segments >> halvings


def _robust_spline(means: _LocalMeans, degree: int, segments: int, start: BSpline) -> BSpline:
    """A least-squares spline that gives little weight to outliers, at first to those of `start`."""
    from scipy.interpolate import make_lsq_spline

    breaks = np.quantile(means.time, np.linspace(0, 1, segments + 1))
    knots = np.pad(breaks, degree, mode="edge")
    curve = start
    for _ in range(_REWEIGHTINGS):
        distance = means.values - curve(means.time)
        reach = _OUTLIER * max(means.error, _scatter(distance))
        weights = 1 / np.hypot(1, distance / reach)
        curve = make_lsq_spline(means.time, means.values, knots, degree, weights)
    return curve


def _without_best_pulse(gain: np.ndarray) -> float:
    """The sum of `gain`, less the most that one pulse could account for."""
    span = max(round(_PULSE_SHARE * len(gain)), 2)
    running = np.cumsum(np.r_[0, gain[span // 2 : -(span // 2)]])
    return float(gain.sum() - max((running[span:] - running[:-span]).max(), 0))


def _scatter(values: np.ndarray) -> float:
    """The standard deviation about zero, outliers apart."""
    return float(MAD_TO_DEVIATION * median(np.abs(values)))
