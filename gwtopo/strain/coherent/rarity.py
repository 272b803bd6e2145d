"""How often a detector's own noise gives a seed like some other.

Seeds are *alike* if they share their detector, view and kind, and are near in frequency. The rate
of those that are alike and as loud is that of Gaussian noise, plus a floor for glitches that have
not been seen yet, plus the rates that were counted: within seconds, in the chunk, and in the whole
search. So it needs no more than a short file, and sharpens with more.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gwtopo.statistics.transients.planes import KINDS

#: Gaussian noise has so many seeds of a kind with a loudness above zero, per second and hertz.
_GAUSSIAN_RATE = 6.6e-4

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

_LOG_FREQUENCIES = np.arange(np.log(8), np.log(8192), 0.05)
_LOUDNESSES = np.arange(-1, _LIKE_LOUDNESS + 0.1, 0.25)


def gaussian_rarity(seeds: np.ndarray) -> np.ndarray:
    """Minus the logarithm of the rate, per second, at which Gaussian noise gives such seeds."""
    band = np.sqrt(2 * np.pi) * _LIKE_FREQUENCY * seeds["frequency"]
    return seeds["loudness"] - np.log(_GAUSSIAN_RATE * band)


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
            counts["chunk"] / live_times[detector],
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
