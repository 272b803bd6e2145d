"""What a back end of the spectral stage is given, and what it gives back."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gwtopo.spectral.correlation import Correlator
from gwtopo.spectral.views import View
from gwtopo.spectral.whitening import Crop, Whitener


@dataclass(frozen=True, eq=False)
class SpectralPlan:
    """The tables for every step from strain to zeros. They are made once, for all events."""

    whitener: Whitener
    crop: Crop | None
    views: tuple[View, ...]
    correlator: Correlator | None = None
    may_be_silent: bool = False  #: whether padding or a filter can have emptied part of a plane
    with_nsm: tuple[View, ...] = ()  #: those of `views` whose NSM is wanted


@dataclass(frozen=True, eq=False)
class Planes:
    """The zeros and the power of one view of a batch of events.

    A plane is one spectrogram. The planes of each event are adjacent.
    """

    zeros: np.ndarray  #: (n, 2) float64: (u, v) from the grid's corner
    offsets: np.ndarray  #: plane ``i`` has ``zeros[offsets[i]:offsets[i + 1]]``
    power: np.ndarray  #: float32 (planes, times, frequencies), 1 in the noise's mean
    nsm: np.ndarray  #: (planes,): the normalised spectrogram maximum, if the plan asks for it
    delay: np.ndarray  #: (planes,): seconds by which the second detector lags, if coherent

    def each_zeros(self) -> list[np.ndarray]:
        """The ``(n, 2)`` zeros of each plane."""
        return np.split(self.zeros, self.offsets[1:-1])


@dataclass(frozen=True, eq=False)
class Transformed:
    """What a back end makes of a batch of events."""

    views: list[Planes]
    correlations: np.ndarray | None = None  #: as from `correlate`, if the plan has a correlator


class Backend(Protocol):
    """Carries out a `SpectralPlan` on one kind of device."""

    @property
    def batch_size(self) -> int:
        """How many events to pass at a time."""

    def transform(self, strain: np.ndarray) -> Transformed:
        """The planes and the correlations of float64 ``(events, detectors, samples)``."""
