"""The object that stands for the evaluation of a run, or the comparison of several."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from gwtopo.api.arguments import AnyPath, as_path
from gwtopo.errors import InputError, require_choice
from gwtopo.evaluation.detections import DETECTION_FIELDS
from gwtopo.evaluation.measures import Record
from gwtopo.evaluation.metrics import Metrics, Request, evaluate_run
from gwtopo.evaluation.strata import Cut
from gwtopo.events.input_files import named_files_of_run
from gwtopo.events.results import Results
from gwtopo.io.events.corpus import Labels
from gwtopo.io.stored.overwriting import InputFile, refuse_overwriting
from gwtopo.reports.plots.catalogue import Catalogue
from gwtopo.reports.plots.sheets import FORMATS, Sheet
from gwtopo.reports.run import Report, by_file_name
from gwtopo.reports.text import summarise
from gwtopo.reports.wording import with_interval


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """The result of `Run.evaluate` or `gwtopo.evaluate`. Intervals are at 95 %.

    In a comparison, each table also names the ``run`` that a row is of.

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
        """Over all events, the AUC of the ``reference`` less that of each other ``statistic``.

        By default the reference is ``score``. The others are ``log_odds``, baselines, the paper's
        three tests, outside scores, ``nsm_max`` and ``log_bayes``. Intervals are paired.
        """
        records = self._metrics.differences
        columns = ["reference", "statistic", "value", "low", "high", "events"]
        return pd.DataFrame(records, columns=None if records else columns)

    @property
    def comparisons(self) -> pd.DataFrame:
        """In each stratum, the AUC of a ``reference`` less that of another ``statistic``.

        By default the references are ``score`` and, if the run has it, ``log_bayes``. ``value`` is
        the difference over the events that both cover, and ``low`` and ``high`` are its paired
        interval.
        """
        return _with_figures(self._metrics.comparisons, "value")

    @property
    def found(self) -> pd.DataFrame:
        """In each stratum, the share of signals ``found`` at an ``fpr`` of 0.001, 0.01 and 0.1.

        The statistics are the reference and those of `differences`. The labelled noise sets each
        threshold, and ``low`` and ``high`` allow for its error. A rate needs ``1 / fpr`` noise
        events, and is rough with fewer than ten times as many. ``note`` tells of either.
        """
        return _with_figures(self._metrics.found, "found")

    @property
    def detections(self) -> pd.DataFrame:
        """For each ``test`` of the paper, ``detector``, ``stratum`` and ``level``: the ``share``.

        That is the share of the stratum's signals whose p-value is at most the level, with the
        exact interval ``low`` and ``high``. ``noise_share`` is the same for all labelled noise, and
        ``chance`` for the stratum's own noise. Besides each detector there are ``plain_or``, the
        paper's rule that any detector may reject, and ``or``, which is calibrated to hold the
        level. Events without the p-value are counted in ``withheld``, and in no share.
        """
        fields = {"run": str, **DETECTION_FIELDS} if self._metrics.compared else DETECTION_FIELDS
        return pd.DataFrame(self._metrics.detections, columns=list(fields)).astype(fields)

    @property
    def false_alarms(self) -> pd.DataFrame:
        """For each p-value and level, the share of the labelled noise that it rejects.

        Events whose p-value is withheld are not counted in ``noise``.
        """
        columns = ["p_value", "level", "alarms", "noise", "rate", "low", "high"]
        of_run = ["run"] if self._metrics.compared else []
        return pd.DataFrame(self._metrics.false_alarms, columns=[*of_run, *columns])

    @cached_property
    def curves(self) -> pd.DataFrame:
        """The points ``fpr`` and ``tpr`` of every ROC curve, with ``tpr_low`` and ``tpr_high``."""
        return self._metrics.curves.frame()

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt the run's p-values."""
        return list(self._metrics.warnings)

    @property
    def remarks(self) -> list[str]:
        """What to know of the tables, such as that a stratum only repeats "all"."""
        return list(self._metrics.remarks)

    def __repr__(self) -> str:
        counts = "{signals:,} signals, {noise:,} noise".format(**self._metrics.run)
        reference = self._metrics.references[0]
        area = with_interval(self._metrics.select(statistic=reference)[0], "auc")
        return f"Evaluation({counts}; AUC of {reference} {area})"

    def summary(self) -> str:
        """The one screen that ``gwtopo evaluate`` prints. `report` has the rest.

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

    @cached_property
    def _catalogue(self) -> Catalogue:
        return Catalogue(self._metrics, self._results)

    @property
    def panels(self) -> list[str]:
        """The names of the plots that `plot` draws alone, and that `report` writes as files."""
        return list(by_file_name(self._catalogue.plots))

    def plot(self, panel: str | None = None) -> Figure:
        """Draw the ROC curves: of all events, then of each family of strata.

        Parameters
        ----------
        panel : str, optional
            One of `panels`, to draw alone instead, at the width of a journal's column.
            ``"paper-roc"`` is the paper's figure, and ``"paper-roc-fair"`` its fair reading.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import gwtopo
        >>> run = gwtopo.run(gwtopo.simulate(12), config={"null.size": 39})
        >>> run.evaluate().plot().savefig("roc.png")
        >>> run.evaluate().plot("roc-log").savefig("roc-log.pdf")
        """
        catalogue = self._catalogue
        if panel is None:
            return catalogue.sheet(catalogue.on_page["roc"]).figure
        plots = by_file_name(catalogue.plots)
        require_choice("panel", panel, plots)
        return Sheet([plots[panel]]).figure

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
        rows = self._catalogue.by_stratum
        return self._catalogue.sheet(list(chain(*rows)), columns=len(rows[0])).figure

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
        return self.plot("calibration")

    def report(self, folder: AnyPath | None = None, figures: str | Sequence[str] = ()) -> Path:
        """Write one self-contained page, and beside it each table as CSV and as LaTeX.

        Parameters
        ----------
        folder : path, optional
            By default, ``report`` in the run's folder.
        figures : str or list of str
            Any of ``"pdf"``, ``"svg"`` and ``"png"``, in which to write each of `panels` too, as
            ``figure-NAME.pdf`` and so on. Such files that are there already are always renewed.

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
            if self._metrics.compared:
                raise InputError(
                    "a comparison has no folder of its own, so give one for its report"
                )
            if self._results.folder is None:
                raise InputError("this run is only in memory, so give a folder for its report")
            folder = self._results.folder / "report"
        report = Report(self._metrics, self._results, as_path(folder), _as_formats(figures))
        # No event has the name of a report's file, so there is no need to look at each of them.
        inputs = [*self._input_files, *named_files_of_run(self._results)]
        run = None if self._metrics.compared else self._results.folder
        is_in_place = run and as_path(folder).resolve() == (run / "report").resolve()
        refuse_overwriting(report.paths, inputs, writer=run if is_in_place else None)
        return report.write()


