"""The features of events in memory, by an analysis that is planned once for any number of calls."""

from collections.abc import Iterable
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils.parallel import Parallel, delayed

from gwtopo.errors import InputError
from gwtopo.events.analysis import Analysis
from gwtopo.events.batches import EventReader, Live
from gwtopo.events.noise.model import NoiseModel
from gwtopo.events.settings.config import Config
from gwtopo.events.subsets import analysis_of, is_kept
from gwtopo.io.events.arrays import ArrayCorpus
from gwtopo.io.events.source import SomeDetectors, Source
from gwtopo.statistics.columns import stack

#: Standard errors, by which the level of an octave must depart to raise a doubt.
_DOUBTFUL = 4.0
_OCTAVES = 6

#: Of the logarithm of noise's power in one bin, as it counts in a mean of many under a Hann window.
_LOG_VARIANCE = 2.7


def source_of(strain: np.ndarray, config: Config) -> Source:
    """Without the detectors that the `config` leaves out."""
    if stored := config.data.stored_detectors:
        return SomeDetectors(ArrayCorpus(strain), _analysed(config), len(stored))
    return ArrayCorpus(strain)


def _analysed(config: Config) -> Live:
    data = config.data
    return tuple(map((data.stored_detectors or data.detectors).index, data.detectors))


class Measured(NamedTuple):
    features: np.ndarray  #: float32, with NaN for what a dead detector would give
    is_complete: np.ndarray  #: whether the event has all of its detectors


class Measurer:
    """Threads may share one. A pickle or a copy has only its arguments, and plans again."""

    def __init__(self, config: Config, noise: NoiseModel, names: list[str]) -> None:
        self._arguments = config, noise, names
        self._names = names
        self._reader = EventReader(config, noise.spectrum.rms())
        self._whole = Analysis(config, noise)
        self._lean = self._whole.giving(names)
        self._subsets: dict[Live, tuple[Analysis, list[bool]]] = {}
        self._lean.measure([])  # plans the transforms and loads the kernels, before any thread does

    def __reduce__(self) -> tuple[Any, ...]:
        return Measurer, self._arguments

    def measure(self, strain: np.ndarray, n_jobs: int | None) -> Measured:
        """The kernels release the interpreter, so threads serve as well as processes would."""
        size = self._lean.backend.batch_size
        if len(strain) <= size and n_jobs != 0:  # joblib is left to refuse that number
            return self._of_batch(strain, 0)
        starts = range(0, len(strain), size)
        tasks = (delayed(self._of_batch)(strain[first : first + size], first) for first in starts)
        batches = Parallel(n_jobs, prefer="threads")(tasks)
        return Measured(*map(np.concatenate, zip(*batches, strict=True)))

    def _of_batch(self, strain: np.ndarray, first: int) -> Measured:
        """Its events are counted from `first`."""
        config = self._whole.config
        source = source_of(strain, config)
        reader = self._reader.anew()
        found = _measure(self._lean, self._names, reader, source, range(len(strain)))
        for row, reason in reader.reasons.items():
            if row not in reader.live:
                raise InputError(f"event {first + row}: {reason}")

        is_complete = np.array([row not in reader.reasons for row in range(len(strain))])
        features = np.full((len(strain), len(self._names)), np.nan, np.float32)
        features[is_complete] = found
        for live, rows in reader.positions_by_live().items():
            subset, is_known = self._subset(live)
            some = SomeDetectors(source, live, len(config.data.detectors))
            names = list(compress(self._names, is_known))
            found = _measure(subset, names, EventReader(subset.config), some, rows)
            features[np.ix_(rows, is_known)] = found
        return Measured(features, is_complete)

    def _subset(self, live: Live) -> tuple[Analysis, list[bool]]:
        """The analysis of some detectors, and which of the features it gives."""
        if live not in self._subsets:
            subset = analysis_of(self._whole, live)
            is_known = [name in subset.columns and is_kept(name, live) for name in self._names]
            self._subsets[live] = subset.giving(compress(self._names, is_known)), is_known
        return self._subsets[live]


def _measure(
    analysis: Analysis, names: list[str], reader: EventReader, source: Source, rows: Iterable[int]
) -> np.ndarray:
    """``(events, names)`` for those events that the `reader` lets pass."""
    strains = reader.batches(source, list(map(str, rows)), analysis.backend.batch_size)
    return stack(analysis.measure(map(analysis.transform, strains)), names)


class Octaves:
    """The level in each octave of some usual events: a quick look for whether others differ."""

    def __init__(self, usual: np.ndarray, config: Config) -> None:
        """`usual` has only the detectors that are analysed."""
        self._detectors = list(_analysed(config))
        samples = usual.shape[-1]
        self._window = np.hanning(samples)
        edges = np.unique((samples // 2 + 1) >> np.arange(_OCTAVES + 1))
        self._starts, self._bins = edges[:-1], np.diff(edges)
        levels = np.array([self._levels(event) for event in usual])
        self._mean = levels.mean(axis=0)
        self._variance = np.maximum(levels.var(axis=0), _LOG_VARIANCE / self._bins)
        self._events = len(usual)

    def match(self, strain: np.ndarray) -> bool:
        """`strain` has all detectors."""
        departure = self._levels(strain[:, self._detectors]).mean(axis=0) - self._mean
        error = np.sqrt(self._variance * (1 / len(strain) + 1 / self._events))
        return bool(np.all(np.abs(departure) < _DOUBTFUL * error))

    def _levels(self, strain: np.ndarray) -> np.ndarray:
        """The mean logarithm of the power, which no line or signal sways."""
        transform = np.fft.rfft(strain * self._window)
        logarithms = np.log(transform.real**2 + transform.imag**2 + 1e-300)
        return np.asarray(np.add.reduceat(logarithms, self._starts, axis=-1) / self._bins)
