"""Cut a corpus from continuous strain."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from gwtopo.api.arguments import AnyPath, as_glitches, as_path, as_snr
from gwtopo.api.notes import printing_notes
from gwtopo.api.strain_arguments import as_list, as_strain
from gwtopo.api.workers import as_shard, open_workers
from gwtopo.common import limits
from gwtopo.common.findings import announce
from gwtopo.errors import InputError, require_fraction, require_whole
from gwtopo.execution.tasks import WHOLE, Shard
from gwtopo.io.events.corpus import SHARD_FILE
from gwtopo.io.events.cuts import read_tables, require_replaceable
from gwtopo.io.stored.overwriting import InputFile, refuse_overwriting
from gwtopo.io.strain import open_network
from gwtopo.io.strain.event_times import read_event_times
from gwtopo.io.strain.quality import USUAL_FLAGS
from gwtopo.io.strain.times import Timing
from gwtopo.strain.cutting.corpus import Recipe, cut_corpus, settle_window
from gwtopo.strain.cutting.times import Coverage, plan_events, usual_off_source, with_off_source
from gwtopo.strain.run import strain_inputs


@dataclass(frozen=True, eq=False, repr=False)
class CutCorpus:
    """What `cut` wrote. `run` takes it as its source.

    Attributes
    ----------
    path : Path
        The HDF5 file.
    events : DataFrame
        A row for each event, in the file's order: ``id``, ``label`` (-1 for none), ``gps_time``,
        ``gps_start``, any ``true_*`` parameters, and in ``left_out`` why it lacks a detector.
    skipped : DataFrame
        The ``id``, ``gps_time`` and ``reason`` of each time that could not be cut.

    Examples
    --------
    >>> import gwtopo
    >>> import numpy as np
    >>> noise = np.random.default_rng(0).standard_normal(32 * 1024)
    >>> corpus = gwtopo.cut({"H1": noise}, "two.h5", [116.5, 200], sample_rate=1024, gps_start=100)
    >>> corpus.skipped["reason"].tolist()
    ['H1 has no strain at that time']
    """

    path: Path
    events: pd.DataFrame
    skipped: pd.DataFrame

    @property
    def _location(self) -> Path:
        return self.path

    def __repr__(self) -> str:
        return (
            f"CutCorpus({len(self.events):,} events in {self.path}, {len(self.skipped):,} skipped)"
        )


def cut(
    strain: Any,
    out: AnyPath,
    times: Any = None,
    *,
    random: int = 0,
    off_source: int | None = None,
    seed: int = 0,
    duration: float = 2.0,
    position: float | None = None,
    rate: int | None = None,
    all_detectors: bool = False,
    inject: bool = False,
    signal_fraction: float | None = None,
    population: str | None = None,
    snr: float | tuple[float, float] | None = None,
    glitch_fraction: float = 0.0,
    glitches: str | Sequence[str] | None = None,
    detectors: Sequence[str] = (),
    channels: Sequence[str] = (),
    sample_rate: float | None = None,
    gps_start: float | None = None,
    quality: Sequence[str] | None = None,
    workers: int | None = None,
    client: Any = None,
    shard: str | tuple[int, int] | None = None,
    progress: bool = True,
) -> CutCorpus:
    """Cut a corpus of events from continuous strain. Each is whitened by the strain around it.

    Parameters
    ----------
    strain, detectors, channels, sample_rate, gps_start
        As for `search`. The last two describe strain that has no times.
    out : path
        The HDF5 file. For shards it may be a folder, in which each gets a file of its own.
    times : path, DataFrame, dict or array, optional
        A table with the GPS ``time`` of each event, and any of ``id``, ``label`` and ``true_*``;
        or the times alone.
    random : int
        So many more events, at random times, labelled as noise. They overlap no other event.
    off_source : int, optional
        Keep up to so many cuts of the strain around the events. They are no events, and serve a
        run as its null. By default they bring the corpus's noise to 256 cuts, if there is room.
    seed : int
        For the random times and the injections.
    duration : float
        Of an event, in seconds.
    position : float, optional
        Seconds from an event's start to its time. By default that is 0.35 s before its end, where
        the presets expect a merger. If it is given, injected signals peak there too.
    rate : int, optional
        The events' sample rate. By default it is 2,048 Hz, or the strain's if that is lower.
    all_detectors : bool
        Cut only events that have every detector. Otherwise two will do, and the others are NaN.
    inject : bool
        Add simulated signals to half of the events that are labelled as noise, and relabel those.
        If no event has a label, all count as noise.
    signal_fraction, population, snr : optional
        As for `simulate`. Each implies `inject`.
    glitch_fraction, glitches : optional
        As for `simulate`.
    quality : list of str, optional
        The flags that strain must pass, as in the setting ``search.quality``, and with its default.
    workers, client, progress
        As for `run`.
    shard : str or pair, optional
        Cut only share ``"I/N"`` of the events. `run` takes a folder of all N as one corpus.

    Returns
    -------
    CutCorpus

    Raises
    ------
    InputError
        If the strain, the times or the settings cannot be used, if no event can be cut, or if `out`
        is a file of another kind.

    Examples
    --------
    >>> import gwtopo
    >>> import numpy as np
    >>> h1, l1 = np.random.default_rng(0).standard_normal((2, 64 * 1024))
    >>> timing = {"sample_rate": 1024, "gps_start": 1e9}
    >>> corpus = gwtopo.cut({"H1": h1, "L1": l1}, "corpus.h5", random=8, inject=True, **timing)
    >>> len(corpus.events)
    8
    """
    random = require_whole("random", random, 0, limits.EVENTS)
    if off_source is not None:
        off_source = require_whole("off_source", off_source, 0, limits.NULL_SIZE)
    seed = require_whole("seed", seed, 0)
    if times is None and not random:
        raise InputError("say where to cut, with --times or --random")
    share = as_shard(shard, out)
    path = _file_for(as_path(out), share)
    times = as_path(times) if isinstance(times, str | os.PathLike) else times
    timing = Timing(sample_rate, gps_start)
    sources = as_strain(strain, timing)
    inputs = strain_inputs(source for source in sources if isinstance(source, Path))
    inputs += [InputFile("the table of times", times)] if isinstance(times, Path) else []
    refuse_overwriting([path], inputs)
    require_replaceable(path, (share.index, share.count))
    if signal_fraction is None:
        signal_fraction = 0.5 if inject or population or snr is not None else 0.0
    require_fraction("signal_fraction", signal_fraction)
    added_glitches = as_glitches(glitch_fraction, glitches)
    injections = None
    if signal_fraction or added_glitches:
        from gwtopo.simulation.signals import Signals  # these load LAL
        from gwtopo.strain.cutting.injections import Injections

        signals = Signals(population or Signals.population, as_snr(snr))
        injections = Injections(signals, float(signal_fraction), position, added_glitches, seed)

    with printing_notes(progress) as report:
        listed = None if times is None else read_event_times(times)
        if listed is not None and signal_fraction and not random and listed["label"].isna().all():
            listed["label"] = 0.0
        flags = as_list(USUAL_FLAGS if quality is None else quality)
        network = open_network(sources, as_list(detectors), as_list(channels), timing, flags)
        announce(network.findings())
        window = settle_window(network, duration, position, rate, all_detectors)
        coverage = Coverage(network, window)
        events = plan_events(listed, random, seed, coverage)
        if off_source is None:
            off_source = usual_off_source(events, signal_fraction, window)
        events = with_off_source(events, off_source, coverage)
        recipe = Recipe(network, window, events, injections, has_listed=listed is not None)
        table = str(times.absolute()) if isinstance(times, Path) else None
        settings = {"times": table, "random": random, "seed": seed, "quality": flags}
        settings["off_source"] = off_source
        with open_workers(workers, client) as executor:
            cut_corpus(recipe, path, recipe.provenance(settings, share), executor, report)
    return CutCorpus(path.absolute(), *read_tables(path))


def _file_for(out: Path, shard: Shard) -> Path:
    if shard != WHOLE and (out.is_dir() or not out.suffix):
        return out / SHARD_FILE.format(shard.index, shard.count)
    if out.is_dir():
        raise InputError(f"{out}: is a folder; name a file, such as {out / 'corpus.h5'}")
    return out
