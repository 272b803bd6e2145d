"""Find a run's events again, and make sure that they are those which it analysed."""

import os
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from gwtopo.common.files import absolute
from gwtopo.errors import BadEventError, InputError
from gwtopo.events.analysis import Analysis
from gwtopo.events.results import Results
from gwtopo.io.digest import digest
from gwtopo.io.events.arrays import IN_MEMORY
from gwtopo.io.events.folder import Folder
from gwtopo.io.events.source import OwnShapeError, Source
from gwtopo.statistics.columns import stack

_REMEDY = "Give the run's own events: with --corpus, or to open_run as source"

#: So many events are compared when a corpus is offered. Each is compared again when it is used.
_SAMPLE = 8

#: An event without a digest must give its NSM again to within this share.
_NSM_TOLERANCE = 0.01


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

    def read(self, ids: Sequence[str]) -> Iterator[np.ndarray | OwnShapeError]:
        """``(detectors, samples)`` for each id, or a recording that has a shape of its own."""
        if absent := [name for name in ids if name not in self._digests.index]:
            raise InputError(self._why_absent(absent[0]))
        source, locations = self._find_as_planned(ids) or self._find_in_listing(ids)
        for name, event in zip(ids, source.read(locations, self._data.shape), strict=True):
            if isinstance(event, BadEventError) and not isinstance(event, OwnShapeError):
                raise InputError(f"{source.path}: the event {name!r} {event}. {_REMEDY}")
            samples = event.samples if isinstance(event, OwnShapeError) else event
            if not self._is_same(name, samples):
                raise InputError(
                    f"{source.path}: the samples of {name!r} are not those that "
                    f"{self._results.name} analysed. {_REMEDY}"
                )
            yield event

    def verify(self, sample: bool = False) -> None:
        """Compare all the events, or a `sample` from all over the run."""
        ids = self._digests.index
        for _ in self.read(ids[:: 1 + len(ids) // _SAMPLE if sample else 1].tolist()):
            pass

    def _why_absent(self, name: str) -> str:
        results = self._results
        if name not in self._planned:
            return f"{results.name}: has no event {name!r}"
        if any(entry.id == name for entry in results.all_unreadable):
            return f"the event {name!r} cannot be analysed; see unreadable.csv"
        return f"the event {name!r} is not analysed yet. Run again to finish {results.name}"

    def _is_same(self, name: str, samples: np.ndarray) -> bool:
        if kept := self._digests[name]:
            return bool(digest(samples) == kept)
        stored, analysis = self._nsm
        if not np.isfinite(samples).all():
            return False
        measured = analysis.measure([analysis.transform(np.array(samples[None], np.float64))])
        return np.allclose(stack(measured, list(stored)), stored.loc[name], rtol=_NSM_TOLERANCE)

    @cached_property
    def _digests(self) -> pd.Series:
        """By id."""
        ids = self._results.table(["id"])["id"].to_pandas()
        return pd.Series(list(self._results.digests()), ids)

    @cached_property
    def _nsm(self) -> tuple[pd.DataFrame, Analysis]:
        """The run's values by id, and what gives them."""
        results = self._results
        names = [f"nsm_{detector}" for detector in self._data.detectors]
        stored = results.table(["id", *names]).to_pandas().set_index("id")
        return stored, Analysis(results.config, results.noise).giving(names)

    def _find_as_planned(self, ids: Sequence[str]) -> tuple[Source, list[str]] | None:
        """The events' own files, if they still lie where the run found them.

        Such a file is named after its event, so there is no need to list a folder of thousands.
        """
        path = self._results.location
        if not isinstance(path, Path) or self._data.recordings or self._data.stored_detectors:
            return None
        folder = Folder(absolute(path))
        locations = [self._planned[name] for name in ids]
        if all(folder.holds(place) and os.path.isfile(path / place) for place in locations):  # noqa: PTH113
            return folder, locations
        return None

    def _find_in_listing(self, ids: Sequence[str]) -> tuple[Source, list[str]]:
        source, locations = self._listed
        if absent := [name for name in ids if name not in locations]:
            raise InputError(f"{source.path}: has no event {absent[0]!r}. {_REMEDY}")
        return source, [locations[name] for name in ids]

    @cached_property
    def _planned(self) -> dict[str, str]:
        """By id, where each event was when the run began."""
        plan = self._results.plan()
        return dict(zip(plan["id"].to_pylist(), plan["location"].to_pylist(), strict=True))

    @cached_property
    def _listed(self) -> tuple[Source, dict[str, str]]:
        """The corpus, and by id, where each event is now."""
        from gwtopo.events.settings.inputs import open_input

        source, listing = open_input(self._results.location, None, self._data)
        return source, dict(zip(listing.ids, listing.locations, strict=True))
