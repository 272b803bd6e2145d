"""What a back end of the spectral stage is given, and what it gives back."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gwtopo.spectral.grid import Grid
from gwtopo.spectral.whitening import Whitener


@dataclass(frozen=True, eq=False)
class SpectralPlan:
    whitener: Whitener
    grid: Grid


@dataclass(frozen=True, eq=False)
class Planes:
    """What the topology stage needs of a batch: a plane per event and detector, in that order."""

    zeros: np.ndarray  #: (n, 2) float64: (u, v) from the grid's corner
    offsets: np.ndarray  #: plane ``i`` has ``zeros[offsets[i]:offsets[i + 1]]``
    power: np.ndarray  #: (planes, times, frequencies) float32, with a mean of 1 in noise
    nsm: np.ndarray  #: (planes,)


class Backend(Protocol):
    #: How many events to pass at a time.
    batch_size: int

    def transform(self, strain: np.ndarray) -> Planes:
        """The planes of float64 ``(events, detectors, samples)``."""
