"""Runs and outside scores side by side, on the labelled events that all of them have."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd
import pyarrow as pa

from gwtopo.errors import InputError, require_choice
from gwtopo.evaluation.columns import RunColumns, table_matching
from gwtopo.evaluation.measures import Record
from gwtopo.evaluation.metrics import Metrics, Request, measure
from gwtopo.evaluation.outside import outside_scores
from gwtopo.evaluation.statistics import line_up_comparison
from gwtopo.events.input_files import without_paths
from gwtopo.events.results import Results
from gwtopo.io.events.corpus import Labels
from gwtopo.io.settings import flatten

#: The columns of each run that stay in memory. The p-values are many, and are read run by run.
_USUAL = ("id", "label", "true_snr", "Z_*", "score")


def compare(
    given: Mapping[str, Any],
    request: Request,
    strata_from: str | None = None,
    labels: Labels | None = None,
) -> Metrics:
    """By name, `given` holds the `Results` of runs, and scores as `outside_scores` takes them.

    The strata are those of the run `strata_from`, which by default is the first. `labels` replace
    those of all runs.
    """
    runs = {name: source for name, source in given.items() if isinstance(source, Results)}
    if not runs:
        raise InputError(
            f"{', '.join(given) or 'nothing'}: no run is given. A comparison needs at least one, "
            "for its labels and its strata"
        )
    strata_from = next(iter(runs)) if strata_from is None else strata_from
    require_choice("run for the strata", strata_from, runs)
    if labels is not None:
        runs[strata_from] = runs[strata_from].relabelled(labels)

    kept = {name: table_matching(results, _USUAL) for name, results in runs.items()}
    events = {name: _labels_by_id(table) for name, table in kept.items()}
    ids = events[strata_from].index
    in_all_runs = _shared_ids(ids, {name: own.index for name, own in events.items()})
    agreed = _agreed_labels(events if labels is None else {strata_from: events[strata_from]}, ids)
    labelled = agreed.loc[in_all_runs].dropna().index
    if labelled.empty:
        raise InputError("no event that the runs share has a label. Give them with --labels.")
    is_one_order = all(own.index.equals(ids) for own in events.values())
    aliases = [*runs[strata_from].aliases, strata_from]
    tables = {
        name: _outside_table(name, source, agreed, is_one_order, aliases)
        for name, source in given.items()
        if name not in runs
    }
    owned = {name: (tables[name] if name in tables else events[name]).index for name in given}
    shared = _shared_ids(labelled, owned)

    columns = {
        name: RunColumns(results, kept[name], owned[name].get_indexer(shared), name)
        for name, results in runs.items()
    }
    sources = {name: columns.get(name) or tables[name].loc[shared] for name in given}
    lineup = line_up_comparison(sources, request.statistics, request.reference)
    strata_run = columns[strata_from]
    truth = agreed.loc[shared].to_numpy()
    metrics = measure(lineup, list(columns.values()), strata_run, truth, request.cuts)

    counts = {name: len(own) for name, own in owned.items()}
    counts |= {name: int(own.fillna(agreed).count()) for name, own in events.items()}
    metrics.compared = list(_describe(counts, len(shared), runs))
    metrics.strata_from = strata_from
    # Only the shared events count. A remark tells of the others.
    metrics.run.update(events=len(shared), analysed=len(shared), unlabelled=0, unreadable=0)
    metrics.remarks[:0] = _remarks(metrics.compared, len(shared), columns, strata_from)
    return metrics


def _labels_by_id(table: pa.Table) -> pd.Series:
    """Of every analysed event, with NaN where it has none."""
    return pd.Series(table["label"].to_numpy(), pd.Index(table["id"].to_pandas()), float)


def _agreed_labels(labels: Mapping[str, pd.Series], ids: pd.Index) -> pd.Series:
    """Each event has the label of whichever runs give it one. They must agree."""
    by_run = pd.DataFrame({name: own.reindex(ids) for name, own in labels.items()})
    agreed = by_run.max(axis=1)
    disputed = by_run[agreed > by_run.min(axis=1)]
    if len(disputed):
        first = disputed.iloc[0]
        raise InputError(
            f"the runs disagree on the labels of {len(disputed):,} events: {first.name!r} is a "
            f"signal in {first.idxmax()!r} and noise in {first.idxmin()!r}. If these are the same "
            "events, give the right labels with --labels"
        )
    return agreed


def _outside_table(
    name: str, given: Any, labels: pd.Series, is_one_order: bool, run: Sequence[str]
) -> pd.DataFrame:
    """By id, a column for each score, and a row for each labelled event that has them all."""
    why_unordered = None if is_one_order else "the runs differ in their events or their order"
    ids = labels.index.tolist()
    scores = outside_scores({name: given}, ids, labels.to_numpy(), why_unordered, run)
    return pd.DataFrame(scores, labels.dropna().index).dropna()


def _shared_ids(ids: pd.Index, owned: Mapping[str, pd.Index]) -> pd.Index:
    """Those of `ids` that each source has. There must be some."""
    shared = ids
    for name, own in owned.items():
        common = shared[own.get_indexer(shared) >= 0]
        if common.empty:
            raise InputError(
                f"{name!r} has none of the events that are to be compared, such as "
                f"{shared[0]!r}. Events are matched by id"
            )
        shared = common
    return shared


def _describe(
    counts: Mapping[str, int], shared: int, runs: Mapping[str, Results]
) -> Iterator[Record]:
    """A record for each source, which has so many labelled events as `counts` gives."""
    settings = _differing_settings(runs)
    for name, count in counts.items():
        yield {
            "name": name,
            "kind": "run" if name in runs else "scores",
            "events": count,
            "left_out": count - shared,
            "missing": runs[name].missing if name in runs else 0,
            "settings": settings.get(name, {}),
        }


def _differing_settings(runs: Mapping[str, Results]) -> dict[str, Record]:
    """For each run, its values of the settings that are not the same in all."""
    settings = {
        name: flatten(without_paths(results.config.model_dump(mode="json"), results))
        for name, results in runs.items()
    }
    first, *others = settings.values()
    keys = dict.fromkeys(key for own in settings.values() for key in own)
    differing = [key for key in keys if any(own.get(key) != first.get(key) for own in others)]
    return {name: {key: own.get(key) for key in differing} for name, own in settings.items()}


def _remarks(
    compared: Sequence[Record], shared: int, runs: Mapping[str, RunColumns], strata_from: str
) -> Iterator[str]:
    if larger := [source for source in compared if source["left_out"]]:
        left_out = ", ".join("{left_out:,} from {name}".format(**source) for source in larger)
        yield (
            f"Every figure is for the {shared:,} labelled events that all have in common. "
            f"The labelled events left out are {left_out}."
        )
    if len(runs) > 1:
        yield f"The strata are those of {strata_from}."
    samples = _digests(runs[strata_from])
    for name, run in runs.items():
        if run.results.missing:
            yield f"{name} is not finished: {run.results.missing:,} of its events are missing."
        if name != strata_from and (count := _count_different(samples, _digests(run))):
            yield (
                f"{count:,} events have other samples in {name} than in {strata_from}. "
                "They are matched by their ids alone."
            )


def _digests(run: RunColumns) -> list[str]:
    """Of each event's samples. One that the run did not keep is empty."""
    digests = list(run.results.digests())
    return [digests[row] for row in run.rows] if len(digests) == run.results.analysed else []


def _count_different(ours: Sequence[str], theirs: Sequence[str]) -> int:
    pairs = zip(ours, theirs, strict=False)
    return sum(one != other for one, other in pairs if one and other)
