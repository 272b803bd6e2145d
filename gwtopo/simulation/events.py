"""Single simulated events. Each depends on the seed and its own number, and on nothing else."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from gwtopo.errors import require_choice
from gwtopo.io.spectra import G2NET_DETECTORS, g2net_spectrum
from gwtopo.simulation.populations import POPULATIONS
from gwtopo.simulation.scene import Scene
from gwtopo.simulation.signals import Signals
from gwtopo.spectral.spectrum import NoiseSource

SAMPLE_RATE = 2048.0
SAMPLES = 4096
SHAPE = (len(G2NET_DETECTORS), SAMPLES)

#: Signals are built in a longer buffer, so that no inspiral wraps around into the event.
_BUFFER = 4 * SAMPLES

#: Keeps these random streams apart from a null's, even when the seeds are equal.
_STREAM = 1


@cache
def _noise() -> tuple[NoiseSource, Scene]:
    """A source of G2Net's noise, and its scene."""
    spectrum = g2net_spectrum()
    scene = Scene(G2NET_DETECTORS, spectrum, SAMPLE_RATE, SAMPLES, buffer=_BUFFER)
    return NoiseSource(spectrum, SAMPLE_RATE, SAMPLES), scene


@dataclass(frozen=True)
class Simulation:
    """Events in the form of G2Net's: two seconds of three detectors at 2,048 Hz."""

    seed: int = 0
    signal_fraction: float = 0.5
    population: str = "binaries"

    def __post_init__(self) -> None:
        require_choice("population", self.population, POPULATIONS)

    def event_id(self, number: int) -> str:
        """An id of ten hexadecimal digits, like Kaggle's.

        Multiplying by an odd number modulo a power of two is one-to-one, so no id repeats.
        """
        return f"{(number + 1 + self.seed * 0x1000193) * 0x9E3779B97F % 16**10:010x}"

    def event(self, number: int) -> tuple[np.ndarray, dict[str, float]]:
        """The strain, of shape `SHAPE`, and the event's ``label`` and ``true_*`` parameters."""
        rng = np.random.default_rng([_STREAM, self.seed, number])
        source, _ = _noise()
        strain = source.draw(rng, 1)[0]
        if rng.random() >= self.signal_fraction:
            return strain, {"label": 0.0, "true_snr": 0.0}
        signal, parameters = self.signal(rng)
        truth = {f"true_{name}": value for name, value in parameters.items()}
        return strain + signal, {"label": 1.0} | truth

    def signal(self, rng: np.random.Generator) -> tuple[np.ndarray, dict[str, float]]:
        """One noiseless signal, with its parameters and its optimal SNR within the event."""
        signal, truth = Signals(self.population).draw(rng, _noise()[1])
        return signal, {name.removeprefix("true_"): value for name, value in truth.items()}
