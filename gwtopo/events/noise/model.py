"""The noise model of a corpus. The analysis whitens by it, and the null is drawn from it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import scipy.fft

from gwtopo.events.noise.smoothing import smooth_spectrum
from gwtopo.events.settings.config import Config
from gwtopo.spectral.conditioning import Conditioning, find_stretches
from gwtopo.spectral.spectrum import NoiseSource, Spectrum, estimate_spectrum, white_spectrum
from gwtopo.spectral.tapers import rise
from gwtopo.spectral.whitening import FADED_SHARE, Whitener, fade_ends, plan_whitening, whiten

_ESTIMATORS = {"median": estimate_spectrum, "smooth": smooth_spectrum}

#: Events that are whitened together. More would leave the cache.
_BATCH = 8


@dataclass(frozen=True)
class SpectrumEstimate:
    """How a spectrum was estimated from the very events that it whitens."""

    method: Literal["median", "smooth"]
    events: int
    repeated_in_null: bool  #: whether its error matters, so that the null must make it too
    samples: int | None = None  #: of each of those events, where it whitens others in their place

    @property
    def events_per_error(self) -> int:
        """How many of the null's events share one error. Other events than its own need many."""
        return max(2, self.events // 8) if self.samples else self.events


@dataclass(frozen=True, eq=False)
class Whitened:
    """Whitened events, and the form that noise alone would give them."""

    samples: np.ndarray  #: (events, detectors, samples); of unit variance, were the gain 1
    fades: np.ndarray  #: the weight of each sample; it broadcasts against `samples`
    gain: np.ndarray  #: (detectors, frequencies), evenly spaced from 0 Hz to Nyquist


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """Stationary Gaussian noise of one spectrum, in events that users may have processed since."""

    spectrum: Spectrum
    sample_rate: float
    samples: int  #: in each detector of an event
    highpass: tuple[float, float]  #: hertz: the response rises from nothing to full between them
    faded: float = FADED_SHARE  #: the share of an event that is faded out at each end, at least
    estimate: SpectrumEstimate | None = None  #: None for a known curve
    conditioning: Conditioning | None = None  #: None for events that need nothing but whitening
    is_quiet: bool = False  #: whether many events were looked at, and no glitches were found
    curves: Spectrum | None = None  #: of the detectors themselves, if the corpus states them

    def of_detectors(self, rows: Sequence[int]) -> "NoiseModel":
        return replace(
            self,
            spectrum=self.spectrum.of_detectors(rows),
            conditioning=self.conditioning and self.conditioning.of_detectors(rows),
            curves=self.curves and self.curves.of_detectors(rows),
        )

    def at_lower_rate(self, samples: int) -> "NoiseModel":
        """The same noise below a lower Nyquist frequency, in events of fewer `samples`."""
        share = samples / self.samples
        conditioning = self.conditioning and self.conditioning.at_lower_rate(self.samples, samples)
        return replace(
            self, sample_rate=share * self.sample_rate, samples=samples, conditioning=conditioning
        )

    def prepare(self, strain: np.ndarray) -> np.ndarray:
        """``(events, detectors, samples)`` of strain, in the form that `whitener` expects."""
        if self.conditioning is None:
            return strain
        return self.conditioning.apply(strain, self.spectrum, self.sample_rate)

    @cached_property
    def whitener(self) -> Whitener:
        """For the back ends. Conditioned events are white already, and pass unchanged."""
        if self.conditioning is None:
            return plan_whitening(self.spectrum, self.sample_rate, self.samples, self.highpass)
        return plan_whitening(self._flat, self.sample_rate, self.samples, (-2.0, -1.0))

    def gain_at(self, frequency: np.ndarray) -> np.ndarray:
        """``(detectors, frequencies)``: the amplitude of whitened noise, which is 1 in the band."""
        if self.conditioning is None:
            return np.tile(rise(frequency, *self.highpass), (len(self.spectrum.asd), 1))
        gain = self.conditioning.total_gain
        known = np.linspace(0, self.sample_rate / 2, gain.shape[1])
        return np.array([np.interp(frequency, known, row) for row in gain])

    def whitened(self, strain: np.ndarray) -> Whitened:
        """The events as the analysis sees them, with their noisy ends faded out."""
        if self.conditioning:
            fades = self.conditioning.fades(find_stretches(strain), strain.shape)
            return Whitened(self.prepare(strain), fades, self.conditioning.total_gain)
        pad = len(self.whitener.ramp)
        fades = fade_ends(np.linspace(0, 1, self.samples), self.faded).astype(np.float32)
        white = np.empty(strain.shape, np.float32)
        for first in range(0, len(strain), _BATCH):
            extended = scipy.fft.irfft(whiten(strain[first : first + _BATCH], self.whitener))
            white[first : first + _BATCH] = extended[..., pad : pad + self.samples] * fades
        frequency = scipy.fft.rfftfreq(self.whitener.layout.length, 1 / self.sample_rate)
        return Whitened(white, fades, self.gain_at(frequency))

    def kept_share(
        self, time: tuple[float, float], band: tuple[float, float]
    ) -> tuple[float, float]:
        """How much of a span of `time`, and of the octaves of a `band`, is left to an analysis.

        Padding does not count, and neither does what the high-pass filter takes from any event.
        """
        if self.conditioning is None:
            return 1.0, 1.0
        fades = self.conditioning.fades([[[(0, self.samples)]]], (1, 1, self.samples))[0, 0]
        first, last = (round(seconds * self.sample_rate) for seconds in time)
        frequency = np.geomspace(max(band[0], self.highpass[1]), band[1], 200)
        known = np.linspace(0, self.sample_rate / 2, self.conditioning.gain.shape[1])
        power = np.interp(frequency, known, np.mean(self.conditioning.total_gain**2, axis=0))
        return float(np.mean(fades[first:last] ** 2)), float(power.mean())

    def silent_share(self, time: tuple[float, float]) -> float:
        """How much of a span of `time` is padding or silence, in the events that were sampled."""
        if self.conditioning is None:
            return 0.0
        first, last = (seconds * self.sample_rate for seconds in time)
        series = [spans for event in self.conditioning.stretches for spans in event]
        live = sum(max(min(b, last) - max(a, first), 0) for spans in series for a, b in spans)
        return 1 - live / len(series) / (last - first)

    def draw(self, rng: np.random.Generator, events: int, batch_size: int) -> Iterator[np.ndarray]:
        """Batches of noise, as `prepare` would give it. The noise does not depend on their size."""
        if self.estimate and self.estimate.repeated_in_null:
            size = self.estimate.events_per_error
            groups = (self._misestimated(rng, self.estimate) for _ in range(0, events, size))
        else:
            size = 2 * max(1, batch_size // 2)  # even, since two events share a stretch of noise
            groups = (self._source.draw(rng, size) for _ in range(0, events, size))
        for done, group in zip(range(0, events, size), groups, strict=True):
            group = self._with_silences(group[: events - done], done)
            for first in range(0, len(group), max(batch_size, 2)):
                yield group[first : first + max(batch_size, 2)]

    def draw_numbers(self, rng: np.random.Generator, events: int) -> np.ndarray:
        """Random numbers for `colour`. They also serve this noise at any lower rate."""
        return self._source.draw_numbers(rng, events)

    def colour(self, numbers: np.ndarray, events: int) -> np.ndarray:
        """As a batch of `draw`, but without the error of an estimated spectrum."""
        return self._with_silences(self._source.colour(numbers, events), 0)

    @cached_property
    def _flat(self) -> Spectrum:
        return white_spectrum(np.ones(len(self.spectrum.asd)), self.sample_rate)

    @cached_property
    def _drawn_spectrum(self) -> Spectrum:
        if self.conditioning is None:
            return self.spectrum
        gain = np.maximum(self.conditioning.gain, 1e-12)
        frequency = np.linspace(0, self.sample_rate / 2, gain.shape[1])
        return Spectrum(frequency, gain * self._flat.asd[:, :1])

    @cached_property
    def _source(self) -> NoiseSource:
        return NoiseSource(self._drawn_spectrum, self.sample_rate, self.samples)

    @cached_property
    def _white_source(self) -> NoiseSource:
        return NoiseSource(self._flat, self.sample_rate, self.samples)

    def _misestimated(self, rng: np.random.Generator, estimate: SpectrumEstimate) -> np.ndarray:
        """A corpus of noise that whitening gets as wrong as it would by that corpus's own estimate.

        The relative error of an estimate hardly depends on the spectrum. So it is found for white
        noise, and the same random numbers are then given the model's spectrum over that error.
        """
        seed = rng.integers(2**63)
        events = estimate.events_per_error
        numbers = self._source.draw_numbers(np.random.default_rng(seed), events)
        if estimate.samples:
            others = NoiseSource(self._flat, self.sample_rate, estimate.samples)
            white = others.draw(rng, estimate.events)
        else:
            white = self._white_source.colour(numbers, events)
        estimated = _ESTIMATORS[estimate.method](white, self.sample_rate)
        error = Spectrum(estimated.frequency, estimated.asd / self._flat.asd[:, :1])
        return self._source.over(error).colour(numbers, events)

    def _with_silences(self, noise: np.ndarray, first: int) -> np.ndarray:
        """The events of the null take the silences of the sampled events, in turn."""
        if self.conditioning is None:
            return noise
        known = self.conditioning.stretches
        stretches = [known[(first + event) % len(known)] for event in range(len(noise))]
        return self.conditioning.finish(noise, stretches)


def plain_model(config: Config, spectrum: Spectrum) -> NoiseModel:
    """The model of untouched events whose noise is known to have `spectrum`."""
    data = config.data
    fade = config.whitening.fade
    faded = fade / data.duration if fade else FADED_SHARE
    return NoiseModel(spectrum, data.sample_rate, data.shape[1], config.whitening.highpass, faded)
