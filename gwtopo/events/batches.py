"""Read events into batches, and set aside with a reason those that cannot be analysed."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from itertools import compress
from typing import Self

import numpy as np

from gwtopo.events.settings.config import Config
from gwtopo.io.digest import digest, digest_each
from gwtopo.io.events.source import Source, fill_rows, read_block
from gwtopo.spectral.stretches import has_silence
from gwtopo.statistics.network.geometry import is_network

#: Strain this many times louder or quieter than the noise spectrum is in other units.
LEVEL_TOLERANCE = 1e6

#: The rows of those detectors of an event that are not dead.
Live = tuple[int, ...]

_Allocate = Callable[[tuple[int, ...]], np.ndarray]


@dataclass(frozen=True)
class RawBatch:
    """Events as they were read, before anyone has judged them."""

    first: int  #: the position of the first
    strain: np.ndarray  #: an event that could not be read is all zeros
    digests: list[str]
    unread: dict[int, str]  #: the reasons of those events, by row


class EventReader:
    """One pass over some events. `digests` and `reasons` fill as the batches are taken."""

    def __init__(
        self, config: Config, noise_rms: np.ndarray | None = None, allows_silence: bool = True
    ) -> None:
        self._allows_silence = allows_silence
        self.data = config.data
        self._searched = config.searched_time
        first, last = (round(seconds * self.data.sample_rate) for seconds in self._searched)
        self._searched_samples = slice(first, max(last, first + 1))
        #: Of the detectors that must differ. Two channels of a recording may well be the same.
        observatories = len(self.data.detectors) if is_network(self.data.detectors) else 0
        self._pairs = np.array(np.triu_indices(observatories, 1))
        self._noise_rms = None if noise_rms is None else noise_rms.tolist()
        self._begin()

    def _begin(self) -> None:
        self.digests: list[str] = []  #: of the events that passed
        self.reasons: dict[int, str] = {}  #: of the others, by position
        self.live: dict[int, Live] = {}  #: of those others whose only fault is a dead detector
        self.live_digests: dict[int, str] = {}  #: likewise

    def anew(self) -> Self:
        """A reader for another pass, which is far quicker to make so."""
        reader = copy(self)
        reader._begin()
        return reader

    def batches(self, source: Source, locations: Sequence[str], size: int) -> Iterator[np.ndarray]:
        """Float64 ``(events, detectors, samples)`` of at most `size` good events each."""
        is_folder = source.path.is_dir()  # a file of many events is best opened only once
        read = self.raw_batches if is_folder else self._in_one_pass
        for batch in read(source, locations, max(size, 1), np.empty):
            strain = batch.strain
            is_fit = self.admit(batch, self._doubted(strain))
            if is_fit.any():
                yield strain if is_fit.all() else strain[is_fit]

    def _in_one_pass(
        self, source: Source, locations: Sequence[str], size: int, empty: _Allocate
    ) -> Iterator[RawBatch]:
        events = source.read(locations, self.data.shape)
        for first in range(0, len(locations), size):
            strain = empty((min(size, len(locations) - first), *self.data.shape))
            unread = fill_rows(strain, range(len(strain)), events)
            yield RawBatch(first, strain, digest_each(strain), unread)

    def raw_batches(
        self, source: Source, locations: Sequence[str], size: int, empty: _Allocate
    ) -> Iterator[RawBatch]:
        """In bulk, and not yet screened. Each is read into an array from `empty`."""
        for first in range(0, len(locations), size):
            own = locations[first : first + size]
            strain = empty((len(own), *self.data.shape))
            unread = read_block(source, own, strain)
            yield RawBatch(first, strain, digest_each(strain), unread)

    def admit(self, batch: RawBatch, doubted: np.ndarray) -> np.ndarray:
        """A mask of the events that can be analysed. Only the `doubted` ones are looked at."""
        is_fit = np.ones(len(doubted), bool)
        doubted = doubted | self._may_be_silent(batch.strain) | self._may_hold_a_copy(batch.strain)
        for row in sorted({*batch.unread, *np.flatnonzero(doubted).tolist()}):
            with np.errstate(all="ignore"):
                reason = batch.unread.get(row) or self._fault(batch.strain[row], batch.first + row)
            if reason:
                self.reasons[batch.first + row] = reason
                is_fit[row] = False
        self.digests.extend(compress(batch.digests, is_fit))
        return is_fit

    def positions_by_live(self) -> dict[Live, list[int]]:
        """The events whose only fault is a dead detector, grouped by their live ones."""
        groups: dict[Live, list[int]] = {}
        for position, live in self.live.items():
            groups.setdefault(live, []).append(position)
        return groups

    def completed(
        self, source: Source, locations: Sequence[str], others: np.ndarray, spare: np.ndarray
    ) -> np.ndarray:
        """The events of this pass that have a dead detector, with another event's strain in it.

        Detectors have independent noise, so these are as good a sample of it as the `others`, which
        lack none. Lenders take turns: any event that has the detector, and the `spare` ones.
        """
        events = np.empty((len(self.live), *self.data.shape))
        read_block(source, [locations[position] for position in self.live], events)
        for row in range(len(self.data.detectors)):
            is_live = np.array([row in live for live in self.live.values()])
            lenders = np.concatenate([others[:, row], events[is_live, row], spare[:, row]])
            if not len(lenders):
                return events[:0]
            events[~is_live, row] = lenders[np.arange(np.sum(~is_live)) % len(lenders)]
        return events

    def _doubted(self, strain: np.ndarray) -> np.ndarray:
        """A quick screen of many events for the faults of `_fault_in`, and for silence."""
        with np.errstate(all="ignore"):
            rms = np.sqrt(np.vecdot(strain, strain) / strain.shape[2])
            level = rms / self._noise_rms if self._noise_rms else np.ones(rms.shape)
        is_plain = (rms < np.inf) & (level > 1 / LEVEL_TOLERANCE) & (level < LEVEL_TOLERANCE)
        is_plain &= strain[..., 0] != strain[..., -1]
        if not self._allows_silence:
            is_plain &= ~has_silence(strain)
        return ~is_plain.all(axis=1)

    def _fault(self, event: np.ndarray, position: int) -> str | None:
        """Why the event cannot be analysed with all of its detectors, if it cannot."""
        if self._may_be_silent(event) and self._is_silent(event):
            return (
                "is padded or silent from {:g} to {:g} s, which is all that is searched: cut the "
                "padding off, or search the whole event with the preset 'transient'"
            ).format(*self._searched)
        faults = [self._fault_in(row, x) for row, x in enumerate(event)]
        if not self._allows_silence and (silent := has_silence(event)).any():
            for row in np.flatnonzero(silent):
                faults[row] = faults[row] or (
                    f"{self.data.detectors[row]} is padded or silent in part, unlike the events "
                    "to which the noise model was fitted: run such events apart"
                )
        if not any(faults):
            return self._copy_in(event) if self._may_hold_a_copy(event) else None
        live = live_detectors(event)
        if damage := next((faults[row] for row in live if faults[row]), None):
            return damage
        if live:
            self.live[position] = live
            self.live_digests[position] = digest(event)
        return next(filter(None, faults))

    def _may_be_silent(self, strain: np.ndarray) -> np.ndarray:
        """A quick test of one event or many, by the first and the last searched sample."""
        searched = strain[..., self._searched_samples]
        return (searched[..., 0] == searched[..., -1]).any(axis=-1)

    def _may_hold_a_copy(self, strain: np.ndarray) -> np.ndarray:
        """A quick test of one event or many, by one sample of each detector."""
        first, second = self._pairs
        sample = strain[..., self._searched_samples.start]
        return (sample[..., first] == sample[..., second]).any(axis=-1)

    def _copy_in(self, event: np.ndarray) -> str | None:
        names = self.data.detectors
        for first, second in self._pairs.T:
            if np.array_equal(event[first], event[second]):
                return f"{names[first]} and {names[second]} hold the same samples"
        return None

    def _is_silent(self, event: np.ndarray) -> bool:
        """Whether the event has samples, but none where it is searched."""
        live = list(live_detectors(event))
        return bool(live) and not live_detectors(event[live, self._searched_samples])

    def _fault_in(self, row: int, x: np.ndarray) -> str | None:
        name = self.data.detectors[row]
        rms = (float(x @ x) / len(x)) ** 0.5
        if not rms < np.inf:
            cause = "NaN" if np.isnan(x).any() else "infinite or huge values"
            return f"{name} holds {cause}"
        if x[0] == x[-1] and x.min() == x.max():
            return f"{name} is constant" if x[0] else f"{name} is all zeros"
        level = rms / self._noise_rms[row] if self._noise_rms else 1.0
        if not 1 / LEVEL_TOLERANCE < level < LEVEL_TOLERANCE:
            return (
                f"{name} is {level:.0e} times the level of the noise spectrum: check its "
                "units, or set whitening.spectrum"
            )
        return None


def live_detectors(event: np.ndarray) -> Live:
    """Of ``(detectors, samples)``. A detector is dead if it is constant, or lacks any sample."""
    is_live = np.isfinite(event).all(axis=1) & (event != event[:, :1]).any(axis=1)
    return tuple(np.flatnonzero(is_live).tolist())
