"""What a search computes. The presets in ``configs`` are the only source of default values."""

import logging
import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from gwtopo.common import limits
from gwtopo.common.defaults import COINCIDENT_PRESET, SEARCH_PRESET, SEARCH_PRESETS
from gwtopo.errors import InputError
from gwtopo.events.settings.config import ChirpSettings, Config
from gwtopo.io.presets import ConfigChoice, origin_of, presets, read_settings
from gwtopo.io.settings import (
    Interval,
    Positive,
    SettingsModel,
    ViewName,
    merge,
    read_toml,
    validate,
)
from gwtopo.strain.noise.whitening import MEDIAN, STEADY, Recipe

_log = logging.getLogger(__name__)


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


class _SharedSettings(SettingsModel):
    base: str
    whitening: StrainWhitening
    null: GaussianBackground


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


class CoherentConfig(_SharedSettings):
    search: CoherentSearchSettings
    seeds: dict[ViewName, SeedSettings]
    injections: InjectionSettings | None = Field(
        None, exclude=True
    )  #: no part of the search itself

    @property
    def recipe(self) -> Recipe:
        return STEADY

    @property
    def sample_rate(self) -> int:
        """The lowest power of two at which whitened strain is flat up to the top of the band."""
        return 2 ** math.ceil(math.log2(2 * self.search.highest / STEADY.anti_alias[0]))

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


class WindowSettings(SettingsModel):
    sample_rate: int = Field(ge=8, le=limits.STRAIN_RATE, multiple_of=8)
    duration: Positive


class StrainScan(SettingsModel):
    cost: Positive
    fence: float = Field(ge=0.1, le=10)
    threshold: float = Field(ge=1)


class CoincidentSearchSettings(SearchSettings):
    core: Interval


class CoincidentConfig(_SharedSettings):
    data: WindowSettings
    scan: StrainScan
    search: CoincidentSearchSettings
    views: dict[ViewName, ChirpSettings]

    @property
    def recipe(self) -> Recipe:
        return MEDIAN

    @property
    def sample_rate(self) -> int:
        return self.data.sample_rate

    @property
    def band(self) -> tuple[float, float]:
        return self.for_windows().band

    def for_windows(self, origin: object = "the search") -> Config:
        """Each window is an event of one detector, and is white already. Nothing is tested."""
        scan = self.scan.model_dump(exclude={"threshold"}) | {"sharpness": 1, "volumes": 1}
        fixed = {
            "engine": "native",
            "data": {"detectors": ["X"]},
            "whitening": {"spectrum": "white", "file_holds": "asd"},
            "scan": scan,
            "null": {"size": 1, "seed": 0, "alpha": 0.5},
        }
        own = self.model_dump(include={"format_version", "base", "data", "views"})
        own["whitening"] = {"highpass": self.whitening.highpass}
        return validate(Config, merge(own, fixed), origin)

    @model_validator(mode="after")
    def _check(self) -> Self:
        low, high = self.search.core
        if self.data.duration > self.whitening.context:
            raise ValueError("whitening.context must be at least data.duration")
        if self.search.chunk % (high - low):
            raise ValueError("search.chunk must be a whole number of cores")
        if any(v.enabled and (v.time[0] > low or v.time[1] < high) for v in self.views.values()):
            raise ValueError("every view's time must cover search.core")
        return self


SearchConfig = CoherentConfig | CoincidentConfig


def load_search_config(
    choice: ConfigChoice = SEARCH_PRESET, begun: Mapping[str, Any] | None = None
) -> SearchConfig:
    """`begun` has the settings of the search that is to be resumed, if there is one.

    Settings and searches from release 0.1 keep the method that they were made for.
    """
    origin = origin_of(choice)
    preset, changes = read_settings(choice, SEARCH_PRESET)
    if changes["base"] not in SEARCH_PRESETS:
        raise InputError(f"{origin}: is a configuration for 'gwtopo run'; use base = 'search'")
    if changes["base"] == SEARCH_PRESET:
        if key := _coincident_key(changes):
            _log.info(
                f"{origin} sets {key}, so the search is the coincident one of release 0.1. "
                "Leave that out for the coherent search, which finds fainter signals"
            )
        elif begun and _coincident_key(begun):
            _log.info("this search began as a coincident one, and goes on so")
        else:
            return validate(CoherentConfig, merge(preset, changes), origin)
    config = validate(
        CoincidentConfig, merge(read_toml(presets()[COINCIDENT_PRESET]), changes), origin
    )
    config.for_windows(origin)
    return config


def stored_search_config(settings: Mapping[str, Any], origin: object) -> SearchConfig:
    """Those in a manifest."""
    if _coincident_key(settings):
        return validate(CoincidentConfig, settings, origin)
    return validate(CoherentConfig, settings, origin)


def _coincident_key(settings: Mapping[str, Any]) -> str | None:
    """One that only the coincident search has."""
    search = settings.get("search")
    if isinstance(search, Mapping) and "core" in search:
        return "search.core"
    return next((f"[{table}]" for table in ("views", "scan", "data") if table in settings), None)
