"""The chunks of a search, and the work on each: from its strain files to its part."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from operator import attrgetter
from typing import Any, Self

import numpy as np

from gwtopo.errors import InputError
from gwtopo.execution.tasks import Part as Output
from gwtopo.io.digest import digest
from gwtopo.io.stored.lifecycle import refusal
from gwtopo.io.stored.manifests import SearchManifest
from gwtopo.io.stored.parts import read_part
from gwtopo.io.stored.store import PartRecord, RunStore
from gwtopo.io.strain import Network
from gwtopo.io.strain.memory import for_task
from gwtopo.io.strain.stretch import joined, read_spans
from gwtopo.spectral.stretches import runs
from gwtopo.statistics.transients.slides import Slides
from gwtopo.strain.conditioning import White, condition
from gwtopo.strain.config import YEAR, SearchConfig
from gwtopo.strain.engines import CPU, Engine, engine_for
from gwtopo.strain.gates import Gate
from gwtopo.strain.methods.interface import Method, Part
from gwtopo.strain.plan import chosen, chunk_times
from gwtopo.strain.segments import coincident, duration, merged
from gwtopo.strain.shared_noise import shared_noise
from gwtopo.strain.slides import Circle, Clock, close_circle
from gwtopo.strain.traces import Trace
from gwtopo.strain.whitened import WhitenedStore


def files_near(network: Network, start: int, end: int) -> Network:
    """Only the files that reach into a span, so that tasks stay small."""
    near = {}
    for detector, stretches in network.items():
        first = bisect_right(stretches, start, key=attrgetter("end"))
        last = bisect_left(stretches, end, key=attrgetter("start"))
        if own := stretches[first:last]:
            near[detector] = [for_task(s, start, end).marked_within(start, end) for s in own]
    return near


@dataclass(frozen=True)
class Span:
    """The GPS seconds of one chunk. Strain is read for its context on either side too."""

    config: SearchConfig
    network: Network
    start: int
    end: int

    @classmethod
    def of(cls, config: SearchConfig, network: Network, start: int, end: int) -> Self:
        context = config.whitening.context
        return cls(config, files_near(network, start - context, end + context), start, end)

    @property
    def recipe(self) -> dict[str, Any]:
        """What goes into its part, besides the settings and the samples. It is plain JSON."""
        stretches = [
            {
                "detector": detector,
                "span": (float(stretch.start), float(stretch.end)),
                "sample_rate": stretch.sample_rate,
                "gaps": stretch.vetoed,
                "vetoes": stretch.glitchy,
            }
            for detector, own in self.network.items()
            for stretch in own
        ]
        return {"start": self.start, "end": self.end, "stretches": stretches}

    @classmethod
    def of_recipe(cls, config: SearchConfig, network: Network, recipe: dict[str, Any]) -> Self:
        """It reads just what a stored part was made from, whatever the `network` has gained."""
        span = cls.of(config, network, recipe["start"], recipe["end"])
        gaps = {(each["detector"], *each["span"]): each["gaps"] for each in recipe["stretches"]}
        then = {
            detector: [
                replace(stretch, failing={}, skipped=joined(gaps[key]))
                for stretch in own
                if (key := (detector, stretch.start, stretch.end)) in gaps
            ]
            for detector, own in span.network.items()
        }
        return replace(span, network=then)

    @property
    def _read(self) -> tuple[int, int]:
        context = self.config.whitening.context
        return self.start - context, self.end + context

    def digests(self) -> list[str]:
        """Those that `whiten` would note for the files as they are now."""
        found = (raw for each in self.network.values() for raw in read_spans(each, *self._read))
        return [digest(raw.seconds) for raw in found]

    def whiten(self, detector: str, engine: Engine = CPU) -> White:
        stretches = self.network[detector]
        return condition(stretches, *self._read, self.config, detector, engine.transformer)

    def refusal(self, store: RunStore) -> InputError:
        """For when they are not those of its part in `store`."""
        return refusal(store, f"the samples differ, in or near GPS {self.start} to {self.end}")

    def gates(self, white: White) -> list[Gate]:
        """Those in the chunk itself."""
        return [gate for gate in white.gates if self.start <= gate.time < self.end]

    def live(self, white: White) -> list[list[float]]:
        """The GPS spans in which the chunk's own strain is usable."""
        rate = self.config.sample_rate
        first, last = ((time - white.start) * rate for time in (self.start, self.end))
        return (self.start + runs(white.valid[first:last]) / rate).tolist()

    def traces(self, detector: str, white: White) -> list[Trace]:
        """What was found in the chunk itself, and within the search's band."""
        lowest, highest = self.config.band
        band = max(lowest, self.config.whitening.highpass[1]), highest
        found = [trace.within(self.start, self.end) for trace in white.traces]
        for segment in white.segments:
            if segment.start < self.end and segment.end > self.start:
                found += [Trace("band", detector, *each).within(*band) for each in segment.empty]
                found += [Trace("shape", detector, *each).within(*band) for each in segment.unflat]
        return [trace for trace in found if trace]


