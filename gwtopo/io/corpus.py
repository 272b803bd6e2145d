"""The one entry point to a corpus, whatever its layout."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from gwtopo.errors import InputError, some
from gwtopo.files import absolute
from gwtopo.io.folder import Folder, is_clutter
from gwtopo.io.labels import LABELS_FILE, PARAMETERS_FILE, read_truth
from gwtopo.io.source import Listing, Source

#: `gwtopo simulate` leaves its settings in this file.
RECIPE_FILE = "simulation.json"

_HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf")


def open_corpus(
    path: Path, labels: Path | None = None, folder: Folder | None = None
) -> tuple[Source, Listing]:
    """The events at `path`: a Kaggle folder, any folder of ``.npy`` files, or an HDF5 corpus.

    Labels come from `labels`, or else from the corpus itself or Kaggle's file beside its events.
    `folder` is another way to read a folder.
    """
    path = absolute(path)
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    source = (folder or Folder(path)) if path.is_dir() else _open_file(path)
    listing = source.list_events()
    if path.is_dir() and not listing.ids:
        source = _open_file(_only_hdf5_file(path))
        listing = source.list_events()
    if not listing.ids:
        raise InputError(f"{source.path}: the corpus holds no events")

    truth = dict(listing.truth)
    if isinstance(source, Folder) and (parameters := _beside(path, PARAMETERS_FILE)):
        truth |= read_truth(parameters, listing.ids, need_label=False)
    if labels:
        truth |= read_truth(labels, listing.ids)
        if np.isnan(truth["label"]).all():
            raise InputError(f"{labels}: labels none of the events, such as {listing.ids[0]!r}")
    elif "label" not in truth and (found := _beside(path, LABELS_FILE)):
        truth |= read_truth(found, listing.ids)
    truth.setdefault("label", np.full(len(listing.ids), np.nan))
    return source, replace(listing, truth=dict(sorted(truth.items())))


def is_simulated(source: Source) -> bool:
    return any((folder / RECIPE_FILE).is_file() for folder in (source.path, source.path.parent))


def _open_file(path: Path) -> Source:
    if path.suffix.lower() == ".npy":
        raise InputError(f"{path}: pass the folder that holds the events, not one of them")

    from gwtopo.io.ggwd import GgwdCorpus, is_ggwd
    from gwtopo.io.hdf5 import Hdf5Corpus

    return GgwdCorpus(path) if is_ggwd(path) else Hdf5Corpus(path)


def _only_hdf5_file(folder: Path) -> Path:
    files = [path for path in sorted(folder.iterdir()) if not is_clutter(path.name)]
    found = [path for path in files if path.suffix.lower() in _HDF5_SUFFIXES]
    if not found:
        raise InputError(f"{folder}: found no .npy events and no HDF5 corpus")
    if len(found) > 1:
        raise InputError(f"{folder}: pass one of its HDF5 files: {some([p.name for p in found])}")
    return found[0]


def _beside(path: Path, name: str) -> Path | None:
    """A table in the corpus's folder, or above it if that is Kaggle's ``train``."""
    folders = [path, path.parent] if path.name.lower() == "train" else [path]
    files = (file for folder in folders if folder.is_dir() for file in folder.iterdir())
    return next((file for file in files if file.name.lower() == name), None)
