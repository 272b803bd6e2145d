"""The SNR series of a bank's templates, which the Bayes factor and the matched filter both read.

Neighbouring templates are much alike, so a few filters span a whole bank.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from gwtopo.common.compiled import inline, kernel
from gwtopo.common.compiled.arrays import unset_array
from gwtopo.common.compiled.lanes import LANES, PACKED, add_product, complex_zeros, load, store
from gwtopo.common.compiled.primitives import prefetch
from gwtopo.spectral.correlation import Correlator
from gwtopo.spectral.grid import FourierLayout
from gwtopo.spectral.whitening import Crop
from gwtopo.statistics.templates.bank import Bank, Population, chirp_masses

#: The series are sampled at this rate or a little more, in hertz.
SAMPLE_RATE = 640.0

#: The share of the templates' weighted power that the basis keeps.
KEPT_POWER = 0.995

#: So many templates are mixed at once, which keeps the vector unit's pipeline full.
_TOGETHER = 4

#: The share of a template's power that `nest` may drop: a hundredth of what the basis does.
_NEGLIGIBLE = 5e-5


@dataclass(frozen=True, eq=False)
class Instrument:
    """The detectors, as whitened events show them. The tables are ``(detectors, bins)``."""

    names: tuple[str, ...]
    rows: tuple[int, ...]  #: of each within an event
    layout: FourierLayout  #: of the whitened events
    asd: np.ndarray  #: of the noise before any processing; its unit does not matter
    gain: np.ndarray  #: the amplitude of the whitened noise: 1, but for what was filtered out


class WhiteBank:
    """A bank as an instrument sees it, from the heaviest template down, as `nest` wants it."""

    def __init__(
        self,
        population: Population,
        bank: Bank,
        instrument: Instrument,
        least_rate: float = SAMPLE_RATE,
    ) -> None:
        self.population = population
        self.instrument = instrument
        duration = instrument.layout.length / instrument.layout.sample_rate
        self.frequency = np.arange(instrument.asd.shape[1]) / duration
        #: The length of the inverse transform that gives a series, and its rate in hertz.
        self.length = scipy.fft.next_fast_len(math.ceil(least_rate * duration))
        self.rate = self.length / duration

        heaviest_first = np.argsort(-chirp_masses(bank.binaries), kind="stable")
        self.binaries = bank.binaries[heaviest_first]
        self.weights = bank.weights[heaviest_first]
        response = instrument.gain / instrument.asd
        white = population.waveforms(self.binaries, self.frequency) * response[:, None]
        self.norms = np.linalg.norm(white, axis=2)  #: (detectors, templates)
        self.templates = white / self.norms[..., None]  #: (detectors, templates, frequencies)


class SnrSeries:
    """A back end applies the `correlator` to whitened events, and a call gives their series.

    These span the population's merger times and `margin` more samples at each end. Each is
    complex, with a variance of 2 in noise.
    """

    def __init__(self, bank: WhiteBank, margin: int, kept_power: float = KEPT_POWER) -> None:
        self._bank = bank
        self.margin = margin
        self.rate = bank.rate
        self.weights = bank.weights
        first, last = bank.population.time
        wanted = min(round((last - first) * bank.rate), bank.length - 2 * margin)
        self.times = max(1, wanted)  #: the samples between the margins
        self.start = (first + last) / 2 - ((self.times - 1) / 2 + margin) / bank.rate  #: seconds

        layout = bank.instrument.layout
        basis = nest(span_bank(bank.templates, bank.weights, kept_power))
        to_start = np.exp(2j * np.pi * bank.frequency * (self.start - layout.epoch))
        self._filters = (basis.vectors.conj() * to_start / layout.length**0.5).astype(np.complex64)
        # The variance is made right whatever the basis and the gain leave out.
        in_noise = basis.coefficients @ (basis.vectors * bank.instrument.gain[:, None])
        spread = np.linalg.norm(in_noise, axis=2)
        mixing = basis.coefficients.conj() * 2**0.5 / spread[..., None]
        self.mixing = np.ascontiguousarray(mixing, np.complex64)  #: (detectors, templates, filters)

    def correlator(self, crop: Crop) -> Correlator:
        """`crop` is the one that leads to the instrument's layout."""
        return Correlator(
            crop=crop,
            detectors=np.array(self._bank.instrument.rows, np.int32),
            filters=self._filters,
            length=self._bank.length,
            kept=self.times + 2 * self.margin,
        )

    def __call__(self, correlations: np.ndarray) -> np.ndarray:
        """``(detectors, templates, samples)`` from one event's correlations, or its first few."""
        return mix(self.mixing[: len(correlations)], correlations)


@dataclass(frozen=True, eq=False)
class Basis:
    """Template ``t`` in detector ``d`` is nearly ``coefficients[d, t] @ vectors[d]``."""

    vectors: np.ndarray  #: (detectors, size, frequencies), orthonormal
    coefficients: np.ndarray  #: (detectors, templates, size)


