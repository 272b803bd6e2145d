"""Go back from a run's table to its events, and reconstruct their whitened waveforms."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa

from gwtopo.common.files import absolute
from gwtopo.common.progress import Progress
from gwtopo.errors import BadEventError, InputError
from gwtopo.events.batches import Live, live_detectors
from gwtopo.events.noise.model import NoiseModel
from gwtopo.events.results import Results
from gwtopo.io.events.arrays import IN_MEMORY
from gwtopo.io.events.folder import Folder
from gwtopo.io.events.source import OwnShapeError, Source
from gwtopo.io.stored import migrations
from gwtopo.series.masks import MaskedSpectrogram


class WhitenedEvents:
    """A run's events, whitened as the run whitened them: noise has unit variance over all bands."""

    def __init__(self, results: Results) -> None:
        config = results.config
        self.config = config
        self.view = config.first_view
        if results.location == IN_MEMORY:
            raise InputError(
                f"{results.name}: its events were an array; pass that to open_run as source"
            )
        self._results = results
        self._noise = results.noise

    def suited_to(self, name: str) -> "WhitenedEvents":
        """These, or for a recording of its own length or rate, the same with its settings."""
        if not self.config.data.has_own_shapes:
            return self
        source, locations = self._find_in_listing([name])
        (event,) = source.read(locations, self.config.data.shape)
        if not isinstance(event, OwnShapeError):
            return self
        from gwtopo.events.own_shapes import analysis_of

        own = analysis_of(event, self.config, self._noise)
        return WhitenedEvents(replace(self._results, config=own.config, noise=own.noise))

    def events(self, ids: Sequence[str]) -> Iterator[np.ndarray]:
        """``(detectors, samples)`` for each id, with the ends faded out. A dead detector is 0."""
        for event, live in self._read(ids):
            white = np.zeros(event.shape)
            white[list(live)] = self._noise_of(live).whitened(event[None, live]).samples[0]
            yield white

    def _noise_of(self, live: Live) -> NoiseModel:
        is_whole = len(live) == len(self.config.data.detectors)
        return self._noise if is_whole else self._noise.of_detectors(live)

    def _read(self, ids: Sequence[str]) -> Iterator[tuple[np.ndarray, Live]]:
        shape = self.config.data.shape
        source, locations = self._find_as_planned(ids) or self._find_in_listing(ids)
        for name, event in zip(ids, source.read(locations, shape), strict=True):
            if isinstance(event, BadEventError) or not (live := live_detectors(event)):
                raise InputError(f"the event {name!r} cannot be analysed; see unreadable.csv")
            yield np.array(event, np.float64), live

    def _find_as_planned(self, ids: Sequence[str]) -> tuple[Source, list[str]] | None:
        """The events' own files, if they still lie where the run found them.

        Such a file is named after its event, so there is no need to list a folder of thousands.
        """
        path = self._results.location
        data = self.config.data
        if not isinstance(path, Path) or data.recordings or data.stored_detectors:
            return None
        folder = Folder(absolute(path))
        locations = [self._planned.get(name, "") for name in ids]
        if all(folder.holds(place) and os.path.isfile(path / place) for place in locations):  # noqa: PTH113
            return folder, locations
        return None

    def _find_in_listing(self, ids: Sequence[str]) -> tuple[Source, list[str]]:
        source, locations = self._listed
        if absent := [name for name in ids if name not in locations]:
            raise InputError(f"{source.path}: has no event {absent[0]!r}")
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

        source, listing = open_input(self._results.location, None, self.config.data)
        return source, dict(zip(listing.ids, listing.locations, strict=True))

    def waveforms(self, ids: Sequence[str]) -> Iterator[np.ndarray]:
        """``(detectors, samples)`` for each id: what its volumes hold, or its best seed."""
        if "transient" not in self.config.wanted:
            for event in self.events(ids):
                yield np.array([self.block(x).waveform() if x.any() else x for x in event])
            return
        from gwtopo.statistics.interface import Setup
        from gwtopo.statistics.transient import Transient

        @cache
        def transient(live: Live) -> Transient:
            config = self.config.of_detectors(live)
            return Transient(Setup(config, config.data.detectors, self._noise_of(live)))

        for event, live in self._read(ids):
            waveforms = np.zeros(event.shape)
            prepared = self._noise_of(live).prepare(event[None, live])[0]
            waveforms[list(live)] = transient(live).waveforms(prepared)
            yield waveforms

    @property
    def band(self) -> tuple[float, float]:
        """For reconstruction: the first view's, with room for a ringdown."""
        return self.view.band[0], min(2 * self.view.band[1], self.config.data.sample_rate / 2)

    def block(self, x: np.ndarray) -> MaskedSpectrogram:
        """One detector of an event, with its volumes."""
        return MaskedSpectrogram.of_white_strain(
            x, self.config.data.sample_rate, self.view.width, self.band
        )


def ranked_events(results: Results) -> pa.Table:
    """Ids, scores and p-values, loudest first."""
    table = results.table(["id", "label", "score", "p_value", "detected"])
    return table.sort_by([("score", "descending")])


def write_waveforms(results: Results, path: Path, progress: Progress) -> int:
    """The reconstruction in each detector of every detected event. Returns their number.

    Where recordings keep their own shapes, each has its rate, and NaN follows its last sample.
    """
    import h5py

    from gwtopo.io.hdf5 import create_hdf5

    table = ranked_events(results)
    whitened = WhitenedEvents(results)
    table = table.filter(table["detected"])
    ids = table["id"].to_pylist()
    data = whitened.config.data
    with create_hdf5(path) as file:
        file.attrs.update(migrations.stamp("waveforms"))
        file.attrs.update(sample_rate=data.sample_rate, detectors=data.detectors)
        file.create_dataset("id", data=ids, shape=len(ids), dtype=h5py.string_dtype())
        file["score"] = table["score"].to_numpy()
        shape = (len(ids), *data.shape)
        rebuilt = whitened.waveforms(ids)
        if data.has_own_shapes and ids:
            own = results.table(["id", "sample_rate", "duration"]).to_pandas().set_index("id")
            rates, durations = own.loc[ids].to_numpy().T
            file["sample_rate"] = rates
            shape = (*shape[:2], round(np.max(rates * durations)))
            rebuilt = (next(whitened.suited_to(name).waveforms([name])) for name in ids)
        waveforms = file.create_dataset("waveform", shape, np.float32, fillvalue=np.nan)
        with progress.stage("rebuilding", len(ids)) as advance:
            for row, waveform in enumerate(rebuilt):
                waveforms[row, :, : waveform.shape[1]] = waveform
                file.require_written()
                advance(1)
    return len(ids)
