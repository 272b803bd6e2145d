"""From candidates to triggers, so that one signal gives one trigger."""

import numpy as np
import pandas as pd

from gwtopo.common.compiled import kernel
from gwtopo.strain.methods.interface import Candidates, Method

#: Seconds: a trigger's score sums those of the candidates this close to its best one.
TOGETHER = 0.25

#: One signal is taken to give at most so many triggers.
_MOST_PARTS = 16


def clustered(candidates: Candidates, method: Method) -> Candidates:
    """The triggers of a chunk, at zero lag and in each slide: the best of nearby `candidates`."""
    return clusters(candidates, method, candidates.score)[0]


def clusters(
    candidates: Candidates, method: Method, values: np.ndarray
) -> tuple[Candidates, np.ndarray]:
    """As `clustered`, with the highest of `values` among the candidates that each trigger sums."""
    order = np.lexsort((candidates.time, candidates.slide))
    ordered = candidates.take(order)
    window = method.config.search.cluster
    score, highest = _cluster(ordered, values[order], window, method.softness)
    is_trigger = score > -np.inf
    return ordered._replace(score=score).take(is_trigger), highest[is_trigger]


@kernel
def _cluster(
    candidates: Candidates, values: np.ndarray, window: float, softness: float
) -> tuple[np.ndarray, np.ndarray]:
    """The score of each candidate that is the best within `window`; minus infinity for the rest.

    They are sorted by slide, then by time. Of equal ranks the earlier wins.
    """
    _, slide, time, rank = candidates
    score = np.full(len(time), -np.inf)
    highest = np.full(len(time), -np.inf)
    for i in range(len(time)):
        is_best = True
        total = 1.0
        highest[i] = values[i]
        for direction in (-1, 1):
            j = i + direction
            while is_best and 0 <= j < len(time) and slide[j] == slide[i]:
                gap = abs(time[j] - time[i])
                if gap >= window:
                    break
                is_best = rank[j] < rank[i] or (rank[j] == rank[i] and j > i)
                if is_best and gap < TOGETHER:
                    total += np.exp((rank[j] - rank[i]) / softness)
                    highest[i] = max(highest[i], values[j])
                j += direction
        if is_best:
            score[i] = rank[i] + softness * np.log(total)
    return score, highest


def describing_rows(triggers: Candidates, candidates: Candidates, window: float) -> np.ndarray:
    """For each trigger, the row of the best of `candidates` in the unbroken run that holds it.

    All are at zero lag. The runs do not depend on any score, so neither does the row depend on the
    scores by which the trigger won.
    """
    ordered = candidates.take(np.argsort(candidates.time, kind="stable"))
    run = np.cumsum(np.diff(ordered.time, prepend=-np.inf) >= TOGETHER)
    rows = triggers.row.copy()
    for number, time in enumerate(triggers.time):
        gaps = np.abs(ordered.time - time)
        if gaps.min(initial=np.inf) < TOGETHER:
            own = ordered.take((run == run[gaps.argmin()]) & (gaps < window))
            rows[number] = own.row[own.score.argmax()]
    return rows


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
