"""What every reader of strain provides."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gwtopo.common.cache import cached
from gwtopo.spectral.stretches import runs

GpsSpan = tuple[float, float]
Reader = Callable[["Stretch", int, int], np.ndarray]

_KEPT = ("key", "detector", "start", "sample_rate", "length")
_SPANS = ("vetoed", "injections")


@dataclass(frozen=True)
class Stretch:
    """Evenly sampled strain of one detector in one file. It holds no open file."""

    path: Path
    key: str  #: the dataset or channel
    detector: str  #: empty if the file does not say
    start: float  #: GPS seconds
    sample_rate: float
    length: int
    read: Reader  #: the samples from one index to another
    vetoed: tuple[GpsSpan, ...] = ()  #: where the file's quality mask rules the data out
    injections: tuple[GpsSpan, ...] = ()  #: where it marks a transient hardware injection

    @property
    def end(self) -> float:
        return self.start + self.length / self.sample_rate


def detector_in(name: str) -> str:
    """The detector at the head of a channel's name, such as ``H1:GWOSC-STRAIN``."""
    match = re.match(r"([A-Z]\d)(?:$|[:/_-])", name)
    return match[1] if match else ""


def spans_without(bits: int, mask: np.ndarray, start: float) -> tuple[GpsSpan, ...]:
    """The spans in which a mask, with a sample each second from `start`, lacks any of `bits`."""
    return tuple((start + a, start + b) for a, b in runs(mask & bits != bits).tolist())


@dataclass(frozen=True)
class RawSpan:
    seconds: np.ndarray  #: float64 (seconds, sample rate), with NaN where there is no strain
    delay: float  #: in seconds, less than a sample: how late each row's first sample was taken


def read_spans(stretches: Sequence[Stretch], start: int, end: int) -> Iterator[RawSpan]:
    """The strain between two GPS seconds, once for each sample rate that it has there."""
    near = [stretch for stretch in stretches if stretch.start < end and stretch.end > start]
    for rate in sorted({stretch.sample_rate for stretch in near}):
        yield _read_span([stretch for stretch in near if stretch.sample_rate == rate], start, end)


def _read_span(stretches: Sequence[Stretch], start: int, end: int) -> RawSpan:
    rate = int(stretches[0].sample_rate)
    samples = np.full((end - start) * rate, np.nan)
    delay = 0.0
    for stretch in stretches:
        place = round((stretch.start - start) * rate)
        first = max(0, -place)
        last = min(stretch.length, len(samples) - place)
        if first >= last:
            continue
        samples[place + first : place + last] = stretch.read(stretch, first, last)
        delay = stretch.start - start - place / rate
        for span in stretch.vetoed:
            samples[slice(*(max(0, round((time - start) * rate)) for time in span))] = np.nan
    return RawSpan(samples.reshape(end - start, rate), delay)


def remembered(
    path: Path, list_stretches: Callable[[], list[Stretch]], read: Reader, choice: object = None
) -> list[Stretch]:
    """The result of `list_stretches`, cached on disk for this file and this `choice`.

    Every shard must know the span of every file, but should read only its own. The key includes the
    file's last change of status, which unlike its time of modification cannot be set back.
    """
    status = path.stat()
    identity = (str(path), status.st_size, status.st_mtime_ns, status.st_ctime_ns, choice)

    def compute() -> np.ndarray:
        rows = [{name: getattr(s, name) for name in _KEPT + _SPANS} for s in list_stretches()]
        return np.frombuffer(json.dumps(rows).encode(), np.uint8)

    stretches = []
    for row in json.loads(cached(repr(identity).encode(), compute).tobytes()):
        spans = {name: tuple(map(tuple, row[name])) for name in _SPANS}
        stretches.append(Stretch(path, read=read, **row | spans))
    return stretches
