"""The tables of a configuration that ask for statistics, and which statistics those are."""

from importlib import import_module
from importlib.util import find_spec
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, SerializeAsAny, field_validator

from gwtopo.common import limits
from gwtopo.io.settings import (
    Interval,
    Positive,
    SettingsModel,
    ViewName,
    rising,
    spelled,
    validate,
)

#: The name of the paper's view, which no view of the scan can have.
REGION = "the region"

_Mass = Annotated[float, Field(ge=2, le=500)]
_Ratio = Annotated[float, Field(ge=0.1, le=1)]
Detector = Annotated[
    str, spelled(r"[A-Z][A-Za-z0-9]{0,15}", "a capital and up to 15 letters or digits, as in H1")
]


class Table(SettingsModel):
    """The base of a statistic's own settings."""

    enabled: bool = True


class RegionSettings(SettingsModel):
    time: Interval
    band: Interval
    width: Positive


class ComponentsSettings(Table):
    count: int = Field(ge=1, le=limits.COMPONENTS)
    ranking: Literal["outermost", "all"]
    epsilon: Literal["plateau"] | Annotated[float, Field(ge=0)]
    statistic: Literal["distance", "mv_energy", "sv_energy"]
    test: Literal["first", "bonferroni"]


class ViewSettings(RegionSettings):
    enabled: bool = True
    chirp_masses: tuple[Annotated[float, Field(ge=1, le=500)], ...] = ()
    detectors: tuple[Detector, ...] = ()  #: by default, all
    coherent: bool = False
    scored: bool = True
    prior: tuple[Positive, Positive] | None = None
    offset: float = 0.0


class ScanSettings(Table):
    cost: Positive
    sharpness: Positive
    fence: float = Field(ge=0.1, le=10)
    volumes: int = Field(ge=1, le=limits.COMPONENTS)


class BayesSettings(Table):
    total_mass: Annotated[tuple[_Mass, _Mass], AfterValidator(rising)]
    mass_ratio: Annotated[tuple[_Ratio, _Ratio], AfterValidator(rising)]
    spin: float = Field(ge=0, le=0.99)
    time: Interval
    snr: tuple[Annotated[float, Field(ge=1, le=100)], Annotated[float, Field(ge=0.1, le=3)]]
    templates: int = Field(ge=1, le=limits.TEMPLATES)
    noise_curve: Literal["auto", "run", "g2net"]


class OddsSettings(Table):
    cost: Positive
    lead: Positive
    band: Interval
    width: Positive


class CoherenceSettings(Table):
    widths: tuple[Positive, ...] = Field(min_length=1, max_length=8)


class ExtrasSettings(SettingsModel):
    baselines: tuple[Literal["excess_power", "matched_filter"], ...] = ()
    vectors: tuple[Literal["apf", "betti", "image"], ...] = ()
    diagrams: bool = False
    outlines: bool = False


class StatisticsSettings(SettingsModel):
    engine: Literal["native", "gudhi"]
    region: RegionSettings | None = None  #: with `components`, the paper's test
    components: ComponentsSettings | None = None
    scan: ScanSettings | None = None  #: with `views`, the volume scan
    views: dict[ViewName, ViewSettings] = Field(default_factory=dict)
    ends: Table | None = None  #: the scan of what is faded out of the views
    coherence: CoherenceSettings | None = None  #: the statistic for signals of unknown shape
    bayes: BayesSettings | None = None
    odds: OddsSettings | None = None  #: they need the scan and the Bayes factor
    extras: ExtrasSettings = ExtrasSettings()
    #: Any other statistic, by the name of its module, with the settings that it declares.
    statistics: dict[str, SerializeAsAny[Table]] = Field(default_factory=dict)

    @property
    def wanted(self) -> list[str]:
        """The statistics of a run, by the names of their modules, in the order of their columns."""
        names = ["nsm", *(name for name, is_on in self._switches().items() if is_on)]
        return sorted(names, key=lambda name: name == "paper") if self.paper_is_beside else names

    @property
    def paper_is_beside(self) -> bool:
        """Whether the paper's test is done beside others, which give the score and the features."""
        is_on = self._switches()
        has_others = is_on["scan"] or is_on["transient"] or is_on["bayes"]
        return is_on["paper"] and bool(self.views) and has_others

    @property
    def paper_gives_score(self) -> bool:
        return "paper" in self.wanted and not self.paper_is_beside

    def _switches(self) -> dict[str, bool]:
        def is_on(table: Table | None) -> bool:
            return table is not None and table.enabled

        return {
            "paper": is_on(self.components),
            "scan": is_on(self.scan),
            "ends": is_on(self.ends) and is_on(self.scan),
            "excess_power": "excess_power" in self.extras.baselines,
            "vectors": bool(self.extras.vectors),
            "diagrams": self.extras.diagrams,
            "outlines": self.extras.outlines,
            "matched_filter": "matched_filter" in self.extras.baselines,
            "transient": is_on(self.coherence),
            "bayes": is_on(self.bayes),
            "odds": is_on(self.odds) and is_on(self.bayes) and is_on(self.scan),
        } | {name: table.enabled for name, table in self.statistics.items()}

    def scanned_views(self) -> dict[str, ViewSettings]:
        """Those of ``[views]`` that are in use, with one chirp mass or none each."""
        expanded = {}
        for name, view in self.views.items():
            if view.enabled and not view.chirp_masses:
                expanded[name] = view
            elif view.enabled:
                for mass in view.chirp_masses:
                    single = view.model_copy(update={"chirp_masses": (mass,)})
                    expanded[f"{name}{mass:g}".replace(".", "p")] = single
        return expanded

    def expanded_views(self) -> dict[str, ViewSettings]:
        """Those, and then the paper's region, if its test is on or there are no others."""
        views = self.scanned_views()
        if self.region and (self._switches()["paper"] or not views):
            views[REGION] = ViewSettings(
                **self.region.model_dump(), scored=not self.paper_is_beside
            )
        return views

    @property
    def first_view(self) -> ViewSettings:
        """It has a plane for each detector, and gives the NSM."""
        return next(iter(self.expanded_views().values()))

    @property
    def band(self) -> tuple[float, float]:
        """The lowest and the highest frequency of all the views, in hertz."""
        bands = [view.band for view in self.expanded_views().values()]
        return min(low for low, _ in bands), max(high for _, high in bands)

    @field_validator("statistics", mode="before")
    @classmethod
    def _as_declared(cls, tables: Any) -> Any:
        if not isinstance(tables, dict):
            return tables
        return {name: _own_settings(name, table) for name, table in tables.items()}


def statistic_class(name: str) -> Any:
    """The `Statistic` of the module `name` in this package, or None if there is none."""
    module = f"{__package__}.{name}"
    if not name.isidentifier() or not find_spec(module):
        return None
    return getattr(import_module(module), "STATISTIC", None)


def _own_settings(name: str, table: Any) -> Table:
    statistic = statistic_class(name)
    if statistic is None or statistic.Settings is None:
        raise ValueError(f"no statistic {name!r} is set in this table")
    return validate(statistic.Settings, table, name)
