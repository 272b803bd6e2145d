"""A candidate's score: the rarity of its seed, the prior of such signals, and its support.

A seed is rare if its detector's own noise seldom gives one like it. Seeds are *alike* if they share
their detector, view and kind, and are near in frequency. The rate of those that are alike and as
loud is that of Gaussian noise, plus a floor for glitches that have not been seen yet, plus the
rates that were counted: within seconds, in the chunk, and in the whole search. So it needs no more
than a short file, and sharpens with more.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gwtopo.statistics.transients.planes import GAUSSIAN_RATE, KINDS
from gwtopo.strain.methods.coherent import deep
from gwtopo.strain.methods.coherent.config import CoherentConfig
from gwtopo.strain.methods.interface import Candidates, Part, Seeds
from gwtopo.strain.slides import Circle

_NUMBERS = ("time", "frequency", "loudness", "evidence")
SCORED_COLUMNS = ("detector", "view", "kind", *_NUMBERS, "slides", "support")

#: Hertz: signals are taken to be even in the logarithm of frequency up to here, and rarer above.
_KNEE = 120.0

#: A detector and a view are numbered as in the whole search.
SEED = np.dtype(
    [
        *((name, np.int64) for name in ("detector", "view", "kind")),
        *((name, np.float64) for name in ("time", "frequency", "loudness", "evidence")),
    ]
)

#: Per second: no seed is held to be rarer, however quiet the data have been.
_GLITCH_FLOOR = 1e-4

#: The width, in the logarithm of frequency, within which seeds are alike.
_LIKE_FREQUENCY = 0.2

#: All seeds above this are as loud as each other.
_LIKE_LOUDNESS = 9.0

#: Seconds. Seeds closer than the first may be one signal. Up to the second, they are a crowd.
_SAME_SIGNAL = 1.0
_CROWD = 6.0

#: The weights of the rates in a seed's crowd, in its chunk and in the whole search.
_WEIGHTS = (0.3, 0.3, 0.4)

#: With so much evidence from other detectors at zero lag, a seed is not counted as noise. Less
#: than one in a hundred of the noise's seeds has it, and frequent signals do not hide each other.
_SIGNAL_EVIDENCE = 5.0

#: A seed reaches the tail by being rare, or by being loud enough to be supported by a glitch. It
#: gets all the slides across chunks if the mean of its own score and its loudness reaches this.
_FULL_PROMISE = 6.5

_LOG_FREQUENCIES = np.arange(np.log(8), np.log(8192), 0.05)
_LOUDNESSES = np.arange(-1, _LIKE_LOUDNESS + 0.1, 0.25)


class SeedScorer:
    """A `Scorer`, which takes a census of the noise's seeds in all parts."""

    def __init__(
        self, config: CoherentConfig, detectors: Sequence[str], parts: Iterable[Part]
    ) -> None:
        self._detectors = detectors
        self._config = config
        self._views = config.all_views
        self._census = Census.empty(len(detectors), len(self._views))
        for part in parts:
            self._census.add(noise_among(self._seeds(part)), part.live_times)

    def candidates(self, part: Part, without_injections: Part) -> Candidates:
        seeds = self._seeds(part)
        seed_score = self._own_scores(seeds, without_injections)
        row = pc.list_parent_indices(part.table["slides"]).to_numpy()
        slide = pc.list_flatten(part.table["slides"]).to_numpy().astype(np.int64)
        support = pc.list_flatten(part.table["support"]).to_numpy()
        place_in_circle = _numbered(part.table["detector"], part.clock.detectors)[row]
        time = part.clock.slid(seeds["time"][row], -place_in_circle * slide)
        return Candidates(row, slide, time, seed_score[row] + support)

    def seeds(self, part: Part) -> Seeds:
        seeds = self._seeds(part)
        promise = (self._own_scores(seeds, part) + seeds["loudness"]) / 2 - _FULL_PROMISE
        return Seeds(
            _numbered(part.table["detector"], part.clock.detectors), seeds["time"], promise
        )

    def side(self, part: Part, circle: Circle, detector: int) -> deep.Side:
        scores = self._own_scores(self._seeds(part), part)
        return deep.Side(self._config, part, scores, circle, detector)

    scan = staticmethod(deep.scan)
    rescore = staticmethod(deep.rescore)

    def _own_scores(self, seeds: np.ndarray, without_injections: Part) -> np.ndarray:
        """The part of each seed's score that is the same in every slide."""
        prior = np.array([view.prior for view in self._views.values()])[seeds["view"]]
        prior -= np.log(np.maximum(seeds["frequency"] / _KNEE, 1))
        return self._rarity(seeds, without_injections) + prior

    def _rarity(self, seeds: np.ndarray, without_injections: Part) -> np.ndarray:
        """One detector cannot tell a glitch from a signal, so there only loudness counts."""
        if len(self._detectors) == 1:
            return gaussian_rarity(seeds)
        noise = noise_among(self._seeds(without_injections))
        return self._census.rarity(seeds, noise, without_injections.live_times)

    def _seeds(self, part: Part) -> np.ndarray:
        table = part.table
        seeds = np.empty(len(table), SEED)
        seeds["detector"] = _numbered(table["detector"], self._detectors)
        seeds["view"] = _numbered(table["view"], self._views)
        seeds["kind"] = _numbered(table["kind"], (kind.name for kind in KINDS))
        for name in _NUMBERS:
            seeds[name] = table[name].to_numpy()
        return seeds


