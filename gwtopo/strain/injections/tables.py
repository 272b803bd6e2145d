"""The sets of injections that a search's folder keeps side by side.

injections/NAME.parquet   the table of each set
injections.parquet        that of the latest once more

A table's ``attrs`` hold its ``name``, the ``stamp`` of its sources, and those ``left_out``.
"""

from collections.abc import Mapping, Sequence
from itertools import count
from pathlib import Path

import pandas as pd

from gwtopo.common.files import atomic
from gwtopo.execution import Progress
from gwtopo.io.stored import migrations
from gwtopo.io.stored.manifests import SearchManifest
from gwtopo.io.stored.status import Status
from gwtopo.io.stored.store import RunStore
from gwtopo.strain.injections.recovery import rated, recovered
from gwtopo.strain.injections.run import Injected
from gwtopo.strain.injections.sets import Sources
from gwtopo.strain.ranking import Ranking
from gwtopo.strain.wording import left_out_in_words

_FOLDER = "injections"
_LATEST = "injections.parquet"


def gather_sets(
    status: Status, injected: Sequence[Injected], ranking: Ranking, progress: Progress
) -> dict[str, pd.DataFrame]:
    """The stored sets, whose background may be new, and then those that were just `injected`."""
    store = status.store
    manifest = store.read_manifest(SearchManifest)
    for path, fault in store.faults(manifest, _stored_paths(store, manifest)).items():
        aside = path.replace(path.with_suffix(".changed"))
        progress.note(f"{path} {fault}, and is now {aside.name}; inject its set again")
    sets = {name: rated(table, ranking) for name, table in read_sets(store, manifest).items()}
    for each in injected:
        name = _free_name(each.sources, sets)
        table = rated(recovered(each, ranking), ranking)
        table.attrs |= {"name": name, "stamp": each.sources.stamp}
        sets.pop(name, None)
        sets[name] = table
        progress.note(_account(table))
    return sets


def _free_name(sources: Sources, sets: Mapping[str, pd.DataFrame]) -> str:
    """Their own, or else the first with a number that no other set has, in any case of letters."""
    stamps = {name.casefold(): table.attrs["stamp"] for name, table in sets.items()}
    spellings = {name.casefold(): name for name in sets}
    names = (sources.name if n == 1 else f"{sources.name}-{n}" for n in count(1))
    name = next(own for own in names if stamps.get(own.casefold(), sources.stamp) == sources.stamp)
    return spellings.get(name.casefold(), name)


def _account(table: pd.DataFrame) -> str:
    words = f"the set {table.attrs['name']!r} has {len(table):,} injections"
    left_out = left_out_in_words(table)
    return f"{words}. {left_out}" if left_out else words


def write_sets(store: RunStore, sets: Mapping[str, pd.DataFrame]) -> list[Path]:
    """Returns the files, for the manifest to vouch for."""
    if not sets:
        return []
    (store.folder / _FOLDER).mkdir(exist_ok=True)
    files = {store.folder / _FOLDER / f"{name}.parquet": table for name, table in sets.items()}
    files[store.folder / _LATEST] = list(sets.values())[-1]
    for path, table in files.items():
        with atomic(path) as draft:
            table.to_parquet(draft, index=False, write_page_checksum=True)
    return list(files)


def read_sets(store: RunStore, manifest: SearchManifest) -> dict[str, pd.DataFrame]:
    """By name, the latest last."""
    sets: dict[str, pd.DataFrame] = {}
    for path in _stored_paths(store, manifest):
        table = pd.read_parquet(path)
        table.attrs = migrations.injection_attributes(table.attrs)
        sets.pop(table.attrs["name"], None)
        sets[table.attrs["name"]] = table
    return sets


def _stored_paths(store: RunStore, manifest: SearchManifest) -> list[Path]:
    """That of the latest set comes last."""
    names = [name for name in manifest.digests if name.startswith(f"{_FOLDER}/")]
    return [path for name in (*names, _LATEST) if (path := store.folder / name).exists()]
