"""A candidate's score: its Bayes factor, less the odds that a detector holds a mimic.

A *mimic* is a glitch that passes the tests of shape. Their rate is counted in the search itself:
they are the loud seeds that no other detector confirms. A signal that only one detector could hear
counts too, for it spoils the background in the same way.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gwtopo.strain.methods.binaries.coincidences import LEAST_SCORE, in_slides, weigh
from gwtopo.strain.methods.binaries.config import BinariesConfig
from gwtopo.strain.methods.binaries.rows import stored_side
from gwtopo.strain.methods.binaries.sides import Side
from gwtopo.strain.methods.interface import Candidates, Part, Seeds
from gwtopo.strain.slides import Circle

SCORED_COLUMNS = ("detector", "time", "promise", "slides", "scores", "rivals")

#: Gaussian noise gives a detector this many times ``exp(-promise)`` such seeds a second.
_GAUSSIAN_RATE = 140.0

#: A seed is loud from this promise on. The promises of mimics are spread over this range.
_LOUD = 18.0
_SPREAD = 10.0

#: It is confirmed if at most this share of its own slides score as high as zero lag does.
_CONFIRMED = 0.02

#: For each signal that is confirmed, up to so many are by chance too faint in the other detectors.
_ONE_SIDED = 0.2

#: Seconds, over all detectors: a search that is shorter is taken to need so many for one mimic.
_FIRST_WITHIN = 50_000.0

#: A seed with this promise gets all of the second pass. A fainter one seldom leads in the tail.
_PROMISING = 10.0


class _Paired(NamedTuple):
    """A side in the second pass."""

    side: Side
    first_row: int  #: of its seeds in their part
    slides: np.ndarray  #: all that are used, but zero lag


class OddsScorer:
    """A `Scorer`, which counts the mimics in all parts."""

    def __init__(self, config: BinariesConfig, parts: Iterable[Part], is_alone: bool) -> None:
        """A detector that `is_alone` can confirm nothing, so there no seed is doubted."""
        self._config = config
        confirmed = unconfirmed = seconds = 0.0
        for part in parts:
            is_confirmed = _own_p_values(part) <= _CONFIRMED
            confirmed += np.sum(is_confirmed)
            unconfirmed += np.sum(~is_confirmed)
            seconds += part.clock.live_time * len(part.clock.detectors)
        log_rate = -math.inf if is_alone else _log_rate_of_mimics(confirmed, unconfirmed, seconds)
        self._log_prior_odds = log_rate - math.log(_SPREAD * _GAUSSIAN_RATE)

    def candidates(self, part: Part, without_injections: Part) -> Candidates:
        table = part.table
        row = pc.list_parent_indices(table["slides"]).to_numpy()
        slide, score, rival = (
            pc.list_flatten(table[name]).to_numpy() for name in ("slides", "scores", "rivals")
        )
        slide = slide.astype(np.int64)
        time = part.clock.slid(table["time"].to_numpy()[row], -_places(part)[row] * slide)
        promise = table["promise"].to_numpy()[row]
        return Candidates(row, slide, time, score - self._doubt(promise) - self._doubt(rival))

    def seeds(self, part: Part) -> Seeds:
        time, promise = (part.table[name].to_numpy() for name in ("time", "promise"))
        return Seeds(_places(part), time, promise - _PROMISING)

    def side(self, part: Part, circle: Circle, detector: int) -> _Paired:
        rows = np.flatnonzero(_places(part) == detector)
        side = stored_side(part.table.take(rows), circle, detector, self._config)
        return _Paired(side, rows.min(initial=len(part.table)), np.array(circle.slides.used[1:]))

    def scan(
        self, sides: Sequence[_Paired], detector: int, rows: np.ndarray, least: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        row, slide = in_slides(rows, sides[detector].slides)
        score = self._scores(sides, detector, row, slide, max(least, LEAST_SCORE))
        is_found = score > -np.inf
        return row[is_found], slide[is_found], score[is_found]

    def rescore(
        self, sides: Sequence[_Paired], detector: int, rows: np.ndarray, slides: np.ndarray
    ) -> np.ndarray:
        return self._scores(sides, detector, rows, slides, LEAST_SCORE)

    def _scores(
        self,
        sides: Sequence[_Paired],
        lead: int,
        rows: np.ndarray,
        slides: np.ndarray,
        least: float,
    ) -> np.ndarray:
        """Minus infinity where the Bayes factor itself is below `least`."""
        seeds = rows - sides[lead].first_row
        found = weigh([each.side for each in sides], lead, seeds, slides, least)
        promise = sides[lead].side.seeds.promise[seeds]
        score = found.score - self._doubt(promise) - self._doubt(found.rival)
        return np.where(found.score >= least, score, -np.inf)

    def _doubt(self, promise: np.ndarray) -> np.ndarray:
        """The logarithm of 1 plus the odds of a mimic against Gaussian noise, for such a seed."""
        return np.logaddexp(0, promise + self._log_prior_odds)


def _log_rate_of_mimics(confirmed: float, unconfirmed: float, seconds: float) -> float:
    """In hertz, from the counts of loud seeds in so many `seconds` of the detectors.

    The first mimic is allowed for whether it was seen or not, less the chance that signals would
    explain it. Or a lone one that is confirmed by chance would lift its own price, and so get a
    second try at being significant.
    """
    log_allowed = confirmed * math.log1p(-_ONE_SIDED)
    first = log_allowed - math.log(max(seconds, _FIRST_WITHIN))
    explained = _ONE_SIDED * confirmed + _GAUSSIAN_RATE * math.exp(-_LOUD) * seconds
    further = unconfirmed - explained - math.exp(log_allowed)
    return float(np.logaddexp(first, math.log(further / seconds))) if further > 0 else first


def _own_p_values(part: Part) -> np.ndarray:
    """For each loud seed that leads at zero lag and has slides: the share that score as high."""
    loud = part.table.filter(pc.field("promise") > _LOUD).select(["slides", "scores"]).to_pylist()
    scores = [np.array(row["scores"]) for row in loud if row["slides"][1:] and not row["slides"][0]]
    return np.array([np.sum(each[1:] >= each[0]) / part.clock.slides for each in scores])


def _places(part: Part) -> np.ndarray:
    """Of each row's detector in the circle."""
    return pc.index_in(part.table["detector"], pa.array(part.clock.detectors)).to_numpy()
