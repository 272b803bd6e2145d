"""Whitening of short events whose noise is far louder below the band than in it.

A plain taper would leak that noise over the band. Each end is instead extended by its odd
reflection, half an event long, and only the extensions are tapered: a Tukey(0.5) window.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from gwtopo.common.compiled import unsigned64, vectorised
from gwtopo.spectral.grid import FourierLayout
from gwtopo.spectral.spectrum import Spectrum
from gwtopo.spectral.tapers import rise

#: By default, this share of a whitened event is faded out at each end. Its outer half is lost.
FADED_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class Whitener:
    """Tables that turn strain into the Fourier transform of white noise of unit variance.

    For G2Net's noise, about 60 ms at each end of an event keep some excess variance.
    """

    layout: FourierLayout
    ramp: np.ndarray  #: the taper, from next to the event outwards
    scale: np.ndarray  #: (detectors,): brings strain near 1, before it is rounded to float32
    response: np.ndarray  #: (detectors, bins)


@dataclass(frozen=True, eq=False)
class Crop:
    """Tables that cut the extensions and the noisy ends from a whitened event, at a lower rate."""

    layout: FourierLayout
    window: np.ndarray  #: over the extended event, sampled for the band that is kept

    @property
    def bins(self) -> int:
        """How many frequencies, from 0 Hz up, the cropped transform holds."""
        return len(self.window) // 2


def plan_whitening(
    spectrum: Spectrum, sample_rate: float, samples: int, highpass: tuple[float, float]
) -> Whitener:
    """Tables to whiten events of so many `samples`, whose noise has `spectrum`.

    The response rises from zero to full between the two frequencies of `highpass`, in hertz.
    """
    pad = samples // 2
    length = 2 * scipy.fft.next_fast_len(samples, real=True)
    frequency = scipy.fft.rfftfreq(length, 1 / sample_rate)
    rms = spectrum.rms()
    noise = spectrum.at(frequency) * np.sqrt(sample_rate / 2)
    response = rise(frequency, *highpass) * rms[:, None] / noise
    return Whitener(
        layout=FourierLayout(sample_rate, length, epoch=-pad / sample_rate),
        ramp=np.cos(np.pi / 2 * np.arange(1, pad + 1) / pad) ** 2,
        scale=1 / rms,
        response=response.astype(np.float32),
    )


def fade_ends(place: np.ndarray, share: float = FADED_SHARE) -> np.ndarray:
    """A weight that removes the noisy ends of a whitened event, which runs from `place` 0 to 1."""
    return rise(np.minimum(place, 1 - place), share / 2, share)


def plan_crop(whitener: Whitener, highest: float, faded: float = FADED_SHARE) -> Crop:
    """Tables to keep the frequencies up to `highest` hertz, and fade the share `faded` of each end.

    With its extensions gone, an event fits in a transform of half the length.
    """
    whole = whitener.layout
    duration = -2 * whole.epoch  # of the event: each extension is half as long
    length = whole.length // 2
    wanted = scipy.fft.next_fast_len(math.ceil(highest * length / whole.sample_rate))
    bins = min(wanted, length // 2)
    time = whole.epoch + np.arange(2 * bins) * length / bins / whole.sample_rate
    window = fade_ends(time / duration, faded)
    return Crop(whole._replace(length=length, stored=bins), window.astype(np.float32))


def crop(white: np.ndarray, plan: Crop) -> np.ndarray:
    """``(..., plan.bins)`` transforms of whitened events without their ends.

    The window leaves at most half of each series, so its halves can be added without overlap.
    """
    series = scipy.fft.ifft(white[..., : 2 * plan.bins]) * plan.window
    return scipy.fft.fft(series[..., : plan.bins] + series[..., plan.bins :])


def whiten(strain: np.ndarray, whitener: Whitener) -> np.ndarray:
    """Complex64 ``(events, detectors, bins)`` from float64 ``(events, detectors, samples)``."""
    extended = np.empty((*strain.shape[:2], whitener.layout.length), np.float32)
    extend(strain, whitener.scale, whitener.ramp, extended)
    transform = scipy.fft.rfft(extended)
    _filter(transform, whitener.response)
    return transform


@vectorised
def extend(strain: np.ndarray, scale: np.ndarray, ramp: np.ndarray, extended: np.ndarray) -> None:
    """Write each scaled series between its tapered odd reflections, and pad it with zeros."""
    samples = strain.shape[2]
    pad = len(ramp)
    for event in range(strain.shape[0]):
        for detector in range(strain.shape[1]):
            x = strain[event, detector]
            factor = scale[detector]
            before = extended[event, detector]
            middle = before[pad:]
            after = before[pad + samples :]
            rest = before[2 * pad + samples :]
            twice_first, twice_last = 2 * x[0], 2 * x[samples - 1]
            for k in range(samples):
                middle[k] = factor * x[k]
            for k in range(pad):
                before[unsigned64(pad - 1 - k)] = factor * ramp[k] * (twice_first - x[k + 1])
            for k in range(pad):
                after[k] = factor * ramp[k] * (twice_last - x[unsigned64(samples - 2 - k)])
            for k in range(len(rest)):
                rest[k] = 0.0


@vectorised
def _filter(transform: np.ndarray, response: np.ndarray) -> None:
    """Multiply each detector's transform by its real response, in place."""
    for event in range(transform.shape[0]):
        for detector in range(transform.shape[1]):
            row = transform[event, detector]
            gain = response[detector]
            for k in range(len(row)):
                row[k] = complex(row[k].real * gain[k], row[k].imag * gain[k])
