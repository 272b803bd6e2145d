"""A candidate's score: its seed's odds against its own detector's noise, a prior, and support."""

from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gwtopo.strain.methods.coherent import deep
from gwtopo.strain.methods.coherent.census import (
    MEASURES,
    SEED,
    Census,
    Transients,
    gaussian_rarity,
)
from gwtopo.strain.methods.coherent.config import GATED, CoherentConfig
from gwtopo.strain.methods.coherent.seeds import PULSE_PRIOR
from gwtopo.strain.methods.interface import Candidates, Part, Seeds
from gwtopo.strain.slides import Circle

SCORED_COLUMNS = ("detector", "view", "packet", *MEASURES, "evidence", "slides", "support")

#: Added to the score of a de-chirped seed that keeps its volume's waveform, as few binaries do.
_NO_PULSE_PRIOR = -0.5

#: A seed reaches the tail by its own score, or by being loud enough for a glitch to support it.
#: Its promise is the sum of the two with these weights, less what gets it all the slides.
_PROMISE_WEIGHTS = (0.6, 0.2)
_MOST_PROMISING_LOUDNESS = 12.0
_FULL_PROMISE = 7.3


class SeedScorer:
    """A `Scorer`, which takes a census of the transients in all parts."""

    def __init__(
        self, config: CoherentConfig, detectors: Sequence[str], parts: Iterable[Part]
    ) -> None:
        self._detectors = detectors
        self._config = config
        self._views = config.all_views
        self._census = Census.empty(len(detectors))
        for part in parts:
            self._census.add(self._transients(part))

    def candidates(self, part: Part, without_injections: Part) -> Candidates:
        return supported_candidates(part, self._own_scores(part, without_injections))

    def seeds(self, part: Part) -> Seeds:
        seeds = self._seeds(part)
        loudness = seeds["loudness"].clip(max=_MOST_PROMISING_LOUDNESS)
        promise = np.dot(_PROMISE_WEIGHTS, [self._own_scores(part, part), loudness]) - _FULL_PROMISE
        place_in_circle = _numbered(part.table["detector"], part.clock.detectors)
        return Seeds(place_in_circle, seeds["time"], promise)

    def side(self, part: Part, circle: Circle, detector: int) -> deep.Side:
        scores = self._own_scores(part, part)
        return deep.Side(self._config, part, scores, circle, detector)

    scan = staticmethod(deep.scan)
    rescore = staticmethod(deep.rescore)

    def _own_scores(self, part: Part, without_injections: Part) -> np.ndarray:
        """The part of each seed's score that is the same in every slide."""
        seeds = self._seeds(part)
        priors = np.array([view.prior for view in self._views.values()])
        prior = priors[_numbered(part.table["view"], self._views)]
        prior += np.where(seeds["is_pulse"], PULSE_PRIOR, _NO_PULSE_PRIOR * seeds["is_dechirped"])
        if len(self._detectors) == 1:  # it cannot tell a glitch from a signal
            return gaussian_rarity(seeds) + prior
        return self._census.odds(seeds, self._transients(without_injections)) + prior

    def _transients(self, part: Part) -> Transients:
        return Transients.among(self._seeds(part), part.live_times)

    def _seeds(self, part: Part) -> np.ndarray:
        table = part.table
        view = _numbered(table["view"], self._views)
        dechirps = np.array([each.chirp_mass is not None for each in self._views.values()])
        seeds = np.empty(len(table), SEED)
        seeds["detector"] = _numbered(table["detector"], self._detectors)
        seeds["is_dechirped"] = dechirps[view]
        seeds["is_pulse"] = dechirps[view] & table["packet"].is_valid().to_numpy()
        seeds["is_gated"] = view == list(self._views).index(GATED)
        for name in (*MEASURES, "evidence"):
            seeds[name] = table[name].to_numpy()
        return seeds


def supported_candidates(part: Part, own_scores: np.ndarray) -> Candidates:
    """Each seed in each of its slides, with the support that it has there."""
    row = pc.list_parent_indices(part.table["slides"]).to_numpy()
    slide = pc.list_flatten(part.table["slides"]).to_numpy().astype(np.int64)
    support = pc.list_flatten(part.table["support"]).to_numpy()
    place_in_circle = _numbered(part.table["detector"], part.clock.detectors)[row]
    time = part.clock.slid(part.table["time"].to_numpy()[row], -place_in_circle * slide)
    return Candidates(row, slide, time, own_scores[row] + support)


def _numbered(column: pa.ChunkedArray, names: Iterable[str]) -> np.ndarray:
    """Each value's place among `names`."""
    return pc.index_in(column, pa.array(list(names))).to_numpy()
