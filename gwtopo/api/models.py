"""Train a classifier on runs, store it, and predict with it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gwtopo.api.arguments import AnyPath, as_path
from gwtopo.api.comparisons import by_name
from gwtopo.api.notes import printing_notes
from gwtopo.api.runs import Run
from gwtopo.common.defaults import FOLDS
from gwtopo.errors import InputError, require_whole
from gwtopo.events.input_files import files_of_run
from gwtopo.events.results import Results, read_results
from gwtopo.io.stored.overwriting import InputFile, refuse_other_data, refuse_overwriting
from gwtopo.learn.held_out import fair_predictions, remember
from gwtopo.learn.model import Ensemble, read_ensemble, write_ensemble
from gwtopo.learn.predictions import tabulate_predictions, write_scores
from gwtopo.learn.whitening import as_trained, features_for_model, whitening_for


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A gradient-boosted classifier on a run's features, from `train` or `load_model`.

    Examples
    --------
    >>> import gwtopo
    >>> run = gwtopo.run(gwtopo.simulate(60), config={"null.size": 39})
    >>> model = gwtopo.train(run)
    >>> model
    Model(... features, trained on ... signals and ... noise; cross-validated AUC 0...)
    """

    _ensemble: Ensemble
    _name: str = "the model"
    _file: Path | None = None  #: from which it was loaded
    _inputs: tuple[InputFile, ...] = ()  #: the files of the runs on which it was trained
    _out_of_fold: pd.DataFrame | None = None

    @property
    def auc(self) -> tuple[float, float, float]:
        """The cross-validated AUC, and the ends of its 95 % interval."""
        auc = self._ensemble.training["auc"]
        return auc["value"], auc["low"], auc["high"]

    @property
    def counts(self) -> tuple[int, int]:
        """The numbers of training events with a signal, and without."""
        return self._ensemble.training["signals"], self._ensemble.training["noise"]

    @property
    def out_of_fold(self) -> pd.DataFrame:
        """For stacking: each labelled event's ``run``, ``id``, ``fold``, ``label`` and ``score``.

        The score is the probability of a signal, by a classifier that knew no label of that fold.
        The rows are in the order of the runs and their events. A saved model does not keep them.
        """
        if self._out_of_fold is None:
            raise InputError(
                f"{self._name}: a saved model keeps no table of its folds. 'gwtopo train "
                "--out-of-fold FILE' writes it, and `predict` gives training events their scores"
            )
        return self._out_of_fold.copy()

    @property
    def importances(self) -> pd.Series:
        """Each used feature's share of the gain of the splits, largest first."""
        return pd.Series(self._ensemble.importances, name="share of gain", dtype=float)

    def __repr__(self) -> str:
        signals, noise = self.counts
        return (
            f"Model({len(self._ensemble.features):,} features, trained on {signals:,} signals and "
            f"{noise:,} noise; cross-validated AUC {self.auc[0]:.3f})"
        )

    def predict(
        self,
        run: Run | AnyPath,
        out: AnyPath | None = None,
        *,
        unlabelled: bool = False,
        fill: float | None = None,
    ) -> pd.DataFrame:
        """Give each event of a run its probability of a signal.

        Parameters
        ----------
        run : Run or path
            A finished run that has the model's features, made with the same settings. Recordings
            are measured again if the run whitened them by another spectrum than the model's.
        out : path, optional
            Also write the table as CSV, which is a submission for Kaggle.
        unlabelled : bool
            Only the events without a label, such as Kaggle's test set.
        fill : float, optional
            The value for events that have no prediction, as a submission needs one for every id.

        Returns
        -------
        DataFrame
            ``id``, and the probability ``target`` at the training set's share of signals. An event
            with a dead detector goes by its ``log_odds``, if the model builds on those and the
            event has them. Otherwise it has NaN, as has one that could not be analysed. One of the
            model's own training events gets its probability from cross-validation.

        Raises
        ------
        InputError
            If the run has other features or is not finished, or `out` is the model's file, or one
            of the run's files or inputs.

        Warns
        -----
        InputWarning
            If a recording is slower than those in training, or far longer or shorter. Or if a model
            of an earlier release seems to meet its training events, which it cannot recognise.

        Examples
        --------
        >>> import gwtopo
        >>> run = gwtopo.run(gwtopo.simulate(60), config={"null.size": 39})
        >>> model = gwtopo.train(run)
        >>> model.predict(run).columns.tolist()
        ['id', 'target']
        """
        results = _results_of(run)
        path = None if out is None else as_path(out)
        if path:
            model = [InputFile("the model", self._file)] if self._file else []
            refuse_overwriting([path], chain(model, files_of_run(results), self._inputs))
            refuse_other_data(path)
        results.require_finished()
        whitening = whitening_for(self._ensemble, results)
        analysis = as_trained(results, whitening, self._ensemble.settings)
        if mismatch := self._ensemble.mismatch(analysis, set(results.column_names())):
            raise InputError(
                f"{self._name} was trained on other features than {results.name} has: {mismatch}"
            )
        features = features_for_model(results, self._ensemble.features, whitening, analysis)
        with printing_notes():
            known = fair_predictions(self._ensemble, results, features)
        return tabulate_predictions(results, known, unlabelled, path, fill)

    def save(self, path: AnyPath) -> None:
        """Write the model as JSON, which later releases read, and whose loading runs no code.

        Parameters
        ----------
        path : path

        Raises
        ------
        InputError
            If `path` is one of the training runs' files or inputs.

        Examples
        --------
        >>> import gwtopo
        >>> run = gwtopo.run(gwtopo.simulate(60), config={"null.size": 39})
        >>> model = gwtopo.train(run)
        >>> model.save("model.json")
        """
        refuse_overwriting([as_path(path)], self._inputs)
        refuse_other_data(as_path(path))
        write_ensemble(as_path(path), self._ensemble)


