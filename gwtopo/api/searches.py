"""Search continuous strain, and open a finished search."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from gwtopo.api.arguments import AnyPath, as_path
from gwtopo.api.notes import printing_notes
from gwtopo.api.sky_arguments import with_sky
from gwtopo.api.strain_arguments import as_list, as_strain
from gwtopo.api.triggers import Search
from gwtopo.api.workers import (
    as_shard,
    open_workers,
    require_device,
    require_inputs_kept,
    settings_files,
    working_folder,
)
from gwtopo.common import defaults
from gwtopo.common.files import absolute
from gwtopo.common.findings import announce
from gwtopo.common.messages import note, warn
from gwtopo.errors import InputError
from gwtopo.execution.tasks import WHOLE
from gwtopo.io.presets import ConfigChoice, amended
from gwtopo.io.settings import flatten
from gwtopo.io.stored.lifecycle import amend_manifest, set_up
from gwtopo.io.stored.manifests import SearchManifest
from gwtopo.io.stored.status import read_status
from gwtopo.io.stored.store import RunStore
from gwtopo.io.strain.choice import read_choice
from gwtopo.io.strain.times import Timing
from gwtopo.strain.config import SearchConfig
from gwtopo.strain.dispatch import Dispatcher
from gwtopo.strain.injections.choice import chosen_sets, injection_inputs, waveform_inputs
from gwtopo.strain.injections.run import run_injections
from gwtopo.strain.methods import load_method, require_resumable, stored_method
from gwtopo.strain.methods.stored_noise import noise_by_chunk
from gwtopo.strain.results import Results, gather_results, read_results, write_results
from gwtopo.strain.run import open_strain_files, run_search, strain_inputs


def search(
    strain: Any,
    out: AnyPath | None = None,
    workers: int | None = None,
    *,
    config: ConfigChoice = defaults.SEARCH_PRESET,
    set: Mapping[str, Any] | None = None,
    detectors: Sequence[str] = (),
    channels: Sequence[str] = (),
    sample_rate: float | None = None,
    gps_start: float | None = None,
    segments: Any = None,
    veto: Any = None,
    start: Any = None,
    end: Any = None,
    sky: Any = None,
    sky_radius: Any = None,
    background: float | None = None,
    inject: bool = False,
    population: str | Sequence[str] | None = None,
    injections: Any = None,
    device: str = "auto",
    client: Any = None,
    cluster: AnyPath | None = None,
    shard: str | tuple[int, int] | None = None,
    progress: bool = True,
) -> Search | None:
    """Search continuous detector strain, and rank its triggers by false-alarm rate.

    Parameters
    ----------
    strain : path, TimeSeries, array, or a list or dict of them
        Files, folders or lists of files, or series, sampled at 128 to 16,384 Hz. Below 1,024 Hz,
        lower the setting ``search.highest``. A dict holds a series or a list of them for each
        detector, under a key such as ``"H1"`` or ``"H1:STRAIN"``.
    out : path, optional
        The search's folder, which also gets a report. The same call resumes a search that was
        stopped. With more files or other time, it keeps the chunks that those do not touch.
        Without it, the results are kept in memory, and no files are left behind.
    workers, device, client, cluster, shard, progress
        As for `run`.
    config : str, path or dict
        The preset ``"search"`` or ``"search-binaries"``, or a TOML file or a dict that changes
        some of its keys.
    set : dict, optional
        Further changes to `config`, by dotted keys, such as ``{"search.highest": 256}``.
    detectors : list of str
        A name for each file or series that has none, in turn. One name will do for a sequence.
    channels : list of str
        Which strain to take from a file that holds several.
    sample_rate, gps_start : float, optional
        In hertz and GPS seconds, for arrays and files that have no times.
    segments, veto : path, pairs, table or gwpy flag, or a list or dict of them, optional
        The GPS spans to search, and those to leave out. Each is for all detectors, unless it is
        under a key such as ``"H1"``, or written ``"H1:veto.txt"``. A veto may also be the name of a
        quality flag, such as ``"CBC_CAT2"``. Strain outside the `segments` is not used at all.
    start, end : float, or dict by detector, optional
        In GPS seconds. The strain around them still serves the whitening.
    sky : pair of angles, or SkyCoord, optional
        Search only for signals from this right ascension and declination. Numbers are degrees.
        Text such as ``"3.446rad"`` or ``"13h09m48s"``, and astropy's quantities, state their unit.
    sky_radius : angle, optional
        Around `sky`, within which the source lies; 0 by default.
    background : float, optional
        The years of background that are wanted, as in the setting ``background.years``: 10 by
        default. A warning tells if they cannot be had. A finished search in `out` can be given
        more, and is not done again.
    inject : bool
        Search the strain once more with simulated signals in it, to measure the sensitivity. The
        triggers stay as they are, and a finished search in `out` is not done again.
    population : str or list of str, optional
        Which signals: a population of `simulate`, or a standard burst such as ``"SG153Q9"``. It
        implies `inject`.
    injections : path, DataFrame, or a list or dict of them, optional
        Sources of your own: PyCBC's HDF5 file, a table with a row for each, or the ``time``,
        ``hplus`` and ``hcross`` of one wave. Each set is kept under the name of its file, or
        under its key in a dict.

    Returns
    -------
    Search
        Or None from a shard, while other shards are still at work. The last one gets the results.

    Raises
    ------
    InputError
        If the strain or the settings cannot be used, or `out` holds other work.

    Examples
    --------
    >>> import gwtopo
    >>> import numpy as np
    >>> from gwpy.timeseries import TimeSeries
    >>> noise = np.random.default_rng(0).standard_normal((2, 32 * 1024))
    >>> h1, l1 = (TimeSeries(x, t0=1e9, sample_rate=1024) for x in noise)
    >>> found = gwtopo.search({"H1": h1, "L1": l1})
    >>> found.live_time
    28.0
    """
    require_device(device)
    share = as_shard(shard, out)
    with printing_notes(progress) as report, working_folder(out) as folder:
        keys = with_sky(_with_background(set, background), sky, sky_radius)
        method = load_method(amended(config, keys))
        require_resumable(folder)
        timing = Timing(sample_rate, gps_start)
        sources = as_strain(strain, timing)
        choice = read_choice(segments, veto, start, end)
        inputs = strain_inputs((path for path in sources if isinstance(path, Path)), choice)
        inputs += injection_inputs(injections)
        require_inputs_kept(folder, "search", inputs + settings_files(config, cluster, client))
        # Shards take turns, so that only the first reads through frames and text to list them.
        with set_up(RunStore(folder), report) if share.count > 1 else nullcontext():
            network = open_strain_files(
                sources, method.config, as_list(detectors), as_list(channels), timing, choice
            )
        sets = chosen_sets(method.config, network, inject, population, injections)
        inputs += waveform_inputs(sets)
        with open_workers(workers, client, cluster, folder) as executor:
            status = run_search(
                network, folder, method, executor, report, device=device, shard=share
            )
            search_with = partial(run_injections, status, network, method, executor, report, device)
            if sets and share != WHOLE:
                for each in sets:
                    search_with(each, share)
                status = read_status(status.store, SearchManifest, status.records)
            if status.unfinished:
                report.note(f"{len(status.unfinished):,} chunks are left to other shards")
                return None
            injected = [search_with(each, WHOLE) for each in sets]
            # The second pass makes no long transforms, and needs a process for each core.
            dispatcher = Dispatcher(method, "cpu", executor, report)
            results = gather_results(status, injected, network, dispatcher)
        write_results(status.store, results, report)
        # An export must write over none of these, nor over the sources of an earlier set.
        given = {*status.manifest.input_files, *(str(absolute(path)) for _, path in inputs)}
        amend_manifest(status.store, report, input_files=sorted(given))
        announce(results.findings)
        if results.shortfall:
            _tell_of_shortfall(results, method.config)
        found = open_search(folder)
        if out is None:
            waveforms = method.waveforms(status.store, found.triggers)
            noise = noise_by_chunk(status.store, found.triggers)
            volumes = method.volumes(status.store, found.triggers)
            return replace(
                found, folder=None, _waveforms=waveforms, _volumes=volumes, _chunk_noise=noise
            )
        from gwtopo.reports.search import write_search_report

        write_search_report(status, method, found, found._portrait)
    return found


def _with_background(keys: Mapping[str, Any] | None, years: float | None) -> Any:
    """The argument ``set``. One that is no dict is left to be refused with the others' faults."""
    if years is None or not isinstance(keys, Mapping | None):
        return keys
    if "background.years" in flatten(keys or {}):
        raise InputError("give either --background or --set background.years, not both")
    return {**(keys or {}), "background.years": years}


