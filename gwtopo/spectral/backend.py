"""What a back end of the spectral stage is given, and what it gives back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gwtopo.spectral.grid import Grid
from gwtopo.spectral.whitening import Whitener

CODE_SHIFT = 15


@dataclass(frozen=True, eq=False)
class SpectralPlan:
    whitener: Whitener
    grid: Grid


@dataclass(frozen=True, eq=False)
class Planes:
    """What the topology stage needs of a batch: a plane per event and detector, in that order."""

    zeros: np.ndarray  #: (n, 2) float64: (u, v) from the grid's corner
    offsets: np.ndarray  #: plane ``i`` has ``zeros[offsets[i]:offsets[i + 1]]``
    power: (
        np.ndarray
    )  #: (planes, times, frequencies) with a mean of 1 in noise; see `decoded_power`
    nsm: np.ndarray  #: (planes,)

    def decoded_power(self) -> np.ndarray:
        """The power as float32. From a GPU it travels as its 16 leading bits after the sign."""
        if self.power.dtype != np.uint16:
            return self.power
        return np.left_shift(self.power, CODE_SHIFT, dtype=np.uint32).view(np.float32)


def join(parts: Sequence[Planes]) -> Planes:
    if len(parts) == 1:
        return parts[0]
    counts = np.concatenate([[0], *(np.diff(part.offsets) for part in parts)])
    zeros, power, nsm = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("zeros", "power", "nsm")
    )
    return Planes(zeros, np.cumsum(counts), power, nsm)


class Backend(Protocol):
    #: How many events to pass at a time.
    batch_size: int

    def transform(self, strain: np.ndarray) -> Planes:
        """The planes of float64 ``(events, detectors, samples)``."""
