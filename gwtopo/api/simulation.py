"""Simulate a corpus."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gwtopo.api.arguments import AnyPath, as_glitches, as_location, as_path, as_snr
from gwtopo.api.notes import printing_notes
from gwtopo.api.scenes import Form, as_form, in_gaussian_noise, is_continuous, recorded_noise
from gwtopo.api.workers import open_workers, working_folder
from gwtopo.common import limits
from gwtopo.common.files import require_space
from gwtopo.errors import InputError, require_choice, require_whole
from gwtopo.events.settings.event_format import usual_shape
from gwtopo.execution import Executor, Progress
from gwtopo.io.events.arrays import ArrayCorpus
from gwtopo.io.events.corpus import (
    HDF5_SUFFIXES,
    RECIPE_FILE,
    Location,
    open_container,
    open_corpus,
)
from gwtopo.io.events.source import Listing, Shape
from gwtopo.io.stored.overwriting import refuse_overwriting
from gwtopo.simulation.corpus import Order, simulate_array, simulate_file, simulate_folder
from gwtopo.simulation.events import Simulation
from gwtopo.simulation.noise import G2NET_RATE, G2NET_SAMPLES


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedCorpus:
    """The result of `simulate`. `run` and `pack` take it as their source, with its truth.

    Examples
    --------
    >>> import gwtopo
    >>> corpus = gwtopo.simulate(6, signal_fraction=1)
    >>> corpus
    SimulatedCorpus(6 events, 6 with a signal, in memory)
    >>> corpus.truth["true_time"].between(1.5, 1.8).all().item()
    True
    """

    _location: Location
    _listing: Listing
    _shape: Shape

    @property
    def path(self) -> Path | None:
        """The corpus's file or folder; None if it is only in memory."""
        return self._location if isinstance(self._location, Path) else None

    @property
    def strain(self) -> np.ndarray:
        """Float64 ``(events, detectors, samples)``. A corpus on disk is read whole."""
        if isinstance(self._location, ArrayCorpus):
            return self._location.strain
        source, listing = open_corpus(self._location)
        return np.array(list(source.read(listing.locations, self._shape)), np.float64)

    @property
    def detectors(self) -> tuple[str, ...]:
        """In the order of `strain`."""
        return self._listing.detectors or ()

    @property
    def sample_rate(self) -> float:
        """In hertz."""
        assert self._listing.sample_rate
        return self._listing.sample_rate

    @property
    def labels(self) -> np.ndarray:
        """``(events,)``: 1 for a signal, and 0 for noise alone."""
        return self._listing.truth["label"].astype(np.int8)

    @property
    def truth(self) -> pd.DataFrame:
        """Each event's ``id``, ``label`` and ``true_*`` parameters, in the order of `strain`."""
        columns = dict(sorted(self._listing.truth.items())) | {"label": self.labels}
        return pd.DataFrame({"id": self._listing.ids} | columns)

    def __repr__(self) -> str:
        counts = f"{len(self.labels):,} events, {np.count_nonzero(self.labels):,} with a signal"
        return f"SimulatedCorpus({counts}, in {self.path or 'memory'})"


