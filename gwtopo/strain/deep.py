"""The second pass of a search: slides across chunks, spent only on what can reach the tail.

Each candidate has a *share* of the rounds of `gwtopo.strain.pairings`. It is less than all if its
seed has little promise, or if its score is so low that fewer slides give enough of those. A trigger
has the largest share among its candidates. It is found in just so many rounds, the first ones, and
counts with the inverse of their time. A trigger whose share is not even one round is counted in the
slides within the chunks instead. So each kind of trigger is counted in one place, and the rate is
unbiased, whatever the shares are.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count, groupby
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from gwtopo.execution.tasks import Part as Output
from gwtopo.io.stored.lifecycle import fingerprint
from gwtopo.io.stored.manifests import SearchManifest
from gwtopo.io.stored.parts import read_part
from gwtopo.io.stored.status import Status
from gwtopo.io.stored.store import PartRecord, RunStore
from gwtopo.io.strain import Network
from gwtopo.statistics.transients.slides import Slides
from gwtopo.strain.background import CLEARANCE, Background
from gwtopo.strain.chunks import Chunk, Details, chunks_of, live_times, stored_part
from gwtopo.strain.clusters import TOGETHER, clusters
from gwtopo.strain.dispatch import Dispatcher
from gwtopo.strain.methods.interface import Candidates, Method, Scorer, Seeds
from gwtopo.strain.pairings import Paired, Ring, Round, plan_rings, wanted_time
from gwtopo.strain.segments import contains, merged
from gwtopo.strain.slides import slid_samples
from gwtopo.strain.weights import SCHEMA, Depth, Slid, weighed

#: The bar for a share is set for about so many triggers above it, times the root of the live
#: seconds: 460 in 24,000 s. More would make the rates less noisy, and take longer.
_TRIGGERS = 3

#: A trigger's score exceeds that of its best candidate by about so many times the softness.
_SUMMED = 0.5

#: The seeds of signals would take most of the work where those are many, and are no noise. So they
#: share between them all the slides of so many signals.
_SIGNALS = 20


@dataclass(frozen=True, eq=False)
class Shares:
    """The rule for the logarithms of the shares. Above zero, they mean all of the rounds."""

    bar: float  #: the least score that gets all
    log_effort: float  #: added to each promise
    signals: np.ndarray  #: the GPS spans of the likely signals

    @classmethod
    def of(
        cls, background: Background, signals: np.ndarray, time: float, method: Method
    ) -> "Shares":
        """For `time` seconds of slides. `background` is that within chunks, less the `signals`."""
        effort = method.config.background.effort
        rate = effort * _TRIGGERS * math.sqrt(background.live_time) / time
        bar = background.score_at(rate) - _SUMMED * method.softness
        return cls(bar, math.log(effort), merged(signals + np.array([-1, 1]) * CLEARANCE))

    def of_seeds(self, seeds: Seeds) -> np.ndarray:
        of_signals = math.log(_SIGNALS / max(len(self.signals), _SIGNALS))
        most = np.where(contains(self.signals, seeds.time), of_signals, 0.0)
        return np.minimum(seeds.promise, most) + self.log_effort

    def of_candidates(self, candidates: Candidates, of_seeds: np.ndarray) -> np.ndarray:
        return np.minimum(of_seeds[candidates.row], candidates.score - self.bar)

    def clusters(
        self, candidates: Candidates, seeds: Seeds, method: Method
    ) -> tuple[Candidates, np.ndarray]:
        """The triggers among the `candidates` of a chunk, and the logarithm of each one's share."""
        return clusters(candidates, method, self.of_candidates(candidates, self.of_seeds(seeds)))


