"""From a chunk's candidates to its triggers, at zero lag and in each slide."""

from typing import NamedTuple

import numpy as np

from gwtopo.common.compiled import kernel
from gwtopo.statistics.transients.events import SOFTNESS
from gwtopo.strain.coherent.parts import Part
from gwtopo.strain.config import SearchConfig

#: Hertz: signals are taken to be even in the logarithm of frequency up to here, and rarer above.
_KNEE = 120.0

#: Seconds: a trigger's score sums the ranks of the candidates this close to its best one.
_TOGETHER = 0.25


class Triggers(NamedTuple):
    seed: np.ndarray  #: each one's row in its part
    slide: np.ndarray
    time: np.ndarray  #: GPS, in the circle's first detector
    score: np.ndarray

    def where(self, is_kept: np.ndarray) -> "Triggers":
        return Triggers(*(values[is_kept] for values in self))


def find_triggers(part: Part, rarity: np.ndarray, config: SearchConfig) -> Triggers:
    """A candidate's rank is its seed's `rarity`, the prior of such signals, and its support."""
    prior = np.array([view.prior for view in config.views.values()])[part.seeds["view"]]
    prior -= np.log(np.maximum(part.seeds["frequency"] / _KNEE, 1))
    rank = (rarity + prior)[part.seed] + part.support
    time = part.first_detector_times()
    order = np.lexsort((time, part.slide))
    slide = part.slide[order]
    score = cluster(slide, time[order], rank[order], config.search.cluster, SOFTNESS)
    return Triggers(part.seed[order], slide, time[order], score).where(score > -np.inf)


@kernel
def cluster(
    slide: np.ndarray, time: np.ndarray, rank: np.ndarray, window: float, softness: float
) -> np.ndarray:
    """The score of each candidate that is the best within `window`; minus infinity for the rest.

    They are sorted by slide, then by time. Of equal ranks the earlier wins.
    """
    score = np.full(len(time), -np.inf)
    for i in range(len(time)):
        is_best = True
        total = 1.0
        for direction in (-1, 1):
            j = i + direction
            while is_best and 0 <= j < len(time) and slide[j] == slide[i]:
                gap = abs(time[j] - time[i])
                if gap >= window:
                    break
                is_best = rank[j] < rank[i] or (rank[j] == rank[i] and j > i)
                if is_best and gap < _TOGETHER:
                    total += np.exp((rank[j] - rank[i]) / softness)
                j += direction
        if is_best:
            score[i] = rank[i] + softness * np.log(total)
    return score
