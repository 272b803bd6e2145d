"""Scores from elsewhere, such as a user's own classifier, matched to a run's events by id."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gwtopo.common.messages import note
from gwtopo.errors import InputError, some
from gwtopo.evaluation.columns import is_truth
from gwtopo.evaluation.roc import Ranking
from gwtopo.io.events.frames import PARQUET, by_event, numbers, read_parquet
from gwtopo.io.tables.columns import Column, Kind
from gwtopo.io.tables.headings import words_of
from gwtopo.io.tables.ids import RUN, read_event_table

_INDEX_WORDS = {"index", "idx", "unnamed", "row"}
_FOLD_WORDS = {"fold", "folds", "kfold", "cv", "split", "group", "seed", "epoch", RUN}

#: Names, as words between blanks, of columns that are lower for a signal, or that may be.
_P_VALUE = re.compile(r"\b([pq] ?val(ue)?s?|p (bayes|odds|bonferroni|first|adj)|padj|fdr)\b")
_RATE = re.compile(r"\b(far|fap|false alarm)\b")
_ANY_P = re.compile(r"\b(log|ln|log10)?p\b(?! (astro|signal))")

#: Standard deviations.
_LIKELY = 2.0
_SURE = 3.0


def outside_scores(
    given: Any,
    ids: Sequence[str],
    labels: np.ndarray,
    why_unordered: str | None = None,
    run: Sequence[str] = (),
) -> dict[str, np.ndarray]:
    """By name, the scores of those events `ids` that have one of `labels`.

    `given` is the path of a table, a pandas object, an array in the order of `ids`, or a mapping
    from names to any of those. Scores without ids are refused if there is a `why_unordered`.
    A table of several runs gives the rows of the one that has one of the names `run`.
    """
    labelled = ~np.isnan(labels)
    scores: dict[str, np.ndarray] = {}
    what = "scores"
    for title, values in given.items() if isinstance(given, Mapping) else [("", given)]:
        title = str(title)
        if isinstance(values, str | os.PathLike):
            path = Path(values).expanduser()
            if path.suffix.lower() not in PARQUET:
                known = [name for name, has_label in zip(ids, labelled, strict=True) if has_label]
                scores |= read_scores(path, known, labels[labelled], title, run)
                continue
            what = f"scores in {path}"
            frame = by_event(read_parquet(path), ids, what, "a file may be in any order", run)
            title = title or path.stem
        else:
            what = f"scores {title!r}" if title else "scores"
            frame = by_event(values, ids, what, why_unordered, run)
        scores |= _scores_in(frame[labelled], labels[labelled], title)
    if not scores:
        raise InputError(f"the {what} have no column of numbers other than the truth")
    return scores


def _scores_in(frame: pd.DataFrame, labels: np.ndarray, title: str) -> dict[str, np.ndarray]:
    """The columns of `frame` that hold scores. If it has only one, that is named by the `title`."""
    scores = {}
    for heading, column in frame.items():
        name = str(heading)
        if column.isna().all():
            note(f"scores: skipped {name!r} (empty)")
        elif not pd.api.types.is_numeric_dtype(column):
            note(f"scores: skipped {name!r} (text)")
        elif is_truth(name) or _copies(numbers(column), labels):
            note(f"scores: skipped {name!r} (the truth)")
        elif len(frame.columns) == 1:
            rising = _rising(f"{title} {name}".strip(), numbers(column), labels)
            scores[title or ("scores" if name == "0" else name)] = rising
        elif not set(words_of(name)) & (_FOLD_WORDS | _INDEX_WORDS):
            rising = _rising(name, numbers(column), labels)
            scores[f"{title}.{name}" if title else name] = rising
    return scores


def read_scores(
    path: Path, ids: Sequence[str], labels: np.ndarray, title: str = "", run: Sequence[str] = ()
) -> dict[str, np.ndarray]:
    """Each column of scores in a text table, with NaN for the events that it leaves out.

    `labels` are those of the events `ids`, by which a copy of the truth is known. Columns that hold
    no scores are skipped, with a note. The scores are named by the `title`, or else by the file.
    """
    table = read_event_table(path, ids, lambda name: True, run)
    if not len(table.events):
        raise InputError(f"{path}: has no score for any labelled event, such as {some(ids, 1)}")
    columns = table.columns
    skipped = {name: _why_no_score(name, c, labels[table.events]) for name, c in columns.items()}
    for name, column in columns.items():
        has_rival = sum(not reason for reason in skipped.values()) > 1
        if has_rival and not skipped[name]:
            skipped[name] = _why_doubtful(name, column)
    kept = [name for name in columns if not skipped[name]]

    told = ", ".join(f"{columns[name].title} ({why})" for name, why in skipped.items() if why)
    if not kept:
        raise InputError(f"{path}: has no column of scores" + f", only {told}" * bool(told))
    note(f"{path}: took {some(kept)} for {len(table.events):,} of {len(ids):,} events")
    if told:
        note(f"{path}: skipped {told}")
    has_several = len(columns.keys() - {"", "label"}) > 1
    return {
        (title or path.stem) + f".{name}" * has_several: _rising(name, table.numbers(name), labels)
        for name in kept
    }


def _rising(name: str, values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """`values`, turned round if they are p-values or rates, so that signals are higher."""
    if not _falls(name, values, labels):
        return values
    note(f"scores: took {name!r} for p-values or rates, which are lower for a signal")
    return -values


def _falls(name: str, values: np.ndarray, labels: np.ndarray) -> bool:
    """Whether a column is lower for a signal. One that could be read either way is refused.

    The labels decide only where they leave no doubt, for the better of two readings would flatter.
    """
    known = ~np.isnan(values)
    values, labels = values[known], labels[known]
    words = " ".join(words_of(name))
    lead = _lead_of_signals(values, labels)
    if lead > _SURE:
        return False
    # A logarithm of p-values is at most 0, and its negative has no bound.
    is_bounded = bool(np.all(values <= 1))
    if _RATE.search(words) or (_P_VALUE.search(words) and (is_bounded or lead < -_SURE)):
        return True
    is_ambiguous = is_bounded and bool(_ANY_P.search(words))
    if lead < -(_LIKELY if is_ambiguous else _SURE):
        if is_ambiguous or (is_bounded and values.min() >= 0 and _is_uniform(values[labels == 0])):
            return True
        problem = "is lower for the signals than for the noise"
    elif is_ambiguous and lead < _LIKELY:
        problem = "may hold p-values, or probabilities of a signal"
    else:
        return False
    raise InputError(
        f"the scores' column {name!r} {problem}. Name it 'p_value' if a low value means a signal, "
        "and otherwise 'score', with higher values for signals"
    )


def _lead_of_signals(values: np.ndarray, labels: np.ndarray) -> float:
    """By how many standard deviations the AUC exceeds a half, as in Mann and Whitney's test."""
    signals = np.count_nonzero(labels == 1)
    noise = np.count_nonzero(labels == 0)
    if min(signals, noise) < 2:
        return 0.0
    area = Ranking(values).roc(labels == 1, labels == 0).auc().value
    return (area - 0.5) / math.sqrt((signals + noise + 1) / (12 * signals * noise))


