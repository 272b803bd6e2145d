"""Choose the one noise spectrum of a run. Labels play no part."""

import math
from pathlib import Path

import numpy as np
import scipy.fft

from gwtopo.errors import InputError
from gwtopo.io.source import Listing, Source
from gwtopo.io.spectra import g2net_spectrum, read_spectrum
from gwtopo.pipeline.config import Config
from gwtopo.pipeline.screening import Screen
from gwtopo.spectral.spectrum import Spectrum, estimate_spectrum, white_spectrum
from gwtopo.spectral.whitening import plan_whitening, whiten

#: With fewer events the estimate's scatter, 9 % a bin here, would rival the G2Net curve's error.
FEWEST_EVENTS = 64
MOST_EVENTS = 2048
_MOST_SAMPLES = 2**25

#: From this many events on, the bias from their signals is larger than the scatter of half of them.
_FEWEST_TO_SIFT = 512


def choose_spectrum(config: Config, source: Source, listing: Listing) -> tuple[Spectrum, str]:
    """The spectrum, and words for where it came from."""
    data, choice = config.data, config.whitening.spectrum
    if choice == "auto" and listing.whitened:
        choice = "white"
    if choice in ("auto", "corpus", "white"):
        strain = _sample(config, source, listing)
        if choice == "white":
            rms = np.median(np.std(strain, axis=2), axis=0)
            return white_spectrum(rms, data.sample_rate), "flat, for input that is already white"
        if choice == "corpus" or len(strain) >= FEWEST_EVENTS:
            spectrum = estimate_spectrum(strain, data.sample_rate)
            if len(strain) < _FEWEST_TO_SIFT:
                return spectrum, f"median of {len(strain):,} events"
            quiet = strain[np.argsort(_loudness(config, spectrum, strain))[: len(strain) // 2]]
            origin = f"median of the quieter half of {len(strain):,} events"
            return estimate_spectrum(quiet, data.sample_rate), origin
    if choice in ("auto", "g2net"):
        spectrum, origin = g2net_spectrum(data.detectors), "the shipped G2Net curve"
    else:
        spectrum = read_spectrum(Path(choice), data.detectors, config.whitening.file_holds)
        origin = choice
    bands = [view.band for view in config.expanded_views().values()]
    low, high, covered = np.min(bands), np.max(bands), spectrum.frequency[[0, -1]]
    if low < covered[0] or high > covered[1]:
        raise InputError(
            f"{origin}: covers {covered[0]:g} to {covered[1]:g} Hz, "
            f"but the analysis needs {low:g} to {high:g} Hz"
        )
    return spectrum, origin


def _loudness(config: Config, spectrum: Spectrum, strain: np.ndarray) -> np.ndarray:
    """Each event's loudest stretch near its ends, where the spectrum's window is all but zero.

    Inspirals raise even a median spectrum by several per cent at low frequencies. Their mergers
    give them away, and in noise this measure is independent of the periodogram.
    """
    from scipy.ndimage import uniform_filter1d  # slow to import, and only large corpora need it

    data, top = config.data, config.first_view.band[1]
    whitener = plan_whitening(spectrum, data.sample_rate, data.shape[1], config.whitening.highpass)
    span = whitener.layout.length / data.sample_rate
    bins = math.ceil(top * span)
    place = (whitener.layout.epoch + np.arange(bins) * span / bins) / data.duration
    outer = (np.abs(place - 0.5) > 0.24) & (np.abs(place - 0.5) < 0.43)
    peaks = []
    for batch in np.array_split(strain, len(strain) // 16):
        power = np.sum(np.abs(scipy.fft.ifft(whiten(batch, whitener)[..., :bins])) ** 2, axis=1)
        peaks.append(uniform_filter1d(power, max(1, bins // 40))[:, outer].max(axis=1))
    return np.concatenate(peaks)


def _sample(config: Config, source: Source, listing: Listing) -> np.ndarray:
    """Good events spread evenly over the corpus, in the order of their ids."""
    order = sorted(range(len(listing.ids)), key=listing.ids.__getitem__)
    affordable = max(FEWEST_EVENTS, _MOST_SAMPLES // math.prod(config.data.shape))
    count = min(len(order), MOST_EVENTS, affordable)
    locations = [listing.locations[order[i * len(order) // count]] for i in range(count)]
    screen = Screen(config.data)
    for strain in screen.batches(source, locations, count):
        return strain
    raise InputError(
        f"found no event that can be analysed. {source.describe(locations[0])}: {screen.reasons[0]}"
    )
