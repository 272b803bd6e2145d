"""Single simulated events. Each depends on the seed and its own number, and on nothing else."""

from dataclasses import dataclass, field

import numpy as np

from gwtopo.errors import require_fraction
from gwtopo.io.digest import digest
from gwtopo.simulation.glitches import Glitches
from gwtopo.simulation.noise import g2net_scene, gaussian_noise
from gwtopo.simulation.scene import Scene
from gwtopo.simulation.signals import Signals

#: These keep the random streams apart from each other and from a null's, though seeds be equal.
_STREAM = 1
_GLITCH_STREAM = 0x6717C4


@dataclass(frozen=True)
class Simulation:
    """The events of a `scene`. By default it is G2Net's: 2 s of three detectors at 2,048 Hz."""

    seed: int = 0
    signal_fraction: float = 0.5
    population: str = "binaries"
    snr: tuple[float, float] | None = None
    glitches: Glitches | None = None
    scene: Scene = field(default_factory=g2net_scene)

    def __post_init__(self) -> None:
        require_fraction("signal_fraction", self.signal_fraction)
        signals = self.signals
        if self.signal_fraction:
            signals.require_visible(self.scene)

    @property
    def signals(self) -> Signals:
        return Signals(self.population, self.snr)

    def event_id(self, number: int) -> str:
        """An id of ten hexadecimal digits, like Kaggle's.

        Multiplying by an odd number modulo a power of two is one-to-one, so no id repeats.
        """
        return f"{(number + 1 + self.seed * 0x1000193) * 0x9E3779B97F % 16**10:010x}"

    def event(
        self, number: int, noise: np.ndarray | None = None
    ) -> tuple[np.ndarray, dict[str, float]]:
        """``(detectors, samples)`` of strain, and the event's ``label`` and ``true_*`` parameters.

        Without recorded `noise`, it is Gaussian. A glitch changes nothing else about its event.
        """
        # Corpora in other recorded noise must not share their signals, even if they share a seed.
        key = number if noise is None else int(digest(noise), 16)
        rng = np.random.default_rng([_STREAM, self.seed, key])
        strain = gaussian_noise(self.scene).draw(rng, 1)[0] if noise is None else noise
        truth = {"label": 0.0, "true_snr": 0.0}
        if rng.random() < self.signal_fraction:
            signal, parameters = self.signals.draw(rng, self.scene)
            strain = strain + signal
            truth = {"label": 1.0} | parameters
        if self.glitches:
            rng = np.random.default_rng([_GLITCH_STREAM, self.seed, key])
            glitch, parameters = self.glitches.draw(rng, self.scene, self.signals.times(self.scene))
            strain = strain + glitch
            truth |= parameters
        return strain, truth

    def signal(self, rng: np.random.Generator) -> tuple[np.ndarray, dict[str, float]]:
        """One noiseless signal, with its parameters under their bare names, such as ``snr``."""
        signal, truth = self.signals.draw(rng, self.scene)
        return signal, {name.removeprefix("true_"): value for name, value in truth.items()}
