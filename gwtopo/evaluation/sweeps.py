"""The one table of a sweep: a row for each run, with what it detects and how well it ranks."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from gwtopo.evaluation.binomial import clopper_pearson
from gwtopo.evaluation.measures import Record
from gwtopo.evaluation.metrics import Metrics
from gwtopo.events.results import Results
from gwtopo.statistics.columns import LOG_BAYES, LOG_ODDS, P_VALUE, SCORE


def moved_statistic(runs: Sequence[Results]) -> str:
    """The first of the main columns in which the `runs` differ; or ``score``, if they do in none.

    Beside the scan, the paper's settings move only the paper's own scores.
    """
    components = runs[0].config.components
    papers = [f"score_{components.statistic}"] if components else []
    common = set.intersection(*(set(run.column_names()) for run in runs))
    candidates = [name for name in (SCORE, *papers, LOG_BAYES, LOG_ODDS) if name in common]
    first, *others = (run.table(candidates) for run in runs)
    moved = (name for name in candidates if any(o[name] != first[name] for o in others))
    return next(moved, SCORE)


def sweep_table(
    runs: Mapping[str, Results], statistic: str, comparison: Metrics | None
) -> pd.DataFrame:
    """By the names of the `runs`. Without labels there is no `comparison`, and so no AUC."""
    table = pd.DataFrame([_detections(run) for run in runs.values()], list(runs))
    if comparison is None:
        return table
    ranking = [_ranking(comparison, name) for name in runs]
    measured = pd.DataFrame(ranking, list(runs), dtype=float)
    measured.insert(0, "statistic", statistic)
    return measured.join(table)


def _ranking(comparison: Metrics, run: str) -> Record:
    """Over all events: the AUC, its paired gain on the first run's, and the signals found."""

    def own(records: Sequence[Record]) -> list[Record]:
        return [r for r in records if r["run"] == run and r["stratum"] == "all"]

    row = {name: own(comparison.auc)[0][name] for name in ("auc", "low", "high")}
    (gap, *_) = own(comparison.comparisons) or [dict.fromkeys(("value", "low", "high"), 0.0)]
    for name, opposite in {"gain": "value", "gain_low": "high", "gain_high": "low"}.items():
        row[name] = None if gap[opposite] is None else 0.0 - gap[opposite]
    return row | {f"found_{found['fpr']:g}": found["found"] for found in own(comparison.found)}


def _detections(run: Results) -> Record:
    """The shares that are ``detected``, of those events that have a p-value."""
    events = run.table(["label", P_VALUE, "detected"]).to_pandas()
    tested = events.dropna(subset=P_VALUE)
    row: Record = {"events": len(events), "withheld": len(events) - len(tested)}
    classes = {"detected": tested}
    if events["label"].notna().any():
        classes |= {"signals_detected": tested[tested["label"] == 1]}
        classes |= {"noise_detected": tested[tested["label"] == 0]}
    for name, own in classes.items():
        hits = own["detected"].sum()
        figures = [hits / len(own), *clopper_pearson(hits, len(own))] if len(own) else [np.nan] * 3
        row |= zip((name, f"{name}_low", f"{name}_high"), map(float, figures), strict=True)
    return row
