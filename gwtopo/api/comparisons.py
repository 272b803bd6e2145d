"""Evaluate a run, or compare several runs and outside scores."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from gwtopo.api.arguments import AnyPath, as_labels, as_path
from gwtopo.api.corpora import open_run, open_runs
from gwtopo.api.evaluation import Evaluation, as_outside, as_request, files_in
from gwtopo.api.runs import Run
from gwtopo.common.files import absolute
from gwtopo.common.messages import warn
from gwtopo.errors import InputError, NoiseWarning
from gwtopo.evaluation.comparison import compare
from gwtopo.evaluation.statistics import unused_name
from gwtopo.evaluation.sweeps import moved_columns, statistics_of
from gwtopo.events.input_files import named_files_of_run
from gwtopo.events.results import Results
from gwtopo.io.stored.sweeps import SweepStore
from gwtopo.statistics.columns import SCORE


def evaluate(
    runs: Any,
    by: str | Sequence[str] | Mapping[str, Sequence[float] | None] = (),
    scores: Any = None,
    partial: bool = False,
    labels: Any = None,
    *,
    statistics: str | Sequence[str] = (),
    reference: str | None = None,
    strata_from: str | None = None,
) -> Evaluation:
    """Set runs and outside scores side by side, on the labelled events that all of them have.

    Events are matched by id. One run that is given no name is evaluated as by `Run.evaluate`.

    Parameters
    ----------
    runs : dict, list, Run or path
        Each is a `Run`, the folder of one, or scores with ids: a CSV or Parquet file, a Series or a
        DataFrame. A dict gives them names. Otherwise they have those of their folders and files.
        A sweep's folder by itself stands for its runs, and for the statistic that it compares.
    by, scores, partial, labels
        As for `Run.evaluate`. The labels replace those of every run.
    statistics : str or list of str
        Columns to compare in place of each run's ``score``, by name or by shell pattern. They are
        shown as ``name: column``.
    reference : str, optional
        The run, scores or statistic from whose AUC the others' are subtracted; by default the
        first. Each statistic of a run is set against the same column of the other runs.
    strata_from : str, optional
        The run whose columns give the strata; by default the first.

    Returns
    -------
    Evaluation

    Raises
    ------
    InputError
        If the runs share no labelled event or disagree on a label, or as for `Run.evaluate`.

    Warns
    -----
    NoiseWarning
        As for `Run.evaluate`.

    Examples
    --------
    >>> import gwtopo
    >>> corpus = gwtopo.simulate(12)
    >>> scan = gwtopo.run(corpus, config={"null.size": 39})
    >>> paper = gwtopo.run(corpus, config={"base": "paper-g2net", "null.size": 399})
    >>> comparison = gwtopo.evaluate({"scan": scan, "paper": paper})
    >>> comparison.auc.query("stratum == 'all'")["statistic"].tolist()
    ['scan', 'paper']
    >>> comparison.differences[["reference", "statistic"]].values.tolist()
    [['scan', 'paper']]
    """
    strata_from = None if strata_from is None else str(strata_from)
    if not isinstance(runs, Mapping | list | tuple):
        runs = [runs]
    if store := _only_sweep(runs):
        runs = open_runs(store)
        if not statistics and not any(run.missing for run in runs.values()):
            moved = statistics_of(moved_columns([run._results for run in runs.values()])[0])
            statistics = () if moved == [SCORE] else moved
    given = by_name(runs)
    if len(given) == 1 and not isinstance(runs, Mapping):
        ((name, only),) = given.items()
        if isinstance(run := _opened(only), Run) and strata_from in (None, name):
            options: dict[str, Any] = {"statistics": statistics, "reference": reference}
            return run.evaluate(by, scores, partial, labels, **options)

    further = scores if isinstance(scores, Mapping) else as_outside(scores)
    for name, table in by_name(further).items():
        given[unused_name(name, given)] = table
    sources = {name: _source(item, partial) for name, item in given.items()}
    labels = as_labels(labels)
    metrics = compare(sources, as_request(by, statistics, reference), strata_from, labels)

    results = {name: source for name, source in sources.items() if isinstance(source, Results)}
    inputs = list(files_in([sources], labels))
    for of_run in results.values():
        inputs += named_files_of_run(of_run)
    for message in metrics.warnings:
        warn(message, NoiseWarning)
    return Evaluation(metrics, results[str(metrics.strata_from)], tuple(inputs))


def _only_sweep(runs: Mapping[Any, Any] | Sequence[Any]) -> SweepStore | None:
    if isinstance(runs, Mapping) or len(runs) != 1 or not isinstance(runs[0], AnyPath):
        return None
    store = SweepStore(as_path(runs[0]))
    return store if store.exists() else None


def _opened(item: Any) -> Any:
    """A path is a file of scores, or else it should be a run's folder."""
    is_folder = isinstance(item, AnyPath) and not as_path(item).is_file()
    if is_folder and as_path(item).suffix.lower() in (".csv", ".parquet"):
        is_folder = as_path(item).exists()
    return open_run(item) if is_folder else item


def _source(item: Any, partial: bool) -> Any:
    """The `Results` of a run, or scores as they are."""
    item = _opened(item)
    if not isinstance(item, Run):
        return item
    if not partial:
        item._results.require_finished(", or pass --partial")
    return item._results


def by_name(items: Mapping[Any, Any] | Sequence[Any]) -> dict[str, Any]:
    """Runs or tables, by the names that they were given, or else by those of their paths."""
    named: dict[str, Any] = {}
    if isinstance(items, Mapping):
        for key, item in items.items():
            if not str(key).strip():
                raise InputError("each run or table of scores needs a name that is not blank")
            named[unused_name(str(key), named)] = item
        return named

    paths = [_path_of(item) for item in items]
    for item, path in zip(items, paths, strict=True):
        if path and paths.count(path) > 1:
            raise InputError(f"{path}: is given more than once")
        name = _shortest_name(path, list(filter(None, paths))) if path else _own_name(item)
        named[unused_name(name, named)] = item
    return named


def _path_of(item: Any) -> Path | None:
    place = item.folder if isinstance(item, Run) else item
    return absolute(as_path(place)) if isinstance(place, AnyPath) else None


def _shortest_name(path: Path, paths: Sequence[Path]) -> str:
    """As little of the end of `path` as tells it from the other `paths`. A file's ending goes."""
    others = [other for other in paths if other != path]
    length = 1
    while any(other.parts[-length:] == path.parts[-length:] for other in others):
        length += 1
    name = Path(*path.parts[-length:])
    return (name.with_suffix("") if path.is_file() else name).as_posix()


def _own_name(item: Any) -> str:
    if isinstance(item, Run):
        return "run"
    return str(item.name) if isinstance(item, pd.Series) and item.name else "scores"
