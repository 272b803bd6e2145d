"""Opening and closing a run's folder, which many jobs may do at once. A search's is the same."""

import hashlib
import json
import platform
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from importlib import metadata

import gwtopo
from gwtopo.common.files import remove_abandoned_drafts
from gwtopo.errors import InputError
from gwtopo.execution import Progress
from gwtopo.runs.lease import lease
from gwtopo.runs.manifests import Manifest
from gwtopo.runs.status import Status, read_status
from gwtopo.runs.store import PartRecord, RunStore

_PACKAGES = ("numpy", "scipy", "numba", "gudhi", "pyarrow", "h5py", "dask", "distributed")


def package_versions() -> dict[str, str]:
    ours = {"gwtopo": gwtopo.__version__, "python": platform.python_version()}
    return ours | {name: metadata.version(name) for name in _PACKAGES}


def fingerprint(*contents: object) -> str:
    return hashlib.sha256(json.dumps(contents).encode()).hexdigest()[:32]


def open_run(
    store: RunStore,
    create: Callable[[], Manifest],
    check: Callable[[Manifest], None],
    progress: Progress,
) -> Manifest:
    """The first job to come calls `create`. All others `check` that it began this same work.

    An earlier run that got nothing from its input is replaced, so that the user can mend the cause.
    """
    with set_up(store, progress):
        if store.manifest_path.exists() and _is_to_be_replaced(store, check):
            progress.note(f"starting afresh, for the run in {store.folder} analysed nothing")
            store.clear()
        if not store.manifest_path.exists():
            store.parts_folder.mkdir(exist_ok=True)
            if any(store.parts_folder.iterdir()):
                raise InputError(
                    f"{store.parts_folder}: holds files of no known run; choose a new folder"
                )
            store.write_manifest(manifest := create())
            return manifest
    check(manifest := store.read_manifest())
    return manifest


def has_results(store: RunStore, manifest: Manifest) -> bool:
    """Whether any part holds an event or, for a search, live time."""
    records = (store.read_record(manifest, chunk) for chunk in manifest.chunks)
    if manifest.is_search:
        return any(part and any(part.live.values()) for part in records)
    return any(part and part.analysed for part in records)


def _is_to_be_replaced(store: RunStore, check: Callable[[Manifest], None]) -> bool:
    manifest = store.read_manifest()
    if has_results(store, manifest):
        return False
    empty_parts = len(store.records(manifest, manifest.chunks))
    if empty_parts == len(manifest.chunks):
        return True
    if not empty_parts and (manifest.is_search or store.null_path.exists()):
        return False  # another job may be at work on the first chunks
    try:
        check(manifest)
    except InputError:
        return True
    return False


def record_input(store: RunStore, manifest: Manifest, location: str, progress: Progress) -> None:
    """Follow input that has moved, for the commands that go back to it."""
    if location != manifest.input:
        with set_up(store, progress):
            store.write_manifest(replace(store.read_manifest(), input=location))


def refusal(store: RunStore, change: str) -> InputError:
    return InputError(
        f"{store.folder} holds a run of other work: {change}. Nothing in it was changed; "
        "choose a new folder."
    )


def set_up(store: RunStore, progress: Progress) -> AbstractContextManager[None]:
    """Within this, no other shard writes the files that all of them share."""
    if store.folder.exists() and not store.folder.is_dir():
        raise InputError(f"{store.folder}: is a file, and a run is a folder")
    store.folder.mkdir(parents=True, exist_ok=True)
    waiting = partial(progress.note, "waiting for another job, which is setting up this run")
    return lease(store.folder / ".lease", waiting)


def conclude(store: RunStore, done: dict[int, PartRecord], progress: Progress) -> Status:
    """Bring the run's summaries up to date with the parts of all shards."""
    known = read_status(store, done).records  # the slow part, before other shards have to wait
    with set_up(store, progress):
        status = read_status(store, known)
        status.summarise()
    for folder in (store.folder, store.parts_folder):
        remove_abandoned_drafts(folder)
    return status
