"""The hum of the mains in one series: a steady tone at 50 or 60 Hz, and its harmonics.

Each line is fitted as a tone whose amplitude and phase wander slowly. Subtracting it takes out a
band far narrower than the window's, so a signal at the same frequency is kept.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from gwtopo.spectral.medians import median

#: In hertz: the frequencies of the mains, how far a grid strays from its own, and how far it
#: wanders within a series.
_MAINS = 50.0, 60.0
_STRAY = 0.3
_WANDER = 0.03

#: A shorter series cannot tell the mains from another tone.
_FEWEST_CYCLES = 8

#: A line has this multiple of the mean power beside it, which is read from so many bins each way.
_LOUD = 10.0
_SIDE_BINS = 40
_PADDING = 4

#: A line may change from one segment to the next. A segment has at least so many seconds, and so
#: many window widths.
_SEGMENT = 2.0, 4

#: The amplitude of a steady line scatters by this share, beyond what noise adds.
_STEADY = 0.15


@dataclass(frozen=True, eq=False)
class _Periodogram:
    """Scaled so that white noise has its variance as the mean power."""

    power: np.ndarray
    step: float  #: in cycles per sample

    @classmethod
    def of(cls, x: np.ndarray) -> "_Periodogram":
        window = np.hanning(len(x))
        size = scipy.fft.next_fast_len(_PADDING * len(x), real=True)
        return cls(np.abs(scipy.fft.rfft(x * window, size)) ** 2 / np.sum(window**2), 1 / size)

    def line(self, frequency: float, tolerance: float) -> tuple[float, float] | None:
        """The frequency of a line near this one, if there is any, and the noise's power there."""
        centre = round(frequency / self.step)
        reach = round(tolerance / self.step) + 1
        sides = reach + _PADDING * _SIDE_BINS
        if not reach < centre < len(self.power) - reach - 1:
            return None
        noise = median(self.power[max(centre - sides, 0) : centre + sides]) / np.log(2)
        peak = centre - reach + int(self.power[centre - reach : centre + reach + 1].argmax())
        if abs(peak - centre) == reach or self.power[peak] <= _LOUD * noise:
            return None
        below, top, above = np.log(self.power[peak - 1 : peak + 2])
        return (peak + (above - below) / (2 * (2 * top - above - below))) * self.step, noise


def find_hum(x: np.ndarray, width: float, sample_rate: float) -> np.ndarray:
    """The hum in `x`, or zeros. `width` is in samples, and `sample_rate` in hertz."""
    hum = np.zeros_like(x)
    can_show = 2 * min(_MAINS) < sample_rate < len(x) * min(_MAINS) / _FEWEST_CYCLES
    if x.dtype.kind == "c" or not can_show:
        return hum
    scale = np.abs(x).max() or 1.0
    x = x / scale
    periodogram = _Periodogram.of(x)
    seconds, widths = _SEGMENT
    segments = max(1, int(len(x) / max(seconds * sample_rate, widths * width)))
    error = 0.25 / len(x)  # of the frequency of a faint line
    frequencies = []
    for mains in _MAINS:
        line = periodogram.line(mains / sample_rate, _STRAY / sample_rate + error)
        if line is None or not _is_steady(x, *line, segments):
            continue
        fundamental, _ = line
        for order in range(1, int(0.5 / fundamental) + 1):
            line = periodogram.line(order * fundamental, order * _WANDER / sample_rate + 2 * error)
            if line and _is_steady(x - hum, *line, segments):
                frequencies.append(line[0])
                hum += _wandering_tone(x - hum, line[0], segments)
    for frequency in frequencies[:-1]:  # each fit has taken in a little of the later lines
        hum += _wandering_tone(x - hum, frequency, segments)
    return hum * scale


def _is_steady(x: np.ndarray, frequency: float, noise: float, segments: int) -> bool:
    """Whether a line keeps its amplitude throughout, as a burst at that frequency does not."""
    length = len(x) // max(segments, 4)
    window = np.hanning(length)
    carrier = window / window.sum() * np.exp(-2j * np.pi * frequency * np.arange(length))
    amplitude = np.abs(sliding_window_view(x, length)[:: length // 2] @ carrier)
    by_noise = noise * np.sum(np.abs(carrier) ** 2) / 2
    return bool(np.var(amplitude) < 2.5 * by_noise + (_STEADY * amplitude.mean()) ** 2)


def _wandering_tone(x: np.ndarray, frequency: float, segments: int) -> np.ndarray:
    """The least-squares fit to `x` of a tone whose complex amplitude is a quadratic spline."""
    from scipy.interpolate import BSpline  # these are slow to import, and most series have no hum
    from scipy.sparse import hstack
    from scipy.sparse.linalg import spsolve

    time = np.arange(len(x), dtype=float)
    knots = np.pad(np.linspace(0, len(x), segments + 1), 2, mode="edge")
    splines = BSpline.design_matrix(time, knots, 2)
    phase = 2 * np.pi * frequency * time[:, None]
    design = hstack([splines.multiply(np.cos(phase)), splines.multiply(np.sin(phase))]).tocsc()
    return design @ spsolve((design.T @ design).tocsc(), design.T @ x)
