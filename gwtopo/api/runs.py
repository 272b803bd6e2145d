"""The object that stands for a run. Its methods import what they need, so a run starts fast."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gwtopo.api.arguments import AnyPath, as_labels, as_path
from gwtopo.api.notes import printing_notes
from gwtopo.common.findings import Finding
from gwtopo.common.messages import warn
from gwtopo.errors import InputError, NoiseWarning, require_whole
from gwtopo.events.input_files import files_of_run
from gwtopo.events.results import Results
from gwtopo.execution.tasks import Shard
from gwtopo.io.stored.overwriting import refuse_other_data, refuse_overwriting
from gwtopo.io.stored.store import Unreadable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gwtopo.api.evaluation import Evaluation
    from gwtopo.learn.features import Features


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """The results of `gwtopo.run`, or of `gwtopo.open_run`.

    Examples
    --------
    >>> import gwtopo
    >>> run = gwtopo.run(gwtopo.simulate(60), config={"null.size": 39})
    >>> run
    Run(g2net, 60 events, ... detected, in memory)
    >>> loudest = run.events.nlargest(3, "score")
    >>> loudest["label"].tolist()
    [1, 1, 1]
    """

    _results: Results

    @property
    def folder(self) -> Path | None:
        """Where the run is stored; None if it is only in memory."""
        return self._results.folder

    @property
    def config(self) -> dict[str, Any]:
        """Every setting, in a form that `gwtopo.run` takes again."""
        return self._results.config.model_dump(mode="json", exclude_none=True)

    @property
    def findings(self) -> list[Finding]:
        """What the noise check corrected, and what it warned of."""
        return list(self._results.manifest.findings)

    @property
    def size(self) -> int:
        """How many events the corpus has, or the `limit` if that is less."""
        return self._results.manifest.events

    @property
    def analysed(self) -> int:
        """How many of them are in `events`."""
        return self._results.analysed

    @property
    def missing(self) -> int:
        """How many events are still to be analysed, by a rerun or by other shards."""
        return self._results.missing

    @cached_property
    def events(self) -> pd.DataFrame:
        """A row for each analysed event, as in the folder's ``events``."""
        if self.missing:
            warn(f"{self._results.name}: is not finished, and {self.missing:,} events are missing")
        return self._results.table().to_pandas()

    @property
    def unreadable(self) -> pd.DataFrame:
        """The ``id``, ``file`` and ``reason`` of each event that could not be analysed."""
        rows = [(entry.id, entry.file, entry.reason) for entry in self._results.all_unreadable]
        return pd.DataFrame(rows, columns=["id", "file", "reason"])

    def _unreadable_in(self, shard: str) -> list[Unreadable]:
        chunks = Shard.parse(shard).of(self._results.manifest.chunks)
        return [entry for chunk in chunks for entry in self._results.unreadable[chunk]]

    def _refuse_overwriting(self, output: Path, own_dataset: str | None = None) -> None:
        refuse_overwriting([output], files_of_run(self._results))
        refuse_other_data(output, own_dataset)

    def __repr__(self) -> str:
        results = self._results
        detected = sum(sum(part["detected"].to_pylist()) for part in results.parts(["detected"]))
        told = [results.config.base, f"{results.analysed:,} events", f"{detected:,} detected"]
        counts = {
            "unreadable": len(results.all_unreadable),
            "missing": results.missing,
            "noise warnings": sum(finding.warning for finding in self.findings),
        }
        told += [f"{what}: {count:,}" for what, count in counts.items() if count]
        return f"Run({', '.join(told)}, in {self.folder or 'memory'})"

    def evaluate(
        self,
        by: str | Sequence[str] | Mapping[str, Sequence[float] | None] = (),
        scores: Any = None,
        partial: bool = False,
        labels: Any = None,
        *,
        statistics: str | Sequence[str] = (),
        reference: str | None = None,
    ) -> Evaluation:
        """Compute ROC curves by stratum, and what the p-values detect and falsely reject.

        Parameters
        ----------
        by : str, list of str, or dict
            Columns by which to make strata, besides the paper's. A dict gives each column's edges,
            as in ``{"true_snr": [0, 6, 12]}``. Without edges, the strata are quintiles.
        scores : path, array, pandas object, dict, or a list of paths, optional
            Your own scores, to set beside ours. A table is matched by ``id``, an array follows the
            rows of `events`, and a dict gives several of them names.
        partial : bool
            Evaluate a run that is not finished.
        labels : path, array, dict or pandas object, optional
            As for `run`, in place of the run's own. The run and its p-values stay as they are.
        statistics : str or list of str
            Columns to set beside ``score`` in place of the usual ones, by name or by a shell
            pattern such as ``"sv_energy_1_*"``. A p-value is turned round. In any other column,
            higher is taken as more like a signal.
        reference : str, optional
            The statistic from whose AUC the others' are subtracted, in place of ``score``.

        Returns
        -------
        Evaluation

        Raises
        ------
        InputError
            If no event has a label, a name or pattern fits no column, or the run is unfinished.

        Warns
        -----
        NoiseWarning
            If the run's noise check did, or if the labelled noise has too many false alarms.

        Examples
        --------
        >>> import gwtopo
        >>> run = gwtopo.run(gwtopo.simulate(60), config={"null.size": 39})
        >>> evaluation = run.evaluate(by={"true_snr": [0, 8, float("inf")]})
        >>> auc = evaluation.auc.query("statistic == 'score'").set_index("stratum")["auc"]
        >>> bool(auc["true_snr from 8"] > 0.95)
        True
        """
        from gwtopo.api.evaluation import evaluate

        if not partial:
            self._results.require_finished(", or pass --partial")
        evaluation = evaluate(self._results, by, scores, as_labels(labels), statistics, reference)
        for message in evaluation.warnings:
            warn(message, NoiseWarning)
        return evaluation

    def features(
        self, bayes: bool = False, odds: bool = False, paper: bool = False
    ) -> pd.DataFrame:
        """The topological features, for a classifier of your own.

        Parameters
        ----------
        bayes : bool
            Append ``log_bayes`` and its estimates. They come from templates, not from topology.
        odds : bool
            Append ``log_odds`` and the columns that tell a glitch from a signal.
        paper : bool
            Append the paper's statistics of each hole, where they are not the features already.

        Returns
        -------
        DataFrame
            Float32 and finite, of shape ``(events, features)``, with the ids as its index. It has
            the rows of `events`, which holds the labels.

        Raises
        ------
        InputError
            If the run is not finished, or lacks the columns that are asked for.

        Examples
        --------
        >>> import gwtopo
        >>> run = gwtopo.run(gwtopo.simulate(12), config={"null.size": 39})
        >>> X = run.features()
        >>> len(X), X.columns[0]
        (12, 'score')
        """
        from gwtopo.learn.features import feature_names, read_features

        names = feature_names(self._results, bayes=bayes, odds=odds, paper=paper)
        features = read_features(self._results, names)
        ids = pd.Index(features.ids.to_pylist(), name="id")
        return pd.DataFrame(features.matrix(), ids, features.names, copy=False)

    def export(
        self,
        path: AnyPath,
        bayes: bool = False,
        odds: bool = False,
        paper: bool = False,
        *,
        strata: bool = False,
        true_parameters: bool = False,
        gps: bool = False,
        arrays: str | Sequence[str] | None = None,
        size: int | tuple[int, int] | str | None = None,
        image_size: int | tuple[int, int] | str | None = None,
        sample_rate: float | None = None,
        view: str | None = None,
        workers: int | None = None,
        device: str = "auto",
        progress: bool = True,
    ) -> tuple[int, int]:
        """Write the features, with ids and labels, and on request the arrays for a network.

        Parameters
        ----------
        path : path
            It ends in ``.parquet``, ``.npz``, ``.h5`` or ``.csv``.
        bayes, odds, paper : bool
            As for `features`. `paper` also adds that test's p-values and scores.
        strata : bool
            Add ``Z_2`` to ``Z_7``, and each detector's NSM.
        true_parameters : bool
            Add the ``true_*`` columns. Like the strata, the p-values and those scores, they are no
            features: a table has them after the label, and other formats as arrays of their own.
        gps : bool
            Add a cut corpus's ``gps_time`` and ``gps_start`` likewise, to make folds by.
        arrays : str or list of str, optional
            Any of ``whitened``, ``spectrogram``, ``mask``, ``zeros`` and ``image``, for an ``.h5``
            file. Each is a dataset with the rows of `events`. What a dead detector would give is
            then 0, in the features too, and the dataset ``complete`` is false for that event.
        size : int or (int, int), optional
            Of ``spectrogram``, ``mask`` and ``zeros``, as frequencies by times. By default, they
            have the cells on which the run worked.
        image_size : int or (int, int), optional
            Of the persistence image, as lifetimes by births. By default `size`, or else 32.
        sample_rate : float, optional
            A lower one for ``whitened``, in hertz.
        view : str, optional
            Which of the run's views the planes show, such as ``"chirp21"``, or the paper's
            ``"region"``. By default the first, which has a plane for each detector.
        workers, device, progress
            For the arrays, as for `gwtopo.run`. The workers are processes on this machine.

        Returns
        -------
        (int, int)
            The numbers of events and of features.

        Raises
        ------
        InputError
            For another ending, for an input or a file of the run, or as for `features`. For
            `arrays`, if the run's events are gone or have changed.

        Examples
        --------
        >>> import gwtopo
        >>> run = gwtopo.run(gwtopo.simulate(12), config={"null.size": 39})
        >>> run.export("features.parquet")[0]
        12
        >>> _ = run.export("arrays.h5", arrays=["spectrogram", "mask"], size=(32, 64))
        >>> import h5py
        >>> with h5py.File("arrays.h5") as file:
        ...     file["mask"].shape
        (12, 3, 32, 64)
        """
        from gwtopo.learn.features import annotation_names, feature_names, read_features, writer_for

        write = writer_for(as_path(path))
        shaping = {"size": size, "image_size": image_size, "sample_rate": sample_rate, "view": view}
        if arrays is not None:
            write = self._array_writer(as_path(path), arrays, shaping, workers, device, progress)
        elif given := [name for name, value in shaping.items() if value is not None]:
            raise InputError(f"--{given[0].replace('_', '-')} shapes arrays, so pass --arrays too")
        self._refuse_overwriting(as_path(path), "feature_names")
        names = feature_names(self._results, bayes=bayes, odds=odds, paper=paper)
        annotations = annotation_names(self._results, paper, strata, true_parameters, gps)
        features = read_features(self._results, names, annotations)
        write(as_path(path), features)
        return features.shape

    def _array_writer(
        self,
        path: Path,
        arrays: str | Sequence[str],
        shaping: dict[str, Any],
        workers: int | None,
        device: str,
        progress: bool,
    ) -> Callable[[Path, Features], None]:
        from gwtopo.api.workers import open_workers, require_device
        from gwtopo.learn.array_layout import plan_layout
        from gwtopo.learn.arrays import write_arrays

        require_device(device)
        if workers is not None:  # no Dask client, for the workers write into one file
            require_whole("workers", workers, 1)
        if path.suffix.lower() not in (".h5", ".hdf5"):
            raise InputError(f"{path}: arrays need a file that ends in .h5")
        layout = plan_layout(self._results, arrays, shaping)

        def write(path: Path, features: Features) -> None:
            with printing_notes(progress) as report, open_workers(workers) as executor:
                write_arrays(path, features, self._results, layout, device, executor, report)

        return write

    def predict(
        self, out: AnyPath | None = None, *, unlabelled: bool = False, fill: float | None = None
    ) -> pd.DataFrame:
        """Give each event its probability of a signal, from ``log_odds`` and with no model.

        Parameters
        ----------
        out : path, optional
            Also write the table as CSV, which is a submission for Kaggle.
        unlabelled : bool
            Only the events without a label, such as Kaggle's test set.
        fill : float, optional
            The value for events that have no prediction, as a submission needs one for every id.

        Returns
        -------
        DataFrame
            ``id``, and the probability ``target`` if half of all events hold a signal. An event
            that could not be analysed, or has only one live detector, has NaN.

        Raises
        ------
        InputError
            If the run has no odds that fit its noise or is not finished, or `out` is one of its
            files or inputs.

        Examples
        --------
        >>> import gwtopo
        >>> run = gwtopo.run(gwtopo.simulate(12), config={"null.size": 39})
        >>> run.predict("submission.csv").columns.tolist()
        ['id', 'target']
        """
        from gwtopo.learn.predictions import from_odds, tabulate_predictions

        path = None if out is None else as_path(out)
        if path:
            self._refuse_overwriting(path)
        return tabulate_predictions(self._results, from_odds(self._results), unlabelled, path, fill)

    def plot(
        self,
        id: object = None,
        detector: str | None = None,
        *,
        method: str = "scan",
        n_components: int | None = None,
        width: float | None = None,
        band: tuple[float, float] | None = None,
        time: tuple[float, float] | None = None,
        paper: bool = False,
    ) -> Figure:
        """Draw an event: its spectrogram with zeros and volumes, its diagram, its reconstruction.

        Beside these stands the view that gave the event its score, with the volume that did.
        If the score is that of the paper's test, the picture is of that test instead: the region
        in each detector, and the holes with their minimum and stable volumes and their statistics.

        Parameters
        ----------
        id : str, optional
            Which event. By default, the one with the highest score.
        detector : str, optional
            Such as ``"L1"``. By default, the one in which the event is loudest, or for the
            paper's test all of them.
        method, n_components
            How the volumes are chosen, as for `denoise`.
        width : float, optional
            Of the window, in seconds. By default, that of the run's first view.
        band, time : (float, float), optional
            What to show, in hertz and in seconds from the event's start.
        paper : bool, default False
            Whether to draw the paper's test where, as in the default preset, it is done beside
            others. A `method`, `n_components`, `width` or `band` analyses the event anew, and
            cannot be given with this.

        Returns
        -------
        matplotlib.figure.Figure

        Raises
        ------
        InputError
            For an unknown id or detector, or if the run's events are gone or have changed.

        Examples
        --------
        >>> import gwtopo
        >>> run = gwtopo.run(gwtopo.simulate(12), config={"null.size": 39})
        >>> run.plot().savefig("loudest.png")
        """
        from gwtopo.reports.plots.panels import PanelOptions, figure_of_event

        options = PanelOptions(method, n_components, width, band, time)
        name = None if id is None else str(id)
        return figure_of_event(self._results, name, detector, options, paper)

    def plot_noise(self) -> Figure:
        """Draw the whitened spectrum and the level by time, beside what the null assumes.

        Returns
        -------
        matplotlib.figure.Figure

        Raises
        ------
        InputError
            If the run's folder does not hold them.

        Examples
        --------
        >>> import gwtopo
        >>> run = gwtopo.run(gwtopo.simulate(12), config={"null.size": 39})
        >>> run.plot_noise().axes[0].get_title()
        'The whitened spectrum'
        """
        from gwtopo.reports.plots.noise import whitened_plots
        from gwtopo.reports.plots.sheets import Sheet

        if not self._results.levels:
            raise InputError(f"{self._results.name}: has no measurement of its noise; run it anew")
        return Sheet(whitened_plots(self._results.levels, self._results.config)).figure

    def waveform(self, id: object) -> np.ndarray:
        """Reconstruct the whitened signal of one event from its volumes.

        Parameters
        ----------
        id : str
            Which event.

        Returns
        -------
        ndarray of shape (detectors, samples)
            In units of the whitened noise's standard deviation. Its norm in a detector estimates
            the SNR there. It includes the volume that gave the score, and is zero in a detector
            that has no part in that, and no volume of its own.

        Raises
        ------
        InputError
            For an unknown id, or if the run's events are gone or have changed.

        Examples
        --------
        >>> import gwtopo
        >>> run = gwtopo.run(gwtopo.simulate(12), config={"null.size": 39})
        >>> run.waveform(run.events["id"][0]).shape
        (3, 4096)
        """
        from gwtopo.events.waveforms import waveforms_of

        (waveform,) = waveforms_of(self._results, [str(id)])
        return waveform

    def reconstruct(self, path: AnyPath, progress: bool = True) -> int:
        """Write the `waveform` of every detected event to an HDF5 file.

        Parameters
        ----------
        path : path
            It gets the datasets ``id``, ``score`` and ``waveform``, loudest first.
        progress : bool
            Print progress to standard error.

        Returns
        -------
        int
            The number of events written.

        Raises
        ------
        InputError
            If the run is not finished, its events are gone or have changed, or `path` is one of its
            files or inputs.

        Examples
        --------
        >>> import gwtopo
        >>> run = gwtopo.run(gwtopo.simulate(12), config={"null.size": 39})
        >>> written = run.reconstruct("waveforms.h5")
        >>> bool(written == run.events["detected"].sum())
        True
        """
        from gwtopo.events.waveforms import write_waveforms

        self._results.require_finished()
        self._refuse_overwriting(as_path(path), "waveform")
        with printing_notes(progress) as report:
            return write_waveforms(self._results, as_path(path), report)
