"""The one entry point to a corpus, whatever its layout."""

import re
from contextlib import nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gwtopo.common.files import absolute
from gwtopo.errors import BadEventError, InputError
from gwtopo.io.events import npy
from gwtopo.io.events.archive import Archive
from gwtopo.io.events.arrays import ArrayCorpus
from gwtopo.io.events.folder import Folder, OneEvent, is_clutter, read_start
from gwtopo.io.events.frames import is_unnamed, truth_in_memory
from gwtopo.io.events.labels import LABELS_FILE, PARAMETERS_FILE, Truth, read_truth
from gwtopo.io.events.npz import open_npz
from gwtopo.io.events.pinned import Pinned
from gwtopo.io.events.source import Container, Listing, Source, labels_from_array
from gwtopo.io.events.stack import Stack, is_stack, without_spare_axes

#: `gwtopo simulate` leaves its settings in this file.
RECIPE_FILE = "simulation.json"

#: `gwtopo cut` names its shards so, by their index and their number.
SHARD_FILE = "shard-{}-of-{}.h5"

#: Where a corpus is: on disk, or in memory.
Location = Path | ArrayCorpus

#: The path of a table, or an array, a mapping or a pandas object.
Labels = Any

HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf")

#: The files that may hold a folder's events, in order of preference.
_CONTAINERS = (HDF5_SUFFIXES, (".npz", ".zip"), (".mat", ".parquet"))
_TFRECORD_SUFFIXES = (".tfrec", ".tfrecord", ".tfrecords")
_ZIP_MAGIC = b"PK"

#: A TFRecord starts with its length in eight bytes, a checksum, and a protobuf's first field.
_TFRECORD = re.compile(rb".{4}\0{4}.{4}\n", re.DOTALL)


def open_corpus(
    location: Location,
    labels: Labels | None = None,
    folder: Folder | None = None,
    detectors: int = 3,
    variable: str | None = None,
) -> tuple[Source, Listing]:
    """The events at `location`, which is anything that `open_container` takes.

    Labels come from `labels`, or else from the corpus itself or Kaggle's file beside its events.
    `folder` is another way to read a folder.
    """
    source = open_container(location, folder, detectors, variable)
    pinned = Pinned.now(source) if isinstance(location, Path) else source
    listing = source.list_events()
    if not listing.ids:
        raise InputError(f"{source.path}: the corpus holds no events")

    truth = dict(listing.truth)
    path = absolute(location) if isinstance(location, Path) else None
    if path and isinstance(source, Folder | Archive):
        truth |= _own_table(source, path, PARAMETERS_FILE, listing.ids)
    if labels is not None:
        truth |= given_labels(labels, listing.ids, listing.why_unordered)
    elif path and "label" not in truth:
        truth |= _own_table(source, path, LABELS_FILE, listing.ids)
    truth.setdefault("label", np.full(len(listing.ids), np.nan))
    return pinned, replace(listing, truth=dict(sorted(truth.items())))


def open_container(
    location: Location,
    folder: Folder | None = None,
    detectors: int = 3,
    variable: str | None = None,
) -> Container:
    """A folder or a zip file of events, or a NumPy, HDF5, MATLAB or Parquet file of many.

    `variable` names the array of events in a file of several.
    The number of `detectors` tells one event's 2-D array from a stack of one detector's events.
    """
    if isinstance(location, ArrayCorpus):
        return _with_events_axis(location, detectors)
    path = absolute(location)
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    if not path.is_dir():
        return _open_file(path, variable, detectors)
    folder = folder or Folder(path)
    if not folder.is_empty():
        return folder
    files = containers_in(path)
    if len(files) == 1 and not files[0].match(SHARD_FILE.format("*", "*")):
        return _open_file(files[0], variable, detectors)

    from gwtopo.io.events.shards import open_shards

    return open_shards(path, files)


def _with_events_axis(arrays: ArrayCorpus, detectors: int) -> ArrayCorpus:
    if is_stack(arrays.strain.shape, detectors):
        return arrays
    return replace(arrays, strain=arrays.strain[None], ids=None)


def is_simulated(source: Source) -> bool:
    if isinstance(source, ArrayCorpus):
        return source.simulated
    return any((folder / RECIPE_FILE).is_file() for folder in (source.path, source.path.parent))


def file_of(location: Location) -> Path | None:
    """The corpus's file or folder. An array has one only if it comes from a memory map."""
    if isinstance(location, Path):
        return absolute(location)
    array: Any = location.strain
    while isinstance(array, np.ndarray):
        if isinstance(array, np.memmap) and array.filename:
            return Path(array.filename)
        array = array.base
    return None


def tables_beside(path: Path) -> list[Path]:
    """The labels, true parameters and recipe that come with the corpus at `path`."""
    folder = path if path.is_dir() else path.parent
    with suppress(OSError):  # the corpus may lie in a folder that we cannot list
        tables = [_beside(folder, name) for name in (LABELS_FILE, PARAMETERS_FILE, RECIPE_FILE)]
        return [table for table in tables if table]
    return []


