"""The SNR series of a bank's templates, which the Bayes factor and the matched filter both read."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from gwtopo.spectral.correlation import Correlator
from gwtopo.spectral.grid import FourierLayout
from gwtopo.spectral.whitening import Crop
from gwtopo.statistics.templates.bank import Bank, Population, chirp_masses
from gwtopo.statistics.templates.basis import KEPT_POWER, mix, nest, span_bank

#: The series are sampled at this rate or a little more, in hertz.
SAMPLE_RATE = 640.0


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
