"""What a run computes. The presets in ``configs`` are the only source of default values."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from gwtopo.errors import InputError, suggest
from gwtopo.inference.pvalues import require_null_size
from gwtopo.settings import Table, read_toml, shipped_folder, validate

FORMAT_VERSION = 1
DEFAULT_PRESET = "paper"
NAMED_SPECTRA = ("auto", "corpus", "g2net", "white")

MAX_DETECTORS = 8
MAX_SAMPLES = 2**18
MAX_COMPONENTS = 100
MAX_NULL_SIZE = 1_000_000


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if not 0 <= pair[0] < pair[1]:
        raise ValueError(f"must be [low, high] with 0 <= low < high, not {list(pair)}")
    return pair


Interval = Annotated[tuple[float, float], AfterValidator(_rising)]
Positive = Annotated[float, Field(gt=0)]
Detector = Annotated[str, Field(pattern=r"^[A-Z][A-Za-z0-9]{0,15}$")]


class Data(Table):
    detectors: tuple[Detector, ...] = Field(min_length=1, max_length=MAX_DETECTORS)
    sample_rate: Positive
    duration: Positive

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.detectors), round(self.sample_rate * self.duration)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(set(self.detectors)) < len(self.detectors):
            raise ValueError("a detector is named twice")
        if not 64 <= self.sample_rate * self.duration <= MAX_SAMPLES:
            raise ValueError(f"an event must have 64 to {MAX_SAMPLES:,} samples")
        return self


class Whitening(Table):
    spectrum: str
    file_holds: Literal["asd", "psd"]
    highpass: Interval


class Region(Table):
    time: Interval
    frequency: Interval
    width: Positive


class Components(Table):
    count: int = Field(ge=1, le=MAX_COMPONENTS)
    ranking: Literal["outermost", "all"]
    bandwidth: Literal["plateau"] | Annotated[float, Field(ge=0)]
    statistic: Literal["distance", "mv_energy", "sv_energy"]
    test: Literal["first", "bonferroni"]


class Null(Table):
    size: int = Field(ge=1, le=MAX_NULL_SIZE)
    seed: int = Field(ge=0)
    alpha: float = Field(gt=0, lt=1)


class Config(Table):
    format_version: Literal[1]
    base: str
    engine: Literal["native", "gudhi"]
    data: Data
    whitening: Whitening
    region: Region
    components: Components
    null: Null

    @model_validator(mode="after")
    def _check(self) -> Self:
        data, region = self.data, self.region
        if region.time[1] > data.duration:
            raise ValueError(f"region.time ends after the event's {data.duration:g} s")
        if region.frequency[1] > data.sample_rate / 2:
            raise ValueError(f"region.frequency ends above Nyquist, {data.sample_rate / 2:g} Hz")
        if region.frequency[1] <= self.whitening.highpass[1]:
            raise ValueError("region.frequency lies below whitening.highpass")
        if not 2 / data.sample_rate <= region.width <= data.duration / 6:
            raise ValueError("region.width must lie between two samples and a sixth of an event")
        tests = len(data.detectors) * self.components.count
        require_null_size(self.null.size, self.null.alpha, least_rank=tests + 1)
        return self


def presets() -> dict[str, Path]:
    return {path.stem: path for path in sorted(shipped_folder().glob("*.toml"))}


def load_config(choice: str = DEFAULT_PRESET) -> Config:
    """A preset by name, or a file that changes some keys of the preset that its `base` names."""
    if choice in presets():
        return validate(Config, read_toml(presets()[choice]) | {"base": choice}, choice)
    path = Path(choice)
    if not path.is_file():
        raise InputError(f"{choice!r} is neither a file nor a preset. {suggest(choice, presets())}")
    changes = read_toml(path)
    if isinstance(version := changes.get("format_version"), int) and version > FORMAT_VERSION:
        raise InputError(f"{path}: written for a newer gwtopo; upgrade to read it")
    base = str(changes.get("base", DEFAULT_PRESET))
    if base not in presets():
        raise InputError(f"{path}: base {base!r} is no preset. {suggest(base, presets())}")
    content = _merge(read_toml(presets()[base]), changes | {"base": base})
    config = validate(Config, content, path)
    if (spectrum := config.whitening.spectrum) in NAMED_SPECTRA:
        return config
    curve = (path.parent / Path(spectrum).expanduser()).resolve()
    if not curve.is_file():
        hint = suggest(spectrum, NAMED_SPECTRA)
        raise InputError(f"{path}: whitening.spectrum names no file at {curve}. {hint}")
    return validate(Config, _merge(content, {"whitening": {"spectrum": str(curve)}}), path)


def _merge(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    merged = base | changes
    for key in base.keys() & changes.keys():
        if isinstance(base[key], dict) and isinstance(changes[key], dict):
            merged[key] = _merge(base[key], changes[key])
    return merged
