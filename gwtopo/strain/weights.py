"""What each trigger that the second pass finds in a ring stands for in the live time.

Slides across chunks take the detectors' noise to change independently. In a *storm*, they are noisy
in the same chunks, so zero lag has more glitches in pairs than those slides have. A ring's first
round shows that, for it pairs each chunk with itself. It is then the only round that counts.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from gwtopo.strain.pairings import Ring
from gwtopo.strain.segments import contains

#: Of those triggers. The ``round`` counts within the ring. The ``times`` are the GPS times of the
#: data that it took from each detector.
SCHEMA = pa.schema(
    [
        ("score", pa.float64()),
        ("log_share", pa.float64()),
        ("round", pa.int64()),
        ("times", pa.list_(pa.float64())),
    ]
)

#: A storm is taken to raise the first round's rate of loud triggers so many times.
_STORM_RATE = 6.0

#: The likelihood ratio that shows one. A calm ring reaches it about once in so many, at most.
_STORM_EVIDENCE = 1000.0


class Depth(NamedTuple):
    """How far a ring was slid."""

    ring: Ring
    times: np.ndarray  #: the seconds of background after each of the rounds that count

    @property
    def has_storm(self) -> bool:
        return len(self.times) < len(self.ring.rounds)

    def reaches(self, log_shares: np.ndarray) -> np.ndarray:
        """Whether such triggers were sought in any round. The rest are left to the first pass."""
        return log_shares >= self.ring.log_shares[0]

    def weights(self, log_shares: np.ndarray) -> np.ndarray:
        """Of those that it `reaches`: the live time over that in which they were sought."""
        rounds = np.searchsorted(self.ring.log_shares, log_shares, side="right")
        return self.ring.live_time / self.times[rounds.clip(1, len(self.times)) - 1]


class Slid(NamedTuple):
    """A ring's triggers. Each array has an entry for each."""

    depth: Depth
    score: np.ndarray
    weight: np.ndarray
    times: np.ndarray  #: (detectors, triggers)


def weighed(depth: Depth, table: pa.Table, signals: np.ndarray) -> Slid:
    """From a `table` of all the ring's rounds. `signals` are the GPS spans of the likely ones."""
    table = table.sort_by([("score", "descending")])
    score, log_share, number = (table[name].to_numpy() for name in ("score", "log_share", "round"))
    detectors = len(depth.ring.rounds[0].pairings[0])
    times = np.reshape(table["times"].to_pylist(), (-1, detectors)).T

    # Two long glitches meet in several slides, but are evidence only once. A signal is none.
    is_new = ~pd.DataFrame(np.floor(times.T)).duplicated().to_numpy()
    is_new &= ~np.any([contains(signals, each) for each in times], axis=0)
    by_chance = depth.weights(log_share) * depth.times[0] / depth.ring.live_time
    counts = np.ones(len(score), bool)
    if _shows_storm(number[is_new] == 0, by_chance[is_new]):
        depth, counts = depth._replace(times=depth.times[:1]), number == 0
    return Slid(depth, score[counts], depth.weights(log_share[counts]), times[:, counts])


def _shows_storm(is_in_first_round: np.ndarray, by_chance: np.ndarray) -> bool:
    """Wald's sequential test, from the loudest of some independent triggers down."""
    each = is_in_first_round * math.log(_STORM_RATE) - np.log1p((_STORM_RATE - 1) * by_chance)
    return bool(np.cumsum(each).max(initial=0) > math.log(_STORM_EVIDENCE))
