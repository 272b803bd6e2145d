"""The coherent statistic for signals of unknown shape: all of an event's seeds, followed up."""

from collections.abc import Collection
from copy import copy
from dataclasses import replace

import numpy as np
import scipy.fft

from gwtopo.spectral.grid import DEFAULT_STEP
from gwtopo.spectral.spectrum import without_lines
from gwtopo.spectral.whitening import crop, plan_crop, whiten
from gwtopo.statistics.columns import LOG_ODDS, SCORE
from gwtopo.statistics.interface import Batch, Setup, Statistic
from gwtopo.statistics.network.curves import detector_curves
from gwtopo.statistics.transients.events import PREFIX, EventSeeds
from gwtopo.statistics.transients.follow_up import Detector
from gwtopo.statistics.transients.planes import Seed
from gwtopo.statistics.transients.views import SeedView

#: Events are resampled to this many times the top of the band, or more.
_OVERSAMPLING = 2.04


class Transient(Statistic):
    """It looks at the time and the band of the first view, and gives the run its score and odds."""

    tested = (SCORE, LOG_ODDS)

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        settings = setup.settings.coherence
        assert settings is not None
        noise = setup.noise
        region = setup.settings.first_view
        self._whitener = noise.whitener
        self._crop = plan_crop(self._whitener, _OVERSAMPLING / 2 * region.band[1], noise.faded)
        layout = self._crop.layout
        duration = layout.length / layout.sample_rate
        length = 2 * self._crop.bins
        frequency = np.arange(self._crop.bins) / duration
        # The series is to start with the event, and to keep a variance of 1 at its lower rate.
        to_start = np.exp(-2j * np.pi * frequency * layout.epoch)
        self._factors = (to_start * np.sqrt(length / layout.length)).astype(np.complex64)

        names = setup.detectors
        curves = detector_curves(noise, names, range(len(names))).at(frequency)
        always = np.ones(length, bool)
        detectors = [
            Detector(name, np.empty(0), always, frequency, without_lines(asd, 1 / duration), kept)
            for name, asd, kept in zip(names, curves, noise.gain_at(frequency), strict=True)
        ]
        widths = np.unique(np.clip(settings.widths, 4 * duration / length, duration / 6)).tolist()
        views = [SeedView(f"{w:g}", w, region.band, region.time, DEFAULT_STEP) for w in widths]
        self.seeds = EventSeeds(views, detectors, length / duration)
        self.columns = self.seeds.names
        self.features = [name for name in self.columns if name != LOG_ODDS]

    def giving(self, columns: Collection[str]) -> "Transient":
        if any(name.startswith(PREFIX) for name in columns):
            return self
        lean = copy(self)
        lean.seeds = replace(self.seeds, describes=False)
        lean.columns = lean.seeds.names
        lean.features = [name for name in self.features if name in lean.columns]
        return lean

    @property
    def tables(self) -> list[str]:
        return ["coherence", *self.setup.tables_of([self.setup.first_view])]

    def measure(self, batch: Batch) -> np.ndarray:
        return self.seeds.measure(self.transform(batch.strain))

    def transform(self, strain: np.ndarray) -> np.ndarray:
        """What `seeds` takes, from prepared ``(events, detectors, samples)``."""
        white = crop(whiten(strain, self._whitener), self._crop) * self._factors
        return np.pad(white, ((0, 0), (0, 0), (0, 1)))  # the bin at Nyquist

    def best_seed(self, event: np.ndarray) -> tuple[Seed, np.ndarray] | None:
        """Of one prepared ``(detectors, samples)``, with its whitened waveforms in that shape."""
        if not (best := self.seeds.best_seed(self.transform(event[None])[0])):
            return None
        seed, series = best
        transform = scipy.fft.rfft(series, norm="ortho")
        resampled = scipy.fft.irfft(transform, self._crop.layout.length, norm="ortho")
        return seed, resampled[:, : event.shape[1]]


STATISTIC = Transient