@dataclass(frozen=True)
class SecondPass:
    """That of one search, whose chunks are all done."""

    status: Status[SearchManifest]
    network: Network
    dispatcher: Dispatcher

    @property
    def wanted_time(self) -> float:
        """The seconds of background that the settings ask for."""
        return wanted_time(self._chunks, self.dispatcher.method.config)

    def plan(self) -> list[Ring]:
        """It is empty if there is nothing to gain."""
        return plan_rings(self._chunks, self.dispatcher.method.config)

    @cached_property
    def _chunks(self) -> dict[int, Paired]:
        """Those that have a background."""
        chunks = {}
        for number, record in sorted(self.status.records.items()):
            clock = Details.of(record).clock
            if clock and clock.live_time and clock.background_time:
                chunks[number] = Paired(clock, live_times(record, clock.detectors))
        return chunks

    def perform(self, rings: Sequence[Ring], scorer: Scorer, shares: Shares) -> Iterator[Slid]:
        """A rerun resumes."""
        manifest = self.status.manifest
        rule = shares.bar, shares.log_effort, shares.signals.tolist()
        plan = [[(each.pairings, each.slides.step) for each in ring.rounds] for ring in rings]
        stamp = fingerprint(manifest.fingerprint, rule, plan, SCHEMA.names)
        store = RunStore(self.status.store.folder / "slid" / stamp[:12])
        store.parts_folder.mkdir(parents=True, exist_ok=True)

        by_ring = list(self._tiles(rings, store, stamp, scorer, shares))
        tiles = [tile for own in by_ring for tile in own]
        of_tiles = replace(manifest, fingerprint=stamp, identities=[])
        done = store.intact_records(of_tiles, range(len(tiles)))
        if pending := [tile for tile in tiles if tile.number not in done]:
            warm_up = next(iter(pending[0].chunks.values()))[0].warm_up
            done |= self.dispatcher.perform(pending, "background", warm_up)
        for ring, own in zip(rings, by_ring, strict=True):
            times = np.cumsum([time for tile in own for time in done[tile.number].details["times"]])
            tables = [read_part(store.part_path(tile.number)) for tile in own]
            yield weighed(Depth(ring, times), pa.concat_tables(tables), shares.signals)

    def _tiles(
        self, rings: Sequence[Ring], store: RunStore, stamp: str, scorer: Scorer, shares: Shares
    ) -> Iterator[list["Tile"]]:
        status = self.status
        numbers = status.manifest.chunks
        method = self.dispatcher.method
        chunks = chunks_of(status.store, status.manifest, self.network, method, numbers)
        common = store, stamp, method, scorer, shares, list(self.network)
        tile_numbers = count()
        for ring in rings:
            tiles = []
            log_shares = ring.log_shares
            for _, own in groupby(enumerate(ring.rounds), key=lambda entry: entry[1].tile):
                rounds = dict(own)
                used = np.unique([row for each in rounds.values() for row in each.pairings])
                sources = {n: (chunks[n], status.records[n]) for n in used.tolist()}
                tiles.append(Tile(*common, next(tile_numbers), sources, rounds, log_shares))
            yield tiles


class _Source(NamedTuple):
    """One detector of one chunk, as a tile holds it."""

    side: Any  #: from `Scorer.side`
    start: float  #: GPS: of its circle
    is_live: np.ndarray  #: for each sample of that
    rows: np.ndarray  #: those of the part that are its seeds
    times: np.ndarray  #: of each, in seconds from the `start`
    log_shares: np.ndarray  #: likewise


@dataclass(frozen=True, eq=False)
class Tile:
    """A `Task`. Its part has the triggers of some rounds, and its record the time of each round."""

    store: RunStore
    fingerprint: str
    method: Method
    scorer: Scorer
    shares: Shares
    detectors: list[str]  #: of the whole search
    number: int
    chunks: Mapping[int, tuple[Chunk, PartRecord]]
    rounds: Mapping[int, Round]  #: by their numbers in the ring
    log_shares: np.ndarray  #: for each of the ring's rounds, the least that takes part

    @property
    def stores(self) -> list[RunStore]:
        return [self.store]

    @property
    def sizes(self) -> dict[int, int]:
        return {self.number: sum(chunk.sizes[chunk.number] for chunk, _ in self.chunks.values())}

    @property
    def _slides(self) -> Slides:
        return next(iter(self.rounds.values())).slides

    def perform(self, has_gpu: bool, report: Callable[[float], None]) -> list[Output]:
        sources = dict(self._sources())
        rows: list[dict[str, Any]] = []
        times = []
        for number, each in self.rounds.items():
            samples = 0
            for pairing in each.pairings:
                paired = [sources[chunk, detector] for detector, chunk in enumerate(pairing)]
                samples += slid_samples([source.is_live for source in paired], self._slides)
                rows += self._triggers(paired, number)
            times.append(samples / self.method.config.sample_rate)
            report(len(times) / len(self.rounds))
        record = PartRecord(self.fingerprint, self.number, "cpu", details={"times": times})
        return [(pa.Table.from_pylist(rows, SCHEMA), record)]

    def _sources(self) -> Iterator[tuple[tuple[int, int], _Source]]:
        """Those that the rounds use, by the numbers of their chunk and their detector."""
        pairings = np.array([row for each in self.rounds.values() for row in each.pairings])
        for number, (chunk, record) in self.chunks.items():
            part = stored_part(chunk.store, record, self.detectors)
            circle = chunk.circle_again(record, self._slides)
            start = circle.clock.start
            seeds = self.scorer.seeds(part)
            log_shares = self.shares.of_seeds(seeds)
            for detector in np.flatnonzero(np.any(pairings == number, axis=0)).tolist():
                side = self.scorer.side(part, circle, detector)
                rows = np.flatnonzero(seeds.detector == detector)
                own = rows, seeds.time[rows] - start, log_shares[rows]
                is_live = circle.detectors[detector].is_live
                yield (number, detector), _Source(side, start, is_live, *own)

    def _triggers(self, paired: Sequence[_Source], number: int) -> list[dict[str, Any]]:
        """Those of one pairing that have a share in its round, which has this `number`."""
        least = float(self.log_shares[number])
        pairing = _Pairing(paired, self._slides, self.scorer, self.method.config.sample_rate)
        hits = pairing.scan(least, self.shares.bar + least)
        if not len(hits.row):
            return []
        # A hit's trigger has its best candidate close by, which must beat all within the window.
        candidates = pairing.with_neighbours(hits, TOGETHER + self.method.config.search.cluster)
        log_shares = self.shares.of_candidates(candidates, pairing.log_shares)
        triggers, log_shares = clusters(candidates, self.method, log_shares)
        columns = zip(triggers.score, log_shares, pairing.times(triggers).T.tolist(), strict=True)
        return [
            {"score": score, "log_share": log_share, "round": number, "times": times}
            for score, log_share, times in columns
            if log_share >= least
        ]


