"""Triggers from the detectors' volumes, and their false-alarm rates."""

from collections.abc import Iterator, Mapping
from itertools import combinations

import numpy as np
import pandas as pd

from gwtopo.common.compiled import kernel
from gwtopo.strain.config import SearchSettings
from gwtopo.strain.ranked import GAUSSIAN, SLIDES, Ranked
from gwtopo.strain.segments import by_network, contains, duration

#: Seconds. The light travel time between LIGO's sites, and a bound for any other pair.
_LIGO_TRAVEL = 0.010
_EARTH_TRAVEL = 0.033
_SHORTEST_SLIDE = 0.25

#: The louder detector counts for at most this many times the quieter, so a glitch gains little.
IMBALANCE = 3.0


@kernel
def loudest_nearby(time: np.ndarray, score: np.ndarray, window: float) -> np.ndarray:
    """Whether each of some rising times has the highest score within `window`; ties go first."""
    kept = np.ones(len(time), np.bool_)
    for i in range(len(time)):
        for j in range(i + 1, len(time)):
            if time[j] - time[i] > window:
                break
            kept[i if score[j] > score[i] else j] = False
    return kept


def _clustered(time: np.ndarray, score: np.ndarray, window: float) -> np.ndarray:
    order = np.argsort(time, kind="stable")
    return order[loudest_nearby(time[order], score[order], window)]


