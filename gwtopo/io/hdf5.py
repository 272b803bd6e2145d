"""Open HDF5 files of any layout, list what they hold, and check that it can be read."""

import io
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gwtopo.common.files import atomic, remove_abandoned_drafts
from gwtopo.errors import InputError, refusing

#: The attributes that may hold a series' sampling interval, and the name of a dataset of times.
INTERVAL_NAMES = ("Xspacing", "dx", "delta_t", "dt")
IS_TIME = re.compile(r"t|(gps_?)?times?(_gps)?|gps", re.IGNORECASE)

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


def list_datasets(
    file: h5py.File, matters: Callable[[str], object] = bool
) -> dict[str, h5py.Dataset]:
    """Every dataset by its name, in linked files too. A broken link that `matters` is refused."""
    found = {}
    seen = {file["/"]}  # links may form a circle
    pending = [("", file["/"])]
    while pending:
        prefix, group = pending.pop(0)
        for key in group:
            name = f"{prefix}{key}"
            item = group.get(key)
            if isinstance(item, h5py.Dataset):
                found[name] = item
            elif isinstance(item, h5py.Group) and item not in seen:
                seen.add(item)
                pending.append((f"{name}/", item))
            elif item is None and matters(name):
                link = group.get(key, getlink=True)
                target = f"{getattr(link, 'path', key)!r} in {getattr(link, 'filename', 'it')}"
                raise InputError(f"{file.filename}: {name!r} links to {target}, which is missing")
    return found


def readable(dataset: h5py.Dataset, rows: slice = slice(None)) -> h5py.Dataset:
    """The dataset, once it is clear that reading these `rows` gives the values that were stored.

    Where a source of a virtual dataset is missing, HDF5 would give fill values without a word.
    """
    _require_filters(dataset)
    if dataset.is_virtual:
        first, last, _ = rows.indices(len(dataset))
        for source in dataset.virtual_sources():
            with suppress(RuntimeError):  # a mapping of unlimited size has no bounds
                low, high = source.vspace.get_select_bounds()
                if high[0] < first or low[0] >= last:
                    continue
            _require_source(dataset, source.file_name, source.dset_name)
    return dataset


def _require_filters(dataset: h5py.Dataset) -> None:
    pipeline = dataset.id.get_create_plist()
    for index in range(pipeline.get_nfilters()):
        code, _, _, name = pipeline.get_filter(index)
        if h5py.h5z.filter_avail(code):
            continue
        try:
            import hdf5plugin  # noqa: F401  It registers Blosc, Zstandard, LZ4 and others.
        except ImportError:
            remedy = "pip install hdf5plugin"
        else:
            remedy = "set HDF5_PLUGIN_PATH to the folder of its plugin"
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"{dataset.file.filename}: {dataset.name!r} needs the HDF5 filter {code} "
                f"({as_text(name).partition(';')[0]}): {remedy}"
            )


def _require_source(virtual: h5py.Dataset, file_name: str, name: str) -> None:
    """Look for a source in the places where HDF5 does, in its order."""
    if "%b" in file_name + name:  # a pattern, which stands for as many sources as there are
        return
    own = Path(virtual.file.filename)
    stated = own if file_name == "." else Path(file_name.replace("%%", "%"))
    relative = stated.name if stated.is_absolute() else stated
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", str(own.parent))
    folders: list[str | Path] = [
        *filter(None, prefixes.split(":")),
        own.parent,
        Path(),
        own.resolve().parent,
    ]
    places = [stated] * stated.is_absolute() + [Path(folder, relative) for folder in folders]
    if place := next(filter(Path.is_file, places), None):
        with open_hdf5(place) as file:
            if isinstance(source := file.get(name), h5py.Dataset):
                readable(source)
                return
    raise InputError(
        f"{own}: {virtual.name!r} takes its values from {name!r} in {stated}, which is missing"
    )


def as_text(value: Any) -> str:
    return value.decode("utf-8", "backslashreplace") if isinstance(value, bytes) else str(value)


class _ForgivingFile(io.FileIO):
    """Keeps a failure to write from HDF5, which would crash as it closed the file (h5py #914).

    HDF5 reads back some of what it writes, so from then on that is held in memory.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self.failure: OSError | None = None
        self._held: list[tuple[int, bytes]] = []  # by their position

    def write(self, content: Any) -> int:
        position = self.tell()
        whole = left = memoryview(content).cast("B")
        try:
            while left and not self.failure:
                left = left[super().write(left) :]
        except OSError as error:
            self.failure = error
        if self.failure:
            self._held.append((position, bytes(whole)))
        return len(whole)

    def readinto(self, buffer: Any) -> int:
        start = self.tell()
        target = memoryview(buffer).cast("B")
        target[:] = self.read(len(target)).ljust(len(target), b"\0")
        for position, held in self._held:
            first = max(start, position)
            end = min(start + len(target), position + len(held))
            if first < end:
                target[first - start : end - start] = held[first - position : end - position]
        return len(target)

    def truncate(self, size: int | None = None) -> int:
        try:
            super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
        return size or 0


@dataclass(frozen=True)
class ReservedRows:
    """Rows of a dataset that have their place in a file. Any process on this machine may fill them.

    HDF5 itself allows only one writer, which could not keep up with the processes that compute.
    """

    path: Path
    offsets: np.ndarray  #: of each row, in bytes
    dtype: np.dtype

    def __getitem__(self, rows: slice) -> "ReservedRows":
        return replace(self, offsets=self.offsets[rows])

    def write(self, values: np.ndarray) -> None:
        """`values` must have just the shape of these rows."""
        with self.path.open("rb+") as file:
            for offset, row in zip(self.offsets.tolist(), values, strict=True):
                file.seek(offset)
                file.write(np.ascontiguousarray(row, self.dtype).data)


class NewHdf5(h5py.File):
    """What `create_hdf5` yields."""

    def __init__(self, stream: _ForgivingFile) -> None:
        super().__init__(stream, "w")
        self._stream = stream

    def reserve(self, name: str, shape: tuple[int, ...], dtype: np.dtype) -> ReservedRows:
        """Create a dataset with a chunk for each row. The caller must write them all."""
        layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        layout.set_chunk((1, *shape[1:]))
        layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        layout.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
        layout.set_obj_track_times(False)
        kind, space = h5py.h5t.py_create(dtype), h5py.h5s.create_simple(shape)
        dataset = h5py.h5d.create(self.id, name.encode(), kind, space, layout)
        offsets = np.empty(shape[0], np.int64)
        dataset.chunk_iter(lambda chunk: offsets.put(chunk.chunk_offset[0], chunk.byte_offset))
        return ReservedRows(Path(self._stream.name).absolute(), offsets, dtype)

    def require_written(self) -> None:
        """Raise if a write has failed. A long loop calls this, so as not to go on in vain."""
        if self._stream.failure:
            raise self._stream.failure


@contextmanager
def create_hdf5(path: Path) -> Iterator[NewHdf5]:
    """The file appears whole or not at all. A full disk is an `OSError` that names it.

    What a killed job has left of the same file is removed, for it may be large, and is hidden.
    """
    remove_abandoned_drafts(path.parent, path.name)
    with atomic(path) as draft, _ForgivingFile(draft) as stream:
        with NewHdf5(stream) as file:
            yield file
        file.require_written()
