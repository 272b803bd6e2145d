"""A MATLAB file from before version 7.3 as a corpus. Later ones are HDF5."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import scipy.io

from gwtopo.common import limits
from gwtopo.errors import BadEventError, InputError, refusing
from gwtopo.io.events.blocks import as_events, read_by_blocks
from gwtopo.io.events.named import NamedArrays, choose_events
from gwtopo.io.events.source import Listing, Preview, Shape


@dataclass(frozen=True)
class MatlabCorpus:
    """Such a file gives a variable only whole, so each process holds all the events."""

    path: Path
    arrays: NamedArrays
    axis: int  #: that of the events

    def list_events(self) -> Listing:
        return self.arrays.listing(self.axis)

    def preview(self) -> Preview:
        return self.arrays.preview(self.axis)

    def read(self, locations: Sequence[str], shape: Shape) -> Iterator[np.ndarray | BadEventError]:
        stored = read_by_blocks(self.path, self.arrays.events, [0], self._decode, locations)
        return as_events(stored, self.arrays.stack_shape(self.axis)[1:], shape, self.path)

    def _decode(self, start: int) -> np.ndarray:
        arrays = [self.arrays.load(name) for name in self.arrays.events]
        if any(array.dtype.kind not in "fiu" for array in arrays):
            raise InputError(f"{self.path}: each event holds {arrays[0].dtype}, not real numbers")
        arrays = [array.T if self.axis else array for array in arrays]
        return arrays[0] if len(arrays) == 1 else np.stack(arrays, axis=1)

    def describe(self, location: str) -> str:
        return f"{self.path}, row {location}"


def open_matlab(path: Path, variable: str | None, detectors: int) -> MatlabCorpus:
    with refusing(f"{path}: not a readable MATLAB file"):
        shapes = {name: shape for name, shape, _ in scipy.io.whosmat(path)}
    events = choose_events(path, shapes, variable, detectors)
    if (size := sum(math.prod(shapes[name]) for name in events)) > limits.MATLAB_VALUES:
        raise InputError(
            f"{path}: {size:,} values exceed the limit of {limits.MATLAB_VALUES:,} for this "
            "version of the format. Save it with -v7.3, which is read in pieces"
        )
    arrays = NamedArrays(path, events, shapes, partial(_load, path))
    return MatlabCorpus(path, arrays, arrays.events_axis(is_matlab=True))


def _load(path: Path, name: str) -> np.ndarray:
    """Text comes without its padding, also from a cell array."""
    with refusing(f"{path}: not a readable MATLAB file"):
        values = scipy.io.loadmat(path, variable_names=[name])[name]
        if values.dtype.hasobject:
            values = np.array([cell.item() for cell in values.flat]).reshape(values.shape)
        return np.char.rstrip(values) if values.dtype.kind == "U" else values