def _numbered(column: pa.ChunkedArray, names: Iterable[str]) -> np.ndarray:
    """Each value's place among `names`."""
    return pc.index_in(column, pa.array(list(names))).to_numpy()


def gaussian_rarity(seeds: np.ndarray) -> np.ndarray:
    """Minus the logarithm of the rate, per second, at which Gaussian noise gives such seeds."""
    band = np.sqrt(2 * np.pi) * _LIKE_FREQUENCY * seeds["frequency"]
    return seeds["loudness"] - np.log(GAUSSIAN_RATE * band)


def noise_among(seeds: np.ndarray) -> np.ndarray:
    """Those of a chunk's `seeds` that do not belong to a likely signal."""
    signals = np.r_[-np.inf, np.sort(seeds["time"][seeds["evidence"] > _SIGNAL_EVIDENCE]), np.inf]
    after = np.searchsorted(signals, seeds["time"])
    gap = np.minimum(seeds["time"] - signals[after - 1], signals[after] - seeds["time"])
    return seeds[gap > _SAME_SIGNAL / 2]


@dataclass(frozen=True, eq=False)
class Census:
    """A histogram of a search's noise seeds. Its size does not depend on their number."""

    counts: np.ndarray  #: by detector, view, kind, frequency and loudness
    live_times: np.ndarray  #: seconds, for each detector

    @classmethod
    def empty(cls, detectors: int, views: int) -> "Census":
        shape = detectors, views, len(KINDS), len(_LOG_FREQUENCIES), len(_LOUDNESSES)
        return cls(np.zeros(shape), np.zeros(detectors))

    def add(self, noise: np.ndarray, live_times: np.ndarray) -> None:
        """Count one more chunk. All must be counted before any rate is asked for."""
        np.add.at(self.counts, _bins(noise), 1)
        self.live_times[:] += live_times

    @cached_property
    def _alike_and_as_loud(self) -> np.ndarray:
        as_loud = self.counts[..., ::-1].cumsum(axis=-1)[..., ::-1]
        return _likeness(_LOG_FREQUENCIES[:, None] - _LOG_FREQUENCIES) @ as_loud

    def rarity(self, seeds: np.ndarray, noise: np.ndarray, live_times: np.ndarray) -> np.ndarray:
        """Minus the logarithm of the rate of seeds like each of a chunk's `seeds`.

        `noise` and `live_times` are what was counted of that chunk.
        """
        counts = _counts(seeds, noise)
        elsewhere = np.maximum(self._alike_and_as_loud[_bins(seeds)] - counts["binned"], 0)
        detector = seeds["detector"]
        counted = (
            counts["crowd"] / (2 * (_CROWD - _SAME_SIGNAL)),
            counts["chunk"] / np.maximum(live_times[detector], _SAME_SIGNAL),  # all may be gated
            (counts["chunk"] + elsewhere) / self.live_times[detector],
        )
        rate = np.exp(-gaussian_rarity(seeds)) + _GLITCH_FLOOR + np.dot(_WEIGHTS, counted)
        return -np.log(rate)


def _likeness(log_ratio: np.ndarray) -> np.ndarray:
    return np.exp(-0.5 * (log_ratio / _LIKE_FREQUENCY) ** 2)


def _bins(seeds: np.ndarray) -> tuple[np.ndarray, ...]:
    frequency = np.searchsorted(_LOG_FREQUENCIES[1:], np.log(seeds["frequency"]))
    loudness = np.searchsorted(_LOUDNESSES[1:], seeds["loudness"], side="right")
    return seeds["detector"], seeds["view"], seeds["kind"], frequency, loudness


def _counts(seeds: np.ndarray, noise: np.ndarray) -> Mapping[str, np.ndarray]:
    """For each seed, how many of its chunk's `noise` are alike and as loud.

    They are counted in its ``crowd``; in the ``chunk``, but for the same signal; and ``binned``,
    as the census has them.
    """
    counts = {name: np.zeros(len(seeds)) for name in ("crowd", "chunk", "binned")}
    keys = ["detector", "view", "kind"]
    for key in np.unique(seeds[keys]):
        rows = np.flatnonzero(seeds[keys] == key)
        ours = seeds[rows]
        theirs = noise[noise[keys] == key]
        gap = np.abs(ours["time"][:, None] - theirs["time"])
        alike = _likeness(np.log(ours["frequency"][:, None] / theirs["frequency"]))
        alike *= theirs["loudness"] >= np.minimum(ours["loudness"], _LIKE_LOUDNESS)[:, None]
        alike *= gap >= _SAME_SIGNAL
        counts["chunk"][rows] = alike.sum(axis=1)
        counts["crowd"][rows] = np.sum(alike * (gap < _CROWD), axis=1)
        *_, our_frequency, our_loudness = _bins(ours)
        *_, frequency, loudness = _bins(theirs)
        binned = _likeness(_LOG_FREQUENCIES[our_frequency, None] - _LOG_FREQUENCIES[frequency])
        counts["binned"][rows] = np.sum(binned * (loudness >= our_loudness[:, None]), axis=1)
    return counts
