"""The scores that noise gives, as a histogram, and the false-alarm rates that follow from it.

A real signal in one detector, slid against noise in another, makes loud background. So there are
two rates. The *inclusive* one keeps all the background. The *exclusive* one drops what took data
from a confident trigger.

One detector has no slides. Its background is simulated, which leaves out its glitches, so its own
triggers set a floor under its rates.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gwtopo.strain.methods.interface import Candidates
from gwtopo.strain.slides import Clock

#: The bins' lower edges: 0.02 apart where rates matter, and ever wider above.
_EDGES = 20 * np.sinh(np.arange(-3000, 15000) / 1000)

#: No trigger below this score is confident, so the background that it took part in is not noted.
LEAST_CONFIDENT = 6.0

#: Seconds to either side of a confident trigger that leave the exclusive background.
CLEARANCE = 0.5

#: The confident triggers' spans are added as if none overlapped, but never beyond this share.
_MOST_LOST = 0.9

_TAINTED = np.dtype([("bin", np.int32), ("weight", np.float64), ("taint", np.float64)])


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
    _tainted: list[np.ndarray] = field(default_factory=list)  #: of `_TAINTED`
    _excluded: np.ndarray = field(default_factory=lambda: np.zeros(len(_EDGES)))  #: of `counts`
    _kept_share: float = 1.0  #: of `time`, without the confident triggers

    def add(self, scores: np.ndarray, taint: np.ndarray, live_time: float, time: float) -> None:
        """The triggers in so much `time` of background, which stands for so much `live_time`.

        `taint` is the highest score of a trigger at zero lag with which each shares data.
        """
        rows = np.empty(len(scores), _TAINTED)
        rows["bin"] = _bins(scores)
        rows["weight"] = live_time / time
        rows["taint"] = taint
        np.add.at(self.counts, rows["bin"], rows["weight"])
        self._tainted.append(rows[taint >= LEAST_CONFIDENT])
        self.live_time += live_time
        self.time += time

    @property
    def exclusive(self) -> np.ndarray:
        """The counts without what `exclude_confident` has taken out."""
        return (self.counts - self._excluded) / self._kept_share

    def exclude_confident(self, triggers: pd.DataFrame, most_expected: float) -> int:
        """Take the confident `triggers` out of the exclusive background. Returns their number.

        From the loudest down, each is confident if noise is expected to match it so few times. It
        is judged with the louder ones out of the background, but with itself still in.
        """
        rows = np.sort(np.concatenate([np.empty(0, _TAINTED), *self._tainted]), order="taint")
        lost = 0.0  # the share of the live time that lies at a confident trigger
        for number, trigger in enumerate(triggers[["score", "duration", "detectors"]].itertuples()):
            expected = self.exclusive[_bins(trigger.score) :].sum() + self.live_time / self.time
            if trigger.score < LEAST_CONFIDENT or expected > most_expected:
                return number
            rows, own = np.split(rows, [np.searchsorted(rows["taint"], trigger.score)])
            np.add.at(self._excluded, own["bin"], own["weight"])
            # A moment of a slide is kept only if each detector, on its own, avoids that share.
            lost = min(lost + (trigger.duration + 2 * CLEARANCE) / self.live_time, _MOST_LOST)
            self._kept_share = (1 - lost) ** len(trigger.detectors.split(","))
        return len(triggers)

    def rates(self, scores: np.ndarray) -> dict[str, np.ndarray]:
        """The columns of false-alarm rates in hertz: ``(1 + n) / time``, if n are as loud.

        They are NaN if there is no background.
        """
        inclusive, exclusive = (_as_loud(c)[_bins(scores)] for c in (self.counts, self.exclusive))
        live_time, time = (self.live_time, self.time) if self.time else (np.nan, np.nan)
        far = inclusive / live_time + 1 / time
        far_exclusive = exclusive / live_time + 1 / (time * self._kept_share)
        return {
            "far": far,
            "far_is_limit": inclusive == 0,
            "far_exclusive": np.minimum(far_exclusive, far),  # signals only add to a background
            "far_exclusive_is_limit": exclusive == 0,
        }

    def curve(self) -> pd.DataFrame:
        """By falling ``score``, how many triggers as loud are ``expected`` in the live time.

        If any trigger is confident, ``expected_exclusive`` has the same without those.
        """
        filled = np.flatnonzero(self.counts)[::-1]
        curve = pd.DataFrame({"score": _EDGES[filled], "expected": _as_loud(self.counts)[filled]})
        if self._kept_share < 1:
            exclusive = _as_loud(self.exclusive)[filled]
            curve["expected_exclusive"] = np.minimum(exclusive, curve["expected"])
        return curve


def floored(
    rates: dict[str, np.ndarray], others: np.ndarray, live_time: float
) -> dict[str, np.ndarray]:
    """`rates`, raised to what the strain shows: so many `others` as loud in its live time."""
    far = np.maximum(rates["far"], (1 + others) / live_time)
    is_limit = rates["far_is_limit"] & (others == 0)
    return {
        "far": far,
        "far_is_limit": is_limit,
        "far_exclusive": far,
        "far_exclusive_is_limit": is_limit,
    }


def taint_of(slid: Candidates, real: pd.DataFrame, clock: Clock) -> np.ndarray:
    """For each trigger in a slide, the highest score of a `real` one whose data it uses."""
    steps = np.arange(len(clock.detectors))[:, None] * slid.slide
    times = clock.slid(slid.time, steps)
    taint = np.full(len(slid.time), -np.inf)
    for start, end, score in real[["tstart", "tend", "score"]].to_numpy():
        is_near = (start - CLEARANCE < times) & (times < end + CLEARANCE)
        taint[is_near.any(axis=0) & (taint < score)] = score
    return taint
