"""Go back from a run's table to its events, and reconstruct their whitened waveforms."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import h5py
import numpy as np
import pyarrow as pa

from gwtopo.analysis.transients import TransientStage
from gwtopo.common.files import atomic
from gwtopo.corpus.inputs import open_input
from gwtopo.corpus.results import Results
from gwtopo.errors import BadEventError, InputError
from gwtopo.execution import Progress
from gwtopo.io.events.arrays import IN_MEMORY
from gwtopo.series.masks import MaskedSpectrogram


class WhitenedEvents:
    """A run's events, whitened as the run whitened them: noise has unit variance over all bands."""

    def __init__(self, results: Results) -> None:
        config = results.config
        self.config = config
        data = config.data
        self.view = config.first_view
        if results.location == IN_MEMORY:
            raise InputError(
                f"{results.name}: its events were an array; pass that to open_run as source"
            )
        self._source, listing = open_input(results.location, None, data)
        self._locations = dict(zip(listing.ids, listing.locations, strict=True))
        self._noise = results.noise

    def events(self, ids: Sequence[str]) -> Iterator[np.ndarray]:
        """``(detectors, samples)`` for each id, with the noisy ends faded out."""
        for event in self._read(ids):
            yield self._noise.whitened(event).samples[0].astype(float)

    def _read(self, ids: Sequence[str]) -> Iterator[np.ndarray]:
        """Each event as a batch of its own."""
        shape = self.config.data.shape
        if absent := [name for name in ids if name not in self._locations]:
            raise InputError(f"{self._source.path}: has no event {absent[0]!r}")
        locations = [self._locations[name] for name in ids]
        for name, event in zip(ids, self._source.read(locations, shape), strict=True):
            if isinstance(event, BadEventError) or not np.isfinite(event).all():
                raise InputError(f"the event {name!r} cannot be analysed; see unreadable.csv")
            yield np.array([event], np.float64)

    def waveforms(self, ids: Sequence[str]) -> Iterator[np.ndarray]:
        """``(detectors, samples)`` for each id: what its volumes hold, or its best seed."""
        if coherence := self.config.coherence:
            stage = TransientStage(self.config, coherence, self._noise)
            yield from (stage.waveforms(self._noise.prepare(one)[0]) for one in self._read(ids))
            return
        for event in self.events(ids):
            yield np.array([self.block(x).waveform() for x in event])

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
    """The reconstruction in each detector of every detected event. Returns their number."""
    table = ranked_events(results)
    whitened = WhitenedEvents(results)
    table = table.filter(table["detected"])
    ids = table["id"].to_pylist()
    data = whitened.config.data
    with atomic(path) as draft, h5py.File(draft, "w", locking=False) as file:
        file.attrs.update(format_version=1, sample_rate=data.sample_rate, detectors=data.detectors)
        file.create_dataset("id", data=ids, shape=len(ids), dtype=h5py.string_dtype())
        file["score"] = table["score"].to_numpy()
        waveforms = file.create_dataset("waveform", (len(ids), *data.shape), np.float32)
        with progress.stage("rebuilding", len(ids)) as advance:
            for row, waveform in enumerate(whitened.waveforms(ids)):
                waveforms[row] = waveform
                advance(1)
    return len(ids)
