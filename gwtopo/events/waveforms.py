"""Reconstruct the whitened waveforms of a run's events."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gwtopo.common.progress import Progress
from gwtopo.events import own_shapes, subsets
from gwtopo.events.analysed import AnalysedEvents
from gwtopo.events.analysis import Analysis
from gwtopo.events.batches import Live, live_detectors
from gwtopo.events.results import Results
from gwtopo.events.scoring import ScoringVolume, scoring_volume
from gwtopo.events.settings.config import Config
from gwtopo.events.tested_holes import PapersTest, papers_test
from gwtopo.io.events.source import OwnShapeError
from gwtopo.io.stored import migrations
from gwtopo.series.masks import MaskedSpectrogram
from gwtopo.statistics.columns import SCORE
from gwtopo.statistics.ends import SCORE_OF_ENDS, Ends
from gwtopo.statistics.paper import OF_THE_TESTS, STATISTICS

#: The detectors' own volumes stand for the one that gave the score if they hold this share of it.
_SHARE_HELD = 0.5

#: How the columns start that say what an event's tests found.
_OF_TESTS = (SCORE, *STATISTICS, *OF_THE_TESTS)


@dataclass(frozen=True, eq=False)
class WhitenedEvent:
    """An event as its run saw it. Arrays have a row for each detector that is `live` in it."""

    analysis: Analysis  #: of those detectors
    live: Live
    strain: np.ndarray
    stored: Callable[[str], float]  #: its value in a test's column of the run's table

    @property
    def config(self) -> Config:
        return self.analysis.config

    @cached_property
    def _is_loudest_at_an_end(self) -> bool:
        """If so, it was detected by what the views fade out, and not by its score."""
        return "ends" in self.config.wanted and self.stored(SCORE_OF_ENDS) > self.stored(SCORE)

    @cached_property
    def white(self) -> np.ndarray:
        """Noise has unit variance over all bands. The ends are faded out, unless they matter."""
        noise = self.analysis.noise
        if self._is_loudest_at_an_end:
            ends = cast(Ends, self.analysis["ends"])
            return ends.whitened(noise.prepare(self.strain[None]))[0].astype(np.float64)
        return noise.whitened(self.strain[None]).samples[0].astype(np.float64)

    @property
    def band(self) -> tuple[float, float]:
        """For reconstruction: the first view's, with room for a ringdown."""
        low, high = self.config.first_view.band
        return low, min(2 * high, self.config.data.sample_rate / 2)

    @property
    def span(self) -> tuple[float, float]:
        """For pictures: the times of the first view, and of any other that is scored."""
        if self._is_loudest_at_an_end:
            return 0.0, self.config.data.duration
        starts, ends = zip(self.config.first_view.time, self.config.searched_time, strict=True)
        return min(starts), max(ends)

    @cached_property
    def blocks(self) -> list[MaskedSpectrogram]:
        """Each detector by itself, with its own volumes."""
        rate = self.config.data.sample_rate
        width = self.config.first_view.width
        return [MaskedSpectrogram.of_white_strain(x, rate, width, self.band) for x in self.white]

    @cached_property
    def scoring(self) -> ScoringVolume | None:
        if self._is_loudest_at_an_end:
            return None
        return scoring_volume(self.analysis, self.strain, self.stored)

    @cached_property
    def papers_test(self) -> PapersTest:
        """Only for a run that does that test."""
        return papers_test(self.analysis, self.strain, self.stored)

    @cached_property
    def waveforms(self) -> np.ndarray:
        """What the volume that gave the score holds, and the detectors' own volumes.

        Those hold more of a loud signal, since no view's edge cuts it off. They miss a faint one.
        """
        scored = self.scoring.waveforms if self.scoring else np.zeros(self.strain.shape)
        if "transient" in self.config.wanted:  # its seed is followed up in every detector
            return scored
        own = np.array([block.waveform() for block in self.blocks])
        held = np.vdot(own, scored) / (np.vdot(scored, scored) or 1.0)
        return own if held >= _SHARE_HELD else own + (1 - held) * scored


def whitened_events(results: Results, ids: Sequence[str]) -> Iterator[WhitenedEvent]:
    """A recording that has its own length or rate comes with the settings that suit it."""
    whole = Analysis(results.config, results.noise)
    analysis_of = cache(partial(subsets.analysis_of, whole))

    @cache
    def rows() -> pd.DataFrame:
        """In one pass, since each reads the whole table."""
        names = [name for name in results.column_names() if name.startswith(_OF_TESTS)]
        wanted = pc.field("id").isin(ids)
        parts = (part.filter(wanted) for part in results.parts(["id", *names]))
        return pa.concat_tables(parts).to_pandas().set_index("id")

    def stored(event: str, name: str) -> float:
        return float(rows()[name][event])

    for name, event in zip(ids, AnalysedEvents(results).read(ids), strict=True):
        samples = event.samples if isinstance(event, OwnShapeError) else event
        live = live_detectors(samples)
        if isinstance(event, OwnShapeError):
            analysis = own_shapes.analysis_of(event, whole.config, whole.noise)
        else:
            analysis = whole if len(live) == len(samples) else analysis_of(live)
        strain = np.array(samples[list(live)], np.float64)
        yield WhitenedEvent(analysis, live, strain, partial(stored, name))


def waveforms_of(results: Results, ids: Sequence[str]) -> Iterator[np.ndarray]:
    """``(detectors, samples)`` for each id. A dead detector is 0."""
    for event in whitened_events(results, ids):
        waveforms = np.zeros((len(results.config.data.detectors), event.strain.shape[1]))
        waveforms[list(event.live)] = event.waveforms
        yield waveforms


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
    table = table.filter(table["detected"])
    ids = table["id"].to_pylist()
    data = results.config.data
    with create_hdf5(path) as file:
        file.attrs.update(migrations.stamp("waveforms"))
        file.attrs.update(sample_rate=data.sample_rate, detectors=data.detectors)
        file.create_dataset("id", data=ids, shape=len(ids), dtype=h5py.string_dtype())
        file["score"] = table["score"].to_numpy()
        shape = (len(ids), *data.shape)
        if data.has_own_shapes and ids:
            own = results.table(["id", "sample_rate", "duration"]).to_pandas().set_index("id")
            rates, durations = own.loc[ids].to_numpy().T
            file["sample_rate"] = rates
            shape = (*shape[:2], round(np.max(rates * durations)))
        waveforms = file.create_dataset("waveform", shape, np.float32, fillvalue=np.nan)
        with progress.stage("rebuilding", len(ids)) as advance:
            for row, waveform in enumerate(waveforms_of(results, ids)):
                waveforms[row, :, : waveform.shape[1]] = waveform
                file.require_written()
                advance(1)
    return len(ids)
