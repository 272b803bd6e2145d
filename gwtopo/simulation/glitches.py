"""Glitches: transients of one detector. Their shapes are those that they have once whitened.

They are likenesses of Gravity Spy's commonest classes, and were fitted to no data.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft

from gwtopo.errors import require_choice, require_fraction
from gwtopo.simulation.scene import Buffer, Scene, buffer_for
from gwtopo.simulation.waveforms import log_uniform
from gwtopo.spectral.tapers import rise

#: Hertz. Low glitches lie just above this, or above the noise curve's start if that is higher.
_LOWEST = 20.0

#: Seconds, at most.
_LASTS = 4.0

#: The share of glitches that come when signals do, so that their time cannot tell the two apart.
_AMONG_SIGNALS = 0.5


def _pulse(rng: np.random.Generator, time: np.ndarray, centre: float, width: float) -> np.ndarray:
    """Of unit norm. Its spectrum is a Gaussian of that `width` in the logarithm of frequency."""
    frequency = scipy.fft.rfftfreq(len(time), time[1] - time[0])[1:]
    amplitude = np.exp(-0.5 * (np.log(frequency / centre) / width) ** 2)
    phase = 2 * np.pi * (rng.random() + frequency * time[0])
    pulse = scipy.fft.irfft(np.append(0, amplitude * np.exp(1j * phase)))
    return pulse / np.linalg.norm(pulse)


def blip(rng: np.random.Generator, time: np.ndarray, lowest: float) -> np.ndarray:
    """A cycle or two, over a wide band."""
    return _pulse(rng, time, lowest * log_uniform(rng, 3, 10), rng.uniform(0.4, 0.8))


def tomte(rng: np.random.Generator, time: np.ndarray, lowest: float) -> np.ndarray:
    """Lower and longer than a blip, and a triangle in a spectrogram."""
    return _pulse(rng, time, lowest * log_uniform(rng, 1.5, 2.75), rng.uniform(0.25, 0.45))


def koi_fish(rng: np.random.Generator, time: np.ndarray, lowest: float) -> np.ndarray:
    """A blip over nearly all the band, with a low fin on either side."""
    body = _pulse(rng, time, lowest * log_uniform(rng, 3, 7), rng.uniform(0.7, 1.0))
    centre = lowest * rng.uniform(1.5, 2.5)
    apart = rng.uniform(0.04, 0.1)
    fins = _pulse(rng, time - apart, centre, 0.25) + _pulse(rng, time + apart, centre, 0.25)
    return body + rng.uniform(0.1, 0.3) * fins


def scattering(rng: np.random.Generator, time: np.ndarray, lowest: float) -> np.ndarray:
    """An arch, from light that a swinging surface scatters, under up to two fainter harmonics."""
    top = lowest * rng.uniform(1.25, 2.5)
    duration = rng.uniform(1, 3)
    swing = np.clip(np.pi * time / duration, -np.pi / 2, np.pi / 2)
    cycles = top * duration / np.pi * np.sin(swing)
    arches = [
        0.5**order * np.cos(2 * np.pi * ((order + 1) * cycles + rng.random()))
        for order in range(rng.integers(1, 4))
    ]
    return np.cos(swing) ** 2 * np.sum(arches, axis=0)


def whistle(rng: np.random.Generator, time: np.ndarray, lowest: float) -> np.ndarray:
    """A tone that falls quickly and rises again, as when two radio frequencies cross."""
    step = time[1] - time[0]
    frequency = lowest * rng.uniform(1.5, 4) + rng.uniform(500, 3000) * np.abs(time)
    envelope = np.exp(-((time / rng.uniform(0.05, 0.15)) ** 2))
    is_sampled = frequency < 0.5 / step
    return is_sampled * envelope * np.cos(2 * np.pi * np.cumsum(frequency) * step)


class Kind(NamedTuple):
    """A class of glitch."""

    #: At evenly spaced times from its peak, for a detector that hears from a lowest frequency on.
    shape: Callable[[np.random.Generator, np.ndarray, float], np.ndarray]
    snr: tuple[float, float]  #: it is log-uniform in this range


#: ``true_glitch`` numbers these from 1, so a new kind goes last.
KINDS = {
    "blip": Kind(blip, (7, 50)),
    "tomte": Kind(tomte, (7, 35)),
    "koi-fish": Kind(koi_fish, (40, 500)),
    "scattering": Kind(scattering, (7, 40)),
    "whistle": Kind(whistle, (7, 100)),
}

#: The truth of an event that was given no glitch.
NO_GLITCH = {"true_glitch": 0.0, "true_glitch_snr": 0.0}


@dataclass(frozen=True)
class Glitches:
    """A `fraction` of all events get one glitch, of any of `kinds`, in any one detector."""

    fraction: float
    kinds: tuple[str, ...] = tuple(KINDS)

    def __post_init__(self) -> None:
        require_fraction("glitch_fraction", self.fraction)
        for kind in self.kinds or ("",):
            require_choice("glitches", kind, KINDS)

    def draw(
        self, rng: np.random.Generator, scene: Scene, signal_times: tuple[float, float]
    ) -> tuple[np.ndarray, dict[str, float]]:
        """One event's glitch, and its ``true_glitch*`` parameters.

        The strain is all zeros if the event gets none. Signals peak between `signal_times`.
        """
        strain = np.zeros(scene.shape)
        if rng.random() >= self.fraction:
            return strain, dict(NO_GLITCH)
        name = self.kinds[rng.integers(len(self.kinds))]
        detector = rng.integers(len(scene.detectors))
        times = signal_times if rng.random() < _AMONG_SIGNALS else (0, scene.duration)
        time = rng.uniform(*times)
        snr = log_uniform(rng, *KINDS[name].snr)

        buffer = buffer_for(scene, _LASTS)
        transform = _coloured(rng, KINDS[name], scene, buffer, time)
        scale = snr / buffer.snr(transform)[detector]
        strain[detector] = scale * buffer.strain(transform)[detector]
        return strain, {
            "true_glitch": list(KINDS).index(name) + 1.0,
            "true_glitch_snr": float(snr),
            "true_glitch_time": time,
            "true_glitch_detector": float(detector),
        }


def _coloured(
    rng: np.random.Generator, kind: Kind, scene: Scene, buffer: Buffer, time: float
) -> np.ndarray:
    """The transform of a glitch at `time` into the event, as each detector would have it."""
    lowest = max(_LOWEST, scene.band[0])
    from_peak = (np.arange(buffer.length) - buffer.length // 2) / scene.sample_rate
    white = scipy.fft.rfft(kind.shape(rng, from_peak, lowest))
    delay = np.exp(-2j * np.pi * buffer.frequency * (time + from_peak[0]))
    heard = buffer.passed * rise(buffer.frequency, 0.6 * _LOWEST, _LOWEST)
    return white * delay * heard * buffer.continuum
