"""The numeric variables of a MATLAB file of any version. Their sizes show before they are read."""

import math
from pathlib import Path

import h5py
import numpy as np
import scipy.io

from gwtopo.errors import refusing
from gwtopo.io.hdf5 import open_hdf5, readable

_NUMERIC = ("double", "single", "int", "uint")


def variable_sizes(path: Path) -> dict[str, int]:
    """The number of values in each numeric variable, by its name."""
    with refusing(f"{path}: not a readable MATLAB file"):
        if not h5py.is_hdf5(path):  # before version 7.3
            listed = scipy.io.whosmat(path)
            return {name: math.prod(s) for name, s, kind in listed if kind.startswith(_NUMERIC)}
        with open_hdf5(path) as file:
            arrays = {name: item for name, item in file.items() if hasattr(item, "dtype")}
            return {name: math.prod(a.shape) for name, a in arrays.items() if a.dtype.kind in "fiV"}


def read_variable(path: Path, name: str) -> np.ndarray:
    with refusing(f"{path}: not a readable MATLAB file"):
        if not h5py.is_hdf5(path):
            return scipy.io.loadmat(path, variable_names=[name])[name]
        with open_hdf5(path) as file:
            values = readable(file[name])[()]
        is_complex = values.dtype.names is not None
        return values["real"] + 1j * values["imag"] if is_complex else np.asarray(values)
