"""Open HDF5 files of any layout, and list what they hold."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py

from gwtopo.errors import refusing

#: What h5py raises for a damaged file.
_DAMAGE = (OSError, KeyError, RuntimeError, TypeError, ValueError)


@contextmanager
def open_hdf5(path: Path, *, cache_bytes: int | None = None) -> Iterator[h5py.File]:
    """Open read-only and without a lock, which NFS and Lustre may refuse.

    With no cache, HDF5 reads a chunk straight to where it is wanted.
    """
    with (
        refusing(f"{path}: cannot be read as HDF5", *_DAMAGE),
        h5py.File(path, "r", locking=False, rdcc_nbytes=cache_bytes) as file,
    ):
        yield file


def dataset_names(file: h5py.File) -> list[str]:
    names: list[str] = []

    def visit(name: str, item: h5py.HLObject) -> None:
        if hasattr(item, "shape"):
            names.append(name)

    file.visititems(visit)
    return names
