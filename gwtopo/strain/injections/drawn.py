"""Sources that are drawn at even times: of a population, of a standard shape, or of one wave."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from gwtopo.errors import InputError
from gwtopo.io.digest import digest
from gwtopo.io.stored.lifecycle import fingerprint
from gwtopo.simulation.populations import POPULATIONS, population_named
from gwtopo.simulation.sampled import Sampled
from gwtopo.simulation.shapes import shape_named
from gwtopo.simulation.waveforms import Sky, Source, hrss_of, log_uniform
from gwtopo.strain.chunks import Span
from gwtopo.strain.conditioning import White
from gwtopo.strain.config import InjectionSettings, SearchConfig
from gwtopo.strain.injections.sets import NOT_IN_BAND
from gwtopo.strain.injections.signals import Reception, Signal, greenwich, live_at
from gwtopo.strain.sky.direction import Direction

#: Sources are uniform in volume: of so many directions, one is taken by the cube of its SNR.
_DIRECTIONS = 12

#: Directions spread the SNR of one hrss by about this factor, so a shape's range is as much wider.
_SPREAD = 2.0

#: The loudest binaries, in this share of the range, stand for all that are louder still.
_LOUDEST = 0.25

#: Keeps these random streams apart from all others.
_STREAM = 4


@dataclass(frozen=True, eq=False)
class Drawn:
    """`Sources`. Each chunk draws its own, whatever the others hold."""

    name: str
    stamp: str
    settings: InjectionSettings
    aim: Direction | None  #: of a search that looks only there
    draw: Callable[[np.random.Generator, np.ndarray], Source]
    lasts: tuple[float, float]  #: the most seconds before time zero, and after it
    #: With a shape, directions are isotropic, and the amplitude is drawn without regard to them.
    #: Without one, they are as in a uniform volume, and the SNR itself is drawn.
    shape: str | None
    hrss: float | None = None  #: of each wave that is drawn, if its transform does not show it all
    given = None
    files = ()

    @classmethod
    def of_population(cls, name: str, config: SearchConfig) -> Self:
        population = population_named(name)
        settings = config.injections.model_copy(update={"population": name})
        stamp = fingerprint(settings.model_dump(mode="json"))
        half = population.lasts / 2
        if name in POPULATIONS:
            lasts = (population.lasts, 0.5) if population.are_binaries else (half, half)
            return cls(name, stamp, settings, config.sky, population.draw, lasts, shape=None)
        require_in_band(name, config)
        return cls(
            name, stamp, settings, config.sky, population.draw, (half, half), shape=name, hrss=1.0
        )

    @classmethod
    def of_wave(cls, name: str, wave: Sampled, config: SearchConfig) -> Self:
        settings = config.injections.model_copy(update={"population": ""})
        stamp = fingerprint(settings.model_dump(mode="json"), digest(wave.samples), wave.step, name)
        return cls(
            name, stamp, settings, config.sky, partial(_always, wave), wave.lasts, name, wave.hrss
        )

    def near(self, span: Span) -> Self:
        return self

    def signals(
        self, whites: Mapping[str, White], span: Span, needed: int
    ) -> Iterator[Signal | str]:
        rng = np.random.default_rng([_STREAM, self.settings.seed, abs(span.start)])
        spacing = self.settings.spacing
        for centre in np.arange(span.start + spacing / 2, span.end - spacing / 4, spacing):
            time = centre + rng.uniform(-0.1, 0.1) * min(spacing, 10)
            if live_at(whites, time, span.config.sample_rate).sum() >= needed:
                yield self._signal(rng, Reception.of(whites, span.config, time, self.lasts, time))

    def _signal(self, rng: np.random.Generator, reception: Reception) -> Signal | str:
        wave, parameters = self.draw(rng, reception.frequency)
        hrss = self.hrss or hrss_of(wave, reception.frequency[1])
        if not reception.hears(wave, hrss):
            return NOT_IN_BAND
        truth: dict[str, Any] = {"source": 0} | {k: float(v) for k, v in parameters.items()}
        if self.shape:
            sky = self._sky(rng, reception.time)
            low, high = self.settings.snr
            scale = log_uniform(rng, low / _SPREAD, high * _SPREAD) / reception.typical_snr(wave)
        else:
            skies = [self._sky(rng, reception.time) for _ in range(_DIRECTIONS)]
            snrs = np.array([reception.snr(wave, sky) for sky in skies])
            volumes = (snrs / snrs.max()) ** 3
            chosen = rng.choice(_DIRECTIONS, p=volumes / volumes.sum())
            snr = log_uniform(rng, *self.settings.snr)
            sky, scale = skies[chosen], snr / snrs[chosen]
            if "chirp_mass" in truth and not reception.unphysical:  # these waves are at 1 Mpc
                weight = np.mean(snrs**3) * _volume_at(snr, self.settings.snr)
                truth |= {"distance": float(1 / scale), "weight": float(weight)}
        ra = (sky.longitude + greenwich(reception.time)) % (2 * np.pi)
        truth |= {"ra": ra, "dec": float(sky.declination), "polarization": sky.polarisation}
        return reception.signal(wave, sky, scale, hrss, truth)

    def _sky(self, rng: np.random.Generator, time: float) -> Sky:
        if self.aim is None:
            return Sky.draw(rng)
        ra, dec = self.aim.draw(rng)
        return Sky(ra - greenwich(time), dec, rng.uniform(0, np.pi))

    def completed(self, truths: pd.DataFrame) -> pd.DataFrame:
        table = truths.drop(columns="source")
        if "weight" in table:  # each is an estimate of the whole volume
            table["weight"] /= table["weight"].count()
        if self.shape:
            return table.assign(shape=self.shape, by_volume=False)
        is_binary = population_named(self.name).are_binaries
        return table.assign(by_volume=True, **{} if is_binary else {"shape": self.name})


def _always(wave: Sampled, rng: np.random.Generator, frequency: np.ndarray) -> Source:
    return wave.polarisations(frequency), {}


def _volume_at(snr: float, limits: tuple[float, float]) -> float:
    """The cubed distance that a source at this `snr` stands for, were its SNR 1 at unit distance.

    A shell holds ``3 d(ln snr) / snr**3``, and the logarithm is drawn evenly between the `limits`.
    """
    low, high = limits
    width = math.log(high / low)
    is_loudest = math.log(high / snr) < _LOUDEST * width
    return 3 * width / snr**3 + is_loudest / (_LOUDEST * high**3)


def require_in_band(name: str, config: SearchConfig) -> None:
    """Refuse a standard shape that the search could not hear."""
    shape = shape_named(name)
    assert shape is not None
    low, high = shape.band
    lowest, highest = config.whitening.highpass[0], config.search.highest
    if high < lowest or ((low + high) / 2 > highest and low > 0):
        raise InputError(
            f"{name} lies from {low:.0f} to {high:.0f} Hz, and the search looks from {lowest:g} "
            f"to {highest:g} Hz. See the setting search.highest"
        )
