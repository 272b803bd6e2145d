"""Find a run's events again, and make sure that they are those which it analysed."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.dtypes import StringDType

from gwtopo.common.files import absolute
from gwtopo.errors import BadEventError, InputError
from gwtopo.events.analysis import Analysis
from gwtopo.events.results import Results
from gwtopo.io.digest import digest
from gwtopo.io.events.arrays import IN_MEMORY, for_task
from gwtopo.io.events.folder import Folder
from gwtopo.io.events.source import OwnShapeError, Shape, Source
from gwtopo.statistics.columns import stack

_REMEDY = "Give the run's own events: with --corpus, or to open_run as source"

#: So many events are compared when a corpus is offered. Each is compared again when it is used.
_SAMPLE = 8

#: An event without a digest must give its NSM again to within this share.
_NSM_TOLERANCE = 0.01


@dataclass(frozen=True)
class Lot:
    """Some of a run's events: where they are now, and what they were. A task can carry it."""

    run: str  #: its name, for messages
    source: Source
    shape: Shape
    ids: np.ndarray
    locations: np.ndarray
    digests: np.ndarray  #: as bytes, which are empty if the run kept none

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, rows: slice | list[int]) -> "Lot":
        own = {name: getattr(self, name)[rows] for name in ("ids", "locations", "digests")}
        return replace(self, **own)

    def __reduce__(self) -> tuple:
        source = for_task(self.source, self.locations.tolist())
        return Lot, (self.run, source, self.shape, self.ids, self.locations, self.digests)

    def read(self) -> Iterator[np.ndarray | OwnShapeError]:
        """Each event, or a recording that has a shape of its own. One that differs is refused."""
        events = self.source.read(self.locations.tolist(), self.shape)
        for name, kept, event in zip(self.ids, self.digests, events, strict=True):
            if isinstance(event, BadEventError) and not isinstance(event, OwnShapeError):
                raise InputError(f"{self.source.path}: the event {name!r} {event}. {_REMEDY}")
            if kept and digest(_samples_of(event)) != kept.decode():
                raise self.refusal(name)
            yield event

    def refusal(self, name: str) -> InputError:
        return InputError(
            f"{self.source.path}: the samples of {name!r} are not those that {self.run} "
            f"analysed. {_REMEDY}"
        )


def _samples_of(event: np.ndarray | OwnShapeError) -> np.ndarray:
    return event.samples if isinstance(event, OwnShapeError) else event


class AnalysedEvents:
    """The only way from a run's table back to samples."""

    def __init__(self, results: Results) -> None:
        location = results.location
        if location == IN_MEMORY:
            raise InputError(
                f"{results.name}: its events were an array; pass that to open_run as source"
            )
        if isinstance(location, Path) and not os.path.exists(location):  # noqa: PTH110
            raise InputError(f"{location}: no such file or folder. {_REMEDY}")
        self._results = results
        self._data = results.config.data
        self._ids = results.table(["id"])["id"].combine_chunks()

    def read(self, ids: Sequence[str]) -> Iterator[np.ndarray | OwnShapeError]:
        """``(detectors, samples)`` for each id, or a recording that has a shape of its own."""
        return self._read(self._lot(pa.array(ids, pa.string())))

    def verify(self, sample: bool = False) -> None:
        """Compare all the events, or a `sample` from all over the run."""
        step = 1 + len(self._ids) // _SAMPLE if sample else 1
        for _ in self._read(self._lot(self._ids[::step])):
            pass

    def all(self) -> Lot:
        """In the table's order. If the run kept no digests, its events are compared here."""
        lot = self._lot(self._ids)
        if not lot.digests.all():
            self.verify()
        return lot

    def _read(self, lot: Lot) -> Iterator[np.ndarray | OwnShapeError]:
        for name, kept, event in zip(lot.ids, lot.digests, lot.read(), strict=True):
            if not kept and not self._has_its_nsm(name, _samples_of(event)):
                raise lot.refusal(name)
            yield event

    def _lot(self, ids: pa.Array) -> Lot:
        results = self._results
        rows = pc.index_in(ids, self._ids)
        if rows.null_count:
            raise InputError(self._why_absent(ids.filter(rows.is_null())[0].as_py()))
        digests = np.fromiter(results.digests(), "S32", len(self._ids))[rows.to_numpy()]
        source, locations = self._find_as_planned(ids) or self._find_in_listing(ids)
        return Lot(results.name, source, self._data.shape, _compact(ids), locations, digests)

    def _why_absent(self, name: str) -> str:
        results = self._results
        if name not in results.plan()["id"].to_pylist():
            return f"{results.name}: has no event {name!r}"
        if any(entry.id == name for entry in results.all_unreadable):
            return f"the event {name!r} cannot be analysed; see unreadable.csv"
        return f"the event {name!r} is not analysed yet. Run again to finish {results.name}"

    def _has_its_nsm(self, name: str, samples: np.ndarray) -> bool:
        stored, analysis = self._nsm
        if not np.isfinite(samples).all():
            return False
        measured = analysis.measure([analysis.transform(np.array(samples[None], np.float64))])
        return np.allclose(stack(measured, list(stored)), stored.loc[name], rtol=_NSM_TOLERANCE)

    @cached_property
    def _nsm(self) -> tuple[pd.DataFrame, Analysis]:
        """The run's values by id, and what gives them."""
        results = self._results
        names = [f"nsm_{detector}" for detector in self._data.detectors]
        stored = results.table(["id", *names]).to_pandas().set_index("id")
        return stored, Analysis(results.config, results.noise).giving(names)

    def _find_as_planned(self, ids: pa.Array) -> tuple[Source, np.ndarray] | None:
        """The events' own files, if they still lie where the run found them.

        Such a file is named after its event, so there is no need to list a folder of thousands.
        """
        path = self._results.location
        if not isinstance(path, Path) or self._data.recordings or self._data.stored_detectors:
            return None
        folder = Folder(absolute(path))
        plan = self._results.plan()
        locations = _compact(plan["location"].take(pc.index_in(ids, plan["id"])))
        if all(folder.holds(place) and os.path.isfile(path / place) for place in locations):  # noqa: PTH113
            return folder, locations
        return None

    def _find_in_listing(self, ids: pa.Array) -> tuple[Source, np.ndarray]:
        from gwtopo.events.settings.inputs import open_input

        try:
            source, listing = open_input(self._results.location, None, self._data)
        except InputError as error:
            raise InputError(f"{error}. {_REMEDY}") from error
        rows = pc.index_in(ids, pa.array(listing.ids, pa.string()))
        if rows.null_count:
            absent = ids.filter(rows.is_null())[0].as_py()
            raise InputError(f"{source.path}: has no event {absent!r}. {_REMEDY}")
        return source, np.array(listing.locations, StringDType())[rows.to_numpy()]


def _compact(texts: pa.Array | pa.ChunkedArray) -> np.ndarray:
    """Without a Python object for each, and in a form of which a slice is pickled alone."""
    return np.fromiter((text.as_py() for text in texts), StringDType(), len(texts))
