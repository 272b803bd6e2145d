"""The one table of a sweep: a row for each run, with what it detects and how well it ranks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from gwtopo.evaluation.binomial import clopper_pearson
from gwtopo.evaluation.detections import OUT_OF_REACH
from gwtopo.evaluation.measures import RATES, Record, Statistic, Trial
from gwtopo.evaluation.strata import Stratum
from gwtopo.events.results import Results
from gwtopo.io.stored.manifests import Substitute
from gwtopo.statistics.columns import LOG_BAYES, LOG_ODDS, P_BAYES, P_ODDS, P_VALUE, SCORE


class Compared(NamedTuple):
    """The columns of a run by which a sweep ranks its events, and detects some."""

    statistic: str
    p_value: str


def moved_columns(runs: Sequence[Results]) -> list[list[Compared]]:
    """For each main statistic in which the `runs` differ, its columns in every run.

    If they differ in none, it is ``score``. Beside the scan, the paper's settings move only the
    paper's own scores. A setting that moves a column does so in most events, so the first chunk is
    enough to tell.
    """
    main = list(map(_main_columns, runs))
    common = [kind for kind in main[0] if all(kind in own for own in main)]
    candidates = [[own[kind] for own in main] for kind in common]

    def is_moved(of_runs: Sequence[Compared]) -> bool:
        starts = [
            next(filter(len, run.parts([own.statistic])))[own.statistic]
            for own, run in zip(of_runs, runs, strict=True)
        ]
        first, *others = (start[: min(map(len, starts))] for start in starts)
        return any(other != first for other in others)

    return list(filter(is_moved, candidates)) or candidates[:1]


def statistics_of(of_runs: Sequence[Compared]) -> list[str]:
    """Just one, unless the sweep is over the statistic of the paper's test."""
    return list(dict.fromkeys(own.statistic for own in of_runs))


def _main_columns(run: Results) -> dict[str, Compared]:
    """Those that the run has, in the order in which a sweep prefers them."""
    main = {"own": Compared(SCORE, P_VALUE)}
    chosen = run.config.components
    if chosen and run.config.paper_is_beside:  # otherwise its score is the run's own
        name = chosen.statistic
        main["paper"] = Compared(f"score_{name}", f"p_{chosen.test}_{name}_or")
    main |= {"bayes": Compared(LOG_BAYES, P_BAYES), "odds": Compared(LOG_ODDS, P_ODDS)}
    return {kind: own for kind, own in main.items() if set(own) <= set(run.column_names())}


def sweep_table(runs: Sequence[Results], compared: Sequence[Compared]) -> pd.DataFrame:
    """With the figures that a comparison gives for all events. Without labels, it has no AUC."""
    events = list(map(_events, runs, compared))
    reaches = map(_reaches_alpha, runs, compared, events)
    table = pd.DataFrame(map(_detections, events, reaches))
    table.insert(0, "statistic", [own.statistic for own in compared])
    labels = events[0]["label"].dropna()
    for own in events[1:]:
        labels = labels[own.index.get_indexer(labels.index) >= 0]
    if labels.empty:
        return table
    stratum = Stratum("all", "all", "signals", labels.to_numpy() == 1, labels.to_numpy() == 0)
    each = [Statistic(SCORE, own[SCORE].loc[labels.index].to_numpy(float)) for own in events]
    ranking = pd.DataFrame([_ranking(own, each[0], stratum) for own in each], dtype=float)
    return pd.concat([table.pop("statistic"), ranking, table], axis=1)


def _events(run: Results, compared: Compared) -> pd.DataFrame:
    """By id, with the `compared` columns in the places of the run's score and p-value."""
    table = run.table(["id", "label", *compared]).to_pandas().set_index("id")
    table = table.rename(columns={compared.statistic: SCORE, compared.p_value: P_VALUE})
    return table.assign(detected=table[P_VALUE] <= run.config.null.alpha)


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


def _reaches_alpha(run: Results, compared: Compared, events: pd.DataFrame) -> bool:
    """Against the corpus's own noise, the paper's test goes no lower than its loudest event."""
    is_own = compared.p_value == P_VALUE and not run.config.paper_is_beside
    is_papers = compared.p_value.endswith("_or") or (is_own and "paper" in run.config.wanted)
    is_of_corpus = run.manifest.null.substitute in (Substitute.SLIDES, Substitute.LABELLED)
    return not (is_papers and is_of_corpus) or bool(events["detected"].any())


def _detections(events: pd.DataFrame, reaches_alpha: bool) -> Record:
    """The shares that are ``detected``, of those events that have a p-value."""
    tested = events.dropna(subset=P_VALUE)
    row: Record = {"events": len(events), "withheld": len(events) - len(tested)}
    if not reaches_alpha:
        tested = tested[:0]
    classes = {"detected": tested}
    if events["label"].notna().any():
        classes |= {"signals_detected": tested[tested["label"] == 1]}
        classes |= {"noise_detected": tested[tested["label"] == 0]}
    for name, own in classes.items():
        hits = own["detected"].sum()
        figures = [hits / len(own), *clopper_pearson(hits, len(own))] if len(own) else [np.nan] * 3
        row |= zip((name, f"{name}_low", f"{name}_high"), map(float, figures), strict=True)
    return row | {"note": None if reaches_alpha else OUT_OF_REACH}
