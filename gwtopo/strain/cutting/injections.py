"""Add simulated signals and glitches to events that have been whitened, each by its own filter."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gwtopo.simulation.glitches import Glitches
from gwtopo.simulation.scene import Scene
from gwtopo.simulation.signals import Signals
from gwtopo.spectral.curves import bridged, own_curves
from gwtopo.spectral.spectrum import Spectrum, white_spectrum
from gwtopo.statistics.network.geometry import SITES
from gwtopo.strain.cutting.filters import frequencies
from gwtopo.strain.cutting.surroundings import WhiteEvent
from gwtopo.strain.cutting.times import Window

#: Keep these random streams apart from each other, and from all others.
_SIGNAL_STREAM = 6
_GLITCH_STREAM = 7

#: The share of the amplitude that is kept where none is, for a `Spectrum` must be positive.
_FAINTEST = 1e-9

Truth = dict[str, float]


@dataclass(frozen=True)
class Injections:
    """What an event gets depends on the `seed`, its time and its noise curves, and nothing else."""

    signals: Signals
    signal_fraction: float
    time: float | None  #: seconds into the event at which every signal peaks, if that is fixed
    glitches: Glitches | None
    seed: int

    def signal_times(self, window: Window) -> tuple[float, float]:
        """The seconds into an event between which its signal peaks. Refuses one that has none."""
        flat = white_spectrum(np.ones(len(window.detectors)), window.rate)
        scene = Scene(_sites(window.detectors), flat, window.rate, window.samples)
        self.signals.require_visible(scene)
        return self.signals.times(scene) if self.time is None else (self.time, self.time)

    def draw(
        self, event: Mapping[str, WhiteEvent], first: int, window: Window, is_noise: bool
    ) -> tuple[np.ndarray, Truth]:
        """What to add to the ``(detectors, samples)`` from sample `first`, with its truth.

        Only an event that `is_noise` may get a signal, but any may get a glitch.
        """
        scene = _scene(event, window)
        added = np.zeros(scene.shape)
        truth = {"true_snr": 0.0} if is_noise and self.signal_fraction else {}
        rng = np.random.default_rng([_SIGNAL_STREAM, self.seed, first])
        if is_noise and rng.random() < self.signal_fraction:
            added, truth = self._signal(rng, scene, tuple(event))
        if self.glitches:
            rng = np.random.default_rng([_GLITCH_STREAM, self.seed, first])
            glitch, known = self.glitches.draw(rng, scene, self.signal_times(window))
            if glitch.any():
                added += glitch * known["true_glitch_snr"] / np.linalg.norm(glitch)
                name = list(event)[int(known["true_glitch_detector"])]
                known["true_glitch_detector"] = float(window.detectors.index(name))
            truth |= known
        return added, truth

    def _signal(
        self, rng: np.random.Generator, scene: Scene, detectors: tuple[str, ...]
    ) -> tuple[np.ndarray, Truth]:
        """Its SNR is the one that was drawn, in the band that the event has kept."""
        signal, truth = self.signals.draw(rng, scene, self.time)
        signal *= truth["true_snr"] / np.linalg.norm(signal)
        truth = {name: value for name, value in truth.items() if not name.startswith("true_snr_")}
        each = zip(detectors, np.linalg.norm(signal, axis=1).tolist(), strict=True)
        return signal, truth | {"label": 1.0} | {f"true_snr_{name}": snr for name, snr in each}


def _scene(event: Mapping[str, WhiteEvent], window: Window) -> Scene:
    """What is drawn for it comes out whitened."""
    frequency = frequencies(window.rate)
    curves = own_curves(Spectrum(frequency, np.array([bridged(own.asd) for own in event.values()])))
    kept = np.maximum([own.response for own in event.values()], _FAINTEST)
    whitening = Spectrum(frequency, kept / curves.asd * math.sqrt(2 / window.rate))
    return Scene(_sites(tuple(event)), curves, window.rate, window.samples, response=whitening)


def _sites(detectors: tuple[str, ...]) -> tuple[str, ...]:
    """Where one detector stands makes no difference, so it need not be known."""
    return tuple(SITES[:1]) if len(detectors) == 1 else detectors
