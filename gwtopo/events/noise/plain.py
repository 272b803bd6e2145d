"""The noise model that a configuration and a spectrum make, before any event is looked at."""

from gwtopo.events.noise.model import NoiseModel
from gwtopo.events.settings.config import Config
from gwtopo.spectral.spectrum import Spectrum
from gwtopo.spectral.whitening import FADED_SHARE


def plain_model(config: Config, spectrum: Spectrum) -> NoiseModel:
    """The model of untouched events whose noise is known to have `spectrum`."""
    data = config.data
    fade = config.whitening.fade
    faded = fade / data.duration if fade else FADED_SHARE
    return NoiseModel(spectrum, data.sample_rate, data.shape[1], config.whitening.highpass, faded)
