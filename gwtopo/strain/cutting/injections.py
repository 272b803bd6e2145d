"""Add simulated signals to events that have been whitened, each through its own filter."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy.fft

from gwtopo.simulation.scene import Scene
from gwtopo.simulation.signals import Signals
from gwtopo.spectral.curves import bridged, own_curves
from gwtopo.spectral.spectrum import Spectrum, white_spectrum
from gwtopo.statistics.network.geometry import SITES
from gwtopo.strain.cutting.surroundings import FRAME, WhiteEvent, frequencies
from gwtopo.strain.cutting.times import Window
from gwtopo.strain.noise.whitening import whitening_taps

#: Keeps these random streams apart from all others.
_STREAM = 6

#: Where less than this share of the amplitude is kept, a signal is taken to keep that much.
_FAINTEST = 1e-6


@dataclass(frozen=True)
class Injections:
    """An event's signal depends on the `seed`, its time and its noise curves, and nothing else."""

    signals: Signals
    signal_fraction: float
    seed: int

    def require_visible(self, window: Window) -> None:
        flat = white_spectrum(np.ones(len(window.detectors)), window.rate)
        self.signals.require_visible(_scene(window.detectors, flat, window))

    def draw(
        self, event: Mapping[str, WhiteEvent], first: int, window: Window
    ) -> tuple[np.ndarray, dict[str, float]]:
        """What to add to the ``(detectors, samples)`` from sample `first`, with its truth."""
        rng = np.random.default_rng([_STREAM, self.seed, first])
        if rng.random() >= self.signal_fraction:
            return np.zeros((len(event), window.samples)), {"label": 0.0, "true_snr": 0.0}
        frequency = frequencies(window.rate)
        measured = np.array([bridged(own.asd) for own in event.values()])
        curves = own_curves(Spectrum(frequency, measured)).asd
        responses = np.array([own.response for own in event.values()])
        heard = Spectrum(frequency, curves / np.maximum(responses, _FAINTEST))
        scene = _scene(tuple(event), heard, window)
        signal, truth = self.signals.draw(rng, scene)

        length = scipy.fft.next_fast_len(signal.shape[1], real=True)
        taps = list(map(whitening_taps, responses, curves))
        gain = np.abs(scipy.fft.rfft(taps, length)) * math.sqrt(2 / window.rate)
        white = scipy.fft.irfft(scipy.fft.rfft(signal, length) * gain, length)
        white = white[:, scene.margin : scene.margin + window.samples]

        # The filter is of finite length, so it differs a little from the curve.
        white *= truth["true_snr"] / np.linalg.norm(white)
        truth = {name: value for name, value in truth.items() if not name.startswith("true_snr_")}
        each = zip(event, np.linalg.norm(white, axis=1).tolist(), strict=True)
        return white, {"label": 1.0} | truth | {f"true_snr_{name}": snr for name, snr in each}


def _scene(detectors: tuple[str, ...], spectrum: Spectrum, window: Window) -> Scene:
    is_anywhere = len(detectors) == 1 and detectors[0] not in SITES  # it makes no difference
    sites = SITES[:1] if is_anywhere else detectors
    return Scene(tuple(sites), spectrum, window.rate, window.samples, FRAME * window.rate // 2)
