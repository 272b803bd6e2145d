"""Events that are already in memory."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from gwtopo.errors import BadEventError, InputError
from gwtopo.io.events.source import Listing, Shape


class ArrayCorpus:
    path = Path("array")

    def __init__(self, strain: np.ndarray, shape: Shape) -> None:
        if strain.shape[1:] != shape or not len(strain) or strain.dtype.kind not in "fiu":
            raise InputError(
                f"expected real numbers of shape (events, {shape[0]}, {shape[1]}), "
                f"not {strain.dtype} of shape {strain.shape}"
            )
        self._strain = strain

    def list_events(self) -> Listing:
        rows = [f"{row:09d}" for row in range(len(self._strain))]
        return Listing(rows, rows, np.zeros(len(rows), np.int64))

    def read(self, locations: Sequence[str], shape: Shape) -> Iterator[np.ndarray | BadEventError]:
        return (self._strain[int(row)] for row in locations)

    def describe(self, location: str) -> str:
        return f"event {int(location)}"
