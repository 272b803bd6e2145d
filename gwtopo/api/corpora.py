"""Run a corpus, open a run, and pack a corpus. Each imports its own work, so opening is quick."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from gwtopo.api.arguments import AnyPath, Reading, as_labels, as_location, as_path, as_selection
from gwtopo.api.notes import printing_notes
from gwtopo.api.runs import Run
from gwtopo.common import defaults
from gwtopo.errors import InputError, require_whole
from gwtopo.events.results import Results, read_results, results_of
from gwtopo.io.presets import Chosen, ConfigChoice, amended
from gwtopo.io.recordings.channels import ReadOptions
from gwtopo.io.stored.manifests import RunManifest
from gwtopo.io.stored.overwriting import InputFile
from gwtopo.io.stored.status import Status
from gwtopo.io.stored.store import RunStore
from gwtopo.io.stored.sweeps import SweepStore

if TYPE_CHECKING:
    from gwtopo.events.prepare import Corpus
    from gwtopo.events.run import Wanted


def run(
    source: Any,
    out: AnyPath | None = None,
    config: ConfigChoice | None = None,
    labels: Any = None,
    workers: int | None = None,
    device: str = "auto",
    *,
    set: Mapping[str, Any] | None = None,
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
) -> Run:
    """Compute the statistics and p-values of every event in a corpus.

    Parameters
    ----------
    source : path, array or SimulatedCorpus
        A folder or zip file of events, a NumPy, HDF5, MATLAB or Parquet file, or an array
        of shape ``(events, detectors, samples)``. A worker is sent only the rows that it analyses.
    out : path, optional
        The run's folder. The same call resumes a run that was stopped. Without it, the results are
        kept in memory, and no files are left behind.
    config : str, path or dict, optional
        A preset's name; or a TOML file or a dict that changes some keys of a preset, such as
        ``{"base": "burst", "null.size": 999}``. Where no preset is named it is ``"g2net"``, or
        ``"transient"`` if the events' signals lie where that would miss them.
    labels : path, array, dict or pandas object, optional
        1 for a signal, 0 for noise, and NaN or -1 for unknown. An array follows the order of the
        events, which for files is that of their names, with ``event_2`` before ``event_10``. A
        table or a pandas object is matched by ``id``. Its ``true_*`` columns are kept too. By
        default, the corpus's own labels. No statistic depends on them.
    workers : int, optional
        How many processes to use; 1 runs inline. By default, the cores that are granted.
    device : {"auto", "cpu", "cuda"}
        Where the events are analysed. ``"auto"`` takes a GPU if there is a sound one that pays.
    set : dict, optional
        Further changes to `config`, by dotted keys, such as ``{"null.size": 999}``.
    limit : int, optional
        Take only so many events, as if they were the whole corpus. They are picked at random by
        their ids alone, so they are always the same, and are among those of any larger limit.
    ids : sequence, optional
        A name for each event of an array. By default, its row number.
    null : path, array or Run, optional
        Noise-only events, or their finished run, on which to calibrate the p-values. By default
        the null is simulated Gaussian noise.
    sample_rate, duration : float, optional
        Of an event, in hertz and seconds, where the corpus does not state them. One gives the
        other. Only events that are recognisably G2Net's need neither.
    baselines : bool
        Also compute excess power and a matched filter.
    client : distributed.Client or str, optional
        A Dask client of your own, which is left open; or a scheduler's address or ``.json`` file.
        Its workers must be able to see `out`, and any files in `source`.
    cluster : path, optional
        A cluster file with ``system = "slurm-dask"``, by which to start workers.
    shard : (int, int) or str, optional
        Do only share ``i`` of ``n`` of the chunks, counting from 0, as ``(i, n)`` or ``"i/n"``.
    chunk_size : int
        Events in each task, and in each Parquet part.
    progress : bool
        Print notes and progress to standard error.
    **reading
        For a folder of recordings: the keywords of `read_recording`. Of them, ``variable`` also
        names the array of events in a file that has several.

    Returns
    -------
    Run
        An event that cannot be analysed is listed in its `unreadable`, and the rest go on.

    Raises
    ------
    InputError
        If the input or the settings cannot be used, or `out` holds a run of other work.
    RunError
        If the work fails for another reason, such as a lost cluster.

    Warns
    -----
    NoiseWarning
        If the events do not fit the noise model, in a way that puts the p-values in doubt.

    Examples
    --------
    >>> import gwtopo
    >>> corpus = gwtopo.simulate(20)
    >>> run = gwtopo.run(corpus.strain, labels=corpus.labels, config={"null.size": 39})
    >>> run.events[["id", "label", "score", "p_value"]].shape
    (20, 4)
    """
    from gwtopo.api.workers import (
        as_shard,
        open_workers,
        require_device,
        settings_files,
        working_folder,
    )
    from gwtopo.events.run import run_corpus

    require_device(device)
    share = as_shard(shard, out)
    corpus = as_corpus(source, ids, labels, limit, null)
    with printing_notes(progress) as report, working_folder(out) as folder:
        choices = {folder: amended(config, set)}
        files = settings_files(config, cluster, client)
        selection = as_selection(reading)
        wanted = wanted_runs(corpus, choices, files, sample_rate, duration, baselines, selection)
        with open_workers(workers, client, cluster, folder) as executor:
            (status,) = run_corpus(
                corpus, wanted, executor, report, chunk_size=chunk_size, device=device, shard=share
            )
        return Run(results_for(status, corpus, in_memory=out is None))


def as_corpus(
    source: Any, ids: Sequence[object] | None, labels: Any, limit: int | None, null: Any
) -> Corpus:
    """From those arguments of `run`."""
    from gwtopo.events.prepare import Corpus
    from gwtopo.io.events.frames import beside_ids

    location = as_location(source, ids)
    labels = beside_ids(as_labels(labels), ids)
    if limit is not None:
        limit = require_whole("limit", limit, 1)
    if null is not None:
        null = null._results if isinstance(null, Run) else as_location(null)
    return Corpus(location, labels, limit, null)


def wanted_runs(
    corpus: Corpus,
    choices: Mapping[Path, Chosen],
    files: Sequence[InputFile],
    sample_rate: float | None,
    duration: float | None,
    baselines: bool,
    selection: ReadOptions,
) -> list[Wanted]:
    """Fit the settings of each folder to the corpus. No run may replace its inputs, or `files`."""
    from gwtopo.api.workers import require_inputs_kept
    from gwtopo.events.input_files import given_files
    from gwtopo.events.run import Wanted
    from gwtopo.events.settings.inputs import configure

    location, labels, _, null = corpus
    wanted = []
    for folder, choice in choices.items():
        settings = configure(choice, location, labels, sample_rate, selection, duration, folder)
        settings = settings.with_baselines() if baselines else settings
        inputs = [*given_files(location, labels, null, settings), *files]
        require_inputs_kept(folder, "run", inputs)
        wanted.append(Wanted(folder, settings, inputs))
    return wanted


def results_for(status: Status[RunManifest], corpus: Corpus, in_memory: bool) -> Results:
    """Of a run that has just ended. It is refused if it got nothing from the corpus."""
    location = corpus.location
    results = results_of(status, location.absolute() if isinstance(location, Path) else location)
    if not results.analysed and not results.missing:
        first = results.all_unreadable[0]
        raise InputError(f"no event could be analysed. {first.file}: {first.reason}")
    return results.in_memory() if in_memory else results


def open_run(folder: AnyPath, source: Any = None) -> Run:
    """Open the folder of a run, of this release or an earlier one. It need not be finished.

    Parameters
    ----------
    folder : path
        What `run` was given as ``out``.
    source : path or array, optional
        The run's events, for pictures and waveforms, if they were an array, or have moved and
        not along with the run.

    Returns
    -------
    Run

    Raises
    ------
    InputError
        If the folder holds no run, or `source` holds other samples than it analysed. For
        a search, see `open_search`.

    Examples
    --------
    >>> import gwtopo
    >>> _ = gwtopo.run(gwtopo.simulate(4), "first", {"null.size": 39})
    >>> len(gwtopo.open_run("first").events)
    4
    """
    results = read_results(as_path(folder))
    if source is None:
        return Run(results)
    from gwtopo.events.analysed import AnalysedEvents

    is_array = not isinstance(source, AnyPath) and not hasattr(source, "_location")
    ids = results.corpus_ids() if is_array else None
    results = replace(results, location=as_location(source, ids))
    if results.analysed:
        AnalysedEvents(results).verify(sample=True)
    return Run(results)


def open_runs(sweep: SweepStore) -> dict[str, Run]:
    """Those of its grid, by name."""
    runs = {}
    for point in sweep.read_grid().points:
        folder = sweep.folder / point.folder
        if not RunStore(folder).manifest_path.exists():
            raise InputError(f"{sweep.folder}: its run for {point.name} has not begun. Sweep again")
        runs[point.name] = open_run(folder)
    return runs


@dataclass(frozen=True)
class PackedCorpus:
    """What `pack` wrote.

    Attributes
    ----------
    path : Path
        The HDF5 file.
    events : int
        How many events it lists.
    unreadable : dict
        By id, why an event could not be read. Such an event is stored as NaN, with that reason.

    Examples
    --------
    >>> import gwtopo
    >>> gwtopo.pack(gwtopo.simulate(3), "three.h5").unreadable
    {}
    """

    path: Path
    events: int
    unreadable: dict[str, str]


def pack(
    source: Any,
    out: AnyPath,
    labels: Any = None,
    config: ConfigChoice | None = None,
    *,
    ids: Sequence[object] | None = None,
    sample_rate: float | None = None,
    duration: float | None = None,
    progress: bool = True,
    **reading: Unpack[Reading],
) -> PackedCorpus:
    """Pack any corpus, with its labels, into one HDF5 file, which clusters prefer to many files.

    Parameters
    ----------
    out : path
        A new ``.h5`` file.
    source, labels, config, ids, sample_rate, duration, progress, **reading
        As for `run`. Of the configuration, only the shape of an event matters.

    Returns
    -------
    PackedCorpus

    Raises
    ------
    InputError
        If the corpus cannot be read, or `out` exists.

    Examples
    --------
    >>> import gwtopo
    >>> gwtopo.pack(gwtopo.simulate(5), "five.h5").events
    5
    """
    from gwtopo.events.pack import pack_corpus
    from gwtopo.events.settings.inputs import configure
    from gwtopo.io.events.frames import beside_ids

    location = as_location(source, ids)
    labels = beside_ids(as_labels(labels), ids)
    with printing_notes(progress) as report:
        selection = as_selection(reading)
        settings = configure(
            config, location, labels, sample_rate, selection, duration, only_format=True
        )
        count, unreadable = pack_corpus(location, as_path(out), settings.data, labels, report)
    return PackedCorpus(as_path(out), count, unreadable)
