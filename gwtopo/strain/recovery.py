"""The background of a finished search whose folder has no table of it. Nothing is written."""

from collections.abc import Iterator
from copy import copy

import numpy as np
import pandas as pd

from gwtopo.io.stored.manifests import SearchManifest
from gwtopo.io.stored.migrations import seed_scores
from gwtopo.io.stored.status import Status, read_status
from gwtopo.io.stored.store import RunStore
from gwtopo.strain.background import Background
from gwtopo.strain.chunks import stored_part
from gwtopo.strain.clusters import clustered
from gwtopo.strain.methods.coherent import Coherent
from gwtopo.strain.methods.coherent.scoring import supported_candidates
from gwtopo.strain.methods.interface import Method, Part
from gwtopo.strain.ranking import add_slid, searched_chunks
from gwtopo.strain.results import Results


def recover_background(store: RunStore, results: Results, method: Method | None) -> pd.DataFrame:
    """As `Background.curve`.

    The slides in the parts give all of it, if their zero lag gives the stored scores. Otherwise
    the stored rates give it, at the scores of the triggers.
    """
    status = read_status(store, SearchManifest)
    has_slides = isinstance(method, Coherent) and len(results.detectors) > 1
    if method and has_slides and not status.unfinished:
        background, at_zero_lag = _ranked_again(status, results, method)
        stored = results.triggers["score"].to_numpy()
        if np.isin(stored.astype(np.float32), at_zero_lag.astype(np.float32)).all():
            return background.curve()
    measured = results.triggers[~results.triggers["far_is_limit"]].dropna(subset="far")
    expected = (measured["far"] - 1 / results.background_time) * results.live_time
    return pd.DataFrame({"score": measured["score"], "expected": expected}).reset_index(drop=True)


def _ranked_again(
    status: Status, results: Results, method: Method
) -> tuple[Background, np.ndarray]:
    """The background, and the scores of the triggers at zero lag."""

    def parts() -> Iterator[tuple[Part, seed_scores.Chunk]]:
        columns = *seed_scores.COLUMNS, "slides", "support"
        for number in searched_chunks(status):
            part = stored_part(status.store, status.records[number], results.detectors, columns)
            seeds = part.table.select(seed_scores.COLUMNS).to_pandas()
            yield part, (seeds, dict(zip(results.detectors, part.live_times, strict=True)))

    scores = seed_scores.SeedScores(status.manifest.config, (chunk for _, chunk in parts()))
    method = copy(method)
    method.softness = seed_scores.SOFTNESS
    background = Background()
    at_zero_lag = []
    for part, chunk in parts():
        triggers = clustered(supported_candidates(part, scores.of(*chunk)), method)
        at_zero_lag.append(triggers.score[triggers.slide == 0])
        if part.clock.live_time and part.clock.background_time:
            background.cover(part.clock.live_time, part.clock.background_time)
            add_slid(background, triggers, part.clock, results.triggers)
    background.exclude_confident(results.triggers.query("confident"), most=1.0)
    return background, np.concatenate(at_zero_lag)
