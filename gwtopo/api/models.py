"""Train a classifier on a run, store it, and predict with it."""

from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import pandas as pd

from gwtopo.api.arguments import AnyPath, as_path
from gwtopo.api.notes import printing_notes
from gwtopo.api.runs import Run
from gwtopo.errors import InputError, require_whole
from gwtopo.events.analysis import Analysis
from gwtopo.events.input_files import files_of_run
from gwtopo.events.results import Results, read_results
from gwtopo.io.stored.overwriting import InputFile, refuse_overwriting
from gwtopo.learn.features import feature_names
from gwtopo.learn.held_out import best_identity, fair_predictions, keys_of, remember
from gwtopo.learn.model import Ensemble, read_ensemble, write_ensemble
from gwtopo.learn.predictions import tabulate_predictions
from gwtopo.learn.whitening import as_trained, describe_whitening, features_for_model, whitening_for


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
    _inputs: tuple[InputFile, ...] = ()  #: the files of the run on which it was trained

    @property
    def auc(self) -> tuple[float, float, float]:
        """The five-fold cross-validated AUC, and the ends of its 95 % interval."""
        auc = self._ensemble.training["auc"]
        return auc["value"], auc["low"], auc["high"]

    @property
    def counts(self) -> tuple[int, int]:
        """The numbers of training events with a signal, and without."""
        return self._ensemble.training["signals"], self._ensemble.training["noise"]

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
            If `path` is one of the training run's files or inputs.

        Examples
        --------
        >>> import gwtopo
        >>> run = gwtopo.run(gwtopo.simulate(60), config={"null.size": 39})
        >>> model = gwtopo.train(run)
        >>> model.save("model.json")
        """
        refuse_overwriting([as_path(path)], self._inputs)
        write_ensemble(as_path(path), self._ensemble)


def train(run: Run | AnyPath, seed: int = 0, *, bayes: bool = True, progress: bool = True) -> Model:
    """Train a classifier on the labelled events of a run.

    Parameters
    ----------
    run : Run or path
        A finished run, with at least 20 labelled events of each class.
    seed : int
        Equal seeds give equal models.
    bayes : bool
        Build on ``log_bayes``, ``log_odds`` and their columns, if the run has them. Without, the
        model uses topological features alone.
    progress : bool
        Print progress to standard error.

    Returns
    -------
    Model

    Raises
    ------
    InputError
        If the run is not finished, or has too few labelled events.

    Examples
    --------
    >>> import gwtopo
    >>> run = gwtopo.run(gwtopo.simulate(60), config={"null.size": 39})
    >>> model = gwtopo.train(run)
    >>> sum(model.counts)
    60
    """
    from gwtopo.learn.training import train_ensemble  # scikit-learn is slow to import

    seed = require_whole("seed", seed, 0)
    results = _results_of(run)
    wanted = results.config.wanted if bayes else []
    names = feature_names(results, bayes="bayes" in wanted, odds="odds" in wanted)
    analysis = Analysis(results.config, results.noise)
    whitening = describe_whitening(results)
    features = features_for_model(results, names, whitening, analysis)
    settings = results.config.meaning(analysis.tables_behind(names))
    known_by = best_identity(results)
    keys = keys_of(results, features, known_by)
    with printing_notes(progress) as report:
        ensemble, probabilities = train_ensemble(features, settings, seed, report, keys)
    held_out = remember(known_by, keys, probabilities)
    ensemble = ensemble.model_copy(update={"whitening": whitening, "held_out": held_out})
    return Model(ensemble, _inputs=tuple(files_of_run(results)))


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
