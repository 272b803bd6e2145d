"""Run a corpus with each of a grid of settings, and compare the runs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from gwtopo.api.arguments import AnyPath, Reading, as_path, as_selection
from gwtopo.api.corpora import as_corpus, open_runs, results_for, wanted_runs
from gwtopo.api.notes import printing_notes
from gwtopo.api.runs import Run
from gwtopo.common import defaults
from gwtopo.common.files import atomic
from gwtopo.common.sharing import sharing
from gwtopo.io.assignments import value_text
from gwtopo.io.presets import ConfigChoice, amended
from gwtopo.io.stored.sweeps import Grid, SweepStore
from gwtopo.io.text import write_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gwtopo.api.evaluation import Evaluation
    from gwtopo.evaluation.sweeps import Compared

_DPI = 200


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """The result of `sweep`, or of `open_sweep`.

    Attributes
    ----------
    runs : dict
        An ordinary `Run` for each point of the grid, under a name such as ``"scan.cost=1.2"``.
    folder : Path
        Where the sweep is stored; None if it is only in memory.

    Examples
    --------
    >>> import gwtopo
    >>> settings = {"scan.cost": [1.2, 1.5], "null.size": 39}
    >>> swept = gwtopo.sweep(gwtopo.simulate(12), set=settings)
    >>> list(swept.runs)
    ['scan.cost=1.2', 'scan.cost=1.5']
    """

    runs: dict[str, Run]
    folder: Path | None
    _grid: Grid

    def __repr__(self) -> str:
        keys = ", ".join(self._grid.keys)
        return f"Sweep({len(self.runs)} runs over {keys}, in {self.folder or 'memory'})"

    @property
    def finished(self) -> bool:
        """Whether all of its runs are. If not, the rest is left to a rerun or to other shards."""
        return not any(run.missing for run in self.runs.values())

    @property
    def statistic(self) -> str:
        """The column that is compared: the first of the main ones in which the runs differ.

        These are ``score``, the paper's score, ``log_bayes`` and ``log_odds``. If the runs have
        other statistics for the paper's test, it is "the paper's score", and `table` names each.
        """
        first, *others = self.table["statistic"].unique()
        return "the paper's score" if others else first

    @cached_property
    def _moved(self) -> list[list[Compared]]:
        from gwtopo.evaluation.sweeps import moved_columns

        for run in self.runs.values():
            run._results.require_finished()
        return moved_columns([run._results for run in self.runs.values()])

    def evaluate(self, **options: Any) -> Evaluation:
        """Compare the runs in full, by stratum, and with ROC curves and a report.

        Parameters
        ----------
        **options
            As for `gwtopo.evaluate`. By default the sweep's `statistic` is compared.

        Returns
        -------
        Evaluation

        Examples
        --------
        >>> import gwtopo
        >>> settings = {"scan.cost": [1.2, 1.5], "null.size": 39}
        >>> gwtopo.sweep(gwtopo.simulate(12), set=settings).evaluate().differences["run"].tolist()
        ['scan.cost=1.5']
        """
        from gwtopo.api.comparisons import evaluate

        if self.finished and self.statistic != "score":
            options.setdefault("statistics", list(self.table["statistic"].unique()))
        return evaluate(self.runs, **options)

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each run, with a column for each key that varies.

        With labels, it has the ``auc`` of the `statistic` from ``low`` to ``high``, its paired
        ``gain`` on the first run's, and the share of signals ``found_*`` at three false-alarm
        rates. Of the events for which that statistic's p-value is not ``withheld``, it has the
        share that is ``detected`` at ``null.alpha``, and with labels ``signals_detected`` and
        ``noise_detected``. They are NaN if the ``note`` says that no p-value could go so low.
        """
        from gwtopo.evaluation.sweeps import sweep_table

        measured = sweep_table([run._results for run in self.runs.values()], self._moved[0])
        points = self._grid.points
        values = {
            key: [_as_cell(point.settings[key]) for point in points] for key in self._grid.keys
        }
        table = pd.concat([pd.DataFrame(values), measured], axis=1)
        return table.assign(folder=[point.folder for point in points]) if self.folder else table

    def plot(self) -> Figure:
        """Draw the AUC against the first key that varies, with a line for each value of the rest.

        If there is no AUC, or the settings move only the detections, it draws the share detected.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import gwtopo
        >>> settings = {"scan.cost": [1.2, 1.5], "null.size": 39}
        >>> gwtopo.sweep(gwtopo.simulate(12), set=settings).plot().savefig("cost.pdf")
        """
        from gwtopo.reports.plots.sweep import sweep_figure

        table = self.table
        has_auc = "auc" in table and table["auc"].notna().any()
        has_signals = "signals_detected" in table and table["signals_detected"].notna().any()
        share = "signals_detected" if has_signals else "detected"
        if has_auc and (table["auc"].nunique() > 1 or table[share].nunique() < 2):
            return sweep_figure(table, self._grid.keys, "auc", f"AUC of {self.statistic}")
        shares = table.assign(low=table[f"{share}_low"], high=table[f"{share}_high"])
        label = f"Share of {'signals' if has_signals else 'events'} detected by {self.statistic}"
        return sweep_figure(shares, self._grid.keys, share, label)

    def summary(self) -> str:
        """The main columns of the `table`, as ``gwtopo sweep`` prints them.

        Returns
        -------
        str

        Examples
        --------
        >>> import gwtopo
        >>> settings = {"scan.cost": [1.2, 1.5], "null.size": 39}
        >>> gwtopo.sweep(gwtopo.simulate(12), set=settings).summary().split()[0]
        'scan.cost'
        """
        from gwtopo.reports.sweep import summarise_sweep

        others = [of_runs[0].statistic for of_runs in self._moved[1:]]
        return summarise_sweep(self.table, self._grid.keys, self.statistic, others)

    def _write(self, store: SweepStore) -> None:
        """The table comes last, for it shows that the sweep is finished."""
        with atomic(store.plot_path) as draft:
            self.plot().savefig(draft, format="png", dpi=_DPI)
        cells = self.table.astype(object).where(self.table.notna(), None)
        write_csv(store.table_path, list(cells), cells.to_numpy().tolist())