def simulate(
    events: int,
    out: AnyPath | None = None,
    *,
    seed: int = 0,
    signal_fraction: float = 0.5,
    population: str = "binaries",
    snr: float | tuple[float, float] | None = None,
    detectors: str | Sequence[str] | None = None,
    spectrum: AnyPath | Sequence[AnyPath] | Mapping[str, AnyPath] | None = None,
    noise: Any = None,
    glitch_fraction: float = 0.0,
    glitches: str | Sequence[str] | None = None,
    duration: float | None = None,
    sample_rate: float | None = None,
    format: str | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> SimulatedCorpus:
    """Simulate a corpus, with the true parameters of its signals. By default it is like G2Net.

    Parameters
    ----------
    events : int
        How many. One like G2Net's takes 98 kB.
    out : path, optional
        A new ``.h5`` file, or a new folder. Without it, the events are kept in memory.
    seed : int
        Equal seeds give equal events, in every release.
    signal_fraction : float
        The chance that an event holds a signal.
    population : str
        ``"g2net"`` is binary black holes as loud as G2Net's, and ``"binaries"`` the same but
        fainter. ``"light-binaries"`` and ``"precessing-binaries"`` lie outside that population.
        ``"bursts"`` is an even mix of ``"sine-gaussians"`` and ``"white-noise-bursts"``.
        Further shapes are ``"ringdowns"``, ``"rising-tones"``, ``"arches"``, ``"wobbling-tones"``
        and ``"long-tones"``.
    snr : float or (float, float), optional
        The network's optimal SNR, or the range in which it is uniform. By default, the
        population's own.
    detectors : str or sequence of str, optional
        Any that LAL knows, as in ``"H1,L1,K1"``. By default, H1, L1 and V1, or all that
        the `noise` has.
    spectrum : path, str, sequence or dict, optional
        The noise curve: a file, or the name of one of LAL's. Give one for all detectors, one for
        each, or a dict by detector. By default it is G2Net's. With `noise` that is whitened, it
        is the curve by which signals are whitened too.
    noise : path, sequence of paths, array or SimulatedCorpus, optional
        Recorded noise, in place of Gaussian: a corpus; or continuous strain, which `cut` cuts at
        random and whitens. None of it is used twice, nor any event that is labelled as a signal.
    glitch_fraction : float
        The chance that an event has a glitch, whatever its label.
    glitches : str or sequence of str, optional
        Their kinds. By default all of ``"blip"``, ``"tomte"``, ``"koi-fish"``, ``"scattering"``
        and ``"whistle"``.
    duration, sample_rate : float, optional
        Of an event. By default, 2 s at 2,048 Hz, or what a corpus of `noise` has.
    format : {"g2net", "hdf5"}, optional
        For a folder: Kaggle's layout, or one HDF5 file in it. By default it is Kaggle's, if the
        detectors, the noise and the events' size are G2Net's.
    workers : int, optional
        How many processes to use. By default, the cores that are granted.
    progress : bool
        Print notes and progress to standard error.

    Returns
    -------
    SimulatedCorpus

    Raises
    ------
    InputError
        For a value out of range, for too little `noise` or disk, or if `out` holds other files.

    Examples
    --------
    >>> import gwtopo
    >>> gwtopo.simulate(8, seed=1).strain.shape
    (8, 3, 4096)
    >>> corpus = gwtopo.simulate(
    ...     8, detectors="H1,L1", spectrum="aLIGOO3LowT1800545", snr=(8, 20), glitch_fraction=0.5
    ... )
    >>> corpus.truth.query("label == 1")["true_snr"].between(8, 20).all().item()
    True
    """
    events = require_whole("events", events, 1, limits.EVENTS)
    seed = require_whole("seed", seed, 0)
    wanted = Simulation(
        seed,
        float(signal_fraction),
        population,
        as_snr(snr),
        as_glitches(glitch_fraction, glitches),
    )
    form = as_form(detectors, spectrum, duration, sample_rate)
    path = None if out is None else _destination(as_path(out), format)
    is_one_path = isinstance(noise, list | tuple) and len(noise) == 1
    noise = noise[0] if is_one_path else noise
    if noise is not None and is_continuous(noise):
        return _in_strain(noise, events, wanted, form, path, workers, progress)
    with printing_notes(progress) as report:
        if noise is None:
            order = Order(events, replace(wanted, scene=in_gaussian_noise(form)))
        else:
            recorded = recorded_noise(as_location(noise), form, events, wanted, report)
            order = Order(events, replace(wanted, scene=recorded.scene), recorded)
        with open_workers(workers) as executor:
            return _fulfil(order, path, format, executor, report)


def _destination(path: Path, file_format: str | None) -> Path:
    if file_format is not None:
        require_choice("format", file_format, ("g2net", "hdf5"))
    if not _is_file(path):
        refuse_overwriting([path / RECIPE_FILE])
        return path
    if file_format == "g2net":
        raise InputError(f"{path}: Kaggle's layout is a folder, not an HDF5 file")
    refuse_overwriting([path])
    if path.resolve().exists():  # new/../old.h5 would exist once its folders are made
        raise InputError(f"{path}: already exists; choose a new name")
    return path


def _is_file(out: Path) -> bool:
    return out.suffix.lower() in HDF5_SUFFIXES


def _in_strain(
    strain: Any,
    count: int,
    wanted: Simulation,
    form: Form,
    out: Path | None,
    workers: int | None,
    progress: bool,
) -> SimulatedCorpus:
    """Events that are cut from it at random, and so are whitened."""
    from gwtopo.api.cutting import cut

    if form.curves:
        raise InputError("continuous strain has a spectrum of its own, so give no noise curve")
    if out and not _is_file(out):
        raise InputError(f"{out}: events from continuous strain go into a .h5 file, not a folder")
    glitches = wanted.glitches
    with working_folder(out and out.parent) as folder:
        path = cut(
            strain,
            out or folder / "corpus.h5",
            random=count,
            off_source=None if out else 0,  # only a file can keep them
            seed=wanted.seed,
            duration=form.duration or G2NET_SAMPLES / G2NET_RATE,
            rate=form.sample_rate,
            all_detectors=True,
            signal_fraction=wanted.signal_fraction,
            population=wanted.population,
            snr=wanted.snr,
            glitch_fraction=glitches.fraction if glitches else 0,
            glitches=glitches.kinds if glitches else None,
            detectors=form.detectors or (),
            workers=workers,
            progress=progress,
        ).path
        _, listing = open_corpus(path)
        shape = usual_shape(open_container(path).preview())
        assert shape
        stored = SimulatedCorpus(path, listing, shape)
        return stored if out else _in_memory(stored.strain, listing, is_stated=True)


def _in_memory(strain: np.ndarray, listing: Listing, is_stated: bool) -> SimulatedCorpus:
    truth = dict(sorted(listing.truth.items()))
    stated = listing if is_stated else None
    corpus = ArrayCorpus(strain, listing.ids, truth, simulated=True, stated=stated)
    return SimulatedCorpus(corpus, listing, strain.shape[1:])


def _fulfil(
    order: Order, out: Path | None, file_format: str | None, executor: Executor, progress: Progress
) -> SimulatedCorpus:
    if out is None:
        return _in_memory(*simulate_array(order, executor, progress), not order.is_like_g2net)
    if not (out / RECIPE_FILE).exists():  # an earlier attempt's files would be replaced
        size = order.count * math.prod(order.simulation.scene.shape) * np.dtype(float).itemsize
        require_space(out, size, "Simulate fewer events, or smaller ones")
    if _is_file(out):
        listing = simulate_file(out, order, executor, progress)
    elif file_format == "g2net" and not order.is_like_g2net:
        raise InputError(
            f"{out}: Kaggle's layout cannot state other detectors, rates or noise than G2Net's. "
            "Write a .h5 file"
        )
    else:
        file_format = file_format or ("g2net" if order.is_like_g2net else "hdf5")
        listing = simulate_folder(out, order, file_format, executor, progress)
    return SimulatedCorpus(out.absolute(), listing, order.simulation.scene.shape)
