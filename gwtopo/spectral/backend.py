"""What a back end of the spectral stage is given, and what it gives back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gwtopo.spectral.views import View
from gwtopo.spectral.whitening import Crop, Whitener

CODE_SHIFT = 15


@dataclass(frozen=True, eq=False)
class SpectralPlan:
    whitener: Whitener
    crop: Crop | None
    views: tuple[View, ...]


@dataclass(frozen=True, eq=False)
class Planes:
    """What the topology stage needs of one view of a batch. Each event's planes are adjacent."""

    zeros: np.ndarray  #: (n, 2) float64: (u, v) from the grid's corner
    offsets: np.ndarray  #: plane ``i`` has ``zeros[offsets[i]:offsets[i + 1]]``
    power: np.ndarray  #: (planes, times, frequencies), 1 in the noise's mean; see `decoded_power`
    nsm: np.ndarray  #: (planes,); computed for the first view only
    delay: np.ndarray  #: (planes,): seconds by which the second detector lags, if coherent

    def each_zeros(self) -> list[np.ndarray]:
        return np.split(self.zeros, self.offsets[1:-1])

    def decoded_power(self) -> np.ndarray:
        """The power as float32. From a GPU it travels as its 16 leading bits after the sign."""
        if self.power.dtype != np.uint16:
            return self.power
        return np.left_shift(self.power, CODE_SHIFT, dtype=np.uint32).view(np.float32)


def join(parts: Sequence[Planes]) -> Planes:
    if len(parts) == 1:
        return parts[0]
    counts = np.concatenate([[0], *(np.diff(part.offsets) for part in parts)])
    names = "zeros", "power", "nsm", "delay"
    joined = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
    return Planes(offsets=np.cumsum(counts), **joined)


class Backend(Protocol):
    @property
    def batch_size(self) -> int:
        """How many events to pass at a time."""

    def transform(self, strain: np.ndarray) -> list[Planes]:
        """For each view, the planes of float64 ``(events, detectors, samples)``."""
