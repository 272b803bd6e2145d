"""From candidates to triggers, so that one signal gives one trigger."""

import numpy as np
import pandas as pd

from gwtopo.common.compiled import kernel
from gwtopo.strain.methods.interface import Candidates, Method

#: Seconds: a trigger's score sums those of the candidates this close to its best one.
_TOGETHER = 0.25

#: One signal is taken to give at most so many triggers.
_MOST_PARTS = 16


def clustered(candidates: Candidates, method: Method) -> Candidates:
    """The triggers of a chunk, at zero lag and in each slide: the best of nearby `candidates`."""
    ordered = candidates.take(np.lexsort((candidates.time, candidates.slide)))
    window = method.config.search.cluster
    score = _cluster(ordered.slide, ordered.time, ordered.score, window, method.softness)
    return ordered._replace(score=score).take(score > -np.inf)


@kernel
def _cluster(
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


def one_for_each_signal(triggers: pd.DataFrame, window: float) -> pd.DataFrame:
    """Loudest first, without those that are part of a louder one.

    A long track has parts whose peaks lie further apart than the clustering `window`, though their
    ends do not. A signal on the border of two chunks may be found by both.
    """
    triggers = triggers.sort_values("time", ignore_index=True)
    time, start, end, score, chunk = (
        triggers[["time", "tstart", "tend", "score", "chunk"]].to_numpy().T
    )
    duration = end - start
    is_kept = np.ones(len(triggers), bool)
    for offset in range(1, _MOST_PARTS):
        earlier = np.arange(len(triggers) - offset)
        later = earlier + offset
        reach = np.minimum(np.maximum(duration[earlier], duration[later]), window)
        is_same = start[later] < end[earlier] + reach
        is_same |= (chunk[later] != chunk[earlier]) & (time[later] - time[earlier] < window)
        is_kept[np.where(score[later] > score[earlier], earlier, later)[is_same]] = False
    return triggers[is_kept].sort_values("score", ascending=False, kind="stable", ignore_index=True)
