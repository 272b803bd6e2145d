"""Which files in the folder of a run or a search are gwtopo's. Users may keep others there."""

from collections.abc import Iterator
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path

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
)

_OF_EITHER = ("manifest.json", ".lease", "events/*", "jobs/*.sh", "jobs/*.sub", "jobs/*.dag")

#: Shell patterns within the folder, by the kind of its manifest.
_PATTERNS = {
    "run": (
        *_OF_EITHER,
        "plan.parquet",
        "spectrum.csv",
        "sample.json",
        "noise.json",
        "null.parquet",
        "unreadable.csv",
        *(f"report/{name}" for name in REPORT_FILES),
    ),
    "search": (
        *_OF_EITHER,
        "triggers.parquet",
        "injections.parquet",
        "injected/*/events/*",
        "mlgwsc.hdf",
        "search.json",
        "report/report.html",
        "report/significance.png",
    ),
}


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

    with suppress(InputError, OSError):
        return RunStore(folder).read_manifest(Manifest).kind
    return None
