"""The check that every command makes before it writes: no input, and no run's file, is lost.

Users may keep other files in the folder of a run or a search, beside those that are gwtopo's own.
"""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

from gwtopo.common.files import absolute
from gwtopo.errors import InputError

#: What an evaluation writes, by default into the run's folder ``report``.
REPORT_FILES = (
    "report.html",
    "metrics.json",
    "roc.parquet",
    "roc.png",
    "strata.png",
    "calibration.png",
    "whitened.png",
    "paper.png",
)

#: It also writes files whose names start so, for each of its plots and tables.
FIGURE_PREFIX = "figure-"
TABLE_PREFIX = "table-"

_OF_EITHER = (
    "manifest.json",
    "sample.json",
    ".lease",
    ".turn",
    "events/*",
    "jobs/*.sh",
    "jobs/*.sub",
    "jobs/*.dag",
)

#: Shell patterns within the folder, by the kind of its manifest.
_PATTERNS = {
    "run": (
        *_OF_EITHER,
        "plan.parquet",
        "spectrum.csv",
        "noise.json",
        "null.parquet",
        "null-*.parquet",
        "unreadable.csv",
        *(f"report/{name}" for name in REPORT_FILES),
        f"report/{FIGURE_PREFIX}*",
        f"report/{TABLE_PREFIX}*",
    ),
    "sweep": ("sweep.json", "sweep.csv", "sweep.png", "jobs/*.sh", "jobs/*.sub", "jobs/*.dag"),
    "search": (
        *_OF_EITHER,
        "triggers.parquet",
        "background.parquet",
        "injections.parquet",
        "injections/*.parquet",
        "injected/*/events/*",
        "slid/*/events/*",
        "whitened/*.npz",
        "mlgwsc.hdf",
        "search.json",
        "report/report.html",
        "report/significance.png",
    ),
}


class InputFile(NamedTuple):
    """A file that must stay as it is."""

    role: str  #: what a message calls it, such as "the corpus"
    path: Path | str


def refuse_overwriting(
    outputs: Iterable[Path], inputs: Iterable[InputFile] = (), *, writer: Path | None = None
) -> None:
    """Raise `InputError` if one of `outputs` is one of `inputs`, or a file of any run or search.

    `writer` is the folder of the run or search that is writing, and so may replace its own files.
    `inputs` may be many. They are only gone through if one of `outputs` exists.
    """
    existing = {}
    for output in outputs:
        _refuse_file_of_a_run(output, writer)
        if identity := _identity(_destination(output)):
            existing[identity] = output
    if not existing:
        return
    for role, path in inputs:
        if (identity := _identity(path)) in existing:
            output = existing[identity]
            spelling = "" if absolute(path) == absolute(output) else f", {path}"
            raise InputError(f"{output}: is {role}{spelling}; write somewhere else")


def refuse_other_data(output: Path, own_dataset: str | None = None) -> None:
    """Refuse a folder, or an HDF5 file that lacks the dataset by which a command knows its own.

    A corpus, or strain, is easily named in place of an output, and may be no input of the run.
    A file that could not be written for want of its folder is refused too, before any long work.
    """
    target = _destination(output)
    if not target.parent.is_dir():
        raise InputError(f"{output}: there is no folder {output.parent}")
    if target.is_dir():
        raise InputError(f"{output}: is a folder; name a file")
    if not target.is_file():
        return
    import h5py  # it is slow to import

    from gwtopo.io.hdf5 import open_hdf5

    if h5py.is_hdf5(target):
        with open_hdf5(target) as file:
            if own_dataset is None or own_dataset not in file:
                raise InputError(f"{output}: already holds other data; choose a new name")


def _refuse_file_of_a_run(output: Path, writer: Path | None) -> None:
    # A link may lead into a run's folder, or out of it.
    for spelling in {absolute(output), _destination(output)}:
        if owner := owner_of(spelling):
            folder, kind = owner
            if writer is None or _identity(folder) != _identity(_destination(writer)):
                raise InputError(
                    f"{output}: belongs to the {kind} in {folder}; write somewhere else"
                )


def _destination(output: Path) -> Path:
    """Where `output` leads once its folders are made: ``new/../old.h5`` is then ``old.h5``."""
    return Path(os.path.realpath(output))


def _identity(path: Path | str) -> tuple[int, int] | None:
    """What `os.path.samefile` compares, which is the same under every name. None for no file."""
    try:
        status = os.stat(path)  # noqa: PTH116 - a Path for each of many events would be slow
    except OSError:
        return None
    return status.st_dev, status.st_ino


def own_files(folder: Path, kind: str) -> Iterator[Path]:
    """The files that a ``"run"`` or a ``"search"`` in `folder` has written, or may yet write."""
    for pattern in _PATTERNS[kind]:
        if "*" in pattern:
            yield from folder.glob(pattern)
        else:
            yield folder / pattern


def owner_of(path: Path) -> tuple[Path, str] | None:
    """The folder and the kind of the run or search whose file the absolute `path` is, or would be.

    Case is ignored, as some file systems ignore it.
    """
    for folder in path.parents:
        name = path.relative_to(folder).as_posix().casefold()
        for kind, patterns in _PATTERNS.items():
            is_own_name = any(fnmatchcase(name, pattern) for pattern in patterns)
            if is_own_name and _kind_of(folder) == kind:
                return folder, kind
    return None


def _kind_of(folder: Path) -> str | None:
    # These load PyArrow, which the commands on one recording seldom need.
    from gwtopo.io.stored.manifests import Manifest
    from gwtopo.io.stored.store import RunStore
    from gwtopo.io.stored.sweeps import SweepStore

    if SweepStore(folder).exists():
        return "sweep"
    with suppress(InputError, OSError):
        return RunStore(folder).read_manifest(Manifest).kind
    return None
