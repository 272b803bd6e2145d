"""The bursts that searches quote their sensitivity to, by name: GA2.5ms, SG153Q9 or WNB100."""

import re
from dataclasses import dataclass

import numpy as np
import scipy.fft

from gwtopo.errors import InputError
from gwtopo.simulation.waveforms import Polarisations, elliptical, hrss_of

#: LIGO's own names write a decimal point as ``d``, as in SG153Q8d9.
_NUMBER = r"(\d+(?:[.D]\d+)?)"

EXAMPLES = "GA2.5ms, SG153Q9, WNB100 or WNB250_100_0.1"

#: An envelope has fallen below 1e-7 at so many of its standard deviations.
_REACH = 6.0

#: Seconds: the longest standard deviation of an envelope.
_WIDEST = 10.0


@dataclass(frozen=True)
class GaussianPulse:
    """``exp(-t**2 / tau**2)`` in the plus polarisation alone."""

    tau: float  #: seconds

    @property
    def width(self) -> float:
        """The standard deviation of its envelope, in seconds."""
        return self.tau / np.sqrt(2)

    @property
    def band(self) -> tuple[float, float]:
        """The hertz between which it has most of its power."""
        return 0.0, 1 / (np.pi * self.tau)

    def polarisations(
        self, frequency: np.ndarray, inclination: float, phase: float, rng: np.random.Generator
    ) -> Polarisations:
        """Their Fourier transforms, for an hrss of 1 and a peak at time zero."""
        plus = (2 * np.pi * self.tau**2) ** 0.25 * np.exp(-((np.pi * self.tau * frequency) ** 2))
        return plus + 0j, np.zeros(len(frequency), complex)


@dataclass(frozen=True)
class SineGaussian:
    """A tone under ``exp(-(2 pi f t)**2 / (2 Q**2))``, polarised as a binary's would be."""

    frequency: float
    quality: float

    @property
    def width(self) -> float:
        return self.quality / (2 * np.pi * self.frequency)

    @property
    def band(self) -> tuple[float, float]:
        spread = self.frequency / self.quality
        return self.frequency - spread, self.frequency + spread

    def polarisations(
        self, frequency: np.ndarray, inclination: float, phase: float, rng: np.random.Generator
    ) -> Polarisations:
        """Plus goes as ``cos(2 pi f t + phase)``, and cross as the sine."""
        above, mirrored = (
            np.exp(-0.5 * (self.quality * (frequency / self.frequency - side)) ** 2)
            * np.exp(1j * side * phase)
            for side in (1, -1)
        )
        of_plus, of_cross = elliptical(np.cos(inclination))
        overlap = np.exp(-(self.quality**2)) * np.cos(2 * phase)  # of the two sides
        power = of_plus**2 * (1 + overlap) + of_cross**2 * (1 - overlap)
        scale = np.sqrt(np.sqrt(np.pi) * self.width / power)
        return scale * of_plus * (above + mirrored), -1j * scale * of_cross * (above - mirrored)


@dataclass(frozen=True)
class WhiteNoiseBurst:
    """Unpolarised noise that is flat in a band, under ``exp(-2 t**2 / duration**2)``."""

    lowest: float
    bandwidth: float = 100.0
    duration: float = 0.1

    @property
    def width(self) -> float:
        return self.duration / 2

    @property
    def band(self) -> tuple[float, float]:
        return self.lowest, self.lowest + self.bandwidth

    def polarisations(
        self, frequency: np.ndarray, inclination: float, phase: float, rng: np.random.Generator
    ) -> Polarisations:
        """The noise depends on the step of `frequency`, and not on how far that reaches."""
        step = frequency[1]
        first = int(np.ceil(self.lowest / step))
        count = max(1, round(self.bandwidth / step))
        bins = scipy.fft.next_fast_len(first + count + int(_REACH / self.width / step))
        flat = np.zeros((2, bins + 1), complex)
        flat[:, first : first + count] = rng.standard_normal((2, 2 * count)).view(complex)
        time = scipy.fft.fftfreq(2 * bins, step)
        wave = scipy.fft.rfft(scipy.fft.irfft(flat) * np.exp(-0.5 * (time / self.width) ** 2))
        wave /= hrss_of(wave, step)
        plus, cross = np.pad(wave, ((0, 0), (0, len(frequency))))[:, : len(frequency)]
        return plus, cross


Shape = GaussianPulse | SineGaussian | WhiteNoiseBurst


def reach_of(shape: Shape) -> float:
    """The seconds to either side of its peak, beyond which it is nothing."""
    return _REACH * shape.width


def shape_named(name: str) -> Shape | None:
    """None if the `name` is of no such form. Case plays no part."""
    forms = {
        rf"GA{_NUMBER}(?:MS)?": lambda tau: GaussianPulse(tau / 1000),
        rf"SG{_NUMBER}Q{_NUMBER}": SineGaussian,
        rf"WNB{_NUMBER}": WhiteNoiseBurst,
        rf"WNB{_NUMBER}_{_NUMBER}_{_NUMBER}": WhiteNoiseBurst,
    }
    for form, kind in forms.items():
        if match := re.fullmatch(form, name.upper()):
            numbers = [float(number.replace("D", ".")) for number in match.groups()]
            if min(numbers) <= 0 or max(numbers) > 1e4:
                raise InputError(f"the numbers in {name!r} must lie above 0, and up to 10,000")
            shape: Shape = kind(*numbers)  # type: ignore[operator]
            if not 1e-5 <= shape.width <= _WIDEST:
                raise InputError(
                    f"the envelope of {name!r} has a width of {shape.width:.2g} s, and must have "
                    f"one from 0.01 ms to {_WIDEST:g} s"
                )
            return shape
    return None
