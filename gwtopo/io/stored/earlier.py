"""The searches that a folder held before it was given more strain, or another choice of time.

Each stays whole in ``earlier/1``, ``earlier/2`` and so on. Hard links make that cost next to no
space. Every step here may be cut short, and is then completed by the next job.
"""

import os
import shutil
from collections.abc import Callable, Container, Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from gwtopo.common.files import atomic
from gwtopo.errors import InputError
from gwtopo.io.stored.manifests import SearchManifest
from gwtopo.io.stored.overwriting import own_files
from gwtopo.io.stored.store import RunStore

_FOLDER = "earlier"

#: Files that are no results: those of jobs, and work that is filed by what went into it.
_LEFT_IN_PLACE = (".lease", ".turn", "jobs", "whitened", "slid", "injected")


def replace_search(store: RunStore, create: Callable[[], SearchManifest]) -> Path | None:
    """Begin the search that `create` sets up. Returns where the stored one now is.

    That is None if it had done nothing. The caller holds the folder's lease.
    """
    files = [path for path in own_files(store.folder, "search") if _is_set_aside(store, path)]
    has_done_anything = any(path not in (store.manifest_path, store.sample_path) for path in files)
    place = _set_aside(store, files) if has_done_anything else None
    # The summary goes first, so that nobody opens what is left of the results.
    for path in (store.folder / "search.json", *files):
        if path != store.manifest_path and path.parent != store.parts_folder:
            path.unlink(missing_ok=True)
    store.write_manifest(create())
    return place


def _is_set_aside(store: RunStore, path: Path) -> bool:
    is_left = path.relative_to(store.folder).parts[0] in _LEFT_IN_PLACE
    return path.is_file() and not is_left and not path.name.startswith(".")


def _set_aside(store: RunStore, files: list[Path]) -> Path:
    draft = store.folder / _FOLDER / ".draft"
    if draft.exists():
        shutil.rmtree(draft)
    for path in files:
        copy = draft / path.relative_to(store.folder)
        copy.parent.mkdir(parents=True, exist_ok=True)
        _link(path, copy)
    number = max((int(folder.name) for folder in earlier_searches(store)), default=0) + 1
    return draft.rename(draft.with_name(str(number)))


def earlier_searches(store: RunStore) -> list[Path]:
    """Their folders, the latest first."""
    folders = [path for path in (store.folder / _FOLDER).glob("*") if path.name.isdecimal()]
    return sorted(folders, key=lambda folder: -int(folder.name))


def earlier_work(store: RunStore) -> Iterator[tuple[RunStore, SearchManifest]]:
    """Each of the `earlier_searches` that can be read. Users may delete any, or a part of one."""
    for source in map(RunStore, earlier_searches(store)):
        with suppress(InputError):
            yield source, source.read_manifest(SearchManifest)


def whereabouts(store: RunStore, manifest: SearchManifest) -> RunStore:
    """Where the search is that had this `manifest` in `store`, which may hold another by now."""
    if store.read_manifest(SearchManifest).fingerprint == manifest.fingerprint:
        return store
    for source, earlier in earlier_work(store):
        is_finished = (source.folder / "search.json").exists()
        if earlier.fingerprint == manifest.fingerprint and is_finished:
            return source
    raise InputError(
        f"{store.folder}: now holds another search, and this one's files are gone; open it again"
    )


def take_over_parts(
    store: RunStore,
    manifest: SearchManifest,
    chunks: Iterable[int],
    sources: Iterable[tuple[RunStore, SearchManifest]],
) -> None:
    """Give each of some `chunks` that is not done any part of its identity in the `sources`."""
    wanted = {manifest.identity_of(c): c for c in chunks if not store.read_record(manifest, c)}
    for source, earlier in sources if wanted else ():
        for number, identity in enumerate(earlier.identities):
            if identity in wanted and source.read_record(earlier, number):
                link_part(source.part_path(number), store.part_path(wanted.pop(identity)))


def remove_earlier_parts(store: RunStore, manifest: SearchManifest, chunks: Container[int]) -> None:
    """What a search that was set aside has left in the place of some `chunks`, or beyond all."""
    for path in store.parts_folder.glob("part-*.parquet") if earlier_searches(store) else ():
        digits = path.stem.removeprefix("part-")
        if not digits.isdecimal():
            continue
        chunk = int(digits)
        is_stale = chunk in chunks and not store.read_record(manifest, chunk)
        if is_stale or chunk not in manifest.chunks:
            path.unlink(missing_ok=True)


def link_part(source: Path, target: Path) -> None:
    with atomic(target, durable=False) as draft:
        _link(source, draft)


def _link(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except OSError:  # some file systems have no hard links
        shutil.copyfile(source, target)