class _Pairing:
    """Its candidates' rows count the seeds of all its sources in turn.

    Their times are in seconds from the start of the first source.
    """

    def __init__(
        self, sources: Sequence[_Source], slides: Slides, scorer: Scorer, rate: int
    ) -> None:
        self._scorer = scorer
        self._sides = [source.side for source in sources]
        self._starts = np.array([source.start for source in sources])
        self._steps = slides.steps
        self._step = slides.step / rate
        self._detectors = np.repeat(np.arange(len(sources)), [len(s.rows) for s in sources])
        self._rows = np.concatenate([source.rows for source in sources])
        self._times = np.concatenate([source.times for source in sources])
        self.log_shares = np.concatenate([source.log_shares for source in sources])

    def scan(self, least_log_share: float, least_score: float) -> Candidates:
        """In all slides."""
        found = [(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))]
        is_chosen = self.log_shares >= least_log_share
        for detector in np.unique(self._detectors[is_chosen]).tolist():
            chosen = np.flatnonzero(is_chosen & (self._detectors == detector))
            rows = self._rows[chosen]
            row, slide, score = self._scorer.scan(self._sides, detector, rows, least_score)
            found.append((chosen[np.searchsorted(rows, row)], slide, score))
        candidates = self._candidates(*map(np.concatenate, zip(*found, strict=True)))
        return candidates.take(candidates.score >= least_score)

    def with_neighbours(self, hits: Candidates, reach: float) -> Candidates:
        """The `hits`, and every other candidate within so many seconds of one, in its slide."""
        times = self._slid(self._times, -self._detectors * hits.slide[:, None])
        hit, near = np.nonzero(np.abs(times - hits.time[:, None]) < reach)
        known = hits.row * self._steps + hits.slide
        wanted = np.setdiff1d(near * self._steps + hits.slide[hit], known)
        row, slide = np.divmod(wanted, self._steps)
        score = np.empty(len(row))
        for detector in np.unique(self._detectors[row]).tolist():
            own = self._detectors[row] == detector
            rows = self._rows[row[own]]
            score[own] = self._scorer.rescore(self._sides, detector, rows, slide[own])
        neighbours = self._candidates(row, slide, score).take(score > -np.inf)
        return Candidates(*map(np.concatenate, zip(hits, neighbours, strict=True)))

    def times(self, triggers: Candidates) -> np.ndarray:
        """``(detectors, triggers)``: the GPS time of the data that each took from each."""
        steps = np.arange(len(self._sides))[:, None] * triggers.slide
        return self._starts[:, None] + self._slid(triggers.time, steps)

    def _candidates(self, row: np.ndarray, slide: np.ndarray, score: np.ndarray) -> Candidates:
        time = self._slid(self._times[row], -self._detectors[row] * slide)
        return Candidates(row, slide, time, score)

    def _slid(self, times: np.ndarray, steps: np.ndarray) -> np.ndarray:
        return (times + steps * self._step) % (self._steps * self._step)
