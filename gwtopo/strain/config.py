"""What a search computes. The presets in ``configs`` are the only source of default values."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from gwtopo.common import limits
from gwtopo.common.defaults import SEARCH_PRESET, SEARCH_PRESETS
from gwtopo.errors import InputError
from gwtopo.io.presets import ConfigChoice, origin_of, read_settings
from gwtopo.io.settings import (
    Interval,
    Positive,
    SettingsModel,
    ViewName,
    merge,
    validate,
)
from gwtopo.strain.noise.whitening import ANTI_ALIAS


class StrainWhitening(SettingsModel):
    highpass: Interval
    context: int = Field(ge=12, le=512)
    gate: float = Field(ge=6)


class SearchSettings(SettingsModel):
    chunk: int = Field(ge=1, le=1024)
    cluster: float = Field(gt=0, le=60)
    slides: int = Field(ge=1, le=100_000)


class GaussianBackground(SettingsModel):
    size: int = Field(ge=1, le=limits.NULL_SIZE)
    seed: int = Field(ge=0)


class CoherentSearchSettings(SearchSettings):
    highest: float = Field(ge=50, le=limits.SEARCH_FREQUENCY)
    least_loudness: float = Field(ge=-1, le=100)
    confident: float = Field(ge=0, le=1)


class SeedSettings(SettingsModel):
    enabled: bool = True
    width: float = Field(ge=0.002, le=0.5)
    lowest: Positive
    highest: Positive | None = None  #: by default, and at most, that of the search
    chirp_mass: Annotated[float, Field(ge=1, le=500)] | None = None
    screen: Annotated[float, Field(ge=0)] | None = None
    prior: float = 0.0


class InjectionSettings(SettingsModel):
    population: str
    snr: Interval
    spacing: float = Field(ge=2, le=1000)
    seed: int = Field(ge=0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.snr[0] < 1 or self.snr[1] > limits.INJECTED_SNR:
            raise ValueError(f"snr must lie between 1 and {limits.INJECTED_SNR}")
        return self


class SearchConfig(SettingsModel):
    base: str
    method: Literal["coherent"]
    whitening: StrainWhitening
    null: GaussianBackground
    search: CoherentSearchSettings
    seeds: dict[ViewName, SeedSettings]
    injections: InjectionSettings | None = Field(
        None, exclude=True
    )  #: no part of the search itself

    @property
    def sample_rate(self) -> int:
        """The lowest power of two at which whitened strain is flat up to the top of the band."""
        return 2 ** math.ceil(math.log2(2 * self.search.highest / ANTI_ALIAS[0]))

    @property
    def views(self) -> dict[str, SeedSettings]:
        """Those in use."""
        return {name: view for name, view in self.seeds.items() if view.enabled}

    def band_of(self, view: SeedSettings) -> tuple[float, float]:
        return view.lowest, min(view.highest or math.inf, self.search.highest)

    @property
    def band(self) -> tuple[float, float]:
        lows, highs = zip(*map(self.band_of, self.views.values()), strict=True)
        return min(lows), max(highs)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not 1 <= len(self.views) <= limits.VIEWS:
            raise ValueError(f"there must be 1 to {limits.VIEWS} views in [seeds]")
        for name, view in self.views.items():
            low, high = self.band_of(view)
            if not 0 < (high - low) * view.width <= limits.VIEW_HEIGHT:
                raise ValueError(
                    f"seeds.{name}: its band, {low:g} to {high:g} Hz, times its width must lie "
                    f"between 0 and {limits.VIEW_HEIGHT}; set seeds.{name}.highest or .width"
                )
        if self.search.chunk * self.search.highest > limits.CHUNK_AREA:
            raise ValueError(f"search.chunk times search.highest exceeds {limits.CHUNK_AREA:,}")
        return self


def load_search_config(choice: ConfigChoice = SEARCH_PRESET) -> SearchConfig:
    origin = origin_of(choice)
    preset, changes = read_settings(choice, SEARCH_PRESET)
    if changes["base"] not in SEARCH_PRESETS:
        raise InputError(f"{origin}: is a configuration for 'gwtopo run'; use base = 'search'")
    return validate(SearchConfig, merge(preset, changes), origin)


def stored_search_config(settings: Mapping[str, Any], origin: object) -> SearchConfig | None:
    """Those in a manifest, or None if gwtopo does not have their method."""
    if settings["method"] != "coherent":
        return None
    return validate(SearchConfig, settings, origin)
