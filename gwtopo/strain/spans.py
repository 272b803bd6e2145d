"""A span of GPS time in all detectors: its files, its whitened strain, and what that showed."""

from dataclasses import asdict, dataclass

from gwtopo.io.digest import digest
from gwtopo.io.stored.store import PartRecord
from gwtopo.io.strain import Network
from gwtopo.io.strain.memory import for_task
from gwtopo.io.strain.stretch import read_spans
from gwtopo.spectral.stretches import runs
from gwtopo.strain.conditioning import White, condition
from gwtopo.strain.config import SearchConfig
from gwtopo.strain.traces import Trace


def files_near(network: Network, start: int, end: int) -> Network:
    """Only the files that reach into a span, so that tasks stay small."""
    near = {
        detector: [for_task(s, start, end) for s in stretches if s.start < end and s.end > start]
        for detector, stretches in network.items()
    }
    return {detector: stretches for detector, stretches in near.items() if stretches}


@dataclass(frozen=True)
class Span:
    """The GPS seconds of one chunk. Strain is read for its context on either side too."""

    config: SearchConfig
    network: Network
    start: int
    end: int

    @classmethod
    def of(cls, config: SearchConfig, network: Network, start: int, end: int) -> "Span":
        context = config.whitening.context
        return cls(config, files_near(network, start - context, end + context), start, end)

    @property
    def _read(self) -> tuple[int, int]:
        context = self.config.whitening.context
        return self.start - context, self.end + context

    def digests(self) -> list[str]:
        """Those that `whiten` would note for the files as they are now."""
        found = (raw for each in self.network.values() for raw in read_spans(each, *self._read))
        return [digest(raw.seconds) for raw in found]

    def whiten(self, detector: str, record: PartRecord | None = None) -> White:
        """A `record` gets the live time, the digests, the gates, and any traces of processing."""
        white = condition(self.network[detector], *self._read, self.config, detector)
        if record is not None:
            record.live[detector] = self._live(white)
            record.digests.extend(white.digests)
            record.traces.extend(map(asdict, self._traces(detector, white)))
            record.gates.extend(asdict(g) for g in white.gates if self.start <= g.time < self.end)
        return white

    def _live(self, white: White) -> list[list[float]]:
        """The GPS spans in which the chunk's own strain is usable."""
        rate = self.config.sample_rate
        first, last = ((time - white.start) * rate for time in (self.start, self.end))
        return (self.start + runs(white.valid[first:last]) / rate).tolist()

    def _traces(self, detector: str, white: White) -> list[Trace]:
        """What was found in the chunk itself, and within the views' bands."""
        lowest, highest = self.config.band
        band = max(lowest, self.config.whitening.highpass[1]), highest
        found: list[tuple[str, float, float, float, float]]
        found = [
            (trace.kind, trace.low, trace.high, self.start, self.end) for trace in white.traces
        ]
        for segment in white.segments:
            if segment.start < self.end and segment.end > self.start:
                found += [("band", *empty, *band) for empty in segment.empty]
                found += [("shape", *unflat, *band) for unflat in segment.unflat]
        return [
            Trace(kind, detector, max(low, least), min(high, most))
            for kind, low, high, least, most in found
            if low < most and high > least
        ]
