"""A wave that is known only by the samples of its two polarisations."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gwtopo.common import limits
from gwtopo.errors import InputError
from gwtopo.simulation.waveforms import Polarisations
from gwtopo.spectral.tapers import rise

#: Seconds over which the first and the last value fade, far below the band of any search.
_FADE = 1.0

#: Times are even if none is further from its place than this share of a step, as after rounding.
_EVEN = 0.2

#: Seconds: the step at which uneven samples are taken again.
_STEP = 1 / 16_384


@dataclass(frozen=True, eq=False)
class Sampled:
    """Its amplitude peaks at time zero."""

    samples: np.ndarray  #: (2, n): plus and cross
    start: float  #: seconds
    step: float

    @classmethod
    def of(cls, time: np.ndarray, samples: np.ndarray, origin: object) -> Self:
        """From rising times, which need not be even."""
        from scipy.interpolate import CubicSpline

        time = time - time[0]
        step = time[-1] / (len(time) - 1)
        if time[-1] > limits.INJECTED_SECONDS or not 1e-6 <= step <= 1 / 128:
            raise InputError(
                f"{origin}: lasts {time[-1]:.3g} s in steps of {step:.3g} s, and may last up to "
                f"{limits.INJECTED_SECONDS:,} s, sampled at 128 Hz to 1 MHz. Are its times in "
                "seconds?"
            )
        if np.abs(time / step - np.arange(len(time))).max() > _EVEN:
            step = _STEP
            samples = CubicSpline(time, samples, axis=1)(np.arange(0, time[-1], step))
        return cls(samples, -step * int(np.hypot(*samples).argmax()), step)

    @property
    def hrss(self) -> float:
        return float(np.sqrt(np.sum(self.samples**2) * self.step))

    @property
    def lasts(self) -> tuple[float, float]:
        """The seconds before its peak, and after it."""
        return _FADE - self.start, self.start + self.samples.shape[1] * self.step + _FADE

    def polarisations(self, frequency: np.ndarray) -> Polarisations:
        """A wave may end away from zero, as a supernova's does. A step there would be a click."""
        count = round(_FADE / self.step)
        held = np.pad(self.samples, ((0, 0), (count, count)), mode="edge")
        fade = rise(np.arange(count), 0, count)
        held[:, :count] *= fade
        held[:, -count:] *= fade[::-1]
        return transform_of(held, self.start - count * self.step, self.step, frequency)


def transform_of(
    samples: np.ndarray, start: float, step: float, frequency: np.ndarray
) -> Polarisations:
    """Of ``(2, n)`` samples from the time `start` on, at frequencies that rise evenly from 0 Hz."""
    from scipy.signal import zoom_fft

    wave = zoom_fft(samples, frequency[-1], len(frequency), fs=1 / step, endpoint=True) * step
    plus, cross = wave * np.exp(-2j * np.pi * frequency * start) * (frequency < 0.5 / step)
    return plus, cross
