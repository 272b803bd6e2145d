"""The work on one chunk of a search: from strain files to each detector's loud volumes."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pyarrow as pa
from numpy.lib.stride_tricks import sliding_window_view

from gwtopo.execution.process import tune_process
from gwtopo.gpu import gpu_name
from gwtopo.io.strain import Network
from gwtopo.pipeline.analysis import Analysis
from gwtopo.pipeline.config import Config, Search
from gwtopo.pipeline.store import Receipt, RunStore
from gwtopo.search.conditioning import White, condition
from gwtopo.search.segments import runs
from gwtopo.spectral.backend import Backend, Planes
from gwtopo.spectral.cuda.probe import checked_backend
from gwtopo.spectral.spectrum import white_spectrum
from gwtopo.topology.scan import scan_all

MEASURED = ("time", "frequency", "tstart", "tend", "fstart", "fend", "excess")
SCHEMA = pa.schema(
    [("detector", pa.string()), ("view", pa.string()), *((n, pa.float64()) for n in MEASURED)]
)


@dataclass(frozen=True)
class Span:
    """A task: `Search.chunk` seconds of all detectors, from a GPS time that is a multiple of it."""

    store: RunStore
    fingerprint: str
    network: Network
    number: int
    start: int


@dataclass(frozen=True)
class Windows:
    """Some analysis windows of one detector, after the spectral stage."""

    detector: str
    starts: np.ndarray  #: GPS
    views: list[Planes]


class Scanner:
    """Each window of white strain is an event of one detector, for the pipeline's own stages."""

    def __init__(self, config: Config) -> None:
        assert config.search is not None
        self.config, self.rate = config, int(config.data.sample_rate)
        self.search: Search = config.search
        self.analysis = Analysis(config, white_spectrum(np.ones(1), self.rate))

    @cached_property
    def gpu(self) -> Backend:
        return checked_backend(self.analysis.plan, self.analysis.probe())[0]

    def whiten(self, network: Network, detector: str, start: int) -> White:
        span = start - self.search.context, start + self.search.chunk + self.search.context
        highpass = self.config.whitening.highpass[0]
        return condition(network[detector], *span, self.rate, highpass, self.search)

    def windows(self, detector: str, white: White, backend: Backend) -> Iterator[Windows]:
        """The windows whose cores tile the chunk, but for those with no data."""
        (low, high), rate = self.search.core, self.rate
        cores = self.search.context + np.arange(0, self.search.chunk, high - low)
        cores = cores[
            [white.valid[int(t * rate) :][: int((high - low) * rate)].any() for t in cores]
        ]
        every = sliding_window_view(white.samples, self.config.data.shape[1])
        for first in range(0, len(cores), backend.batch_size):
            starts = cores[first : first + backend.batch_size] - low
            strain = every[np.rint(starts * rate).astype(int), None]
            yield Windows(detector, white.start + starts, backend.transform(strain))

    def volumes(self, batches: Iterable[Windows]) -> pa.Table:
        """A volume belongs to the window whose core holds its centre, so it is found once."""
        tables, (low, high) = [SCHEMA.empty_table()], self.search.core
        for batch in batches:
            for scanned, planes in zip(self.analysis.scanned, batch.views, strict=True):
                found = planes.zeros, planes.offsets, planes.decoded_power()
                plane, volumes = scan_all(
                    *found, scanned.posts, scanned.scan, self.search.threshold
                )
                scanned.to_physical(volumes)
                kept = (low <= volumes["time"]) & (volumes["time"] < high)
                columns = {name: volumes[name][kept] for name in MEASURED}
                for name in ("time", "tstart", "tend"):
                    columns[name] += batch.starts[plane[kept]]
                names = {"detector": batch.detector, "view": scanned.view.name}
                labels = {key: [value] * int(kept.sum()) for key, value in names.items()}
                tables.append(pa.table(labels | columns, SCHEMA))
        order = [(name, "ascending") for name in ("detector", "view", "time")]
        return pa.concat_tables(tables).sort_by(order)

    def live(self, white: White) -> list[list[float]]:
        first = self.search.context * self.rate
        spans = runs(white.valid[first : first + self.search.chunk * self.rate])
        return (white.start + (spans + first) / self.rate).tolist()

    def gaussian_noise(self, seed: int) -> pa.Table:
        """The volumes of one chunk of simulated white noise, from GPS time zero."""
        length = (self.search.chunk + 2 * self.search.context) * self.rate
        samples = np.random.default_rng([3, self.config.null.seed, seed]).standard_normal(length)
        white = White(-self.search.context, samples, np.ones(length, bool))
        return self.volumes(self.windows("noise", white, self.analysis.backend))


@lru_cache(maxsize=2)
def scanner_of(store: RunStore, fingerprint: str) -> Scanner:
    return Scanner(Config.model_validate(store.read_manifest().config))


Staged = tuple[Iterable[Windows], Receipt]


def _stage(span: Span, on_gpu: bool) -> Staged:
    tune_process()
    scanner = scanner_of(span.store, span.fingerprint)
    backend = scanner.gpu if on_gpu else scanner.analysis.backend
    strain = {name: scanner.whiten(span.network, name, span.start) for name in span.network}
    live = {name: scanner.live(white) for name, white in strain.items()}
    batches = (w for name, white in strain.items() for w in scanner.windows(name, white, backend))
    device = f"cuda: {gpu_name()}" if on_gpu else "cpu"
    return batches, Receipt(span.fingerprint, span.number, device, [0], [], live)


def finish_span(span: Span, staged: Staged) -> Receipt:
    with span.store.noting_failure(span.number):
        batches, receipt = staged
        span.store.write_part(scanner_of(span.store, span.fingerprint).volumes(batches), receipt)
        return receipt


def analyse_span(span: Span) -> Receipt:
    with span.store.noting_failure(span.number):
        return finish_span(span, _stage(span, on_gpu=False))


def stage_span(span: Span) -> Staged:
    with span.store.noting_failure(span.number):
        batches, receipt = _stage(span, on_gpu=True)
        return list(batches), receipt


def probe_gpu(store: RunStore, fingerprint: str) -> str:
    _ = scanner_of(store, fingerprint).gpu
    return gpu_name()


def chunk_starts(network: Network, chunk: int) -> list[int]:
    stretches = [stretch for stretches in network.values() for stretch in stretches]
    numbers = {n for s in stretches for n in range(int(s.start // chunk), math.ceil(s.end / chunk))}
    return [chunk * number for number in sorted(numbers)]