def train(
    run: Run | AnyPath | Sequence[Run | AnyPath] | Mapping[str, Run | AnyPath],
    seed: int = 0,
    *,
    bayes: bool = True,
    folds: Any = FOLDS,
    groups: Any = None,
    out_of_fold: AnyPath | None = None,
    progress: bool = True,
) -> Model:
    """Train a classifier on the labelled events of one run, or of several.

    No event is judged by trees that have seen it, a copy of it, or strain next to it in time.

    Parameters
    ----------
    run : Run or path, or a list or dict of them
        Finished runs with the same features, and at least 20 labelled events of each class in all.
        A dict gives them names. Otherwise they have those of their folders.
    seed : int
        Equal seeds give equal models.
    bayes : bool
        Build on ``log_bayes``, ``log_odds`` and their columns, if the runs have them. Without, the
        model uses topological features alone.
    folds : int, table, array or splitter
        How many folds to make, or each labelled event's own. A table is a CSV or Parquet file, a
        DataFrame, a Series or a dict, with ``id`` and ``fold``, and ``run`` if ids repeat. An array
        is in the order of the runs and their events, as is what a scikit-learn splitter gets.
    groups : table or array, optional
        Likewise, with ``group``. Events of one group are put into one fold.
    out_of_fold : path, optional
        Also write `Model.out_of_fold` as CSV or Parquet, which `evaluate` takes as scores.
    progress : bool
        Print progress to standard error.

    Returns
    -------
    Model

    Raises
    ------
    InputError
        If a run is not finished, or its features do not mean what the first one's do. If a run of
        one class has other noise than those with the other class, by which its labels could be
        told. If there are too few labelled events, or one has no fold.

    Warns
    -----
    InputWarning
        If copies of one event differ in their labels.

    Examples
    --------
    >>> import gwtopo
    >>> corpora = [gwtopo.simulate(30, seed=seed) for seed in (1, 2)]
    >>> runs = [gwtopo.run(corpus, config={"null.size": 39}) for corpus in corpora]
    >>> model = gwtopo.train(runs, folds=3)
    >>> sum(model.counts)
    60
    >>> model.out_of_fold.columns.tolist()
    ['run', 'id', 'fold', 'label', 'score']
    """
    from gwtopo.learn.folds import FoldChoice  # scikit-learn is slow to import
    from gwtopo.learn.pool import pool_runs
    from gwtopo.learn.training import train_ensemble

    seed = require_whole("seed", seed, 0, 2**32 - 1)
    given = by_name(run if isinstance(run, Mapping | list | tuple) else [run])
    if not given:
        raise InputError("there is no run to train on")
    runs = {name: _results_of(item) for name, item in given.items()}
    inputs = [file for results in runs.values() for file in files_of_run(results)]
    inputs += files_of_folds(folds, groups)
    path = None if out_of_fold is None else as_path(out_of_fold)
    if path:
        refuse_overwriting([path], inputs)
        refuse_other_data(path)

    with printing_notes(progress) as report:
        pool = pool_runs(runs, bayes, report)
        choice = FoldChoice(
            pool.of_labelled(folds, "fold") if _is_table(folds) else folds,
            None if groups is None else pool.of_labelled(groups, "group"),
        )
        ensemble, scores = train_ensemble(
            pool.features, pool.settings, seed, report, pool.origins, choice
        )
    by_trees = scores["score"][scores["is_complete"]].reindex(pool.events.index)
    held_out = remember(pool.known_by, pool.keys, by_trees.to_numpy())
    ensemble = ensemble.model_copy(update={"whitening": pool.whitening, "held_out": held_out})
    table = scores.join(pool.events)[["run", "id", "fold", "label", "score"]].reset_index(drop=True)
    if path:
        write_scores(path, table)
    return Model(ensemble, _inputs=tuple(inputs), _out_of_fold=table)


def files_of_folds(folds: Any, groups: Any) -> list[InputFile]:
    tables = {"the table of folds": folds, "the table of groups": groups}
    paths = {role: as_path(path) for role, path in tables.items() if isinstance(path, AnyPath)}
    return [InputFile(role, path.resolve()) for role, path in paths.items()]


def _is_table(folds: Any) -> bool:
    """Whether it names each event's fold, and is neither a number nor a splitter."""
    return isinstance(folds, AnyPath | Mapping | pd.Series | pd.DataFrame) or np.ndim(folds) > 0


def load_model(path: AnyPath) -> Model:
    """Read a model that `Model.save` or ``gwtopo train`` wrote, in any release.

    Parameters
    ----------
    path : path

    Returns
    -------
    Model

    Raises
    ------
    InputError
        If the file is no model, or is from a newer release.

    Examples
    --------
    >>> import gwtopo
    >>> run = gwtopo.run(gwtopo.simulate(60), config={"null.size": 39})
    >>> model = gwtopo.train(run)
    >>> model.save("model.json")
    >>> gwtopo.load_model("model.json").auc == model.auc
    True
    """
    return Model(read_ensemble(as_path(path)), str(path), as_path(path).resolve())


def _results_of(run: Run | AnyPath) -> Results:
    return run._results if isinstance(run, Run) else read_results(as_path(run))