def _tell_of_shortfall(results: Results, config: SearchConfig) -> None:
    """Short strain never has what a preset asks for, so only a user's own wish is warned of."""
    preset = load_method(config.base).config
    if (
        config.background.years not in (0, preset.background.years)
        or config.search.slides > preset.search.slides
    ):
        warn(results.shortfall)
    elif len(results.detectors) > 1:
        note(f"note: {results.shortfall}.")


def open_search(folder: AnyPath) -> Search:
    """Open the folder of a finished search.

    Parameters
    ----------
    folder : path
        What `search` was given as ``out``.

    Returns
    -------
    Search

    Raises
    ------
    InputError
        If the folder holds no search, or one that is not finished.

    Examples
    --------
    >>> import gwtopo
    >>> import numpy as np
    >>> from gwpy.timeseries import TimeSeries
    >>> noise = np.random.default_rng(0).standard_normal((2, 32 * 1024))
    >>> h1, l1 = (TimeSeries(x, t0=1e9, sample_rate=1024) for x in noise)
    >>> stored = gwtopo.search({"H1": h1, "L1": l1}, "search")
    >>> gwtopo.open_search("search").triggers.equals(stored.triggers)
    True
    """
    store = RunStore(as_path(folder).absolute())
    manifest = store.read_manifest(SearchManifest)
    results = read_results(store, manifest)
    method = stored_method(manifest)
    return Search(**vars(results), folder=store.folder, _method=method, _manifest=manifest)