def _open_file(path: Path, variable: str | None, detectors: int) -> Container:
    try:
        start = read_start(str(path), npy.LONGEST_HEADER)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    if start.startswith(_ZIP_MAGIC):
        return open_npz(path, variable, detectors) or Archive(path)
    if start.startswith(npy.MAGIC) or path.suffix.lower() in (".npy", ".npz"):
        try:
            header = npy.read_header(start)
        except BadEventError as error:
            raise InputError(f"{path}: {error}") from error
        if is_stack(shape := without_spare_axes(header.shape), detectors):
            return Stack(path, replace(header, shape=shape))
        return OneEvent(path, header.shape)
    if path.suffix.lower() in _TFRECORD_SUFFIXES or _TFRECORD.match(start):
        raise _tfrecords(path)
    return _open_by_library(path, start, variable, detectors)


def _open_by_library(path: Path, start: bytes, variable: str | None, detectors: int) -> Container:
    """Each format's library is slow to import."""
    if start.startswith(b"PAR1"):
        from gwtopo.io.events.parquet import open_parquet

        return open_parquet(path, variable, detectors)
    if start.startswith(b"MATLAB 5"):
        from gwtopo.io.events.matlab import open_matlab

        return open_matlab(path, variable, detectors)

    from gwtopo.io.events.ggwd import GgwdCorpus, is_ggwd
    from gwtopo.io.events.hdf5 import open_hdf5_corpus

    return GgwdCorpus(path) if is_ggwd(path) else open_hdf5_corpus(path, variable, detectors)


def containers_in(folder: Path) -> list[Path]:
    """The files that may hold the events of a folder without ``.npy`` events."""
    files = [path for path in sorted(folder.iterdir()) if not is_clutter(path.name)]
    kinds = ([path for path in files if path.suffix.lower() in kind] for kind in _CONTAINERS)
    found: list[Path] = next(filter(None, kinds), [])
    if not found and any(path.suffix.lower() in _TFRECORD_SUFFIXES for path in files):
        raise _tfrecords(folder)
    if not found:
        raise InputError(
            f"{folder}: found no .npy events, and no HDF5, .npz, zip, .mat or Parquet file"
        )
    return found


def _tfrecords(path: Path) -> InputError:
    return InputError(
        f"{path}: TFRecords are not read, since they state neither the shape nor the type of their "
        "samples. Decode them with TensorFlow, and save the events as .npy or HDF5"
    )


def _own_table(source: Source, path: Path, name: str, ids: list[str]) -> Truth:
    """What Kaggle's table `name` says, if the corpus that was given as `path` comes with one."""
    place = source.unpacked(name) if isinstance(source, Archive) else nullcontext(None)
    with place as inside:
        table = inside or _beside(path, name)
        if not table:
            return {}
        origin = f"{name} in {source.path}" if inside else None
        return read_truth(table, ids, need_label=name == LABELS_FILE, origin=origin)


def given_labels(labels: Labels, ids: list[str], why_unordered: str | None = None) -> Truth:
    """A table by id, or an array in the order of the events."""
    if not isinstance(labels, Path):
        truth = truth_in_memory(labels, ids, why_unordered)
    elif labels.suffix.lower() == ".npy":
        truth = {"label": _saved_labels(labels, len(ids), why_unordered)}
    else:
        truth = read_truth(labels, ids)
    if np.isnan(truth["label"]).all():
        origin = labels if isinstance(labels, Path) else "labels"
        raise InputError(f"{origin}: labels none of the events, such as {ids[0]!r}")
    return truth


def count_of_unnamed(labels: Labels) -> int | None:
    """How many `labels` there are, if they have no ids and so follow the order of some events."""
    if isinstance(labels, Path):
        with suppress(OSError, BadEventError, IndexError):
            return npy.read_header(read_start(str(labels), npy.LONGEST_HEADER)).shape[0]
        return None
    return len(labels) if is_unnamed(labels) else None


def _saved_labels(path: Path, events: int, why_unordered: str | None) -> np.ndarray:
    if why_unordered:
        raise InputError(f"{path}: an array has no ids, and {why_unordered}. Use a table")
    try:
        values = npy.array_from_bytes(read_start(str(path), npy.largest_event_file((1, events))))
    except BadEventError as error:
        raise InputError(f"{path}: {error}") from error
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    if values.shape not in ((events,), (events, 1)):
        raise InputError(f"{path}: has shape {values.shape}, but there are {events:,} events")
    return labels_from_array(values.ravel(), path)


def _beside(path: Path, name: str) -> Path | None:
    """A table in the corpus's folder, or above it if that is Kaggle's ``train``."""
    folders = [path, path.parent] if path.name.lower() == "train" else [path]
    files = (file for folder in folders if folder.is_dir() for file in folder.iterdir())
    return next((file for file in files if file.name.lower() == name), None)
