"""What a signal or a glitch is drawn for: detectors, their noise, and the samples of an event."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy.fft

from gwtopo.common.lalsuite import lal
from gwtopo.errors import InputError
from gwtopo.spectral.curves import level
from gwtopo.spectral.spectrum import Spectrum, without_lines
from gwtopo.spectral.tapers import rise

#: Hertz, over which a signal fades towards an end of the noise curve.
_FADE = 2.0

#: Where the noise is this many times its level, a glitch no longer grows with it.
_WALL = 100.0


@dataclass(frozen=True, eq=False)
class Scene:
    """An event of so many `samples`."""

    detectors: tuple[str, ...]
    spectrum: Spectrum
    sample_rate: float
    samples: int
    buffer: int | None = None  #: the samples of every `Buffer`, if not as many as it needs
    response: Spectrum | None = None  #: by which the noise was multiplied, as when it was whitened

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.detectors), self.samples

    @property
    def duration(self) -> float:
        return self.samples / self.sample_rate

    @property
    def band(self) -> tuple[float, float]:
        """The frequencies at which the noise is known, and which the samples can hold."""
        low, high = self.spectrum.frequency[[0, -1]]
        return low, min(high, self.sample_rate / 2)


class Buffer:
    """A periodic stretch that starts with a scene, and in which a transient is built.

    It is longer than the scene by the time that the transient `lasts`, so nothing wraps around.
    """

    def __init__(self, scene: Scene, lasts: float) -> None:
        self._scene = scene
        needed = scene.samples + round(lasts * scene.sample_rate)
        self.length = scene.buffer or 2 * scipy.fft.next_fast_len(needed // 2 + 1, real=True)
        self.frequency = scipy.fft.rfftfreq(self.length, 1 / scene.sample_rate)
        self.asd = scene.spectrum.at(self.frequency)
        self._response = scene.response.at(self.frequency) if scene.response else None

        #: From 0 to 1. Nothing is drawn where the noise is unknown, for its SNR would be too.
        self.passed = np.ones(len(self.frequency))
        low, high = scene.band
        if low > 0:
            self.passed *= rise(self.frequency, low, low + _FADE)
        if high < scene.sample_rate / 2:
            self.passed *= 1 - rise(self.frequency, high - _FADE, high)

    @cached_property
    def continuum(self) -> np.ndarray:
        """The ASD that colours a glitch, which rings no lines and does not climb the wall."""
        coarse = np.arange(0, self.frequency[-1], 0.25)
        smooth = [without_lines(asd, coarse[1]) for asd in self._scene.spectrum.at(coarse)]
        capped = [np.minimum(asd, _WALL * level(coarse, asd)) for asd in smooth]
        return Spectrum(coarse, np.array(capped)).at(self.frequency)

    def snr(self, transform: np.ndarray) -> np.ndarray:
        """Each detector's optimal SNR within the event, from ``(detectors, frequencies)``."""
        scene = self._scene
        white = scipy.fft.irfft(transform / self.asd)[:, : scene.samples]
        return np.linalg.norm(white * np.sqrt(2 / scene.sample_rate), axis=1)

    def strain(self, transform: np.ndarray) -> np.ndarray:
        """``(detectors, samples)`` of the event."""
        if self._response is not None:
            transform = transform * self._response
        return scipy.fft.irfft(transform)[:, : self._scene.samples]


#: All the events of a corpus have one scene, and so share a few buffers.
buffer_for = lru_cache(maxsize=4)(Buffer)


def require_known(detectors: Sequence[str]) -> None:
    """Refuse a detector whose place and arms are unknown."""
    sites = lal.cached_detector_by_prefix
    known = sorted(name for name in sites if sites[name].response.any())  # E0 is a null stream
    if unknown := [name for name in detectors if name not in known]:
        raise InputError(f"LAL knows no detector {unknown[0]!r}. It knows {', '.join(known)}")
