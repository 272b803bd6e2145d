"""The object that stands for the evaluation of a run."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from gwtopo.api.arguments import AnyPath, as_path
from gwtopo.common.findings import joined
from gwtopo.errors import InputError
from gwtopo.evaluation.measures import Record
from gwtopo.evaluation.metrics import Metrics, evaluate_run
from gwtopo.evaluation.strata import Cut
from gwtopo.events.input_files import named_files_of_run
from gwtopo.events.results import Results
from gwtopo.io.events.corpus import Labels
from gwtopo.io.stored.overwriting import REPORT_FILES, InputFile, refuse_overwriting
from gwtopo.reports.plots.evaluation import calibration_figure, roc_figure
from gwtopo.reports.plots.strata import strata_figure
from gwtopo.reports.run import write_report
from gwtopo.reports.text import format_auc, summarise


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """The result of `Run.evaluate`. Intervals are at 95 %.

    Examples
    --------
    >>> import gwtopo
    >>> run = gwtopo.run(gwtopo.simulate(12), config={"null.size": 39})
    >>> evaluation = run.evaluate()
    >>> evaluation
    Evaluation(... signals, ... noise; AUC of score 0...)
    >>> evaluation.false_alarms["level"].unique().tolist()
    [0.05, 0.01]
    """

    _metrics: Metrics
    _results: Results
    _input_files: tuple[InputFile, ...] = ()

    @property
    def auc(self) -> pd.DataFrame:
        """For each ``statistic``, ``stratum`` and ``reading``: ``auc``, ``low`` and ``high``.

        The reading ``both`` selects both classes, and ``signals`` sets a stratum's signals against
        all noise. ``chance`` is the figure to beat, here as in `comparisons` and `found`. Where
        only the signals are selected by a measured column, it is that of the stratum's noise
        (``chance_events`` of them) against all noise. A stratum with too few events has no AUC,
        and says why in ``note``.
        """
        return _with_figures(self._metrics.auc, "auc")

    @property
    def differences(self) -> pd.DataFrame:
        """Over all events, the AUC of ``score`` less that of each other ``statistic``.

        These are ``log_odds``, baselines, outside scores, NSM and ``log_bayes``. Intervals are
        paired.
        """
        return pd.DataFrame(self._metrics.differences)

    @property
    def comparisons(self) -> pd.DataFrame:
        """In each stratum, the AUC of a ``reference`` less that of another ``statistic``.

        The references are ``score`` and, if the run has it, ``log_bayes``. ``value`` is the
        difference over the events that both cover, and ``low`` and ``high`` are its paired
        interval.
        """
        return _with_figures(self._metrics.comparisons, "value")

    @property
    def found(self) -> pd.DataFrame:
        """In each stratum, the share of signals ``found`` at an ``fpr`` of 0.001, 0.01 and 0.1.

        The statistics are ``score`` and those of `differences`. The labelled noise sets each
        threshold, and ``low`` and ``high`` allow for its error. A rate needs ``1 / fpr`` noise
        events, and is rough with fewer than ten times as many. ``note`` tells of either.
        """
        return _with_figures(self._metrics.found, "found")

    @property
    def false_alarms(self) -> pd.DataFrame:
        """For each p-value and level, the share of the labelled noise that it rejects.

        Events whose p-value is withheld are not counted in ``noise``.
        """
        columns = ["p_value", "level", "alarms", "noise", "rate", "low", "high"]
        return pd.DataFrame(self._metrics.false_alarms, columns=columns)

    @cached_property
    def curves(self) -> pd.DataFrame:
        """The points ``fpr`` and ``tpr`` of every ROC curve, with ``tpr_low`` and ``tpr_high``."""
        return self._metrics.curves.frame()

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt the run's p-values."""
        findings = [*joined(self._results.manifest.findings), self._metrics.calibration_warning]
        return [str(finding) for finding in findings if finding and finding.warning]

    def __repr__(self) -> str:
        counts = "{signals:,} signals, {noise:,} noise".format(**self._metrics.run)
        return f"Evaluation({counts}; AUC of score {format_auc(self._metrics.auc[0])})"

    def summary(self) -> str:
        """The tables that ``gwtopo evaluate`` prints.

        Returns
        -------
        str

        Examples
        --------
        >>> import gwtopo
        >>> run = gwtopo.run(gwtopo.simulate(12), config={"null.size": 39})
        >>> print(run.evaluate().summary())
        12 simulated events: ...
        """
        return summarise(self._metrics)

    def plot(self) -> Figure:
        """Draw the ROC curves: of all events, then of each family of strata.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import gwtopo
        >>> run = gwtopo.run(gwtopo.simulate(12), config={"null.size": 39})
        >>> run.evaluate().plot().savefig("roc.png")
        """
        return roc_figure(self._metrics)

    def plot_strata(self) -> Figure:
        """Draw `auc`, `comparisons` and `found`, stratum by stratum.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import gwtopo
        >>> run = gwtopo.run(gwtopo.simulate(12), config={"null.size": 39})
        >>> run.evaluate().plot_strata().axes[0].get_title()
        'AUC'
        """
        return strata_figure(self._metrics)

    def plot_calibration(self) -> Figure:
        """Draw the false-alarm rate against the level, which is the diagonal if p-values hold.

        Returns
        -------
        matplotlib.figure.Figure

        Raises
        ------
        InputError
            If no event that is labelled as noise has a p-value.

        Examples
        --------
        >>> import gwtopo
        >>> run = gwtopo.run(gwtopo.simulate(12), config={"null.size": 39})
        >>> run.evaluate().plot_calibration().axes[0].get_xlabel()
        'Level'
        """
        if not self._metrics.noise_p_values:
            raise InputError("no event is labelled as noise and has a p-value")
        return calibration_figure(self._metrics)

    def report(self, folder: AnyPath | None = None) -> Path:
        """Write one self-contained page, with its figures and tables as files beside it.

        Parameters
        ----------
        folder : path, optional
            By default, ``report`` in the run's folder.

        Returns
        -------
        Path
            Of the page.

        Raises
        ------
        InputError
            If the run is only in memory and no folder is given, or if the report would replace an
            input or another run's files.

        Examples
        --------
        >>> import gwtopo
        >>> run = gwtopo.run(gwtopo.simulate(12), config={"null.size": 39})
        >>> run.evaluate().report("report").name
        'report.html'
        """
        if folder is None:
            if self._results.folder is None:
                raise InputError("this run is only in memory, so give a folder for its report")
            folder = self._results.folder / "report"
        outputs = [as_path(folder) / name for name in REPORT_FILES]
        # No event has the name of a report's file, so there is no need to look at each of them.
        inputs = [*self._input_files, *named_files_of_run(self._results)]
        run = self._results.folder
        is_in_place = run and as_path(folder).resolve() == (run / "report").resolve()
        refuse_overwriting(outputs, inputs, writer=run if is_in_place else None)
        return write_report(self._metrics, self._results, as_path(folder))


def _with_figures(records: list[Record], figure: str) -> pd.DataFrame:
    """A table whose `figure` and interval are floats, even if every one of them is missing."""
    figures = (figure, "low", "high", "chance", "chance_events")
    return pd.DataFrame(records).astype(dict.fromkeys(figures, float))


def evaluate(results: Results, by: Any, scores: Any, labels: Labels | None = None) -> Evaluation:
    """The arguments are those of `Run.evaluate`."""
    if isinstance(by, Mapping):
        cuts = [Cut.of(column, edges) for column, edges in by.items()]
    else:
        cuts = [Cut.parse(text) for text in ([by] if isinstance(by, str) else by or ())]
    are_paths = isinstance(scores, list | tuple) and all(
        isinstance(item, str | os.PathLike) for item in scores
    )
    outside = [] if scores is None else scores if are_paths else [scores]
    files = [Path(given).resolve() for given in outside if isinstance(given, AnyPath)]
    inputs = [InputFile("a file of scores", path) for path in files]
    if isinstance(labels, Path):
        inputs.append(InputFile("the labels file", labels.resolve()))
    if labels is not None:
        results = results.relabelled(labels)
    return Evaluation(evaluate_run(results, cuts, outside), results, tuple(inputs))
