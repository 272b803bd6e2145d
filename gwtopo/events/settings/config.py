"""What a run computes. The presets in ``configs`` are the only source of default values."""

from collections.abc import Iterable, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from gwtopo.common import limits
from gwtopo.io.settings import Interval, Positive, SettingsModel, flatten, merge, validate, within
from gwtopo.spectral.whitening import FADED_SHARE
from gwtopo.statistics.network.geometry import LONGEST_DELAY, SITES
from gwtopo.statistics.pvalues import require_null_size
from gwtopo.statistics.settings import (
    REGION,
    BayesSettings,
    CoherenceSettings,
    ComponentsSettings,
    Detector,
    ExtrasSettings,
    StatisticsSettings,
    Table,
    ViewSettings,
)

NAMED_SPECTRA = ("auto", "corpus", "g2net", "white")

_CELLS_PER_AREA = 25

#: Templates need the band around this frequency, in hertz.
_TEMPLATE_FREQUENCY = 100.0


def _as_word(value: object) -> object:
    """A channel or a column may be given by its number."""
    return str(value) if type(value) is int else value


NameOrNumber = Annotated[str, BeforeValidator(_as_word)]


class RecordingChoices(SettingsModel):
    """How a folder's recordings are read. A key that is None is as if it were absent."""

    channels: Annotated[tuple[NameOrNumber, ...], Field(min_length=1)] | None = None
    time_column: NameOrNumber | None = None
    time_unit: str | None = None
    decimal_mark: Literal["point", "comma"] | None = None
    variable: str | None = None
    override_rate: Literal[True] | None = None  #: `sample_rate` wins over the files' own
    own_rate: Literal[True] | None = None  #: each keeps its own; `sample_rate` is the usual one
    own_duration: Literal[True] | None = None  #: likewise


class Data(RecordingChoices):
    detectors: tuple[Detector, ...] = Field(min_length=1, max_length=limits.DETECTORS)
    sample_rate: Positive
    duration: Positive
    recordings: bool = False  #: a folder holds audio, text or .mat files, and not only .npy events
    #: All of the corpus's detectors, if some are dead throughout and so not among `detectors`.
    stored_detectors: tuple[Detector, ...] | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.detectors), round(self.sample_rate * self.duration)

    @property
    def as_stored(self) -> "Data":
        detectors = self.stored_detectors or self.detectors
        return self.model_copy(update={"detectors": detectors, "stored_detectors": None})

    @property
    def has_own_shapes(self) -> bool:
        """Whether a recording may differ from `shape`, and is then analysed as it is."""
        return bool(self.own_rate or self.own_duration)

    @property
    def holds_a_merger(self) -> bool:
        """Whether an event is long enough, and sampled fast enough, for any part of a template."""
        return self.duration >= 0.05 and self.sample_rate >= 40

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(set(self.detectors)) < len(self.detectors):
            raise ValueError("a detector is named twice")
        if not set(self.detectors) <= set(self.as_stored.detectors):
            raise ValueError("data.stored_detectors must include data.detectors")
        if not limits.FEWEST_SAMPLES <= self.sample_rate * self.duration <= limits.EVENT_SAMPLES:
            raise ValueError(
                f"an event must have {limits.FEWEST_SAMPLES} to {limits.EVENT_SAMPLES:,} samples, "
                f"not {self.sample_rate * self.duration:,.0f}: set data.duration or "
                "data.sample_rate"
            )
        if self.shape[0] * self.shape[1] > limits.EVENT_VALUES:
            raise ValueError(
                f"{self.shape[0]} channels of {self.shape[1]:,} samples exceed an event's limit of "
                f"{limits.EVENT_VALUES:,}: pass --channels, or lower data.duration"
            )
        return self


class WhiteningSettings(SettingsModel):
    spectrum: str
    file_holds: Literal["asd", "psd"]
    highpass: Interval
    fade: Positive | None = None  #: seconds at each end; by default, a twentieth of the event
    correct: Literal["auto", "always", "never"] = "auto"  #: where the noise check finds a misfit


class NullSettings(SettingsModel):
    size: int = Field(ge=1, le=limits.NULL_SIZE)
    #: That of the paper's test, where it is done beside others; by default, `size`.
    paper_size: int | None = Field(default=None, ge=1, le=limits.NULL_SIZE)
    seed: int = Field(ge=0)
    alpha: float = Field(gt=0, lt=1)
    from_corpus: Literal["auto", "never"] = "auto"  #: where simulated noise does not fit


