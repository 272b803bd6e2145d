"""From white strain to each detector's loud volumes, by way of overlapping windows."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.lib.stride_tricks import sliding_window_view

from gwtopo.inference.scan import ScannedView
from gwtopo.io.arrow import text_to_arrow, to_arrow
from gwtopo.io.strain import Network
from gwtopo.noise.stretches import runs
from gwtopo.pipeline.analysis import Analysis
from gwtopo.search.conditioning import White, condition
from gwtopo.search.config import SearchConfig
from gwtopo.spectral.backend import Backend, Planes
from gwtopo.spectral.spectrum import white_spectrum

MEASURED = ("time", "frequency", "tstart", "tend", "fstart", "fend", "excess")
SCHEMA = pa.schema(
    [("detector", pa.string()), ("view", pa.string()), *((n, pa.float64()) for n in MEASURED)]
)


@dataclass(frozen=True)
class Windows:
    """Some analysis windows of one detector, after the spectral stage."""

    detector: str
    starts: np.ndarray  #: GPS
    views: list[Planes]


class Scanner:
    """Each window of white strain is an event of one detector, for the pipeline's own stages."""

    def __init__(self, config: SearchConfig) -> None:
        self.config, self.rate = config, config.data.sample_rate
        self._chunk, self._context = config.search.chunk, config.whitening.context
        spectrum = white_spectrum(np.ones(1), self.rate)
        self.analysis = Analysis(config.for_windows(), spectrum, noisy_ends=False)

    def whiten(self, network: Network, detector: str, start: int) -> White:
        """The chunk from `start`, with its context on either side."""
        span = start - self._context, start + self._chunk + self._context
        return condition(network[detector], *span, self.rate, self.config.whitening)

    def windows(self, detector: str, white: White, backend: Backend) -> Iterator[Windows]:
        """The windows whose cores tile the chunk, but for those with no data."""
        (low, high), rate = self.config.search.core, self.rate
        cores = self._context + np.arange(0, self._chunk, high - low)
        length = int((high - low) * rate)
        cores = cores[[white.valid[int(time * rate) :][:length].any() for time in cores]]
        every = sliding_window_view(white.samples, round(self.config.data.duration * rate))
        for first in range(0, len(cores), backend.batch_size):
            starts = cores[first : first + backend.batch_size] - low
            strain = every[np.rint(starts * rate).astype(int), None]
            yield Windows(detector, white.start + starts, backend.transform(strain))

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
        columns = {name: volumes[name][kept] for name in MEASURED}
        for name in ("time", "tstart", "tend"):
            columns[name] += batch.starts[window[kept]]
        labels = [
            text_to_arrow([name] * kept.sum()) for name in (batch.detector, scanned.view.name)
        ]
        return pa.Table.from_arrays([*labels, *map(to_arrow, columns.values())], schema=SCHEMA)

    def live(self, white: White) -> list[list[float]]:
        """The GPS spans of a chunk in which its strain is usable."""
        first = self._context * self.rate
        spans = runs(white.valid[first : first + self._chunk * self.rate])
        return (white.start + (spans + first) / self.rate).tolist()

    def gaussian_noise(self, seed: int) -> pa.Table:
        """The volumes of one chunk of simulated white noise, from GPS time zero."""
        length = (self._chunk + 2 * self._context) * self.rate
        samples = np.random.default_rng([3, self.config.null.seed, seed]).standard_normal(length)
        white = White(-self._context, samples, np.ones(length, bool))
        return self.volumes(self.windows("noise", white, self.analysis.backend))
