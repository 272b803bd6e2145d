"""The settings of every search. The presets in ``configs`` are the only source of defaults."""

import math
from abc import abstractmethod
from typing import Self

from pydantic import Field, model_validator

from gwtopo.common import limits
from gwtopo.io.settings import Interval, SettingsModel
from gwtopo.io.strain.quality import USUAL_FLAGS
from gwtopo.statistics.network.geometry import Patch
from gwtopo.strain.noise.whitening import ANTI_ALIAS
from gwtopo.strain.sky.direction import Direction

#: Seconds: a Julian year.
YEAR = 365.25 * 86400

#: A circle's strain lasts up to so many times `search.chunk`, and so many seconds more.
_LONGEST_CIRCLE = (1.5, 8)


class StrainWhitening(SettingsModel):
    highpass: Interval
    context: int = Field(ge=12, le=512)
    gate: float = Field(ge=6)


class SearchSettings(SettingsModel):
    chunk: int = Field(ge=1, le=1024)
    cluster: float = Field(gt=0, le=60)
    slides: int = Field(ge=1, le=100_000)
    highest: float = Field(ge=50, le=limits.SEARCH_FREQUENCY)
    confident: float = Field(ge=0, le=1)
    #: A manifest has the spans that these flags rule out, as part of each file's identity.
    quality: tuple[str, ...] = Field(USUAL_FLAGS, exclude=True)


class BackgroundSettings(SettingsModel):
    years: float = Field(ge=0, le=limits.BACKGROUND_YEARS)
    spacing: float = Field(ge=0.03, le=1)
    effort: float = Field(ge=0.1, le=1e6)


class GaussianBackground(SettingsModel):
    size: int = Field(ge=1, le=limits.NULL_SIZE)
    seed: int = Field(ge=0)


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
    """A method's own settings extend these."""

    base: str
    method: str
    whitening: StrainWhitening
    null: GaussianBackground
    search: SearchSettings
    #: At which the search is aimed. The manifest of a search of the whole sky lacks it.
    sky: Direction | None = Field(None, exclude_if=lambda sky: sky is None)
    #: They are no part of the search itself, so its manifest lacks them.
    injections: InjectionSettings = Field(exclude=True)
    #: Nor does the first pass depend on these, so a finished search can be given more.
    background: BackgroundSettings = Field(exclude=True)

    @property
    def sample_rate(self) -> int:
        """The lowest power of two at which whitened strain is flat up to the top of the band."""
        return 2 ** math.ceil(math.log2(2 * self.search.highest / ANTI_ALIAS[0]))

    @property
    @abstractmethod
    def band(self) -> tuple[float, float]:
        """The hertz between which the method looks for signals."""

    def patch(self, start: float) -> Patch | None:
        """Where `sky` lies during a circle from that GPS time. Both passes get the same."""
        chunks, margins = _LONGEST_CIRCLE
        return self.sky.patch(start, chunks * self.search.chunk + margins) if self.sky else None

    @model_validator(mode="after")
    def _check_chunk(self) -> Self:
        if self.search.chunk * self.search.highest > limits.CHUNK_AREA:
            raise ValueError(f"search.chunk times search.highest exceeds {limits.CHUNK_AREA:,}")
        return self
