"""What a back end of the spectral stage is given, and what it gives back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gwtopo.spectral.correlation import Correlator
from gwtopo.spectral.views import View
from gwtopo.spectral.whitening import Crop, Whitener

#: To halve the download from a GPU, each power is sent as a 16-bit code: the bits of its float32
#: shifted down by this many. That keeps the exponent and 8 bits of mantissa; the sign is always 0.
CODE_SHIFT = 15


@dataclass(frozen=True, eq=False)
class SpectralPlan:
    """The tables for every step from strain to zeros. They are made once, for all events."""

    whitener: Whitener
    crop: Crop | None
    views: tuple[View, ...]
    correlator: Correlator | None = None


@dataclass(frozen=True, eq=False)
class Planes:
    """The zeros and the power of one view of a batch of events.

    A plane is one spectrogram. The planes of each event are adjacent.
    """

    zeros: np.ndarray  #: (n, 2) float64: (u, v) from the grid's corner
    offsets: np.ndarray  #: plane ``i`` has ``zeros[offsets[i]:offsets[i + 1]]``
    power: np.ndarray  #: (planes, times, frequencies), 1 in the noise's mean; see `decoded_power`
    nsm: np.ndarray  #: (planes,): the normalised spectrogram maximum, in the first view only
    delay: np.ndarray  #: (planes,): seconds by which the second detector lags, if coherent

    def each_zeros(self) -> list[np.ndarray]:
        """The ``(n, 2)`` zeros of each plane."""
        return np.split(self.zeros, self.offsets[1:-1])

    def decoded_power(self) -> np.ndarray:
        """The power as float32, even if it came from a GPU as the codes of `CODE_SHIFT`."""
        if self.power.dtype != np.uint16:
            return self.power
        return np.left_shift(self.power, CODE_SHIFT, dtype=np.uint32).view(np.float32)


@dataclass(frozen=True, eq=False)
class Transformed:
    """What a back end makes of a batch of events."""

    views: list[Planes]
    correlations: np.ndarray | None = None  #: as from `correlate`, if the plan has a correlator


def join(batches: Sequence[Transformed]) -> Transformed:
    """Consecutive batches, as one."""
    if len(batches) == 1:
        return batches[0]
    views = zip(*(batch.views for batch in batches), strict=True)
    correlations = [batch.correlations for batch in batches if batch.correlations is not None]
    return Transformed(
        list(map(_join_planes, views)), np.concatenate(correlations) if correlations else None
    )


def _join_planes(parts: Sequence[Planes]) -> Planes:
    counts = np.concatenate([[0], *(np.diff(part.offsets) for part in parts)])
    names = "zeros", "power", "nsm", "delay"
    joined = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
    return Planes(offsets=np.cumsum(counts), **joined)


class Backend(Protocol):
    """Carries out a `SpectralPlan` on one kind of device."""

    @property
    def batch_size(self) -> int:
        """How many events to pass at a time."""

    def transform(self, strain: np.ndarray) -> Transformed:
        """The planes and the correlations of float64 ``(events, detectors, samples)``."""
