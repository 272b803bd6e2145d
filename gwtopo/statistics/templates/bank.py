"""The binaries that are expected, and a small bank of templates that stand for them."""

from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from gwtopo.common.cache import cached
from gwtopo.io.spectra import g2net_spectrum
from gwtopo.spectral.tapers import rise
from gwtopo.spectral.views import SOLAR_MASS
from gwtopo.statistics.network.sequences import even_points

#: Templates end at this frequency, in hertz. G2Net's binaries have 0.5 % of their power above it.
HIGHEST_FREQUENCY = 450.0

#: Below this coverage of the population, a user is told to take more templates.
FAIR_COVERAGE = 0.85

#: An inspiral enters a template between these times, in seconds from the start of the event. The
#: ramp is slow, since the time of the merger is uncertain.
_ENTRY = (-0.1, 0.25)

#: The bank is chosen among so many binaries, or more for a large bank.
_CANDIDATES = 1024
_CANDIDATES_PER_TEMPLATE = 3

#: The binaries of a `Universe` differ more. So many serve each template, within these limits.
_CANDIDATES_IN_SPACE = 8
_FEWEST_AND_MOST = (256, 3072)

#: Two waveforms are compared at these frequencies, in hertz, and these lags either way, in seconds.
_FREQUENCY = np.arange(HIGHEST_FREQUENCY)
_LAGS = np.arange(0, 0.0151, 0.0015)


@dataclass(frozen=True)
class Population:
    """Black holes with isotropic spins. Templates keep only the spins' aligned parts."""

    total_mass: tuple[float, float]  #: solar masses; uniform in the logarithm
    mass_ratio: tuple[float, float]  #: uniform
    spin: float  #: each hole's is uniform up to this
    time: tuple[float, float]  #: of the merger at the first detector, in seconds; uniform

    def sample(self, count: int) -> np.ndarray:
        """``(count, 4)`` equally likely binaries: two masses, and two aligned spins."""
        unit = even_points(count, 6)
        lightest, heaviest = self.total_mass
        total = lightest * (heaviest / lightest) ** unit[:, 0]
        ratio = np.interp(unit[:, 3], (0, 1), self.mass_ratio)
        spins = self.spin * unit[:, 4:6] * (2 * unit[:, 1:3] - 1)
        return np.column_stack([total / (1 + ratio), total * ratio / (1 + ratio), spins])

    def waveforms(self, binaries: np.ndarray, frequency: np.ndarray) -> np.ndarray:
        """``(binaries, frequencies)``: as much of each as an event holds, merging at time zero.

        `frequency` is evenly spaced from 0 Hz. The unit is arbitrary.
        """
        return _waveforms(binaries, frequency, float(np.mean(self.time)))

    def candidates(self, templates: int) -> np.ndarray:
        """The binaries among which so many `templates` are chosen."""
        return self.sample(max(_CANDIDATES, _CANDIDATES_PER_TEMPLATE * templates))

    def abundance(self, binaries: np.ndarray, snr: np.ndarray) -> np.ndarray:
        """How many signals each candidate stands for, up to a factor. `snr` is at one distance."""
        return np.ones(len(binaries))


@dataclass(frozen=True)
class Universe:
    """Like a `Population`, but spread evenly through space, so that loud binaries are commoner."""

    mass: tuple[float, float]  #: of each hole, in solar masses; uniform
    spin: float
    duration: float  #: the seconds of its inspiral that a waveform keeps

    def waveforms(self, binaries: np.ndarray, frequency: np.ndarray) -> np.ndarray:
        return _waveforms(binaries, frequency, self.duration)

    def candidates(self, templates: int) -> np.ndarray:
        """They are even in the root of each mass.

        Light binaries need the most templates, and heavy ones give the most signals. This density
        serves both.
        """
        unit = even_points(int(np.clip(_CANDIDATES_IN_SPACE * templates, *_FEWEST_AND_MOST)), 6)
        masses = np.interp(unit[:, :2], (0, 1), np.sqrt(self.mass)) ** 2
        spins = self.spin * unit[:, 4:6] * (2 * unit[:, 2:4] - 1)
        return np.column_stack([masses.max(axis=1), masses.min(axis=1), spins])

    def abundance(self, binaries: np.ndarray, snr: np.ndarray) -> np.ndarray:
        """The volume within which each is heard, over the density of the candidates."""
        return (snr / snr.max()) ** 3 * np.sqrt(binaries[:, :2].prod(axis=1))


def _waveforms(binaries: np.ndarray, frequency: np.ndarray, duration: float) -> np.ndarray:
    """The last `duration` seconds of each binary at 1 Mpc."""
    from gwtopo.simulation.waveforms import merger  # a run without templates needs no LAL

    waves = [
        merger(frequency, (mass_1, mass_2), ((0, 0, spin_1), (0, 0, spin_2)))[0]
        for mass_1, mass_2, spin_1, spin_2 in binaries
    ]
    mass = SOLAR_MASS * chirp_masses(binaries)[:, None]
    before_merger = 5 / 256 * mass * (np.pi * mass * np.maximum(frequency, 1)) ** (-8 / 3)
    return np.array(waves) * rise(duration - before_merger, *_ENTRY)


def chirp_masses(binaries: np.ndarray) -> np.ndarray:
    """Of the rows of `Population.sample`, in solar masses."""
    masses = binaries[:, :2]
    return masses.prod(axis=1) ** 0.6 / masses.sum(axis=1) ** 0.2


@dataclass(frozen=True, eq=False)
class Bank:
    binaries: np.ndarray  #: (templates, 4), as from `Population.sample`
    weights: np.ndarray  #: they add up to 1
    coverage: float  #: the mean share of a binary's squared SNR that its template recovers


@lru_cache(maxsize=4)
def choose_bank(population: Population | Universe, size: int) -> Bank:
    """The choice hardly depends on the noise, so it is made once, for G2Net's H1."""
    table = cached(repr((population, size)).encode(), partial(_choose, population, size))
    weights, recovered = table[:, 4:].T
    return Bank(table[:, :4], weights.copy(), float(recovered.sum()))


def _choose(population: Population | Universe, size: int) -> np.ndarray:
    """A row for each template: its binary, its weight, and its part of the coverage."""
    candidates = population.candidates(size)
    white = population.waveforms(candidates, _FREQUENCY) / g2net_spectrum().at(_FREQUENCY)[0]
    match = _squared_matches(white)
    picked = _pick_greedily(match, size)
    nearest = match[picked].argmax(axis=0)
    signals = population.abundance(candidates, np.linalg.norm(white, axis=1))
    weights = np.bincount(nearest, signals, len(picked)) / signals.sum()
    found = signals * match[picked].max(axis=0)
    recovered = np.bincount(nearest, found, len(picked)) / signals.sum()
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
