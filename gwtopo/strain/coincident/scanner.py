"""From white strain to each detector's loud volumes, by way of overlapping windows."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.lib.stride_tricks import sliding_window_view

from gwtopo.cuda.overlap import transform_each
from gwtopo.events.analysis import Analysis
from gwtopo.events.engine_choice import Engines
from gwtopo.io.arrow import text_to_arrow, to_arrow
from gwtopo.spectral.backend import Backend, Planes
from gwtopo.spectral.spectrum import white_spectrum
from gwtopo.statistics.scan import ScannedView
from gwtopo.strain.conditioning import Segment, White
from gwtopo.strain.config import CoincidentConfig
from gwtopo.strain.gaussian import white_chunk
from gwtopo.strain.segments import contains, merged

MEASURED = ("time", "frequency", "tstart", "tend", "fstart", "fend", "excess")
SCHEMA = pa.schema(
    [("detector", pa.string()), ("view", pa.string()), *((n, pa.float64()) for n in MEASURED)]
)


@dataclass(frozen=True)
class _Cut:
    """Some analysis windows of one detector, before the spectral stage."""

    detector: str
    starts: np.ndarray  #: GPS
    strain: np.ndarray  #: (windows, 1, samples)
    segments: list[Segment]


@dataclass(frozen=True)
class Windows:
    """Some analysis windows of one detector, after the spectral stage."""

    detector: str
    starts: np.ndarray  #: GPS
    views: list[Planes]
    segments: list[Segment]


class Scanner:
    """Each window of white strain is an event of one detector, for the pipeline's own stages."""

    def __init__(self, config: CoincidentConfig) -> None:
        self.config = config
        self.rate = config.data.sample_rate
        self._chunk = config.search.chunk
        self._context = config.whitening.context
        spectrum = white_spectrum(np.ones(1), self.rate)
        windows = config.for_windows()
        self.analysis = Analysis(windows, spectrum, noisy_ends=False)
        self.engines = Engines(self.analysis, has_rows=False)

    def windows(self, whites: Iterable[tuple[str, White]], backend: Backend) -> Iterator[Windows]:
        """The spectral stage, for each detector's name and white strain.

        A GPU works on one detector while the next of `whites` is made.
        """
        size = backend.batch_size
        cuts = (cut for detector, white in whites for cut in self._cut(detector, white, size))
        for cut, transformed in transform_each(backend, cuts, lambda cut: cut.strain):
            yield Windows(cut.detector, cut.starts, transformed.views, cut.segments)

    def _cut(self, detector: str, white: White, batch_size: int) -> Iterator[_Cut]:
        """The windows whose cores tile the chunk, but for those with no data."""
        low, high = self.config.search.core
        rate = self.rate
        cores = self._context + np.arange(0, self._chunk, high - low)
        length = int((high - low) * rate)
        cores = cores[[white.valid[int(time * rate) :][:length].any() for time in cores]]
        every = sliding_window_view(white.samples, round(self.config.data.duration * rate))
        for first in range(0, len(cores), batch_size):
            starts = cores[first : first + batch_size] - low
            strain = every[np.rint(starts * rate).astype(int), None]
            yield _Cut(detector, white.start + starts, strain, white.segments)

    def volumes(self, batches: Iterable[Windows]) -> pa.Table:
        """A volume belongs to the window whose core holds its centre, so it is found once."""
        tables = [SCHEMA.empty_table()]
        for batch in batches:
            views = zip(self.analysis.scanned, batch.views, strict=True)
            tables += [self._in_cores(batch, scanned, planes) for scanned, planes in views]
        order = [(name, "ascending") for name in ("detector", "view", "time")]
        return pa.concat_tables(tables).sort_by(order)

    def _in_cores(self, batch: Windows, scanned: ScannedView, planes: Planes) -> pa.Table:
        window, volumes = scanned.above(planes, self.config.scan.threshold)
        low, high = self.config.search.core
        kept = (low <= volumes["time"]) & (volumes["time"] < high)
        time = volumes["time"] + batch.starts[window]
        for segment in batch.segments:
            is_within = (segment.start <= time) & (time < segment.end)
            kept &= ~(is_within & contains(merged(segment.empty), volumes["frequency"]))
        columns = {name: volumes[name][kept] for name in MEASURED}
        for name in ("time", "tstart", "tend"):
            columns[name] += batch.starts[window[kept]]
        labels = [
            text_to_arrow([name] * kept.sum()) for name in (batch.detector, scanned.view.name)
        ]
        return pa.Table.from_arrays([*labels, *map(to_arrow, columns.values())], schema=SCHEMA)

    def gaussian_noise(self, number: int) -> pa.Table:
        """The volumes of one chunk of simulated white noise, from GPS time zero."""
        white = white_chunk(self.config, number)
        return self.volumes(self.windows([("noise", white)], self.analysis.backend))
