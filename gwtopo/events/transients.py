"""Set up the coherent statistic of the preset `transient`, and feed it a run's events."""

import numpy as np
import scipy.fft

from gwtopo.events.noise.curves import detector_curves
from gwtopo.events.noise.model import NoiseModel
from gwtopo.events.settings.config import CoherenceSettings, Config
from gwtopo.spectral.grid import DEFAULT_STEP
from gwtopo.spectral.spectrum import without_lines
from gwtopo.spectral.whitening import crop, plan_crop, whiten
from gwtopo.statistics.transients.events import TransientStatistic
from gwtopo.statistics.transients.follow_up import Detector
from gwtopo.statistics.transients.views import SeedView

#: Events are resampled to this many times the top of the band, or more.
_OVERSAMPLING = 2.04


class TransientStage:
    """It looks at the time and the band of the configuration's first view."""

    def __init__(self, config: Config, settings: CoherenceSettings, noise: NoiseModel) -> None:
        region = config.first_view
        self._whitener = noise.whitener
        self._crop = plan_crop(self._whitener, _OVERSAMPLING / 2 * region.band[1], noise.faded)
        layout = self._crop.layout
        duration = layout.length / layout.sample_rate
        length = 2 * self._crop.bins
        frequency = np.arange(self._crop.bins) / duration
        # The series is to start with the event, and to keep a variance of 1 at its lower rate.
        to_start = np.exp(-2j * np.pi * frequency * layout.epoch)
        self._factors = (to_start * np.sqrt(length / layout.length)).astype(np.complex64)

        names = config.data.detectors
        curves = detector_curves(noise, names, range(len(names))).at(frequency)
        always = np.ones(length, bool)
        detectors = [
            Detector(name, np.empty(0), always, frequency, without_lines(asd, 1 / duration), kept)
            for name, asd, kept in zip(names, curves, noise.gain_at(frequency), strict=True)
        ]
        widths = np.unique(np.clip(settings.widths, 4 * duration / length, duration / 6)).tolist()
        views = [SeedView(f"{w:g}", w, region.band, region.time, DEFAULT_STEP) for w in widths]
        self.statistic = TransientStatistic(views, detectors, length / duration)

    def transform(self, strain: np.ndarray) -> np.ndarray:
        """What `statistic` takes, from prepared ``(events, detectors, samples)``."""
        white = crop(whiten(strain, self._whitener), self._crop) * self._factors
        return np.pad(white, ((0, 0), (0, 0), (0, 1)))  # the bin at Nyquist

    def waveforms(self, event: np.ndarray) -> np.ndarray:
        """The whitened reconstruction of one prepared ``(detectors, samples)``, at its own rate."""
        series = self.statistic.waveforms(self.transform(event[None])[0])
        transform = scipy.fft.rfft(series, norm="ortho")
        return scipy.fft.irfft(transform, self._crop.layout.length, norm="ortho")[
            :, : event.shape[1]
        ]