#: These change what is read, tested or added, but no column's meaning.
_WITHOUT_MEANING: Any = {
    "data": {"recordings", "stored_detectors", *RecordingChoices.model_fields},
    "whitening": {"spectrum", "file_holds", "correct"},
    "components": {"statistic", "test"},
    "bayes": {"noise_curve"},
}


class Config(StatisticsSettings):
    base: str
    data: Data
    whitening: WhiteningSettings
    null: NullSettings

    @property
    def papers_null_size(self) -> int:
        return (self.paper_is_beside and self.null.paper_size) or self.null.size

    def by_null(self) -> list["Config"]:
        """The settings of each of a run's nulls. Beside others, the paper's test has its own."""
        if not self.paper_is_beside:
            return [self]
        sizes = self.null.size, self.papers_null_size
        null, papers = (self.null.model_copy(update={"size": n, "paper_size": None}) for n in sizes)
        others = self.model_copy(update={"region": None, "components": None, "null": null})
        shared = {"base", "engine", "data", "whitening", "region", "components"}
        return [others, Config(**{name: getattr(self, name) for name in shared}, null=papers)]

    @property
    def searched_time(self) -> tuple[float, float]:
        """From the start of the first scored view to the end of the last, in seconds."""
        times = [view.time for view in self.expanded_views().values() if view.scored]
        return min(start for start, _ in times), max(end for _, end in times)

    @property
    def has_bayes(self) -> bool:
        return "bayes" in self.wanted

    def obstacle_to(self, bayes: BayesSettings) -> str | None:
        """Words for why these events cannot have that Bayes factor, if they cannot."""
        data = self.data
        faded = self.whitening.fade or FADED_SHARE * data.duration
        margin = max(faded / 2, LONGEST_DELAY)
        if len(set(SITES) & set(data.detectors)) < 2:
            return f"it needs two or more of {', '.join(SITES)}"
        if not self.whitening.highpass[1] < _TEMPLATE_FREQUENCY < data.sample_rate / 2:
            return f"it needs the band around {_TEMPLATE_FREQUENCY:g} Hz"
        if bayes.time[0] < margin or bayes.time[1] > data.duration - margin:
            return f"bayes.time must lie between {margin:g} and {data.duration - margin:g} s"
        if bayes.templates * data.duration > limits.TEMPLATE_SECONDS:
            return f"bayes.templates times the duration exceeds {limits.TEMPLATE_SECONDS:,} s"
        return None

    @property
    def outlook(self) -> "Config":
        """Only the events, where they are looked at, and which statistics are on.

        That is all that the noise model may depend on, so runs with one outlook can share theirs.
        To read any other setting from it is an error.
        """
        tables = {name: table for name, table in self if isinstance(table, Table)}
        bare: dict[str, Any] = {name: Table(enabled=t.enabled) for name, t in tables.items()}
        if self.bayes:
            bare["bayes"] = BayesSettings.model_construct(
                enabled=self.bayes.enabled, time=self.bayes.time
            )
        unweighted = {"prior": None, "offset": 0.0}
        views = {name: view.model_copy(update=unweighted) for name, view in self.views.items()}
        unseen: dict[str, Any] = {"null": None, "extras": ExtrasSettings(), "statistics": {}}
        return self.model_copy(update=bare | unseen | {"views": views})

    def with_baselines(self) -> "Config":
        """With every baseline that suits it."""
        can_match = len(self.data.detectors) > 1 and self.data.holds_a_merger
        suits = {"excess_power": self.scan, "matched_filter": can_match}
        changes = {"extras": {"baselines": [name for name in suits if suits[name]]}}
        return validate(Config, merge(self.model_dump(), changes), "--baselines")

    def of_detectors(self, rows: Sequence[int]) -> "Config":
        """Without the views and statistics that need others. Refuses if too little is left."""
        names = tuple(self.data.detectors[row] for row in rows)
        changes: dict[str, Any] = {"data": {"detectors": names}, "views": {}}
        for name, view in self.views.items():
            left = [detector for detector in view.detectors if detector in names]
            is_possible = not view.detectors or len(left) >= (2 if view.coherent else 1)
            changes["views"][name] = {"detectors": left} if is_possible else {"enabled": False}
        if len(names) < 2:
            changes["extras"] = {"baselines": sorted({*self.extras.baselines} - {"matched_filter"})}
        fewer = self.model_copy(update={"data": self.data.model_copy(update=changes["data"])})
        if self.bayes and fewer.obstacle_to(self.bayes):
            changes["bayes"] = {"enabled": False}
        return validate(Config, merge(self.model_dump(), changes), f"with only {', '.join(names)}")

    def meaning(self, tables: Iterable[str], without_defaults: bool = False) -> dict[str, Any]:
        """The settings that decide what the columns of some `tables` mean, with dotted keys."""
        content = self.model_dump(
            mode="json",
            exclude=_WITHOUT_MEANING,
            exclude_none=True,
            exclude_defaults=without_defaults,
        )
        return within(flatten(content), tables)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.region) != bool(self.components):
            raise ValueError("[region] and [components] go together")
        if bool(self.scan) != bool(self.views):
            raise ValueError("[scan] and [views] go together")
        views = self.expanded_views()
        if not 1 <= len(views) <= limits.VIEWS:
            raise ValueError(f"there must be 1 to {limits.VIEWS} views")
        if self.scan and not any(view.scored for view in self.scanned_views().values()):
            raise ValueError("at least one view must be scored")
        if (self.whitening.fade or 0) > self.data.duration / 4:
            raise ValueError("whitening.fade must be at most a quarter of the event")
        first = self.first_view
        if first.coherent or first.detectors not in ((), self.data.detectors):
            raise ValueError("the first view gives NSM, so it needs a plane for every detector")
        for name, view in views.items():
            self._check_view("region" if name == REGION else f"views.{name}", view)
        areas = (_length(v.time) * _length(v.band) for v in views.values())
        if _CELLS_PER_AREA * sum(areas) * len(self.data.detectors) > limits.EVENT_CELLS:
            raise ValueError(
                f"the views of one event exceed the limit of {limits.EVENT_CELLS:,} cells"
            )
        if not self.scan and (self.extras.outlines or "excess_power" in self.extras.baselines):
            raise ValueError("outlines and the excess_power baseline need a preset with [scan]")
        if "matched_filter" in self.extras.baselines and len(self.data.detectors) < 2:
            raise ValueError("the matched_filter baseline needs two detectors")
        if "matched_filter" in self.extras.baselines and not self.data.holds_a_merger:
            raise ValueError("the matched_filter baseline needs events of 0.05 s and 40 Hz or more")
        if self.bayes and self.has_bayes and (obstacle := self.obstacle_to(self.bayes)):
            raise ValueError(f"there can be no Bayes factor: {obstacle}")
        if self.coherence and self.coherence.enabled:
            self._check_coherence(self.coherence)
        if self.components and "paper" in self.wanted:
            self._check_papers_null(self.components)
        require_null_size(self.null.size, self.null.alpha)
        return self

    def _check_papers_null(self, components: ComponentsSettings) -> None:
        size = self.papers_null_size
        if size * components.count * len(self.data.detectors) > limits.NULL_HOLES:
            raise ValueError(
                "null.size times components.count times the detectors exceeds the limit of "
                f"{limits.NULL_HOLES:,}"
            )
        require_null_size(size, self.null.alpha)

    def _check_coherence(self, coherence: CoherenceSettings) -> None:
        if len(self.data.detectors) > limits.COHERENT_DETECTORS:
            raise ValueError(f"[coherence] takes at most {limits.COHERENT_DETECTORS} detectors")
        width = min(max(coherence.widths), self.data.duration / 6)
        if width * _length(self.first_view.band) > limits.VIEW_HEIGHT:
            raise ValueError(
                f"coherence.widths times the band must be at most {limits.VIEW_HEIGHT}"
            )

    def _check_view(self, name: str, view: ViewSettings) -> None:
        data = self.data
        chosen = view.detectors or self.data.detectors
        if view.time[1] > data.duration:
            raise ValueError(f"{name}.time ends after the event's {data.duration:g} s")
        if view.band[1] > data.sample_rate / 2:
            raise ValueError(f"{name}.band ends above Nyquist, {data.sample_rate / 2:g} Hz")
        if view.band[1] <= self.whitening.highpass[1]:
            raise ValueError(f"{name}.band lies below whitening.highpass")
        if not 2 / data.sample_rate <= view.width <= data.duration / 6:
            raise ValueError(f"{name}.width must lie between two samples and a sixth of an event")
        if _length(view.band) * view.width > limits.VIEW_HEIGHT:
            raise ValueError(f"{name}: width times the band must be at most {limits.VIEW_HEIGHT}")
        if len(set(chosen) & set(data.detectors)) < len(chosen):
            raise ValueError(f"{name}.detectors must be distinct and among data.detectors")
        if view.coherent and len(chosen) != 2:
            raise ValueError(f"{name}.detectors must name two detectors for a coherent view")


def _length(interval: tuple[float, float]) -> float:
    return interval[1] - interval[0]
