"""A small bank of templates, each weighted by the share of the population that it stands for."""

from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from gwtopo.common.cache import cached
from gwtopo.io.spectra import g2net_spectrum
from gwtopo.statistics.templates.binaries import HIGHEST_FREQUENCY, Population

#: The bank is chosen among so many binaries, or more for a large bank.
_CANDIDATES = 1024
_CANDIDATES_PER_TEMPLATE = 3

#: Two waveforms are compared at these frequencies, in hertz, and these lags either way, in seconds.
_FREQUENCY = np.arange(HIGHEST_FREQUENCY)
_LAGS = np.arange(0, 0.0151, 0.0015)


@dataclass(frozen=True, eq=False)
class Bank:
    binaries: np.ndarray  #: (templates, 4), as from `Population.sample`
    weights: np.ndarray  #: they add up to 1
    coverage: float  #: the mean share of a binary's squared SNR that its template recovers


@lru_cache(maxsize=4)
def choose_bank(population: Population, size: int) -> Bank:
    """The choice hardly depends on the noise, so it is made once, for G2Net's H1."""
    table = cached(repr((population, size)).encode(), partial(_choose, population, size))
    weights, recovered = table[:, 4:].T
    return Bank(table[:, :4], weights.copy(), float(recovered.sum()))


def _choose(population: Population, size: int) -> np.ndarray:
    """A row for each template: its binary, its weight, and its part of the coverage."""
    candidates = population.sample(max(_CANDIDATES, _CANDIDATES_PER_TEMPLATE * size))
    white = population.waveforms(candidates, _FREQUENCY) / g2net_spectrum().at(_FREQUENCY)[0]
    match = _squared_matches(white)
    picked = _pick_greedily(match, size)
    nearest = match[picked].argmax(axis=0)
    weights = np.bincount(nearest, minlength=len(picked)) / len(candidates)
    recovered = np.bincount(nearest, match[picked].max(axis=0), len(picked)) / len(candidates)
    return np.column_stack([candidates[picked], weights, recovered])[weights > 0]


def _squared_matches(white: np.ndarray) -> np.ndarray:
    """Between all pairs of whitened waveforms, at their best lag and phase."""
    unit = white / np.linalg.norm(white, axis=1, keepdims=True)
    match = np.zeros((len(unit), len(unit)))
    for lag in _LAGS:
        overlap = (unit * np.exp(2j * np.pi * _FREQUENCY * lag)) @ unit.conj().T
        np.maximum(match, overlap.real**2 + overlap.imag**2, out=match)
    # The transpose has the opposite lags. Rounding makes ties fall alike on every machine.
    return np.maximum(match, match.T).round(6)


def _pick_greedily(match: np.ndarray, size: int) -> list[int]:
    """Each next template is the one that adds most to the coverage, for as long as any adds."""
    covered = np.zeros(len(match))
    gains = match.sum(axis=1)
    picked: list[int] = []
    while len(picked) < size and gains.max() > 1e-3:
        picked.append(int(gains.round(6).argmax()))
        improved = np.flatnonzero(match[picked[-1]] > covered)
        now = match[picked[-1], improved]
        gains -= np.sum(np.clip(match[improved].T, covered[improved], now) - covered[improved], 1)
        covered[improved] = now
    return picked
