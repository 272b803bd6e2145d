"""The one table of a sweep: a row for each run, with what it detects and how well it ranks."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gwtopo.evaluation.binomial import clopper_pearson
from gwtopo.evaluation.measures import RATES, Record, Statistic, Trial
from gwtopo.evaluation.strata import Stratum
from gwtopo.events.results import Results
from gwtopo.statistics.columns import LOG_BAYES, LOG_ODDS, P_VALUE, SCORE


def moved_statistic(runs: Sequence[Results]) -> str:
    """The first of the main columns in which the `runs` differ; or ``score``, if they do in none.

    Beside the scan, the paper's settings move only the paper's own scores. A setting that
    moves a column does so in most events, so the first chunk is enough to tell.
    """
    components = runs[0].config.components
    papers = [f"score_{components.statistic}"] if components else []
    common = set.intersection(*(set(run.column_names()) for run in runs))
    candidates = [name for name in (SCORE, *papers, LOG_BAYES, LOG_ODDS) if name in common]
    starts = [next(filter(len, run.parts(candidates))) for run in runs]
    first, *others = (start[: min(map(len, starts))] for start in starts)
    moved = (name for name in candidates if any(o[name] != first[name] for o in others))
    return next(moved, SCORE)


def sweep_table(runs: Sequence[Results], statistic: str) -> pd.DataFrame:
    """With the figures that a comparison gives for all events. Without labels, it has no AUC."""
    columns = ["id", "label", statistic, P_VALUE, "detected"]
    events = [run.table(columns).to_pandas().set_index("id") for run in runs]
    table = pd.DataFrame(map(_detections, events))
    labels = events[0]["label"].dropna()
    for own in events[1:]:
        labels = labels[own.index.get_indexer(labels.index) >= 0]
    if labels.empty:
        return table
    stratum = Stratum("all", "all", "signals", labels.to_numpy() == 1, labels.to_numpy() == 0)
    values = (own[statistic].loc[labels.index].to_numpy(float) for own in events)
    each = [Statistic(statistic, own) for own in values]
    ranking = pd.DataFrame([_ranking(own, each[0], stratum) for own in each], dtype=float)
    ranking.insert(0, "statistic", statistic)
    return ranking.join(table)


def _ranking(statistic: Statistic, first: Statistic, stratum: Stratum) -> Record:
    """The AUC, its paired gain on that of the `first` run, and the signals found."""
    trial = Trial(statistic, stratum)
    area = trial.auc()
    row = {name: area[name] for name in ("auc", "low", "high")}
    gain = Trial(first, stratum).gap_from(statistic)
    if statistic is first and trial.roc:
        gain |= {"low": 0.0, "high": 0.0}  # few events widen any other interval
    row |= {"gain": gain["value"], "gain_low": gain["low"], "gain_high": gain["high"]}
    return row | {f"found_{rate:g}": trial.found(rate)["found"] for rate in RATES}


def _detections(events: pd.DataFrame) -> Record:
    """The shares that are ``detected``, of those events that have a p-value."""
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
