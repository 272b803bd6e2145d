"""What a search computes. ``configs/search.toml`` is the only source of default values."""

from typing import Literal, Self

from pydantic import Field, model_validator

from gwtopo.analysis.config import ChirpSettings, Config, Interval, Positive, ViewName
from gwtopo.analysis.presets import ConfigChoice, origin_of, read_settings
from gwtopo.common import limits
from gwtopo.common.defaults import SEARCH_PRESET
from gwtopo.errors import InputError
from gwtopo.io.settings import SettingsModel, merge, validate


class WindowSettings(SettingsModel):
    sample_rate: int = Field(ge=8, le=limits.STRAIN_RATE, multiple_of=8)
    duration: Positive


class StrainWhitening(SettingsModel):
    highpass: Interval
    context: int = Field(ge=12, le=512)
    gate: float = Field(ge=6)


class StrainScan(SettingsModel):
    cost: Positive
    fence: float = Field(ge=0.1, le=10)
    threshold: float = Field(ge=1)


class SearchSettings(SettingsModel):
    core: Interval
    chunk: int = Field(ge=1, le=1024)
    cluster: float = Field(gt=0, le=60)
    slides: int = Field(ge=1, le=100_000)


class GaussianBackground(SettingsModel):
    size: int = Field(ge=1, le=limits.NULL_SIZE)
    seed: int = Field(ge=0)


class SearchConfig(SettingsModel):
    format_version: Literal[1]
    base: str
    data: WindowSettings
    whitening: StrainWhitening
    scan: StrainScan
    search: SearchSettings
    views: dict[ViewName, ChirpSettings]
    null: GaussianBackground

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


def load_search_config(choice: ConfigChoice = SEARCH_PRESET) -> SearchConfig:
    origin = origin_of(choice)
    preset, changes = read_settings(choice, SEARCH_PRESET)
    if changes["base"] != SEARCH_PRESET:
        raise InputError(f"{origin}: is a configuration for 'gwtopo run'; use base = 'search'")
    config = validate(SearchConfig, merge(preset, changes), origin)
    config.for_windows(origin)
    return config
