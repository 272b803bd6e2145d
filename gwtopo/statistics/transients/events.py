"""The coherent statistic of a short event: the sum of all its seeds' evidence, at zero lag.

The score weighs each seed against Gaussian noise, and the odds against a glitch too. A glitch only
changes the terms of the seeds that it touches, so a signal beside it counts in full.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gwtopo.statistics.columns import LOG_ODDS, SCORE
from gwtopo.statistics.transients.follow_up import Detector, FollowUp, FollowUpPlan, Matches
from gwtopo.statistics.transients.planes import GAUSSIAN_RATE, KINDS, Seed
from gwtopo.statistics.transients.reconstruction import reconstruct
from gwtopo.statistics.transients.slides import Slides
from gwtopo.statistics.transients.views import SeedView

#: The prefix of the columns that describe an event's best seed.
PREFIX = "transient_"

#: The score of an event with no seed.
NO_SEED = -20.0

#: Ranks are divided by this in their sum, since views and detectors repeat each other's evidence.
SOFTNESS = 1.5

#: The others' further energy in a seed's cells is weak evidence: this much, within these limits.
_REST_WEIGHT = 0.3
_REST_LIMITS = (-2.0, 4.0)

#: The prior falls with a seed's frequency by this power, from 1 at this many hertz.
_PRIOR_POWER = 0.5
_PRIOR_FREQUENCY = 100.0

#: A seed that is louder than this is more often a glitch than Gaussian noise.
_GLITCH_LOUDNESS = 5.0

_MEASURES = (
    *("rank", "loudness", "evidence", "area", "width", "snr", "coherence", "coherent", "residual"),
    *("time", "duration", "frequency", "fstart", "fend"),
)


def log_reach(matches: Matches) -> float:
    """A detector that is k times deafer than the best one is reached by k^3 times fewer signals."""
    return -3 * math.log(matches.sensitivity.max(initial=1))


@dataclass(frozen=True, eq=False)
class EventSeeds:
    """`detectors` hold all but their data, which `measure` puts in."""

    views: Sequence[SeedView]
    detectors: Sequence[Detector]
    rate: float  #: hertz
    describes: bool = True  #: whether the best seed has columns too

    @cached_property
    def names(self) -> list[str]:
        each = [f"snr_{detector.name}" for detector in self.detectors]
        each += [f"delay_{detector.name}" for detector in self.detectors[1:]]
        described = [PREFIX + name for name in (*_MEASURES, *each) if self.describes]
        return [LOG_ODDS, SCORE, "n_seeds", *described]

    @cached_property
    def _plans(self) -> list[FollowUpPlan]:
        zero_lag = Slides(steps=1, step=len(self.detectors[0].is_live))
        return [FollowUpPlan.of(view, self.detectors, self.rate, zero_lag) for view in self.views]

    @cached_property
    def _trials(self) -> float:
        """How many seeds Gaussian noise gives an event. Each has that share of a signal's prior."""
        area = sum(np.ptp(view.time) * np.ptp(view.band) for view in self.views)
        return float(GAUSSIAN_RATE * area * len(KINDS) * len(self.detectors))

    def measure(self, transforms: np.ndarray) -> np.ndarray:
        """The columns `names`, for the ``(events, detectors, bins)`` of real, white series."""
        rows = np.zeros((len(transforms), len(self.names)))
        for row, event in zip(rows, transforms, strict=True):
            found = self.follow_up(event)
            ranks, odds = np.reshape([_weigh(*pair) for pair in found], (-1, 2)).T
            row[:3] = _summed(odds - SOFTNESS * math.log(self._trials)), _summed(ranks), len(found)
            if found and self.describes:
                row[3:] = ranks.max(), *_describe(*found[ranks.argmax()])
        return rows

    def best_seed(self, event: np.ndarray) -> tuple[Seed, np.ndarray] | None:
        """With its reconstruction as ``(detectors, samples)``."""
        if not (found := self.follow_up(event)):
            return None
        seed, matches = max(found, key=lambda pair: _weigh(*pair)[0])
        best = reconstruct(seed, matches)
        series = np.zeros((len(event), len(self.detectors[0].is_live)))
        samples = (best.first + np.arange(best.waveforms.shape[1])) % series.shape[1]
        np.add.at(series.T, samples, best.waveforms.T)
        return seed, series

    def follow_up(self, event: np.ndarray) -> list[tuple[Seed, Matches]]:
        """Every seed of one event, with what the other detectors hold of it."""
        detectors = [replace(d, transform=x) for d, x in zip(self.detectors, event, strict=True)]
        found = []
        for plan in self._plans:
            follow_up = FollowUp(plan, detectors, least_loudness=0.0)
            found += [(seed, follow_up.match(seed)) for seed in follow_up.seeds]
        return found


def _summed(ranks: np.ndarray) -> float:
    return SOFTNESS * float(np.logaddexp.reduce(np.append(ranks, NO_SEED) / SOFTNESS))


def _weigh(seed: Seed, matches: Matches) -> tuple[float, float]:
    """Its rank. And the same if it may be a glitch, and so may one that overlaps it elsewhere."""
    loudness = seed.volume.loudness
    lowest, highest = _REST_LIMITS
    rest = min(max(_REST_WEIGHT * matches.rest[0], lowest), highest)
    support = matches.evidence[0] + rest
    prior = log_reach(matches) - _PRIOR_POWER * math.log(max(seed.frequency, 1) / _PRIOR_FREQUENCY)
    rarity = -np.logaddexp(-loudness, -_GLITCH_LOUDNESS)
    wary_support = 0 if matches.is_outdone(seed)[0] else support - matches.unexplained[0]
    return loudness + support + prior, rarity + wary_support + prior


def _describe(seed: Seed, matches: Matches) -> list[float]:
    """All of `_MEASURES` but the rank, then each detector's."""
    found = reconstruct(seed, matches)
    return [
        *(
            seed.volume.loudness,
            matches.evidence[0],
            seed.volume.area,
            seed.plane.tables.view.width,
        ),
        *(found.snr, found.coherence, found.coherent, found.residual),
        *(found.time, found.span[1] - found.span[0], seed.frequency, *found.band),
        *found.snrs,
        *(found.arrivals[1:] - found.arrivals[0]),
    ]