def _within(times: np.ndarray, rising: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """The indices of all pairs of `times` and `rising` times that are within `reach`."""
    first, last = np.searchsorted(rising, [times - reach, times + reach])
    counts = last - first
    pairs_before = np.cumsum(counts) - counts
    left = np.repeat(np.arange(len(times)), counts)
    place_among_partners = np.arange(len(left)) - pairs_before[left]
    return left, first[left] + place_among_partners


class _Coincident:
    """The volumes from the spans in which one set of detectors was on, laid end to end."""

    def __init__(
        self,
        singles: pd.DataFrame,
        detectors: tuple[str, ...],
        spans: np.ndarray,
        widths: Mapping[str, float],
    ) -> None:
        self.singles = singles[contains(spans, singles["time"].to_numpy())].reset_index(drop=True)
        self.length = duration(spans)
        self._detectors = detectors
        self._widths = widths
        self._values = {name: self.singles[name].to_numpy() for name in self.singles}
        self._rows = self.singles.groupby(["view", "detector"]).indices
        time = self._values["time"]
        live_before = np.r_[0, np.cumsum(np.diff(spans))]
        span = np.searchsorted(spans[:, 0], time, side="right") - 1
        # Slides run on a clock that counts live time only, so that they skip the gaps.
        self._clock = time - spans[span, 0] + live_before[span]

    def coincidences(self, shift: float, window: float) -> tuple[np.ndarray, np.ndarray]:
        """Clustered pairs of rows and their scores, with detector ``d`` slid by ``d * shift``."""
        pairs = np.concatenate([np.empty((0, 2), int), *self._pairs(shift)])
        excess = np.sort(self._values["excess"][pairs], axis=1)
        score = excess[:, 0] + np.minimum(excess[:, 1], IMBALANCE * excess[:, 0])
        first = pairs[:, 0]
        steps = np.searchsorted(self._detectors, self._values["detector"][first].astype(str))
        kept = _clustered(self._slid(first, steps, shift), score, window)
        return pairs[kept], score[kept]

    def _slid(self, rows: np.ndarray, steps: np.ndarray | int, shift: float) -> np.ndarray:
        """The times of some volumes after `steps` shifts. At zero lag, gaps keep their length."""
        if not shift:
            return self._values["time"][rows]
        return (self._clock[rows] + steps * shift) % self.length

    def _pairs(self, shift: float) -> Iterator[np.ndarray]:
        """Volumes of one view in two detectors, near in time and overlapping in frequency."""
        low = self._values["fstart"]
        high = self._values["fend"]
        none = np.empty(0, int)
        for (i, one), (j, other) in combinations(enumerate(self._detectors), 2):
            travel = _LIGO_TRAVEL if (one, other) == ("H1", "L1") else _EARTH_TRAVEL
            for view, width in self._widths.items():
                a, b = (self._rows.get((view, name), none) for name in (one, other))
                slid = self._slid(b, j - i, shift)
                b = b[np.argsort(slid)]
                slid = np.sort(slid)
                near_a, near_b = _within(self._slid(a, 0, shift), slid, travel + 2 * width)
                a = a[near_a]
                b = b[near_b]
                yield np.column_stack([a, b])[(low[a] < high[b]) & (low[b] < high[a])]


def _describe(singles: pd.DataFrame, rows: np.ndarray, score: np.ndarray) -> pd.DataFrame:
    """A trigger for each row of `rows`, which lists its volumes."""
    each = {name: singles[name].to_numpy()[rows] for name in singles}
    louder_volume = (np.arange(len(rows)), np.argmax(each["excess"], axis=1))
    columns = {name: each[name][louder_volume] for name in ("time", "frequency", "view")}
    columns |= {name: each[name].min(axis=1) for name in ("tstart", "fstart")}
    columns |= {name: each[name].max(axis=1) for name in ("tend", "fend")}
    columns |= {"score": score, "detectors": list(map(",".join, each["detector"]))}
    triggers = pd.DataFrame(columns)
    for detector in np.unique(each["detector"].astype(str)):
        seen = each["detector"] == detector
        for name in ("time", "excess"):
            value = np.where(seen, each[name], 0).sum(axis=1)
            triggers[f"{name}_{detector}"] = np.where(seen.any(axis=1), value, np.nan)
    return triggers


def rank_coincidences(
    singles: pd.DataFrame,
    live: Mapping[str, np.ndarray],
    search: SearchSettings,
    widths: Mapping[str, float],
) -> Ranked:
    """The background comes from sliding the detectors in time, round and round their live time."""
    triggers = []
    scores = []
    weights = []
    live_time = 0.0
    background_time = 0.0
    for detectors, spans in by_network(live):
        cycle = duration(spans) / max(len(detectors) - 1, 1)
        slides = min(search.slides, int(cycle / _SHORTEST_SLIDE) - 1)
        if len(detectors) < 2 or slides < 1:
            continue
        together = _Coincident(singles, detectors, spans, widths)
        triggers.append(_describe(together.singles, *together.coincidences(0.0, search.cluster)))
        for slide in range(1, slides + 1):
            scores.append(together.coincidences(slide * cycle / (slides + 1), search.cluster)[1])
            weights.append(np.full(len(scores[-1]), 1 / slides))
        live_time += together.length
        background_time += slides * together.length
    background = np.concatenate(scores), np.concatenate(weights)
    return _rank(pd.concat(triggers), *background, live_time, background_time, SLIDES)


def rank_alone(
    singles: pd.DataFrame,
    live: np.ndarray,
    search: SearchSettings,
    noise: np.ndarray,
    noise_time: float,
) -> Ranked:
    """With one detector, the background is the ``(time, excess)`` of simulated Gaussian noise."""
    singles = singles[contains(live, singles["time"].to_numpy())].reset_index(drop=True)
    excess = singles["excess"].to_numpy()
    rows = _clustered(singles["time"].to_numpy(), excess, search.cluster)
    scores = noise[_clustered(noise[:, 0], noise[:, 1], search.cluster), 1]
    weights = np.full(len(scores), duration(live) / noise_time)
    triggers = _describe(singles, rows[:, None], excess[rows])
    return _rank(triggers, scores, weights, duration(live), noise_time, GAUSSIAN)


def _rank(
    triggers: pd.DataFrame,
    scores: np.ndarray,
    weights: np.ndarray,
    live_time: float,
    background_time: float,
    basis: str,
) -> Ranked:
    """``far = (1 + n) / background_time``, where n background triggers are at least as loud."""
    order = np.argsort(-scores)
    scores = scores[order]
    expected = np.cumsum(weights[order])
    triggers = triggers.sort_values(["score", "time"], ascending=[False, True], ignore_index=True)
    louder = np.searchsorted(-scores, -triggers["score"].to_numpy(), side="right")
    triggers["far"] = np.r_[0, expected][louder] / live_time + 1 / background_time
    triggers["far_is_limit"] = louder == 0
    return Ranked(triggers, live_time, background_time, scores, expected, basis)
