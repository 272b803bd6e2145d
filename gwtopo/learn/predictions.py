"""A probability of a signal for every event of a run, in the form of a Kaggle submission."""

from pathlib import Path

import pandas as pd
from scipy.special import expit

from gwtopo.events.results import Results
from gwtopo.io.text import write_csv
from gwtopo.learn.features import require_bayes
from gwtopo.statistics.columns import LOG_BAYES

#: What an unreadable event is given, since a submission must have every id.
_UNDECIDED = 0.5


def from_bayes_factor(results: Results) -> pd.Series:
    """The probabilities by id, at even prior odds."""
    results.require_finished()
    require_bayes(results.config, results.name, ". Or predict with a model from 'gwtopo train'")
    table = results.table(["id", LOG_BAYES])
    return pd.Series(expit(table[LOG_BAYES].to_numpy()), table["id"].to_pylist())


def tabulate_predictions(
    results: Results, known: pd.Series, unlabelled: bool, out: Path | None
) -> pd.DataFrame:
    """``id`` and ``target`` for all events, or the `unlabelled`. With `out`, as a CSV file too."""
    plan = results.plan()
    ids = (plan.filter(plan["label"].is_null()) if unlabelled else plan)["id"].to_pylist()
    targets = known.reindex(ids, fill_value=_UNDECIDED).tolist()
    if out is not None:
        write_csv(out, ["id", "target"], zip(ids, targets, strict=True))
    return pd.DataFrame({"id": ids, "target": targets})
