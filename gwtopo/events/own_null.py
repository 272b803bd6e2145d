"""A null from the user's own noise-only events: a corpus of them, or a finished run."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pyarrow as pa

from gwtopo.common import limits
from gwtopo.common.files import absolute
from gwtopo.common.messages import note
from gwtopo.common.sharing import shared
from gwtopo.errors import InputError
from gwtopo.events.analysis import Analysis
from gwtopo.events.batches import EventReader
from gwtopo.events.corpus_null import measure_noise
from gwtopo.events.noise.fitting import UsersNoise, sample_events
from gwtopo.events.results import Results, read_results
from gwtopo.events.settings.config import Config
from gwtopo.events.settings.inputs import open_input
from gwtopo.execution import Executor, Progress
from gwtopo.io.events.arrays import IN_MEMORY, ArrayCorpus
from gwtopo.io.events.corpus import Location
from gwtopo.io.events.named import NoSuchArrayError
from gwtopo.io.events.source import Listing, Source, whole_source
from gwtopo.io.settings import differences, flatten
from gwtopo.io.stored.lifecycle import fingerprint
from gwtopo.io.stored.manifests import NullEntry
from gwtopo.io.stored.store import RunStore
from gwtopo.statistics.columns import Columns
from gwtopo.statistics.pvalues import require_null_size


class NullSource(Protocol):
    @property
    def path(self) -> Path: ...

    def noise(self) -> UsersNoise:
        """What the noise model may learn from these events."""

    def describe(self) -> dict[str, Any]:
        """For the manifest: their source, their number and a digest."""

    def matches(self, described: NullEntry) -> bool:
        """Whether these are still the events that a manifest describes."""

    def obtain(
        self, analyses: Sequence[Analysis], executor: Executor, progress: Progress
    ) -> list[Columns]:
        """Their tested statistics, in each analysis."""


def open_null(
    given: Location | Results,
    config: Config,
    events: Source,
    sharded: bool = False,
) -> NullSource:
    """Noise-only events or their run, for a run of `events`. Labelled signals are left out."""
    if isinstance(given, Path) and RunStore(given).manifest_path.is_file():
        given = _read_run(absolute(given))
    null: NullSource
    origin: Source | Location
    if isinstance(given, Results):
        null = _noise_run(given, config)
        origin = given.location
        signals = given.analysed - len(null.statistics)
    else:
        null, signals = _noise_corpus(given, config.outlook, sharded)
        origin = null.source
        require_enough(null.path, len(null.listing.ids), config)
    if _are_same(origin, events):
        raise InputError(
            f"--null {null.path}: holds the very events that are tested; give other noise"
        )
    left_out = f", less {signals:,} signals" if signals else ""
    note(f"p-values: against the events of {null.path}{left_out}")
    return null


_read_run = shared(read_results)


@shared
def _noise_corpus(given: Location, outlook: Config, sharded: bool) -> tuple["NoiseCorpus", int]:
    """And how many signals it leaves out."""
    try:
        source, listing = open_input(given, None, outlook.data)
    except NoSuchArrayError:  # the name was that of the corpus's events
        unnamed = outlook.data.model_copy(update={"variable": None})
        source, listing = open_input(given, None, unnamed)
    noise = listing.take(np.flatnonzero(listing.truth["label"] != 1))
    path = absolute(given) if isinstance(given, Path) else given.path
    return NoiseCorpus(path, outlook, source, noise, sharded), len(listing.ids) - len(noise.ids)


def _are_same(noise: Source | Location, events: Source) -> bool:
    events = whole_source(events)
    noise = noise if isinstance(noise, Path) else whole_source(noise)
    if isinstance(events, ArrayCorpus):
        return isinstance(noise, ArrayCorpus) and noise.strain is events.strain
    path = noise if isinstance(noise, Path) else noise.path
    return path.resolve() == events.path.resolve()


def require_enough(path: Path, events: int, config: Config) -> None:
    if events > limits.NULL_SIZE:
        raise InputError(f"--null {path}: exceeds the limit of {limits.NULL_SIZE:,} events")
    try:
        require_null_size(events, config.null.alpha)
    except InputError as error:
        raise InputError(f"--null {path}: {error}") from None


def _noise_run(results: Results, config: Config) -> "NoiseRun":
    path = results.folder or Path("<run>")
    if results.missing:
        raise InputError(f"--null {path}: that run is not finished")
    ours = Analysis(config, results.noise)
    theirs = Analysis(results.config, results.noise)
    if lacking := [name for name in ours.tested if name not in results.column_names()]:
        remedy = f"Pass its events instead{_or_without(ours, lacking)}"
        raise InputError(f"--null {path}: has no {lacking[0]}. {remedy}")
    shared = [name for name in ours.tested if name in theirs.columns]
    tables = ours.tables_behind(ours.tested) | theirs.tables_behind(shared)
    if change := differences(results.config.meaning(tables), config.meaning(tables)):
        raise InputError(f"--null {path}: was run with other settings: {change}")
    run = NoiseRun(path, results, tuple(ours.tested))
    require_enough(path, len(run.statistics), config)
    return run


def _or_without(analysis: Analysis, columns: list[str]) -> str:
    """Words for how to leave some tested `columns` out of a run, if it has others."""
    others = [name for name in analysis.tested if name not in columns]
    tables = analysis.tables_behind(columns) - analysis.tables_behind(others)
    switches = {f"{table}.enabled" for table in tables} & set(flatten(analysis.config.model_dump()))
    flags = " ".join(f"--set {key}=false" for key in sorted(switches))
    return f", or do without what it lacks, by {flags}" if others and flags else ""


@dataclass(frozen=True)
class NoiseRun:
    """Its statistics are taken as they are."""

    path: Path
    results: Results
    tested: tuple[str, ...]

    @cached_property
    def statistics(self) -> pa.Table:
        """Of its noise events, but for any with a dead detector, which has no NSM."""
        nsm = [f"nsm_{name}" for name in self.results.config.data.detectors]
        table = self.results.table(["label", *nsm, *self.tested])
        is_noise = [label != 1 for label in table["label"].to_pylist()]
        return table.drop_columns("label").filter(is_noise).drop_null().drop_columns(nsm)

    def _columns(self) -> Columns:
        return {name: self.statistics[name].to_numpy() for name in self.statistics.column_names}

    def noise(self) -> UsersNoise:
        return UsersNoise(str(self.path), model=self.results.noise)

    def describe(self) -> dict[str, Any]:
        digest = hashlib.sha256(np.array(list(self._columns().values())).data).hexdigest()[:32]
        return {"source": str(self.path), "size": len(self.statistics), "digest": digest}

    def matches(self, described: NullEntry) -> bool:
        return described.digest == self.describe()["digest"]

    def obtain(
        self, analyses: Sequence[Analysis], executor: Executor, progress: Progress
    ) -> list[Columns]:
        return [self._columns() for _ in analyses]


@dataclass(frozen=True)
class NoiseCorpus:
    """Its events pass through the run's own noise model and stages."""

    path: Path
    config: Config  #: its outlook will do
    source: Source
    listing: Listing
    sharded: bool  #: if so, files that look untouched are not read again by every shard

    def noise(self) -> UsersNoise:
        strain = sample_events(self.config, self.source, self.listing).strain
        return UsersNoise(str(self.path), strain=strain)

    @property
    def _stamp(self) -> str:
        return fingerprint(self.listing.ids, self.listing.stamps.tolist())

    def describe(self) -> dict[str, Any]:
        return self._described

    @cached_property
    def _described(self) -> dict[str, Any]:
        digest = hashlib.sha256()
        size = 0
        for batch in EventReader(self.config).batches(self.source, self.listing.locations, 16):
            digest.update(batch.data)
            size += len(batch)
        identity = {"digest": digest.hexdigest()[:32], "stamp": self._stamp}
        return {"source": str(self.path), "size": size} | identity

    def matches(self, described: NullEntry) -> bool:
        if self.sharded and self.path != IN_MEMORY and described.stamp == self._stamp:
            return True
        return described.digest == self.describe()["digest"]

    def obtain(
        self, analyses: Sequence[Analysis], executor: Executor, progress: Progress
    ) -> list[Columns]:
        each = measure_noise((self.source, self.listing), analyses, executor, progress)
        for analysis, (_, digests) in zip(analyses, each, strict=True):
            if not digests:
                raise InputError(
                    f"--null {self.path}: its events are in other units than the run's"
                )
            require_enough(self.path, len(digests), analysis.config)
            if left_out := len(self.listing.ids) - len(digests):
                note(f"null: {left_out:,} events could not be analysed, and are left out")
        return [measured.tested for measured in each]
