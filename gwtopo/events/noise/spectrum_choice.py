"""The spectrum that a configuration asks for, before any check. Labels play no part."""

import math
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.fft

from gwtopo.errors import InputError
from gwtopo.events.noise.model import NoiseModel, SpectrumEstimate, plain_model
from gwtopo.events.noise.trials import ENOUGH_EVENTS
from gwtopo.events.settings.config import Config
from gwtopo.io.spectra import G2NET_DETECTORS, g2net_spectrum, read_spectrum
from gwtopo.spectral.curves import own_curves
from gwtopo.spectral.spectrum import Periodograms, Spectrum, white_spectrum
from gwtopo.spectral.whitening import plan_whitening, whiten

#: With fewer events the estimate's scatter, 9 % a bin here, would rival the G2Net curve's error.
FEWEST_EVENTS = 64

#: The median of fewer periodograms than this is too rough to whiten with, even on request.
_FEWEST_FOR_A_MEDIAN = 8

#: From this many events on, the bias from their signals is larger than the scatter of half of them.
_FEWEST_TO_SIFT = 512

#: Hertz. The paper's test seeks those signals at least as high as the default preset does, so that
#: both get one spectrum.
_LEAST_TOP = 200.0

_SHIPPED = "the shipped G2Net curve"

#: A model of untouched events, and words for where its spectrum came from.
Choice = tuple[NoiseModel, str]


class Stated(NamedTuple):
    """What a corpus says of its own noise, as its `Listing` describes."""

    whitened: bool = False
    spectrum: Spectrum | None = None

    @property
    def curves(self) -> Spectrum | None:
        """Of the detectors themselves."""
        return own_curves(self.spectrum) if self.spectrum and self.whitened else self.spectrum


UNSTATED = Stated()


def choose_spectrum(config: Config, strain: np.ndarray, stated: Stated = UNSTATED) -> Choice | None:
    """For a sample of ``(events, detectors, samples)``.

    None if the spectrum is to come from the events, and they are too few for a plain median.
    """
    choice = config.whitening.spectrum
    if choice == "auto" and stated.spectrum:
        if stated.whitened:
            flat = white_spectrum(np.ones(strain.shape[1]), config.data.sample_rate)
            return plain_model(config, flat), "the flat one of events that were cut"
        if _covers(stated.spectrum, config):
            return plain_model(config, stated.spectrum), "the one that the corpus states"
    if choice == "white" or (choice == "auto" and stated.whitened):
        rms = np.median(np.std(strain, axis=2), axis=0)
        flat = white_spectrum(rms, config.data.sample_rate)
        return plain_model(config, flat), "flat, for input that is already white"
    if choice == "auto":
        return automatic_choice(config, strain)
    if choice == "corpus":
        return _median(config, strain) if len(strain) >= _FEWEST_FOR_A_MEDIAN else None
    if choice == "g2net":
        spectrum = g2net_spectrum(config.data.detectors)
        origin = _SHIPPED
    else:
        spectrum = users_curve(config)
        origin = choice
    if not _covers(spectrum, config):
        raise InputError(
            f"{origin}: covers {spectrum.frequency[0]:g} to {spectrum.frequency[-1]:g} Hz, "
            f"but the analysis needs {config.band[0]:g} to {config.band[1]:g} Hz"
        )
    return plain_model(config, spectrum), origin


def automatic_choice(config: Config, strain: np.ndarray) -> Choice | None:
    """The median of many events, or the shipped curve for a few, if it is for their detectors."""
    if len(strain) >= FEWEST_EVENTS:
        return _median(config, strain)
    if not set(config.data.detectors) <= set(G2NET_DETECTORS):
        return None
    spectrum = g2net_spectrum(config.data.detectors)
    return (plain_model(config, spectrum), _SHIPPED) if _covers(spectrum, config) else None


def users_curve(config: Config) -> Spectrum:
    whitening = config.whitening
    return read_spectrum(Path(whitening.spectrum), config.data.detectors, whitening.file_holds)


def _covers(spectrum: Spectrum, config: Config) -> bool:
    return spectrum.frequency[0] <= config.band[0] and config.band[1] <= spectrum.frequency[-1]


def _median(config: Config, strain: np.ndarray) -> Choice:
    periodograms = Periodograms(strain, config.data.sample_rate)
    spectrum = periodograms.median()
    events = len(strain)
    origin = f"median of {events:,} events"
    if events >= _FEWEST_TO_SIFT:
        origin = f"median of the quieter half of {events:,} events"
        events //= 2
        quietest = np.argsort(_loudness(config, spectrum, strain))[:events]
        spectrum = periodograms.median(np.sort(quietest))
    estimate = SpectrumEstimate("median", events, repeated_in_null=events < ENOUGH_EVENTS)
    return replace(plain_model(config, spectrum), estimate=estimate), origin


def _loudness(config: Config, spectrum: Spectrum, strain: np.ndarray) -> np.ndarray:
    """Each event's loudest stretch near its ends, where the spectrum's window is all but zero.

    Inspirals raise even a median spectrum by several per cent at low frequencies. Their mergers
    give them away, and in noise this measure is independent of the periodogram.
    """
    data = config.data
    top = config.first_view.band[1]
    if not config.views:
        top = max(top, min(_LEAST_TOP, data.sample_rate / 2))
    whitener = plan_whitening(spectrum, data.sample_rate, data.shape[1], config.whitening.highpass)
    span = whitener.layout.length / data.sample_rate
    bins = math.ceil(top * span)
    place = (whitener.layout.epoch + np.arange(bins) * span / bins) / data.duration
    outer = np.flatnonzero((np.abs(place - 0.5) > 0.24) & (np.abs(place - 0.5) < 0.43))
    stretch = max(1, bins // 40)
    ends = outer + (stretch - 1) // 2
    peaks = []
    for batch in np.array_split(strain, len(strain) // 16):
        power = np.sum(np.abs(scipy.fft.ifft(whiten(batch, whitener)[..., :bins])) ** 2, axis=1)
        running = np.cumsum(power, axis=1, dtype=np.float64)
        peaks.append(np.max(running[:, ends] - running[:, ends - stretch], axis=1))
    return np.concatenate(peaks)
