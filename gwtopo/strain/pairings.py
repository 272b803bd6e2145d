"""Which chunks are slid against which, for a background of the length that is wanted.

A *pairing* takes each detector from another chunk, and slides them round one circle. Chunks with
the same detectors are grouped into *rings*. In each *round*, every chunk of a ring is paired anew:
first within the ring, and then with the chunks of other rings. A *tile* is the rounds that use the
same chunks, and is one task.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gwtopo.statistics.transients.slides import Slides
from gwtopo.strain.config import YEAR, SearchConfig
from gwtopo.strain.slides import Clock, dense_slides

#: A tile holds at most so many samples, over all its chunks and detectors. That bounds its memory.
_MOST_SAMPLES = 5_000_000

#: A ring has at least so many chunks, if the memory allows, or its tasks would be too small.
_FEWEST_CHUNKS = 10

#: A ring is paired only if that gives so many times the background that its chunks have already.
_LEAST_GAIN = 1.5

#: A pairing's time is only estimated here, so this much more is planned.
_SPARE = 1.01


class Paired(NamedTuple):
    """What the plan needs to know of a chunk."""

    clock: Clock
    live_times: np.ndarray  #: the usable seconds of each of the clock's detectors


class Round(NamedTuple):
    tile: int  #: counted within its ring
    slides: Slides
    pairings: list[tuple[int, ...]]  #: for each detector, the number of its chunk
    time: float  #: the seconds of background, roughly


@dataclass(eq=False)
class Ring:
    chunks: list[int]
    live_time: float
    own_time: float  #: the seconds of background from the slides within its chunks
    rounds: list[Round] = field(default_factory=list)

    @property
    def paired_time(self) -> float:
        return sum(each.time for each in self.rounds)

    @property
    def log_shares(self) -> np.ndarray:
        """For each round, the logarithm of the share of `paired_time` that is done after it.

        What has a smaller share than the slides within the chunks would give it is left to those.
        """
        done = np.cumsum([each.time for each in self.rounds])
        return np.log(done.clip(min=done[np.searchsorted(done, self.own_time)]) / done[-1])


def wanted_time(chunks: Mapping[int, Paired], config: SearchConfig) -> float:
    """The seconds of background that the settings ask for, be it in years or in slides."""
    clocks = (chunk.clock for chunk in chunks.values())
    in_slides = sum(c.background_time * max(config.search.slides / c.slides, 1) for c in clocks)
    return max(config.background.years * YEAR, in_slides)


def plan_rings(chunks: Mapping[int, Paired], config: SearchConfig) -> list[Ring]:
    """Those that are to be paired, for the `wanted_time` in all, or for as much as can be had.

    Each gets its share by live time. Where one cannot have that, the others make up for it.
    """
    wanted = wanted_time(chunks, config)
    if sum(chunk.clock.background_time for chunk in chunks.values()) >= wanted or not chunks:
        return []
    for_each_second = _SPARE * wanted / sum(chunk.clock.live_time for chunk in chunks.values())
    to_come: dict[Ring, Iterator[Round]] = {}
    for group in _groups(chunks, config):
        rings = _rings(group, chunks, for_each_second, config)
        for number, ring in enumerate(rings):
            to_come[ring] = _rounds(rings, number, chunks, config)

    def extend(ring: Ring) -> bool:
        if following := next(to_come[ring], None):
            ring.rounds.append(following)
        return following is not None

    for ring in to_come:
        least = _LEAST_GAIN * ring.own_time
        while ring.paired_time < max(least, for_each_second * ring.live_time) and extend(ring):
            pass
        if ring.paired_time < least:
            ring.rounds.clear()
    while sum(ring.paired_time or ring.own_time for ring in to_come) < _SPARE * wanted:
        if not sum(map(extend, to_come)):
            break
    return [ring for ring in to_come if ring.rounds]


def _groups(chunks: Mapping[int, Paired], config: SearchConfig) -> Iterator[list[int]]:
    """The chunks of each set of detectors: by their rough length, and then by time."""
    groups = defaultdict(list)
    for number, (clock, _) in chunks.items():
        octave = round(math.log2(clock.period / config.search.chunk))
        groups[tuple(clock.detectors)].append((octave, clock.start, number))
    for group in groups.values():
        yield [number for *_, number in sorted(group)]


def _rings(
    group: Sequence[int], chunks: Mapping[int, Paired], for_each_second: float, config: SearchConfig
) -> list[Ring]:
    """Each is just large enough to need no other, if the memory allows."""
    clocks = [chunks[number].clock for number in group]
    detectors = len(clocks[0].detectors)
    slides = dense_slides(max(clock.period for clock in clocks), detectors, config)
    live_share = np.mean([clock.live_time for clock in clocks]) * config.sample_rate / slides.length
    needed = math.ceil(for_each_second / (len(slides.used) * live_share))
    most = max(1, _MOST_SAMPLES // (detectors * slides.length))
    count = max(len(group) // max(needed, _FEWEST_CHUNKS), math.ceil(len(group) / most))
    rings = []
    for numbers in np.array_split(group, count):
        own = [chunks[number].clock for number in numbers]
        live_time = sum(clock.live_time for clock in own)
        rings.append(Ring(numbers.tolist(), live_time, sum(clock.background_time for clock in own)))
    return rings


def _rounds(
    rings: Sequence[Ring], own: int, chunks: Mapping[int, Paired], config: SearchConfig
) -> Iterator[Round]:
    """All that take their first detector from ring number `own`. No pairing comes twice."""
    detectors = len(chunks[rings[own].chunks[0]].clock.detectors)
    for tile in range(len(rings)):
        sources = [rings[(own + d * tile) % len(rings)].chunks for d in range(detectors)]
        size = max(map(len, sources))
        longest = max(chunks[number].clock.period for source in sources for number in source)
        slides = dense_slides(longest, detectors, config)
        for turn in range(size):
            places = (np.arange(size)[:, None] + turn * np.arange(detectors)) % size
            pairings = [
                tuple(source[place] for source, place in zip(sources, row, strict=True))
                for row in places[np.all(places < list(map(len, sources)), axis=1)]
            ]
            time = sum(_time(pairing, chunks, slides, config.sample_rate) for pairing in pairings)
            if time:
                yield Round(tile, slides, pairings, time)


def _time(pairing: Sequence[int], chunks: Mapping[int, Paired], slides: Slides, rate: int) -> float:
    """With two or more detectors, if the slides leave their live times independent."""
    period = slides.length / rate
    by_count = np.ones(1)  # the chance of each number of live detectors
    for detector, number in enumerate(pairing):
        share = chunks[number].live_times[detector] / period
        by_count = np.convolve(by_count, [1 - share, share])
    return float(by_count[2:].sum() * period * (len(slides.used) - 1))