@dataclass(frozen=True)
class Details:
    """What a chunk keeps in the `details` of its part's record."""

    gates: list[Gate]
    traces: list[Trace]
    clock: Clock | None  #: None if nothing in the chunk could be searched

    @classmethod
    def of(cls, record: PartRecord) -> Self:
        details = record.details
        return cls(
            gates=[Gate(**entry) for entry in details["gates"]],
            traces=[Trace(**entry) for entry in details["traces"]],
            clock=Clock(**details["clock"]) if details["clock"] else None,
        )


def live_times(record: PartRecord, detectors: Sequence[str]) -> np.ndarray:
    """The usable seconds of each in a chunk."""
    return np.array([duration(merged(record.live.get(name, []))) for name in detectors])


def stored_part(
    store: RunStore,
    record: PartRecord,
    detectors: Sequence[str],
    columns: Sequence[str] | None = None,
) -> Part:
    """Of a chunk that had usable strain, in a search of `detectors`."""
    clock = Details.of(record).clock
    assert clock is not None
    table = read_part(store.part_path(record.chunk), columns)
    return Part(table, clock, live_times(record, detectors))


@dataclass(frozen=True)
class Chunk:
    """A `Task`: the search of one span, at zero lag and in its own slides."""

    store: RunStore
    fingerprint: str  #: that which its part is to carry
    number: int
    span: Span
    method: Method
    alone: bool  #: whether the whole search has one detector
    keeps_strain: bool  #: whether a second pass is likely to need its whitened strain

    @property
    def stores(self) -> list[RunStore]:
        return [self.store]

    @property
    def sizes(self) -> dict[int, int]:
        return {self.number: self.span.end - self.span.start}

    def perform(self, has_gpu: bool, report: Callable[[float], None]) -> list[Output]:
        span = self.span
        rate = self.method.config.sample_rate
        slides = self.method.config.search.slides
        engine = engine_for(has_gpu)
        whites = {detector: span.whiten(detector, engine) for detector in span.network}
        circle = close_circle(whites, span.start, span.end, rate, slides, self.alone, engine)
        if circle is None:
            table = self.method.schema.empty_table()
        else:
            table = self.method.analyse(circle, report)
            if self.keeps_strain and circle.clock.background_time:
                self._whitened.save(self.number, whites)
        return [(table, self._record(whites, circle, engine))]

    @property
    def _whitened(self) -> WhitenedStore:
        return WhitenedStore(self.store.folder, self.fingerprint)

    def circle_again(self, record: PartRecord, slides: Slides) -> Circle:
        """That from which its part was made, but for other `slides`."""
        span = self.span
        whites = self._whitened.load(self.number)
        if whites is None:
            whites = {detector: span.whiten(detector) for detector in span.network}
            if [digest for white in whites.values() for digest in white.digests] != record.digests:
                raise span.refusal(self.store)
            self._whitened.save(self.number, whites)  # other tiles may need it too
        rate = self.method.config.sample_rate
        circle = close_circle(whites, span.start, span.end, rate, slides, self.alone)
        assert circle is not None
        return circle

    def _record(
        self, whites: dict[str, White], circle: Circle | None, engine: Engine
    ) -> PartRecord:
        span = self.span
        gates = [gate for white in whites.values() for gate in span.gates(white)]
        traces = [trace for name, white in whites.items() for trace in span.traces(name, white)]
        if circle:
            shared = shared_noise(circle, span.config)
            traces += [trace for each in shared if (trace := each.within(span.start, span.end))]
        clock = circle.clock if circle else None
        return PartRecord(
            self.fingerprint,
            self.number,
            engine.device,
            engine=engine.kind,
            digests=[digest for white in whites.values() for digest in white.digests],
            live={name: span.live(white) for name, white in whites.items()},
            details=asdict(Details(gates, traces, clock)) | {"recipe": span.recipe},
        )

    def warm_up(self) -> None:
        """Reach every kernel, with a click in a little noise."""
        rate = self.method.config.sample_rate
        noise = np.random.default_rng(0).standard_normal((2, 2 * rate))
        noise[:, rate] = 30
        is_valid = np.ones(2 * rate, bool)
        whites = {"H1": White(0, noise[0], is_valid), "L1": White(0, noise[1], is_valid)}
        if circle := close_circle(whites, 0, 2, rate, slides=2, alone=False):
            self.method.analyse(circle, lambda share: None)


def chunks_of(
    store: RunStore,
    manifest: SearchManifest,
    network: Network,
    method: Method,
    numbers: Iterable[int],
) -> list[Chunk]:
    """Those of a search that have these `numbers`."""
    config = method.config
    times = chunk_times(network, config.search.chunk)
    alone = len(network) == 1
    shared = duration(coincident(chosen(network)))
    has_second_pass = config.background.years * YEAR > config.search.slides * shared
    chunks = []
    for number in numbers:
        span = Span.of(config, network, *times[number])
        identity = manifest.identity_of(number)
        chunks.append(Chunk(store, identity, number, span, method, alone, has_second_pass))
    return chunks
