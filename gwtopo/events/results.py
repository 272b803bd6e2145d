"""What a run has found. Evaluation, features, pictures and models all start from here."""

from collections.abc import Iterator, Sequence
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
from gwtopo.io.events.corpus import Labels, Location, given_labels
from gwtopo.io.settings import validate
from gwtopo.io.stored.manifests import RunManifest
from gwtopo.io.stored.parts import read_part
from gwtopo.io.stored.status import Status, read_status
from gwtopo.io.stored.store import RunStore, Unreadable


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
    unreadable: dict[int, list[Unreadable]]  #: by chunk
    stored_parts: list[Path] | list[pa.Table]
    stored_plan: Path | pa.Table
    truth: pd.DataFrame | None = None  #: by id: labels and true parameters that replace the stored

    @property
    def name(self) -> str:
        """For messages."""
        return str(self.folder) if self.folder else "the run"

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

    def plan(self) -> pa.Table:
        """A row for every event of the corpus, analysed or not."""
        plan = self.stored_plan
        return RunStore(plan.parent).read_plan() if isinstance(plan, Path) else plan

    def relabelled(self, labels: Labels) -> "Results":
        """With other labels, and any true parameters that come with them. No file is changed."""
        ids = self.plan()["id"].to_pylist()
        return replace(self, truth=pd.DataFrame(given_labels(labels, ids), index=ids))

    def in_memory(self) -> "Results":
        """The same results, which no longer need their folder."""
        parts = list(self.parts(self.column_names()))
        return replace(self, folder=None, stored_parts=parts, stored_plan=self.plan())


def _with_columns(part: pa.Table, truth: pd.DataFrame) -> pa.Table:
    for name, values in truth.loc[part["id"].to_pylist()].items():
        part = part.append_column(str(name), truth_column(str(name), values.to_numpy()))
    return part


def results_of(status: Status[RunManifest], location: Location | None = None) -> Results:
    """`location` is where the events are, if that is not where the manifest says."""
    store = status.store
    manifest = status.manifest
    config = validate(Config, manifest.config, store.manifest_path)
    records = dict(sorted(status.records.items()))
    noise, levels = read_noise(store, config)
    return Results(
        folder=store.folder,
        location=Path(manifest.input) if location is None else location,
        manifest=manifest,
        config=config,
        noise=noise,
        levels=levels,
        analysed=sum(record.analysed for record in records.values()),
        missing=manifest.events_in(status.unfinished),
        unreadable={chunk: record.unreadable for chunk, record in records.items()},
        stored_parts=[store.part_path(chunk) for chunk in records],
        stored_plan=store.plan_path,
    )


def read_results(folder: Path, location: Location | None = None) -> Results:
    return results_of(read_status(RunStore(folder.absolute()), RunManifest), location)