def _as_cell(value: Any) -> Any:
    return value if isinstance(value, str | int | float) else value_text(value)


def sweep(
    source: Any,
    out: AnyPath | None = None,
    config: ConfigChoice | None = None,
    labels: Any = None,
    workers: int | None = None,
    device: str = "auto",
    *,
    set: Mapping[str, Any],
    limit: int | None = None,
    ids: Sequence[object] | None = None,
    null: Any = None,
    sample_rate: float | None = None,
    duration: float | None = None,
    baselines: bool = False,
    client: Any = None,
    cluster: AnyPath | None = None,
    shard: str | tuple[int, int] | None = None,
    chunk_size: int = defaults.CHUNK_SIZE,
    progress: bool = True,
    **reading: Unpack[Reading],
) -> Sweep:
    """Run a corpus with every combination of some settings, and compare the runs.

    Each run has the table that `run` would give it. Work that they have in common is done once.

    Parameters
    ----------
    set : dict
        The values of each setting, by its dotted key, as in ``{"scan.cost": [1.2, 1.35, 1.5]}``.
        A single value is the same in all runs. A setting that is a list takes a list of lists.
    out : path, optional
        It gets a folder for each run, and in the end ``sweep.csv`` and ``sweep.png``. The same
        call resumes, and with further values makes only their runs. Without it, the results are
        kept in memory.
    source, config, labels, workers, device, limit, ids, null, sample_rate, duration
        As for `run`.
    baselines, client, cluster, shard, chunk_size, progress, **reading
        Likewise. The shard that finishes last writes the table and the plot.

    Returns
    -------
    Sweep

    Raises
    ------
    InputError
        As for `run`. Every combination is checked before any work.
    RunError
        As for `run`.

    Examples
    --------
    >>> import gwtopo
    >>> settings = {"components.epsilon": [0.05, 0.1, "plateau"], "null.size": 399}
    >>> swept = gwtopo.sweep(gwtopo.simulate(20), "epsilon", "paper-g2net", set=settings)
    >>> swept.table[["components.epsilon", "auc", "gain"]].shape
    (3, 3)
    """
    from gwtopo.api.workers import (
        as_shard,
        open_workers,
        require_device,
        settings_files,
        working_folder,
    )
    from gwtopo.events.run import require_feasible, run_corpus

    require_device(device)
    share = as_shard(shard, out)
    grid = Grid.of(set)
    corpus = as_corpus(source, ids, labels, limit, null)
    with printing_notes(progress) as report, working_folder(out) as folder, sharing():
        store = SweepStore(folder)
        store.require_free()
        choices = {folder / point.folder: amended(config, point.settings) for point in grid.points}
        files = settings_files(config, cluster, client)
        selection = as_selection(reading)
        wanted = wanted_runs(corpus, choices, files, sample_rate, duration, baselines, selection)
        for own in wanted:
            require_feasible(corpus, own.folder, own.config)
        with open_workers(workers, client, cluster, folder) as executor:
            store.begin(grid)
            statuses = run_corpus(
                corpus, wanted, executor, report, chunk_size=chunk_size, device=device, shard=share
            )
        runs = {
            point.name: Run(results_for(status, corpus, in_memory=out is None))
            for point, status in zip(grid.points, statuses, strict=True)
        }
        swept = Sweep(runs, None if out is None else folder.resolve(), grid)
        if out is not None and swept.finished:
            swept._write(store)
        return swept


def open_sweep(folder: AnyPath) -> Sweep:
    """Open the folder of a sweep, with the grid that it was last given.

    Parameters
    ----------
    folder : path
        What `sweep` was given as ``out``.

    Returns
    -------
    Sweep

    Raises
    ------
    InputError
        If the folder holds no sweep, or one of its runs has not begun.

    Examples
    --------
    >>> import gwtopo
    >>> settings = {"scan.cost": [1.2, 1.5], "null.size": 39}
    >>> _ = gwtopo.sweep(gwtopo.simulate(4), "costs", set=settings)
    >>> gwtopo.open_sweep("costs").runs["scan.cost=1.5"].config["scan"]["cost"]
    1.5
    """
    store = SweepStore(as_path(folder).resolve())
    return Sweep(open_runs(store), store.folder, store.read_grid())
