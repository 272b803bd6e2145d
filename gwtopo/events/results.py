"""What a run has found. Evaluation, features, pictures and models all start from here."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from gwtopo.errors import InputError
from gwtopo.events.noise.model import NoiseModel
from gwtopo.events.noise.record import WhitenedLevels, read_noise
from gwtopo.events.plan import truth_column
from gwtopo.events.settings.config import Config
from gwtopo.io.events.arrays import IN_MEMORY
from gwtopo.io.events.corpus import Labels, Location, count_of_unnamed, given_labels
from gwtopo.io.settings import validate
from gwtopo.io.stored.manifests import RunManifest
from gwtopo.io.stored.parts import read_part
from gwtopo.io.stored.status import Status
from gwtopo.io.stored.store import PartRecord, RunStore, Unreadable


@dataclass(frozen=True, eq=False)
class Results:
    """The large tables stay in the run's folder until they are needed, if there is one."""

    folder: Path | None
    location: Location  #: of the events themselves
    manifest: RunManifest
    config: Config
    noise: NoiseModel
    levels: WhitenedLevels | None  #: None if the run did not measure them
    analysed: int  #: events
    missing: int  #: events in chunks that are not done
    unreadable: dict[int, list[Unreadable]]  #: by chunk, for each that is done
    stored_parts: list[Path] | list[pa.Table]
    stored_plan: Path | pa.Table
    stored_digests: RunStore | list[str]
    truth: pd.DataFrame | None = None  #: by id: labels and true parameters that replace the stored

    @property
    def name(self) -> str:
        """For messages."""
        return str(self.folder) if self.folder else "the run"

    @property
    def aliases(self) -> list[str]:
        """What a table of several runs may call it: the ends of its path, longest first."""
        parts = self.folder.parts if self.folder else ()
        return [Path(*parts[start:]).as_posix() for start in range(len(parts))]

    @property
    def all_unreadable(self) -> list[Unreadable]:
        return [entry for entries in self.unreadable.values() for entry in entries]

    def require_finished(self, otherwise: str = "") -> None:
        if self.missing:
            raise InputError(
                f"{self.name}: {self.missing:,} of {self.manifest.events:,} events are not "
                f"analysed yet. Run again to finish it{otherwise}."
            )

    def column_names(self) -> list[str]:
        if not self.analysed:
            raise InputError(f"{self.name}: no event has been analysed")
        first = self.stored_parts[0]
        names = pq.read_schema(first).names if isinstance(first, Path) else first.column_names
        return names if self.truth is None else list(dict.fromkeys([*names, *self.truth]))

    def parts(self, columns: Sequence[str]) -> Iterator[pa.Table]:
        """Some columns of each finished part, in the order of the plan."""
        if self.truth is None:
            return self._stored(columns)
        replaced = [name for name in columns if name in self.truth]
        stored = dict.fromkeys(["id", *(name for name in columns if name not in replaced)])
        return (
            _with_columns(part, self.truth[replaced]).select(columns)
            for part in self._stored(list(stored))
        )

    def _stored(self, columns: Sequence[str]) -> Iterator[pa.Table]:
        for part in self.stored_parts:
            yield read_part(part, columns) if isinstance(part, Path) else part.select(columns)

    def table(self, columns: Sequence[str] | None = None) -> pa.Table:
        """A row for each analysed event. By default, with all columns."""
        names = self.column_names()
        return pa.concat_tables(self.parts(names if columns is None else columns))

    def digests(self) -> Iterator[str]:
        """Of the samples behind each row. They are empty if the run kept none."""
        if not isinstance(self.stored_digests, RunStore):
            yield from self.stored_digests
            return
        for chunk in self.unreadable:
            if not (record := self.stored_digests.read_record(self.manifest, chunk)):
                raise InputError(f"{self.name}: has changed since it was opened; open it again")
            yield from record.digests

    def plan(self) -> pa.Table:
        """A row for every event of the corpus, analysed or not."""
        plan = self.stored_plan
        return RunStore(plan.parent).read_plan() if isinstance(plan, Path) else plan

    def corpus_ids(self) -> list[str]:
        """One for each event of the corpus. Those outside a subset get names that no event has."""
        plan = self.plan()
        if not self.manifest.subset_of:
            return list(plan["id"].to_pylist())
        known = dict(zip(plan["row"].to_pylist(), plan["id"].to_pylist(), strict=True))
        return [known.get(row, f"\0{row}") for row in range(self.manifest.subset_of)]

    def relabelled(self, labels: Labels) -> "Results":
        """With other labels, and any true parameters that come with them. No file is changed."""
        ids = self.plan()["id"].to_pylist()
        if self.manifest.subset_of and count_of_unnamed(labels) == self.manifest.subset_of:
            ids = self.corpus_ids()
        return replace(self, truth=pd.DataFrame(given_labels(labels, ids), index=ids))

    def in_memory(self) -> "Results":
        """The same results, which no longer need their folder."""
        parts = list(self.parts(self.column_names()))
        digests = list(self.digests())
        return replace(
            self, folder=None, stored_parts=parts, stored_plan=self.plan(), stored_digests=digests
        )


def _with_columns(part: pa.Table, truth: pd.DataFrame) -> pa.Table:
    for name, values in truth.loc[part["id"].to_pylist()].items():
        part = part.append_column(str(name), truth_column(str(name), values.to_numpy()))
    return part


def results_of(status: Status[RunManifest], location: Location) -> Results:
    """Of a run whose events are at `location`."""
    records = (status.records[chunk] for chunk in sorted(status.records))
    return _gathered(status.store, status.manifest, records, location)


def read_results(folder: Path) -> Results:
    """Only one part's record is in memory at a time."""
    store = RunStore(folder.absolute())
    manifest = store.read_manifest(RunManifest)
    records = (store.read_record(manifest, chunk) for chunk in manifest.chunks)
    location = _whereabouts(Path(manifest.input), store.folder.resolve())
    return _gathered(store, manifest, filter(None, records), location)


def _whereabouts(corpus: Path, folder: Path) -> Path:
    """Where a `corpus` is now. If it has gone, it may have moved along with the run's `folder`.

    The end of its path then starts from a parent of that. Whoever reads an event checks its digest.
    """
    if corpus == IN_MEMORY or os.path.exists(corpus):  # noqa: PTH110  Path.exists may raise
        return corpus
    ends = [corpus.parts[start:] for start in range(1, len(corpus.parts))]
    places = (parent.joinpath(*end) for parent in folder.parents[:-1] for end in ends)
    return next((place for place in places if place != folder and os.path.exists(place)), corpus)  # noqa: PTH110


def _gathered(
    store: RunStore, manifest: RunManifest, records: Iterable[PartRecord], location: Location
) -> Results:
    config = validate(Config, manifest.config, store.manifest_path)
    noise, levels = read_noise(store, config)
    analysed = 0
    unreadable = {}
    for record in records:
        analysed += record.analysed
        unreadable[record.chunk] = record.unreadable
    return Results(
        folder=store.folder,
        location=location,
        manifest=manifest,
        config=config,
        noise=noise,
        levels=levels,
        analysed=analysed,
        missing=manifest.events - manifest.events_in(unreadable),
        unreadable=unreadable,
        stored_parts=[store.part_path(chunk) for chunk in unreadable],
        stored_plan=store.plan_path,
        stored_digests=store,
    )
