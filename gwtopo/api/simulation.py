"""Simulate a corpus."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from gwtopo.api.arguments import AnyPath, as_path
from gwtopo.api.notes import printing_notes
from gwtopo.api.workers import open_workers
from gwtopo.common import limits
from gwtopo.errors import InputError, require_choice, require_whole
from gwtopo.io.events.arrays import ArrayCorpus
from gwtopo.io.events.corpus import RECIPE_FILE, Location, open_corpus
from gwtopo.io.events.source import Listing
from gwtopo.io.stored.overwriting import refuse_overwriting
from gwtopo.simulation.corpus import simulate_array, simulate_corpus
from gwtopo.simulation.events import SHAPE, Simulation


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

    @property
    def path(self) -> Path | None:
        """The corpus's folder; None if it is only in memory."""
        return self._location if isinstance(self._location, Path) else None

    @property
    def strain(self) -> np.ndarray:
        """Float64 ``(events, 3, 4096)``: H1, L1 and V1, 2 s at 2,048 Hz. A folder is read whole."""
        if isinstance(self._location, ArrayCorpus):
            return self._location.strain
        source, listing = open_corpus(self._location)
        return np.array(list(source.read(listing.locations, SHAPE)))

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
    format: str = "g2net",
    workers: int | None = None,
    progress: bool = True,
) -> SimulatedCorpus:
    """Simulate a corpus like G2Net, with the true parameters of its signals.

    Parameters
    ----------
    events : int
        How many. Each takes 98 kB.
    out : path, optional
        A new folder. Without it, the events are kept in memory.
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
    format : {"g2net", "hdf5"}
        For `out`: Kaggle's layout, or one HDF5 file.
    workers : int, optional
        How many processes to use. By default, the cores that are granted.
    progress : bool
        Print progress to standard error.

    Returns
    -------
    SimulatedCorpus

    Raises
    ------
    InputError
        For a value out of range, or if `out` holds other files.

    Examples
    --------
    >>> import gwtopo
    >>> gwtopo.simulate(8, seed=1).strain.shape
    (8, 3, 4096)
    """
    events = require_whole("events", events, 1, limits.EVENTS)
    seed = require_whole("seed", seed, 0)
    if not 0 <= signal_fraction <= 1:
        raise InputError(f"signal_fraction must lie between 0 and 1, not {signal_fraction!r}")
    require_choice("format", format, ("g2net", "hdf5"))
    simulation = Simulation(seed, float(signal_fraction), population)
    if out is not None:
        refuse_overwriting([as_path(out) / RECIPE_FILE])
    with printing_notes(progress) as report, open_workers(workers) as executor:
        if out is None:
            strain, listing = simulate_array(events, simulation, executor, report)
            truth = dict(sorted(listing.truth.items()))
            return SimulatedCorpus(ArrayCorpus(strain, listing.ids, truth, simulated=True), listing)
        listing = simulate_corpus(as_path(out), events, simulation, format, executor, report)
    return SimulatedCorpus(as_path(out).absolute(), listing)
