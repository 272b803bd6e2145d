"""What every reader of strain provides."""

import json
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
from igwn_segments import segment, segmentlist

from gwtopo.common.cache import cached
from gwtopo.errors import InputError

GpsSpan = tuple[float, float]
Reader = Callable[["Stretch", int, int], np.ndarray]

#: Quality flags with these endings mark glitches, in strain that is otherwise sound.
_GLITCH_CATEGORIES = ("CAT2", "CAT3", "CAT4")

#: The reasons for which time lies beyond what a user asked to search. Any other is a veto.
BEFORE = "it is before the chosen start"
AFTER = "it is after the chosen end"
OUTSIDE = "it is outside the chosen segments"
LIMITS = (BEFORE, AFTER, OUTSIDE)


@dataclass(frozen=True)
class Stretch:
    """Evenly sampled strain of one detector in one file. It holds no open file."""

    path: Path
    key: str  #: the dataset, channel or column
    detector: str  #: empty if the file does not say
    start: float  #: GPS seconds
    sample_rate: float
    length: int
    read: Reader  #: the samples from one index to another; any that are damaged are masked
    place: tuple[int, ...] = ()  #: what else `read` needs to find them in the file
    #: For each quality flag, where it is off. A network keeps only the flags that it requires.
    failing: Mapping[str, tuple[GpsSpan, ...]] = field(default_factory=dict)
    injections: tuple[GpsSpan, ...] = ()  #: where the file marks a transient hardware injection
    #: By reason, where the user does not want it searched. See `gwtopo.io.strain.chosen`.
    unchosen: Mapping[str, tuple[GpsSpan, ...]] = field(default_factory=dict)
    skipped: tuple[GpsSpan, ...] = ()  #: what is not even to be whitened, though no flag says so

    @property
    def end(self) -> float:
        return self.start + self.length / self.sample_rate

    @property
    def vetoed(self) -> tuple[GpsSpan, ...]:
        """Where the strain is unusable. These are gaps."""
        flags = [flag for flag in self.failing if not flag.endswith(_GLITCH_CATEGORIES)]
        return joined([*self.skipped, *(span for flag in flags for span in self.failing[flag])])

    @property
    def glitchy(self) -> tuple[GpsSpan, ...]:
        """Where the strain is whitened with what surrounds it, but not searched."""
        flags = [flag for flag in self.failing if flag.endswith(_GLITCH_CATEGORIES)]
        lists = *(self.failing[flag] for flag in flags), *self.unchosen.values()
        return joined(span for spans in lists for span in spans)

    def requiring(self, flags: Sequence[str]) -> "Stretch":
        """With only these of its flags, in this order."""
        failing = {flag: self.failing[flag] for flag in flags if flag in self.failing}
        return replace(self, failing=failing)

    def marked_within(self, start: float, end: float) -> "Stretch":
        """With only what its flags and the user say of the time between two GPS seconds."""
        return replace(
            self,
            failing={flag: within(own, start, end) for flag, own in self.failing.items()},
            unchosen={reason: within(own, start, end) for reason, own in self.unchosen.items()},
            skipped=within(self.skipped, start, end),
        )

    def overlaps(self, other: "Stretch | LeftOut") -> bool:
        return min(self.end, other.end) - max(self.start, other.start) > 0.5 / self.sample_rate


@dataclass(frozen=True, order=True)
class LeftOut:
    """GPS seconds of one detector that were given, and that a reader rules out."""

    detector: str
    start: float
    end: float
    reason: str  #: a clause, such as "it fails the quality flag CBC_CAT1"


class NotStrainError(InputError):
    """A file is sound, but of no kind that holds strain."""


class UntimedError(InputError):
    """Strain needs a rate or a start from the user."""


def joined(spans: Iterable[GpsSpan]) -> tuple[GpsSpan, ...]:
    """Sorted, with touching and overlapping spans made one."""
    return tuple((start, end) for start, end in segmentlist(map(segment, spans)).coalesce())


def within(spans: Sequence[GpsSpan], start: float, end: float) -> tuple[GpsSpan, ...]:
    """What lies between two times, of `spans` that are sorted and apart."""
    first = bisect_right(spans, start, key=itemgetter(1))
    last = bisect_left(spans, end, key=itemgetter(0))
    return tuple((float(max(a, start)), float(min(b, end))) for a, b in spans[first:last])


@dataclass(frozen=True)
class RawSpan:
    seconds: np.ndarray  #: float64 (seconds, sample rate), with NaN where there is no strain
    delay: float  #: in seconds, less than a sample: how late each row's first sample was taken
    is_damaged: np.ndarray  #: for each second, whether its file could not give some of its samples


def read_spans(stretches: Sequence[Stretch], start: int, end: int) -> Iterator[RawSpan]:
    """The strain between two GPS seconds, once for each sample rate that it has there."""
    near = [stretch for stretch in stretches if stretch.start < end and stretch.end > start]
    for rate in sorted({stretch.sample_rate for stretch in near}):
        yield _read_span([stretch for stretch in near if stretch.sample_rate == rate], start, end)


def _read_span(stretches: Sequence[Stretch], start: int, end: int) -> RawSpan:
    rate = int(stretches[0].sample_rate)
    samples = np.full((end - start) * rate, np.nan)
    is_damaged = np.zeros(end - start, bool)
    delay = 0.0
    for stretch in stretches:
        place = round((stretch.start - start) * rate)
        first = max(0, -place)
        last = min(stretch.length, len(samples) - place)
        if first >= last:
            continue
        values = stretch.read(stretch, first, last)
        samples[place + first : place + last] = np.ma.filled(values, np.nan)
        is_damaged[(place + first + np.flatnonzero(np.ma.getmask(values))) // rate] = True
        delay = stretch.start - start - place / rate
        for span in stretch.vetoed:
            samples[slice(*(max(0, round((time - start) * rate)) for time in span))] = np.nan
    return RawSpan(samples.reshape(end - start, rate), delay, is_damaged)


def remembered(
    path: Path,
    list_spans: Callable[[], Sequence[Stretch | LeftOut]],
    read: Reader,
    choice: object = None,
) -> list[Stretch | LeftOut]:
    """The result of `list_spans`, cached on disk for this file and this `choice`.

    Every shard must know the span of every file, but should read only its own.
    """

    def compute() -> np.ndarray:
        rows = [asdict(span) | {"path": None, "read": None} for span in list_spans()]
        return np.frombuffer(json.dumps(rows).encode(), np.uint8)

    def restore(row: dict[str, Any]) -> Stretch | LeftOut:
        if "reason" in row:
            return LeftOut(row["detector"], row["start"], row["end"], row["reason"])
        row["place"] = tuple(row["place"])
        row["injections"] = joined(row["injections"])
        row["failing"] = {flag: joined(spans) for flag, spans in row["failing"].items()}
        row.update(path=path, read=read, skipped=())
        return Stretch(**row)

    key = repr((str(path), version_of(path), choice)).encode()
    return [restore(row) for row in json.loads(cached(key, compute).tobytes())]


def version_of(path: Path) -> tuple[int, ...]:
    """It changes when the file does: the time of a change of status cannot be set back."""
    status = path.stat()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns
