"""A seed's odds against the noise of its own detector, which is Gaussian or a glitch.

One transient gives many seeds, in several views. The rarest in Gaussian noise describes it best,
and only that one is counted. Transients are *alike* if they share their detector, and are near in
frequency and in *breadth*, their bandwidth over their frequency. The rate of glitches like a seed,
and as loud, is counted within seconds, in the chunk, and in the whole search. A floor stands for
those not yet seen. So it needs no more than a short file, and sharpens with more.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from gwtopo.statistics.transients.planes import GAUSSIAN_RATE, LIKE_FREQUENCY, alike_band

MEASURES = ("time", "tstart", "tend", "frequency", "fstart", "fend", "bandwidth", "loudness")

#: A detector is numbered as in the whole search. The ``evidence`` is the others', at zero lag.
SEED = np.dtype(
    [
        ("detector", np.int64),
        *((name, np.bool_) for name in ("is_dechirped", "is_pulse", "is_gated")),
        *((name, np.float64) for name in (*MEASURES, "evidence")),
    ]
)

#: The width, in the logarithm of breadth, within which transients are alike.
_LIKE_BREADTH = 0.25

#: The census is a histogram with these bins. Seeds in the last are all as loud as each other.
_LOG_FREQUENCIES = np.arange(np.log(16), np.log(4096), 0.1)
_LOG_BREADTHS = np.arange(np.log(0.002), np.log(4), 0.125)
_LOUDNESSES = np.r_[-np.inf, np.geomspace(2, 20, 15)]

#: A seed is part of another's transient if their times overlap to within so many seconds, and its
#: frequency lies in the other's band to within this factor.
_TOUCHING_TIME = 0.05
_TOUCHING_BAND = 1.2

#: Seconds. Seeds closer than the first may be one signal. Up to the second, they are a crowd.
_SAME_SIGNAL = 1.0
_CROWD = 6.0

#: The weights of the rates in a seed's crowd, in its chunk and in the whole search.
_WEIGHTS = (0.3, 0.3, 0.4)

#: The floor: so many glitches like any seed are expected in the live time, however quiet the data
#: have been. Each loud transient that has been counted, of whatever shape, adds a little.
_UNSEEN = 1e-3
_UNSEEN_FOR_EACH_SEEN = 2.5e-5
_LOUD = 9.0

#: With so much evidence, a seed and those around it are certainly a signal's. Less than one in a
#: hundred of the noise's seeds has it.
_SIGNAL_EVIDENCE = 5.0

#: For each loud signal that the others confirm, so many are too faint there, and pass for glitches.
#: They are taken off the count, so that frequent signals do not hide each other.
_UNCONFIRMED = 0.05


def gaussian_rarity(seeds: np.ndarray) -> np.ndarray:
    """Minus the logarithm of the rate, per second, at which Gaussian noise gives such seeds."""
    return seeds["loudness"] - np.log(GAUSSIAN_RATE * alike_band(seeds["frequency"]))


class Transients(NamedTuple):
    """What the census counts of one chunk."""

    seeds: np.ndarray  #: the one that describes each transient best
    chances: np.ndarray  #: (seeds, 2): that each is noise, and that it is a signal
    live_times: np.ndarray  #: seconds, for each detector

    @classmethod
    def among(cls, seeds: np.ndarray, live_times: np.ndarray) -> "Transients":
        """A pulse is never counted. Few glitches sweep like a binary, and many faint signals do."""
        rarity = gaussian_rarity(seeds)
        best = seeds[(rarity >= _highest_in_transient(seeds, rarity)) & ~seeds["is_pulse"]]
        signal_times = seeds["time"][seeds["evidence"] > _SIGNAL_EVIDENCE]
        gap = np.abs(best["time"][:, None] - signal_times).min(axis=1, initial=np.inf)
        at_even_odds = expit(np.nan_to_num(best["evidence"], nan=-np.inf))
        signal = np.where(gap < _SAME_SIGNAL / 2, 1, at_even_odds)
        return cls(best, np.column_stack([1 - signal, signal]), live_times)


@dataclass(frozen=True, eq=False)
class Census:
    """A histogram of a search's transients. Its size does not depend on their number."""

    #: Those that are like each bin, and as loud: by detector, plain or de-chirped, loudness,
    #: frequency, breadth, and noise or signal.
    alike: np.ndarray
    loud: np.ndarray  #: those of any shape that are `_LOUD`: by detector, and noise or signal
    live_times: np.ndarray  #: seconds, for each detector

    @classmethod
    def empty(cls, detectors: int) -> "Census":
        bins = len(_LOUDNESSES), len(_LOG_FREQUENCIES), len(_LOG_BREADTHS)
        alike = np.zeros((detectors, 2, *bins, 2), np.float32)
        return cls(alike, np.zeros((detectors, 2)), np.zeros(detectors))

    def add(self, chunk: Transients) -> None:
        """Count one more chunk. All must be counted before any odds are asked for."""
        by_frequency, by_breadth = _KERNELS
        for *bins, chances in zip(*_bins(chunk.seeds), chunk.chances, strict=True):
            detector, view, loudness, frequency, breadth = bins
            each = np.outer(by_breadth[breadth], chances).astype(np.float32)
            shares = np.multiply.outer(by_frequency[frequency], each)
            self.alike[detector, view, : loudness + 1] += shares
            self.loud[detector] += chances * (_LOUDNESSES[loudness] >= _LOUD)
        self.live_times[:] += chunk.live_times

    def odds(self, seeds: np.ndarray, chunk: Transients) -> np.ndarray:
        """The log odds of each of a chunk's `seeds`, given what was counted of that `chunk`.

        A faint seed has its rarity in Gaussian noise, and a loud one its rarity among glitches. One
        that another view explains better, as a glitch of a common shape, has less still.
        """
        rarity = gaussian_rarity(seeds)
        as_a_glitch = rarity + np.log(self._glitch_rate(seeds, chunk))
        return rarity - np.logaddexp(0, _highest_in_transient(seeds, as_a_glitch))

    def _glitch_rate(self, seeds: np.ndarray, chunk: Transients) -> np.ndarray:
        """Per second, of those that are like each seed and as loud, but for the seed's own."""
        alike = _likeness(seeds, chunk.seeds)
        gap = np.abs(seeds["time"][:, None] - chunk.seeds["time"])
        is_other = gap >= _SAME_SIGNAL
        in_search = self.alike[_bins(seeds)] - (alike * ~is_other) @ chunk.chances
        noise, signals = in_search.clip(0).T
        share_of_glitches = (1 - _UNCONFIRMED * signals / np.maximum(noise, 1e-9)).clip(0)

        detector = seeds["detector"]
        others = alike * is_other * chunk.chances[:, 0]
        counted = (
            np.sum(others * (gap < _CROWD), axis=1) / (2 * (_CROWD - _SAME_SIGNAL)),
            np.sum(others, axis=1) / _at_least_a_moment(chunk.live_times)[detector],
            noise / _at_least_a_moment(self.live_times)[detector],
        )
        seen = share_of_glitches * np.dot(_WEIGHTS, counted)
        return np.where(seeds["is_pulse"], 0, seen) + self._floor[detector]

    @property
    def _floor(self) -> np.ndarray:
        """Per second, for each detector."""
        noise, signals = self.loud.T
        glitches = (noise - _UNCONFIRMED * signals).clip(0)
        return (_UNSEEN + _UNSEEN_FOR_EACH_SEEN * glitches) / _at_least_a_moment(self.live_times)


def _at_least_a_moment(live_times: np.ndarray) -> np.ndarray:
    """All of a detector's time may be gated."""
    return np.maximum(live_times, _SAME_SIGNAL)


def _kernel(centres: np.ndarray, width: float) -> np.ndarray:
    return np.exp(-0.5 * ((centres[:, None] - centres) / width) ** 2).astype(np.float32)


#: How alike any two bins are, in frequency and in breadth.
_KERNELS = _kernel(_LOG_FREQUENCIES, LIKE_FREQUENCY), _kernel(_LOG_BREADTHS, _LIKE_BREADTH)


def _bins(seeds: np.ndarray) -> tuple[np.ndarray, ...]:
    return (
        seeds["detector"],
        seeds["is_dechirped"].astype(np.int64),
        np.searchsorted(_LOUDNESSES[1:], seeds["loudness"], side="right"),
        np.searchsorted(_LOG_FREQUENCIES[1:], np.log(seeds["frequency"])),
        np.searchsorted(_LOG_BREADTHS[1:], np.log(seeds["bandwidth"] / seeds["frequency"])),
    )


def _likeness(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """``(ours, theirs)``: how much each of theirs counts for each of ours, as in the census."""
    detector, view, loudness, frequency, breadth = zip(
        (each[:, None] for each in _bins(ours)), _bins(theirs), strict=True
    )
    counts = np.equal(*detector) & np.equal(*view) & np.less_equal(*loudness)
    by_frequency, by_breadth = _KERNELS
    return counts * by_frequency[frequency] * by_breadth[breadth]


def _highest_in_transient(seeds: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each seed, the highest of `values` among itself and those of which it is a part.

    What was gated is no longer in the strain of the others.
    """
    part = seeds[:, None]
    is_part = (part["detector"] == seeds["detector"]) & ~seeds["is_gated"]
    is_part &= part["tstart"] < seeds["tend"] + _TOUCHING_TIME
    is_part &= part["tend"] > seeds["tstart"] - _TOUCHING_TIME
    is_part &= part["frequency"] > seeds["fstart"] / _TOUCHING_BAND
    is_part &= part["frequency"] < seeds["fend"] * _TOUCHING_BAND
    highest = np.max(np.broadcast_to(values, is_part.shape), 1, where=is_part, initial=-np.inf)
    return np.maximum(highest, values)
