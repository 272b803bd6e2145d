"""Opening and closing a run's folder, which many jobs may do at once. A search's is the same."""

import hashlib
import json
import platform
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from functools import cache, partial
from importlib import metadata
from pathlib import Path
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


@cache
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

    require_same_work = partial(_require_same_work, store, kind, check)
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


def require_open_to(
    store: RunStore, kind: type[AnyManifest], check: Callable[[AnyManifest], None]
) -> AnyManifest | None:
    """Refuse as `open_folder` would, but write nothing. None if the work would begin afresh."""
    require_same_work = partial(_require_same_work, store, kind, check)
    if not store.manifest_path.exists() or _is_to_be_replaced(store, require_same_work):
        return None
    return require_same_work()


def _require_same_work(
    store: RunStore, kind: type[AnyManifest], check: Callable[[AnyManifest], None]
) -> AnyManifest:
    stored = store.read_manifest(Manifest)
    if not isinstance(stored, kind):
        raise refusal(store, f"it is a {stored.kind}")
    check(stored)
    return stored


def sole_use(
    store: RunStore,
    kind: type[AnyManifest],
    check: Callable[[AnyManifest], None],
    location: str,
    progress: Progress,
) -> AbstractContextManager[None]:
    """For a job that is to do every chunk of the input at `location`. Such jobs take turns.

    Only finished parts can show that two jobs have other samples. So the second waits, and is then
    checked as any rerun is. If it plainly has other work, it is refused as soon as that is known.
    """

    def refuse_other_work() -> None:
        if store.manifest_path.exists():
            running = _require_same_work(store, kind, check)
            if running.input != location:
                raise refusal(store, f"another job is at work there, on {running.input}")

    _make_folder(store)
    waiting = partial(progress.note, f"waiting for another job, which is at work in {store.folder}")
    return lease(store.folder / ".turn", waiting, refuse_other_work)


def require_still_ours(store: RunStore, kind: type[AnyManifest], fingerprint: str) -> AnyManifest:
    """The manifest as it is now. Another job may replace a run that has analysed nothing."""
    manifest = store.read_manifest(kind)
    if manifest.fingerprint != fingerprint:
        raise refusal(store, "another job has just begun it, with other settings or input")
    return manifest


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


def amend_manifest(
    store: RunStore, progress: Progress, written: Iterable[Path] = (), **changes: Any
) -> None:
    """Make `changes` to its fields, and record the digests of files that were just `written`."""
    with set_up(store, progress):
        manifest = replace(store.read_manifest(Manifest), **changes)
        store.write_manifest(with_digests(store, manifest, written))


def with_digests(store: RunStore, manifest: AnyManifest, paths: Iterable[Path]) -> AnyManifest:
    """The `manifest` that also vouches for `paths`, as they are now."""
    return replace(manifest, digests=manifest.digests | store.digests_of(paths))


def refusal(store: RunStore, change: str) -> InputError:
    return InputError(
        f"{store.folder} holds a run of other work: {change}. Nothing in it was changed; "
        "choose a new folder."
    )


def set_up(store: RunStore, progress: Progress) -> AbstractContextManager[None]:
    """Within this, no other shard writes the files that all of them share."""
    _make_folder(store)
    waiting = partial(progress.note, "waiting for another job, which is setting up this run")
    return lease(store.folder / ".lease", waiting)


def _make_folder(store: RunStore) -> None:
    if store.folder.exists() and not store.folder.is_dir():
        raise InputError(f"{store.folder}: is a file, and a run is a folder")
    store.folder.mkdir(parents=True, exist_ok=True)


def conclude(
    store: RunStore,
    manifest: AnyManifest,
    done: dict[int, PartRecord],
    progress: Progress,
    summarise: Callable[[Status[AnyManifest]], None] | None = None,
) -> Status[AnyManifest]:
    """Bring the manifest up to date with the parts of all shards, and let `summarise` do more."""
    kind = type(manifest)
    known = read_status(store, kind, done).records  # the slow part, before others have to wait
    with set_up(store, progress):
        stored = require_still_ours(store, kind, manifest.fingerprint)
        status = read_status(store, kind, known)
        manifest = replace(stored, devices=status.devices, versions=status.versions)
        if manifest != stored:
            status = replace(status, manifest=manifest)
            store.write_manifest(manifest)
        if summarise:
            summarise(status)
    for folder in (store.folder, store.parts_folder):
        remove_abandoned_drafts(folder)
    return status