def _is_uniform(values: np.ndarray) -> bool:
    """Whether Kolmogorov's test, at a level of 0.001, lets `values` pass for p-values of noise."""
    expected = (np.arange(len(values)) + 0.5) / len(values)
    return bool(np.abs(np.sort(values) - expected).max() < 1.95 / math.sqrt(len(values)))


def _why_no_score(name: str, column: Column, labels: np.ndarray) -> str | None:
    words = set(words_of(name))
    if column.kind == Kind.EMPTY:
        return "empty"
    if column.kind != Kind.NUMBERS and not column.holds_truth_values:
        return "text"
    if is_truth(name) or _copies(column.numbers(), labels):
        return "the truth"
    if column.holds_whole_numbers and words & _FOLD_WORDS:
        return "a fold"
    if column.holds_whole_numbers and (not name or words & _INDEX_WORDS):
        return "an index"
    return None


def _why_doubtful(name: str, column: Column) -> str | None:
    """Reasons that count only beside another column: a lone ``target`` is a submission's score."""
    values = column.numbers()
    if name == "target" and np.isin(values[~np.isnan(values)], (0, 1)).all():
        return "the truth"
    return "an index" if column.is_index and "score" not in name else None


def _copies(values: np.ndarray, labels: np.ndarray) -> bool:
    """Whether each class has one whole number of its own, as in the labels however coded."""
    known = ~np.isnan(values)
    signals = np.unique(values[known & (labels == 1)])
    noise = np.unique(values[known & (labels == 0)])
    if len(signals) != 1 or len(noise) != 1:
        return False
    return signals[0] != noise[0] and signals[0].is_integer() and noise[0].is_integer()
