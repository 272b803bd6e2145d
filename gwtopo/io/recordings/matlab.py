"""The numeric variables of a MATLAB file, whose sizes can be seen before they are read."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.io

from gwtopo.errors import InputError
from gwtopo.io.hdf5 import open_hdf5

_NUMERIC = ("double", "single", "int", "uint")


@dataclass(frozen=True)
class MatlabFile:
    """A ``.mat`` file of any version."""

    path: Path
    is_hdf5: bool  #: version 7.3

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # SciPy's reader raises whatever a damaged file leads it to
            raise InputError(f"{self.path}: not a readable MATLAB file: {error}") from error

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each numeric variable, by its name."""
        with self._reading():
            if not self.is_hdf5:
                listed = scipy.io.whosmat(self.path)
                return {name: shape for name, shape, kind in listed if kind.startswith(_NUMERIC)}
            with open_hdf5(self.path) as file:
                arrays = {name: item for name, item in file.items() if hasattr(item, "dtype")}
                return {name: a.shape for name, a in arrays.items() if a.dtype.kind in "fiV"}

    def read(self, name: str) -> np.ndarray:
        with self._reading():
            if not self.is_hdf5:
                return scipy.io.loadmat(self.path, variable_names=[name])[name]
            with open_hdf5(self.path) as file:
                values = file[name][()]
            is_complex = values.dtype.names is not None
            return values["real"] + 1j * values["imag"] if is_complex else np.asarray(values)
