"""The scores that noise gives, as a histogram, and the false-alarm rates that follow from it.

A real signal in one detector, slid against noise in another, makes loud background. So there are
two rates. The *inclusive* one keeps all the background. The *exclusive* one drops what took data
from a confident trigger.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

#: The bins' lower edges: 0.02 apart where rates matter, and ever wider above.
_EDGES = 20 * np.sinh(np.arange(-3000, 15000) / 1000)

#: No trigger below this score is confident, so the background that it took part in is not noted.
LEAST_CONFIDENT = 6.0

#: Seconds to either side of a confident trigger that leave the exclusive background.
CLEARANCE = 0.5


def _bins(scores: np.ndarray) -> np.ndarray:
    return np.searchsorted(_EDGES[1:], scores, side="right")


def _as_loud(counts: np.ndarray) -> np.ndarray:
    """For each bin, the count in it and above. Subtraction may have left some rounding."""
    total = counts[::-1].cumsum()[::-1]
    return np.where(total > 1e-9, total, 0.0)


@dataclass
class Background:
    """Counts are scaled to what the live time should hold."""

    live_time: float = 0.0
    time: float = 0.0
    counts: np.ndarray = field(default_factory=lambda: np.zeros(len(_EDGES)))
    exclusive: np.ndarray | None = None  #: the counts, once `set_aside_confident` has been called
    _kept_share: float = 1.0  #: of the background time, in `exclusive`
    _shared: list[np.ndarray] = field(default_factory=list)  #: rows of bin, weight and taint

    def add(self, scores: np.ndarray, taint: np.ndarray, live_time: float, time: float) -> None:
        """The triggers in so much `time` of background, which stands for so much `live_time`.

        `taint` is the highest score of a trigger at zero lag with which each shares data.
        """
        weight = live_time / time
        np.add.at(self.counts, _bins(scores), weight)
        rows = np.column_stack([_bins(scores), np.full(len(scores), weight), taint])
        self._shared.append(rows[taint >= LEAST_CONFIDENT])
        self.live_time += live_time
        self.time += time

    def set_aside_confident(self, triggers: pd.DataFrame, most_expected: float) -> int:
        """How many `triggers`, from the loudest, noise is expected to match so few times.

        Each is judged with the louder ones out of the background, but with itself still in.
        """
        shared = np.concatenate([np.empty((0, 3)), *self._shared])
        bins, weights, taint = shared[np.argsort(-shared[:, 2])].T
        counts = self.counts.copy()
        lost = np.cumsum(triggers["duration"].to_numpy() + 2 * CLEARANCE) / self.live_time
        detectors = np.mean(triggers["detectors"].str.count(",") + 1) if len(triggers) else 2
        kept_share = 1.0
        confident = 0
        removed = 0
        for score in triggers["score"]:
            expected = counts[_bins(score) :].sum() / kept_share + self.live_time / self.time
            if score < LEAST_CONFIDENT or expected > most_expected:
                break
            upto = int(np.searchsorted(-taint, -score, side="right"))
            np.subtract.at(counts, bins[removed:upto].astype(int), weights[removed:upto])
            removed = upto
            # What is left of the slides: no detector may be at a confident trigger.
            kept_share = max(1 - lost[confident], 0.1) ** detectors
            confident += 1
        self.exclusive = counts / kept_share
        self._kept_share = kept_share
        return confident

    def rates(self, scores: np.ndarray) -> dict[str, np.ndarray]:
        """The columns of false-alarm rates in hertz: ``(1 + n) / time``, if n are as loud."""
        columns = {}
        exclusive = self.counts if self.exclusive is None else self.exclusive
        for name, counts, time in (
            ("far", self.counts, self.time),
            ("far_exclusive", exclusive, self.time * self._kept_share),
        ):
            expected = _as_loud(counts)[_bins(scores)]
            columns[name] = expected / self.live_time + 1 / time
            columns[f"{name}_is_limit"] = expected == 0
        return columns

    def curves(self) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """Falling scores, and how many triggers as loud are expected: inclusive, and exclusive."""
        filled = np.flatnonzero(self.counts)[::-1]
        exclusive = None if self.exclusive is None else _as_loud(self.exclusive)[filled]
        return _EDGES[filled], _as_loud(self.counts)[filled], exclusive
