"""Draw a signal of a population, as some detectors see it in their noise."""

import math
from dataclasses import asdict, dataclass

import numpy as np

from gwtopo.common import limits
from gwtopo.errors import InputError
from gwtopo.simulation.populations import population_named
from gwtopo.simulation.scene import Scene, buffer_for, require_known
from gwtopo.simulation.waveforms import Sky, project

#: A population's own SNR is that of these detectors, in any network that has both.
_LIGO = ("H1", "L1")


@dataclass(frozen=True)
class Signals:
    """The signals of a `population`. With a range of `snr`, the network's is uniform in it."""

    population: str = "binaries"
    snr: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        population_named(self.population)
        if self.snr is not None and not 0 < self.snr[0] <= self.snr[1] < math.inf:
            low, high = self.snr
            raise InputError(f"snr must be positive, and its lower end first, not {low} to {high}")
        if self.snr is not None and self.snr[1] > limits.SIMULATED_SNR:
            raise InputError(f"snr must be at most {limits.SIMULATED_SNR:,}, not {self.snr[1]:g}")

    def require_visible(self, scene: Scene) -> None:
        """Refuse a scene that could not hold every one of these signals."""
        require_known(scene.detectors)
        low, high = population_named(self.population).band
        needs = f"the population {self.population!r} needs"
        if scene.sample_rate < 2 * high:
            raise InputError(
                f"{needs} a sample rate of {2 * high:g} Hz or more, not {scene.sample_rate:g}"
            )
        if scene.band[0] > low or scene.band[1] < high:
            raise InputError(
                f"{needs} a noise curve from {low:g} to {high:g} Hz at least, but this one covers "
                f"{scene.band[0]:g} to {scene.band[1]:g} Hz"
            )
        first, last = self.times(scene)
        if first <= 0 or last >= scene.duration:
            raise InputError(f"{needs} events longer than {scene.duration:g} s")

    def times(self, scene: Scene) -> tuple[float, float]:
        """The seconds into the event between which signals peak."""
        ends = population_named(self.population).times
        first, last = sorted(time if time >= 0 else scene.duration + time for time in ends)
        return first, last

    def draw(
        self, rng: np.random.Generator, scene: Scene, time: float | None = None
    ) -> tuple[np.ndarray, dict[str, float]]:
        """One noiseless signal, and its ``true_*`` parameters.

        It peaks in the first detector at `time` into the event, if that is given. Its SNRs are
        optimal, and count only what lies within the event.
        """
        population = population_named(self.population)
        buffer = buffer_for(scene, population.lasts)
        wave, parameters = population.draw(rng, buffer.frequency)
        sky = Sky.draw(rng)
        if time is None:
            time = rng.uniform(*self.times(scene))
        seen = project(wave, buffer.frequency, sky, time, scene.detectors)
        seen *= scene.sample_rate * buffer.passed
        snr = buffer.snr(seen)
        scale = self._scale(rng, dict(zip(scene.detectors, snr, strict=True)))
        snr *= scale
        parameters |= asdict(sky) | {"time": time, "snr": math.hypot(*snr)}
        parameters |= {f"snr_{d}": value for d, value in zip(scene.detectors, snr, strict=True)}
        truth = {f"true_{name}": float(value) for name, value in parameters.items()}
        return scale * buffer.strain(seen), truth

    def _scale(self, rng: np.random.Generator, snr: dict[str, float]) -> float:
        """The factor that brings a signal of this `snr` in each detector to one that is drawn."""
        if self.snr is not None:
            return rng.uniform(*self.snr) / math.hypot(*snr.values())
        population = population_named(self.population)
        wanted = population.snr_median * np.exp(population.snr_scatter * rng.standard_normal())
        counted = _LIGO if snr.keys() >= set(_LIGO) else snr
        return wanted / np.hypot.reduce([snr[detector] for detector in counted])
