"""Opening and closing a run's folder, which many jobs may do at once. A search's is the same."""

import hashlib
import json
import platform
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from functools import partial
from importlib import metadata
from typing import Any

import gwtopo
from gwtopo.common.files import remove_abandoned_drafts
from gwtopo.common.progress import Progress
from gwtopo.errors import InputError
from gwtopo.io.stored.lease import lease
from gwtopo.io.stored.manifests import Manifest
from gwtopo.io.stored.status import Status, read_status
from gwtopo.io.stored.store import AnyManifest, PartRecord, RunStore

_PACKAGES = ("numpy", "scipy", "numba", "gudhi", "pyarrow", "h5py", "dask", "distributed")


def package_versions() -> dict[str, str]:
    ours = {"gwtopo": gwtopo.__version__, "python": platform.python_version()}
    for name in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):  # a run need not use them all
            ours[name] = metadata.version(name)
    return ours


def fingerprint(*contents: object) -> str:
    return hashlib.sha256(json.dumps(contents).encode()).hexdigest()[:32]


def open_folder(
    store: RunStore,
    kind: type[AnyManifest],
    create: Callable[[], AnyManifest],
    check: Callable[[AnyManifest], None],
    progress: Progress,
) -> AnyManifest:
    """The first job to come calls `create`. All others `check` that it began this same work.

    An earlier run that got nothing from its input is replaced, so that the user can mend the cause.
    """

    def require_same_work() -> AnyManifest:
        stored = store.read_manifest(Manifest)
        if not isinstance(stored, kind):
            raise refusal(store, f"it is a {stored.kind}")
        check(stored)
        return stored

    with set_up(store, progress):
        if store.manifest_path.exists() and _is_to_be_replaced(store, require_same_work):
            progress.note(f"starting afresh, for the run in {store.folder} analysed nothing")
            store.clear()
        if not store.manifest_path.exists():
            store.parts_folder.mkdir(exist_ok=True)
            if any(store.parts_folder.iterdir()):
                raise InputError(
                    f"{store.parts_folder}: holds files of no known run; choose a new folder"
                )
            manifest = create()
            store.write_manifest(manifest)
            return manifest
    return require_same_work()


def begin_again(
    store: RunStore, outdated: AnyManifest, create: Callable[[], AnyManifest], progress: Progress
) -> AnyManifest:
    """Replace an `outdated` run by the same work as `create` sets it up today."""
    with set_up(store, progress):
        manifest = store.read_manifest(type(outdated))
        if manifest.fingerprint == outdated.fingerprint:  # or another shard has just done this
            manifest = create()
            store.discard_results()
            store.write_manifest(manifest)
    return manifest


def has_results(store: RunStore, manifest: Manifest) -> bool:
    """Whether any part holds an event or, for a search, live time."""
    records = (store.read_record(manifest, chunk) for chunk in manifest.chunks)
    if manifest.kind == "search":
        return any(part and any(part.live.values()) for part in records)
    return any(part and part.analysed for part in records)


def _is_to_be_replaced(store: RunStore, require_same_work: Callable[[], object]) -> bool:
    manifest = store.read_manifest(Manifest)
    if has_results(store, manifest):
        return False
    empty_parts = len(store.records(manifest, manifest.chunks))
    if empty_parts == len(manifest.chunks):
        return True
    if not empty_parts and (manifest.kind == "search" or store.null_path.exists()):
        return False  # another job may be at work on the first chunks
    try:
        require_same_work()
    except InputError:
        return True
    return False


def record_input(store: RunStore, manifest: Manifest, location: str, progress: Progress) -> None:
    """Follow input that has moved, for the commands that go back to it."""
    if location != manifest.input:
        amend_manifest(store, progress, input=location)


def amend_manifest(store: RunStore, progress: Progress, **changes: Any) -> None:
    with set_up(store, progress):
        store.write_manifest(replace(store.read_manifest(Manifest), **changes))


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


def conclude(
    store: RunStore,
    kind: type[AnyManifest],
    done: dict[int, PartRecord],
    progress: Progress,
    summarise: Callable[[Status[AnyManifest]], None] | None = None,
) -> Status[AnyManifest]:
    """Bring the manifest up to date with the parts of all shards, and let `summarise` do more."""
    known = read_status(store, kind, done).records  # the slow part, before others have to wait
    with set_up(store, progress):
        status = read_status(store, kind, known)
        if status.devices != status.manifest.devices:
            status = replace(status, manifest=replace(status.manifest, devices=status.devices))
            store.write_manifest(status.manifest)
        if summarise:
            summarise(status)
    for folder in (store.folder, store.parts_folder):
        remove_abandoned_drafts(folder)
    return status
