"""The settings of the search for binaries: the black holes that its bank covers."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from gwtopo.common import limits
from gwtopo.io.settings import SettingsModel, rising
from gwtopo.statistics.templates.bank import HIGHEST_FREQUENCY
from gwtopo.strain.config import SearchConfig

_Mass = Annotated[float, Field(ge=limits.LIGHTEST_HOLE, le=limits.HEAVIEST_HOLE)]


class BankSettings(SettingsModel):
    mass: Annotated[tuple[_Mass, _Mass], AfterValidator(rising)]
    spin: float = Field(ge=0, le=0.99)
    templates: int = Field(ge=1, le=limits.SEARCH_TEMPLATES)


class BinariesConfig(SearchConfig):
    bank: BankSettings

    @property
    def band(self) -> tuple[float, float]:
        return self.whitening.highpass[0], min(self.search.highest, HIGHEST_FREQUENCY)

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        if self.sample_rate > 1024:
            raise ValueError(
                f"templates end at {HIGHEST_FREQUENCY:g} Hz; set search.highest to 480 or less"
            )
        if self.band[1] < 2 * self.band[0]:
            raise ValueError("search.highest must be at least twice whitening.highpass")
        return self
