"""Which events are to be cut: those that are listed, and others at random where there is room."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from itertools import pairwise
from operator import attrgetter
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from gwtopo.common.messages import note
from gwtopo.errors import InputError
from gwtopo.io.events.source import require_distinct
from gwtopo.io.strain import GivenStrain, Network
from gwtopo.io.strain.stretch import LeftOut, Stretch
from gwtopo.strain.chunks import files_near
from gwtopo.strain.cutting.surroundings import shortest_segment
from gwtopo.strain.noise.whitening import CORRUPTED
from gwtopo.strain.segments import by_network, contains, covered, merged, without

#: Seconds before and after the time of a signal, which an event of noise must not touch.
_AROUND_A_SIGNAL = (4.0, 1.0)

#: By default, a corpus has so many cuts of noise for its null: fewer if they would exceed so many
#: samples, but never under the last number, which is enough for a level of 0.05.
_AMPLE_NOISE = 256
_NOISE_SAMPLES = 2**22
_LEAST_NOISE = 32

#: Keeps this random stream apart from all others.
_STREAM = 5

#: Seconds by which files may miss each other or a whole second, through the rounding of times.
_SLACK = 1e-5

_Part = TypeVar("_Part", Stretch, LeftOut)


@dataclass(frozen=True)
class Window:
    """The form of every event."""

    detectors: tuple[str, ...]
    fewest: int  #: of those, which an event must have
    rate: int  #: in hertz
    samples: int
    position: float  #: seconds from its start to its time

    @property
    def duration(self) -> float:
        return self.samples / self.rate


class Coverage:
    """Where there is strain to cut events from, as far as the files tell without being read."""

    def __init__(self, network: GivenStrain, window: Window) -> None:
        self.network = network
        self.window = window
        slack = np.array([-_SLACK, _SLACK])
        self._given = {name: merged(spans + slack) for name, spans in covered(network).items()}
        self._left_out = {
            name: [part for part in network.left_out if part.detector == name] for name in network
        }
        self._usable = {name: self._usable_in(name) for name in network}

    def _usable_in(self, detector: str) -> np.ndarray:
        """The spans within which an event may lie."""
        failing = merged([(part.start, part.end) for part in self._left_out[detector]])
        starts, ends = without(self._given[detector], failing).T
        whole = np.column_stack([np.ceil(starts), np.floor(ends)])
        is_long = whole[:, 1] - whole[:, 0] >= shortest_segment(self.window.duration)
        return whole[is_long] + [CORRUPTED, -CORRUPTED]

    def files_between(self, start: int, end: int) -> Network:
        some = {name: _between(own, start, end) for name, own in self.network.items()}
        return files_near(some, start, end)

    def holds(self, detector: str, starts: np.ndarray) -> np.ndarray:
        """Whether it can give each of the events from these GPS `starts`."""
        spans = self._usable[detector]
        following = np.searchsorted(spans[:, 0], starts, side="right")
        return starts + self.window.duration <= np.r_[-np.inf, spans[:, 1]][following]

    def why_not(self, detector: str, start: float) -> str:
        """For an event that it does not hold."""
        low, high = start - CORRUPTED - 1, start + self.window.duration + CORRUPTED + 1
        if parts := _between(self._left_out[detector], low, high):
            first, last = parts[0].start, parts[0].end
            return f"is left out from GPS {first:.0f} to {last:.0f}: {parts[0].reason}"
        given = self._given[detector]
        if not contains(given, np.array(start + self.window.position)):
            return "has no strain at that time"
        if contains(given, np.array([low, high])).all():
            return "has too little unbroken strain around it"
        return f"starts or ends too near it: whitening takes {CORRUPTED} whole seconds on each side"

    def together(self) -> np.ndarray:
        """The spans in which enough detectors stay usable. They may abut."""
        groups = by_network(self._usable)
        spans = [spans for names, spans in groups if len(names) >= self.window.fewest]
        return np.sort(np.concatenate([merged([]), *spans]), axis=0)


def _between(parts: list[_Part], start: float, end: float) -> list[_Part]:
    """Of `parts` that follow each other in time, those that reach into a span."""
    first = bisect_right(parts, start, key=attrgetter("end"))
    return parts[first : bisect_left(parts, end, key=attrgetter("start"))]


def plan_events(
    listed: pd.DataFrame | None, random: int, seed: int, coverage: Coverage
) -> pd.DataFrame:
    """A row for each event, in order of time, which tells nothing of its label.

    The columns are those of `read_event_times`, with ``first``, the number of its first sample
    since GPS 0, and ``reason``, which says why it is not to be cut, or is empty.
    """
    window = coverage.window
    tables = [] if listed is None else [listed.assign(first=_first(listed["time"], window))]
    injected = _hardware_injections(coverage.network)
    if random:
        taken = merged([*injected, *(span for table in tables for span in _taken(table, window))])
        first = _at_random(coverage.together(), taken, random, seed, window)
        times = first / window.rate + window.position
        tables.append(pd.DataFrame({"time": times, "first": first, "id": "", "label": 0.0}))
    events = pd.concat(tables).sort_values(["first", "time", "id"], ignore_index=True)
    unnamed = events["id"] == ""
    events.loc[unnamed, "id"] = [f"GPS{time:.5f}" for time in events["time"][unnamed]]
    events["reason"] = _objections(events, injected, window)
    kept = events[events["reason"] == ""]
    require_distinct(kept["id"].tolist(), Path("times"))
    if overlapping := np.count_nonzero(np.diff(kept["first"]) < window.samples):
        note(f"events that overlap the one before, and so share its noise: {overlapping:,}")
    return events


def usual_off_source(events: pd.DataFrame, signal_fraction: float, window: Window) -> int:
    """How many off-source cuts make up for the noise that the planned `events` lack."""
    affordable = max(_NOISE_SAMPLES // (len(window.detectors) * window.samples), _LEAST_NOISE)
    noise = np.sum(events["label"] == 0) * (1 - signal_fraction)
    return max(min(_AMPLE_NOISE, affordable) - int(noise), 0)


def with_off_source(events: pd.DataFrame, most: int, coverage: Coverage) -> pd.DataFrame:
    """The planned `events`, and up to `most` rows that have the new column ``off_source`` set.

    Those are the cuts that lie nearest to any event, and keep clear of all as random events do.
    """
    window = coverage.window
    events = events.assign(off_source=False)
    if not most:
        return events
    taken = merged([*_hardware_injections(coverage.network), *_taken(events, window)])
    starts, lengths = _free_pieces(coverage.together(), taken, window)
    room = lengths // window.samples
    in_its_piece = np.arange(room.sum()) - np.repeat(np.cumsum(room) - room, room)
    slots = np.repeat(starts, room) + window.samples * in_its_piece
    distance, _ = KDTree(events[["first"]]).query(slots[:, None])
    first = slots[np.argsort(distance, kind="stable")[:most]]
    if not len(first):
        return events
    times = first / window.rate + window.position
    cuts = pd.DataFrame({"time": times, "first": first, "id": "", "reason": "", "off_source": True})
    return pd.concat([events, cuts]).sort_values("first", kind="stable", ignore_index=True)


def _hardware_injections(network: GivenStrain) -> np.ndarray:
    return merged([span for own in network.values() for s in own for span in s.injections])


def _first(times: pd.Series, window: Window) -> np.ndarray:
    return np.round((times.to_numpy() - window.position) * window.rate).astype(np.int64)


def _taken(listed: pd.DataFrame, window: Window) -> np.ndarray:
    """The spans that random events keep clear of. Any listed event but noise may be a signal."""
    starts = listed["first"].to_numpy() / window.rate
    signals = listed["time"][listed["label"] != 0].to_numpy()
    around = signals[:, None] + [-_AROUND_A_SIGNAL[0], _AROUND_A_SIGNAL[1]]
    return np.concatenate([starts[:, None] + [0, window.duration], around])


def _free_pieces(
    usable: np.ndarray, taken: np.ndarray, window: Window
) -> tuple[np.ndarray, np.ndarray]:
    """The first sample and the length of each piece of the `usable` spans that is not `taken`."""
    edges = np.unique(np.r_[usable.ravel(), taken.ravel()])
    pieces = np.column_stack([edges[:-1], edges[1:]])
    middles = pieces.mean(axis=1)
    pieces = pieces[contains(usable, middles) & ~contains(taken, middles)] * window.rate
    starts = np.ceil(pieces[:, 0]).astype(np.int64)
    return starts, np.maximum(np.floor(pieces[:, 1]).astype(np.int64) - starts, 0)


def _at_random(
    usable: np.ndarray, taken: np.ndarray, count: int, seed: int, window: Window
) -> np.ndarray:
    """The first samples of events that lie within the `usable` spans, and do not overlap."""
    starts, lengths = _free_pieces(usable, taken, window)
    room = lengths // window.samples
    if count > room.sum():
        raise InputError(
            f"the strain has room for {room.sum():,} random events of {window.duration:g} s that "
            f"overlap no other, not for {count:,}"
        )
    rng = np.random.default_rng([_STREAM, seed])
    slots = np.sort(rng.choice(room.sum(), count, replace=False))
    counts = np.diff(np.searchsorted(slots, np.cumsum(room)), prepend=0)
    firsts = []
    for start, length, own in zip(starts, lengths, counts, strict=True):
        # What the events leave of the piece is shared at random between the gaps.
        gaps_before = np.sort(rng.integers(length - own * window.samples + 1, size=own))
        firsts.append(start + gaps_before + window.samples * np.arange(own))
    return np.concatenate(firsts)


def _objections(events: pd.DataFrame, injected: np.ndarray, window: Window) -> np.ndarray:
    """Against events that repeat another, and those of noise that hold a known signal."""
    reasons = np.full(len(events), "", object)
    ids, labels, first = (events[name].to_numpy() for name in ("id", "label", "first"))
    starts = first / window.rate
    ends = starts + window.duration

    is_injected = np.searchsorted(injected[:, 0], ends) > np.searchsorted(
        injected[:, 1], starts, side="right"
    )
    reasons[is_injected & (labels == 0)] = "is labelled as noise, but holds a hardware injection"

    signals = events[labels == 1].sort_values("time")
    following = np.searchsorted(signals["time"], starts)
    holds_one = np.r_[signals["time"], np.inf][following] <= ends
    for row in np.flatnonzero(holds_one & (labels == 0)):
        name = signals["id"].iloc[following[row]]
        reasons[row] = f"is labelled as noise, but holds the signal {name!r}"

    rows = np.flatnonzero(reasons == "")
    for earlier, row in pairwise(rows):
        if first[row] == first[earlier]:
            reasons[row] = f"repeats the time of {ids[earlier]!r}"
    return reasons
