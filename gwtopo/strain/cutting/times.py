"""Which events are to be cut: those that are listed, and others at random where there is room."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from gwtopo.common.messages import note
from gwtopo.errors import InputError
from gwtopo.io.events.source import require_distinct
from gwtopo.io.strain import GivenStrain
from gwtopo.strain.cutting.surroundings import shortest_segment
from gwtopo.strain.noise.whitening import CORRUPTED
from gwtopo.strain.segments import by_network, contains, covered, merged, without

#: Seconds before and after the time of a signal, which an event of noise must not touch.
_AROUND_A_SIGNAL = (4.0, 1.0)

#: Keeps this random stream apart from all others.
_STREAM = 5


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


@dataclass(frozen=True)
class Coverage:
    """Where there is strain to cut events from, as far as the files tell without being read."""

    network: GivenStrain
    window: Window

    @cached_property
    def _given(self) -> dict[str, np.ndarray]:
        return covered(self.network)

    @cached_property
    def usable(self) -> dict[str, np.ndarray]:
        """For each detector, the spans within which an event may lie."""
        usable = {}
        for name, given in self._given.items():
            failing = [(p.start, p.end) for p in self.network.left_out if p.detector == name]
            starts, ends = without(_joined(given), merged(failing)).T
            whole = np.column_stack([np.ceil(starts - _SLACK), np.floor(ends + _SLACK)])
            is_long = whole[:, 1] - whole[:, 0] >= shortest_segment(self.window.duration)
            usable[name] = whole[is_long] + [CORRUPTED, -CORRUPTED]
        return usable

    def holds(self, detector: str, starts: np.ndarray) -> np.ndarray:
        """Whether it can give each of the events from these GPS `starts`."""
        spans = self.usable[detector]
        following = np.searchsorted(spans[:, 0], starts, side="right")
        return starts + self.window.duration <= np.r_[-np.inf, spans[:, 1]][following]

    def why_not(self, detector: str, start: float) -> str:
        """For an event that it does not hold."""
        low, high = start - CORRUPTED - 1, start + self.window.duration + CORRUPTED + 1
        for part in self.network.left_out:
            if part.detector == detector and part.start < high and part.end > low:
                return f"is left out from GPS {part.start:.0f} to {part.end:.0f}: {part.reason}"
        given = _joined(self._given[detector])
        if not contains(given, np.array(start + self.window.position)):
            return "has no strain at that time"
        if contains(given, np.array([low, high])).all():
            return "has too little unbroken strain around it"
        return f"starts or ends too near it: whitening takes {CORRUPTED} whole seconds on each side"

    def together(self) -> np.ndarray:
        """The spans in which enough detectors stay usable. They may abut."""
        groups = by_network(self.usable)
        spans = [spans for names, spans in groups if len(names) >= self.window.fewest]
        return np.sort(np.concatenate([merged([]), *spans]), axis=0)


#: Seconds by which files may miss each other or a whole second, through the rounding of times.
_SLACK = 1e-5


def _joined(spans: np.ndarray) -> np.ndarray:
    slack = np.array([-_SLACK, _SLACK])
    return merged(spans + slack) - slack


def plan_events(
    listed: pd.DataFrame | None, random: int, seed: int, coverage: Coverage
) -> pd.DataFrame:
    """A row for each event, in order of time, which tells nothing of its label.

    The columns are those of `read_event_times`, with ``first``, the number of its first sample
    since GPS 0, and ``reason``, which says why it is not to be cut, or is empty.
    """
    window = coverage.window
    tables = [] if listed is None else [listed.assign(first=_first(listed["time"], window))]
    injected = merged(
        [span for own in coverage.network.values() for s in own for span in s.injections]
    )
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
        note(f"{overlapping:,} events overlap the one before: keep such events in one fold")
    return events


def _first(times: pd.Series, window: Window) -> np.ndarray:
    return np.round((times.to_numpy() - window.position) * window.rate).astype(np.int64)


def _taken(listed: pd.DataFrame, window: Window) -> np.ndarray:
    """The spans that random events keep clear of. Any listed event but noise may be a signal."""
    starts = listed["first"].to_numpy() / window.rate
    signals = listed["time"][listed["label"] != 0].to_numpy()
    around = signals[:, None] + [-_AROUND_A_SIGNAL[0], _AROUND_A_SIGNAL[1]]
    return np.concatenate([starts[:, None] + [0, window.duration], around])


def _at_random(
    usable: np.ndarray, taken: np.ndarray, count: int, seed: int, window: Window
) -> np.ndarray:
    """The first samples of events that lie within the `usable` spans, and do not overlap."""
    edges = np.unique(np.r_[usable.ravel(), taken.ravel()])
    pieces = np.column_stack([edges[:-1], edges[1:]])
    middles = pieces.mean(axis=1)
    pieces = pieces[contains(usable, middles) & ~contains(taken, middles)] * window.rate
    starts = np.ceil(pieces[:, 0]).astype(np.int64)
    lengths = np.maximum(np.floor(pieces[:, 1]).astype(np.int64) - starts, 0)
    room = lengths // window.samples
    if count > room.sum():
        raise InputError(
            f"the strain has room for {room.sum():,} random events of {window.duration:g} s that "
            f"overlap no other, not for {count:,}"
        )
    rng = np.random.default_rng([_STREAM, seed])
    counts = rng.multivariate_hypergeometric(room, count)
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