def span_bank(templates: np.ndarray, weights: np.ndarray, kept: float = KEPT_POWER) -> Basis:
    """The singular vectors of ``(detectors, templates, frequencies)`` templates of unit norm."""
    weighted = templates * np.sqrt(weights)[:, None]
    powers, mixtures = np.linalg.eigh(weighted @ weighted.conj().mT)  # from the faintest up
    size = int(np.max(np.sum(np.cumsum(powers, axis=1) > 1 - kept, axis=1)))
    mixtures = mixtures[..., -size:]
    # A vector's phase is arbitrary. It is fixed here, since one machine may correlate with the
    # vectors and another apply the coefficients.
    mixtures = mixtures * np.exp(-1j * np.angle(mixtures[:, :1]))
    vectors = mixtures.conj().mT @ weighted
    vectors /= np.linalg.norm(vectors, axis=2, keepdims=True)
    return Basis(vectors, templates @ vectors.conj().mT)


def nest(basis: Basis) -> Basis:
    """The same span, turned so that the first templates need only its first few vectors.

    Each template adds a vector if it lacks one. Its later coefficients become zero, and `mix`
    skips them. That saves most if the templates are in order, from the shortest up.
    """
    turns = np.array([_nested_vectors(coefficients) for coefficients in basis.coefficients])
    coefficients = basis.coefficients @ turns.conj().mT
    power_beyond = np.cumsum(np.abs(coefficients[..., ::-1]) ** 2, axis=2)[..., ::-1]
    return Basis(turns @ basis.vectors, coefficients * (power_beyond > _NEGLIGIBLE))


def _nested_vectors(coefficients: np.ndarray) -> np.ndarray:
    """A unitary matrix. Each row is the part of a template that the rows before it leave out."""
    size = coefficients.shape[1]
    rows = np.empty((0, size), complex)
    for candidate in (*coefficients, *np.eye(size)):  # the last fill what no template needs
        rest = candidate - candidate @ rows.conj().T @ rows
        if np.linalg.norm(rest) ** 2 > _NEGLIGIBLE:
            rest -= rest @ rows.conj().T @ rows  # again, for the first pass leaves some rounding
            rows = np.vstack([rows, rest / np.linalg.norm(rest)])
    return rows


def mix(coefficients: np.ndarray, series: np.ndarray) -> np.ndarray:
    """``coefficients @ series`` for each detector, in complex64."""
    if not fills_blocks(coefficients, series):
        return coefficients @ series
    return mix_in_blocks(coefficients, np.ascontiguousarray(series))


def fills_blocks(coefficients: np.ndarray, series: np.ndarray) -> bool:
    """Whether there are enough templates and samples for `mix_in_blocks`."""
    return coefficients.shape[1] >= _TOGETHER and series.shape[-1] >= LANES


@inline
def _used(coefficients: np.ndarray) -> int:
    """How many columns there are before all the rest are zero."""
    used = 0
    for t in range(len(coefficients)):
        for k in range(used, coefficients.shape[1]):
            if coefficients[t, k] != 0:
                used = k + 1
    return used


@kernel
def mix_in_blocks(coefficients: np.ndarray, series: np.ndarray) -> np.ndarray:
    """Each block is some templates and a vector of samples. The last may overlap those before.

    BLAS would spend a fifth of its time rearranging matrices so small, and could not skip zeros.
    """
    detectors, templates, _ = coefficients.shape
    samples = series.shape[2]
    mixed = unset_array((detectors, templates, samples), np.complex64)
    column = unset_array(series.shape[1], PACKED)
    used = unset_array(templates, np.int64)  # for each block, at its first template
    for detector in range(detectors):
        for t in range(0, templates, _TOGETHER):
            used[t] = _used(coefficients[detector, min(t, templates - _TOGETHER) :][:_TOGETHER])
        for first_sample in range(0, samples, LANES):
            s = min(first_sample, samples - LANES)
            for k in range(len(column)):
                store(column, k, load(series[detector, k], s))
                prefetch(series[detector, k], s + 2 * LANES - 1)  # for the next column
            for first_template in range(0, templates, _TOGETHER):
                t = min(first_template, templates - _TOGETHER)
                factors = coefficients[detector, t:]
                a = b = c = d = complex_zeros()
                for k in range(used[first_template]):
                    z = load(column, k)
                    a = add_product(a, z, factors[0, k])
                    b = add_product(b, z, factors[1, k])
                    c = add_product(c, z, factors[2, k])
                    d = add_product(d, z, factors[3, k])
                rows = mixed[detector, t]
                store(rows, s, a)
                store(rows, samples + s, b)
                store(rows, 2 * samples + s, c)
                store(rows, 3 * samples + s, d)
    return mixed