def _as_formats(figures: str | Sequence[str] | None) -> list[str]:
    given = figures if isinstance(figures, list | tuple) else [figures] if figures else []
    formats = [word.strip(" .").lower() for words in given for word in str(words).split(",")]
    for word in formats:
        require_choice("format of figures", word, FORMATS)
    return formats


def _with_figures(records: list[Record], figure: str) -> pd.DataFrame:
    """A table whose `figure` and interval are floats, even if every one of them is missing."""
    figures = [figure, "low", "high", "chance", "chance_events"]
    table = pd.DataFrame(records, columns=None if records else ["statistic", "stratum", *figures])
    return table.astype(dict.fromkeys(figures, float))


def evaluate(
    results: Results,
    by: Any,
    scores: Any,
    labels: Labels | None = None,
    statistics: str | Sequence[str] | None = None,
    reference: str | None = None,
) -> Evaluation:
    """The arguments are those of `Run.evaluate`."""
    request = as_request(by, statistics, reference)
    outside = as_outside(scores)
    if labels is not None:
        results = results.relabelled(labels)
    return Evaluation(evaluate_run(results, request, outside), results, files_in(outside, labels))


def as_request(by: Any, statistics: str | Sequence[str] | None, reference: str | None) -> Request:
    if isinstance(by, Mapping):
        cuts = [Cut.of(column, edges) for column, edges in by.items()]
    else:
        cuts = [Cut.parse(text) for text in _as_texts(by, "by")]
    name = None if reference is None else str(reference)
    return Request(cuts, _as_texts(statistics, "statistics"), name)


def _as_texts(given: Any, argument: str) -> list[str]:
    if given is None:
        return []
    texts = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(text, str) for text in texts):
        raise InputError(f"{argument} takes the names of columns, as text")
    return texts


def as_outside(scores: Any) -> list[Any]:
    """A list of paths as it is, and any other `scores` as a list of one."""
    if scores is None:
        return []
    are_paths = isinstance(scores, list | tuple) and all(isinstance(x, AnyPath) for x in scores)
    return list(scores) if are_paths else [scores]


def files_in(outside: Sequence[Any], labels: Labels | None) -> tuple[InputFile, ...]:
    """Those that hold scores or labels, which no report may replace."""
    tables = chain.from_iterable(x.values() if isinstance(x, Mapping) else [x] for x in outside)
    paths = [as_path(table) for table in tables if isinstance(table, AnyPath)]
    files = [InputFile("a file of scores", path.resolve()) for path in paths]
    if isinstance(labels, Path):
        files.append(InputFile("the labels file", labels.resolve()))
    return tuple(files)
