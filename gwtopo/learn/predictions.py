"""A probability of a signal for every event of a run, in the form of a Kaggle submission."""

from pathlib import Path

import pandas as pd
from scipy.special import expit

from gwtopo.common.files import atomic
from gwtopo.common.messages import warn
from gwtopo.errors import InputError, InputWarning
from gwtopo.events.noise.glitches import GLITCHES
from gwtopo.events.results import Results
from gwtopo.io.events.frames import PARQUET
from gwtopo.io.text import write_csv
from gwtopo.statistics.columns import best_evidence


def from_odds(results: Results) -> pd.Series:
    """The probabilities by id, at even prior odds. A run without odds gives its Bayes factor."""
    results.require_finished()
    evidence = best_evidence(results.column_names())
    if not evidence:
        raise InputError(
            f"{results.name}: has no log_odds or log_bayes. A new run of the preset 'g2net' has "
            "them, for events in two or more detectors. Or predict with a model from 'gwtopo train'"
        )
    manifest = results.manifest
    if manifest.null.substitute and not any(found.kind == GLITCHES for found in manifest.findings):
        raise InputError(
            f"{results.name}: {evidence} gives no probability, for the noise does not fit its "
            "model; see 'gwtopo status'. Predict with a model from 'gwtopo train'"
        )
    table = results.table(["id", evidence])
    return pd.Series(expit(table[evidence].to_numpy()), table["id"].to_pylist())


def tabulate_predictions(
    results: Results, known: pd.Series, unlabelled: bool, out: Path | None, fill: float | None
) -> pd.DataFrame:
    """``id`` and ``target`` for all events, or the `unlabelled`. With `out`, as a CSV file too.

    An event that is not `known` gets `fill`. Without that it is NaN, and empty in the file.
    """
    if fill is not None and not 0 <= fill <= 1:
        raise InputError(f"fill must be a probability, not {fill}")
    plan = results.plan()
    ids = (plan.filter(plan["label"].is_null()) if unlabelled else plan)["id"].to_pylist()
    targets = known.reindex(ids)
    if fill is not None:
        targets = targets.fillna(fill)
    if lacking := int(targets.isna().sum()):
        warn(
            f"{lacking:,} events have no prediction: they are unreadable, or lack a detector that "
            "it needs. Kaggle wants a value for every id, which --fill gives them",
            InputWarning,
        )
    if out is not None:
        values = targets.astype(object).where(targets.notna(), None)
        write_csv(out, ["id", "target"], zip(ids, values, strict=True))
    return pd.DataFrame({"id": ids, "target": targets.to_numpy()})


def write_scores(path: Path, table: pd.DataFrame) -> None:
    """As Parquet if the ending says so, and otherwise as CSV."""
    if path.suffix.lower() in PARQUET:
        with atomic(path) as draft:
            table.to_parquet(draft, index=False)
    else:
        cells = table.astype(object).where(table.notna(), None)
        write_csv(path, table.columns.tolist(), cells.itertuples(index=False))
