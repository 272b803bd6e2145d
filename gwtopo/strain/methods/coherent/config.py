"""The settings of the coherent method: the views in which it looks for seeds."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from gwtopo.common import limits
from gwtopo.io.settings import Positive, SettingsModel, ViewName
from gwtopo.strain.config import SearchConfig, SearchSettings

#: What stands for the view of a seed that was gated.
GATED = "gated"


class CoherentSearchSettings(SearchSettings):
    least_loudness: float = Field(ge=-1, le=100)


class SeedSettings(SettingsModel):
    enabled: bool = True
    width: float = Field(ge=0.002, le=0.5)
    lowest: Positive
    highest: Positive | None = None  #: by default, and at most, that of the search
    chirp_mass: Annotated[float, Field(ge=1, le=500)] | None = None
    screen: Annotated[float, Field(ge=0)] | None = None
    prior: float = 0.0


class CoherentConfig(SearchConfig):
    search: CoherentSearchSettings
    seeds: dict[ViewName, SeedSettings]

    @property
    def views(self) -> dict[str, SeedSettings]:
        """Those in use."""
        return {name: view for name, view in self.seeds.items() if view.enabled}

    @property
    def gated_view(self) -> str:
        """The one with the widest band. What is loud enough to be gated needs no other."""
        views = self.views
        return max(views, key=lambda name: -np.subtract(*self.band_of(views[name])))

    @property
    def all_views(self) -> dict[str, SeedSettings]:
        """By what a seed's ``view`` may be."""
        return self.views | {GATED: self.views[self.gated_view]}

    def band_of(self, view: SeedSettings) -> tuple[float, float]:
        return view.lowest, min(view.highest or math.inf, self.search.highest)

    @property
    def band(self) -> tuple[float, float]:
        lows, highs = zip(*map(self.band_of, self.views.values()), strict=True)
        return min(lows), max(highs)

    @model_validator(mode="after")
    def _check_views(self) -> Self:
        if not 1 <= len(self.views) <= limits.VIEWS:
            raise ValueError(f"there must be 1 to {limits.VIEWS} views in [seeds]")
        for name, view in self.views.items():
            low, high = self.band_of(view)
            if not 0 < (high - low) * view.width <= limits.VIEW_HEIGHT:
                raise ValueError(
                    f"seeds.{name}: its band, {low:g} to {high:g} Hz, times its width must lie "
                    f"between 0 and {limits.VIEW_HEIGHT}; set seeds.{name}.highest or .width"
                )
        return self
