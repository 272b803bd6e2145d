"""Choose the one noise spectrum of a run. Labels play no part."""

import math
from pathlib import Path

import numpy as np

from gwtopo.errors import InputError
from gwtopo.io.source import Listing, Source
from gwtopo.io.spectra import g2net_spectrum, read_spectrum
from gwtopo.pipeline.config import Config
from gwtopo.pipeline.screening import Screen
from gwtopo.spectral.spectrum import Spectrum, estimate_spectrum, white_spectrum

#: With fewer events the estimate's scatter, 9 % a bin here, would rival the G2Net curve's error.
FEWEST_EVENTS = 64
MOST_EVENTS = 1024
_MOST_SAMPLES = 2**24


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
            return estimate_spectrum(strain, data.sample_rate), f"median of {len(strain):,} events"
    if choice in ("auto", "g2net"):
        spectrum, origin = g2net_spectrum(data.detectors), "the shipped G2Net curve"
    else:
        spectrum = read_spectrum(Path(choice), data.detectors, config.whitening.file_holds)
        origin = choice
    bands = [view.frequency for view in config.expanded_views().values()]
    low, high, covered = np.min(bands), np.max(bands), spectrum.frequency[[0, -1]]
    if low < covered[0] or high > covered[1]:
        raise InputError(
            f"{origin}: covers {covered[0]:g} to {covered[1]:g} Hz, "
            f"but the analysis needs {low:g} to {high:g} Hz"
        )
    return spectrum, origin


def _sample(config: Config, source: Source, listing: Listing) -> np.ndarray:
    """Good events spread evenly over the corpus, in the order of their ids."""
    order = sorted(range(len(listing.ids)), key=listing.ids.__getitem__)
    count = min(
        len(order), MOST_EVENTS, max(FEWEST_EVENTS, _MOST_SAMPLES // math.prod(config.data.shape))
    )
    locations = [listing.locations[order[i * len(order) // count]] for i in range(count)]
    screen = Screen(config.data)
    for strain in screen.batches(source, locations, count):
        return strain
    raise InputError(
        f"found no event that can be analysed. {source.describe(locations[0])}: {screen.reasons[0]}"
    )
