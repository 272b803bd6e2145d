"""Plots that set an evaluation's statistics side by side, stratum by stratum."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from gwtopo.evaluation.measures import Record
from gwtopo.evaluation.metrics import Metrics, Tables
from gwtopo.reports.plots.sheets import GUIDE, Plot
from gwtopo.reports.plots.style import Look, mark_look, plain
from gwtopo.reports.wording import (
    BRIEF_READINGS,
    MOST_ABREAST,
    family_name,
    percent,
    short_name,
    typeset_stratum,
)

#: The share of a stratum's place over which its marks are spread.
_SPREAD = 0.75

#: For each figure of a record, the label of its axis.
_AXES = {
    "auc": "AUC",
    "value": "Difference",
    "found": "Share found",
    "share": "Share detected",
}

_ALONE: Look = {"linestyle": "none"}
_CHANCE: Look = _ALONE | {"marker": "x", "color": "black"}
_ROUGH: Look = _ALONE | {"marker": "o", "color": "black", "markerfacecolor": "white"}


def auc_plots(metrics: Metrics) -> list[Plot]:
    return _by_family("auc", "AUC", metrics.auc_tables(), "auc", metrics)


def difference_plots(metrics: Metrics, reference: str) -> list[Plot]:
    title = f"AUC of {short_name(reference, metrics)} minus each"
    tables = metrics.comparison_tables(reference)
    return _by_family(f"differences-{reference}", title, tables, "value", metrics)


def found_plots(metrics: Metrics, rate: float) -> list[Plot]:
    title = f"Found at a false-positive rate of {percent(rate)}"
    return _by_family(f"found-{rate:g}", title, metrics.found_tables(rate), "found", metrics)


def _by_family(name: str, title: str, tables: Tables, figure: str, metrics: Metrics) -> list[Plot]:
    """A plot for each family and reading, which starts with all events.

    If every stratum repeats those, there is one plot of them alone.
    """
    whole = tables.pop(("all", "signals"), [])
    shown = metrics.headline[:MOST_ABREAST]
    plots = []
    for (family, reading), table in (tables or {("Z", "both"): []}).items():
        records = [record for row in whole + table for record in row]
        marks = {
            short_name(statistic, metrics): [r for r in records if r["statistic"] == statistic]
            for statistic in shown
        }
        across = f"By {family_name(family)}, {BRIEF_READINGS[reading]}"
        if any(marks.values()):
            plots.append(strata_plot(f"{name}-{family}-{reading}", title, across, marks, figure))
    return plots


def strata_plot(
    name: str, title: str, across: str, marks: Mapping[str, Sequence[Record]], figure: str
) -> Plot:
    """Under each label, `marks` has a record for each stratum, whose `figure` is drawn.

    A label with no records is left out, and the others keep the looks that they have elsewhere.
    """
    looks = {label: _ALONE | mark_look(index) for index, label in enumerate(marks) if marks[label]}
    drawn = [record for label in looks for record in marks[label] if record[figure] is not None]
    keys = list(looks.items())
    if any(_chance(record) is not None for record in drawn):
        keys.append(("by chance", _CHANCE))
    if any(record["note"] for record in drawn):
        keys.append(("few events", _ROUGH))
    series = [(marks[label], look) for label, look in looks.items()]
    draw = partial(_draw, series=series, figure=figure, across=across)
    strata = [typeset_stratum(record) for record in series[0][0]]
    return Plot(name, title, draw, keys, places=strata)


def _chance(record: Record) -> float | None:
    """Only where a stratum's selection earns something by itself."""
    is_flattered = record.get("chance_events") or record.get("stratum_noise")
    return record["chance"] if is_flattered else None


def _draw(
    axes: Axes, series: list[tuple[Sequence[Record], Look]], figure: str, across: str
) -> None:
    strata = series[0][0]
    places = np.arange(len(strata))
    axes.vlines(places[1:] - 0.5, 0, 1, "0.9", lw=0.5, transform=axes.get_xaxis_transform())
    for index, (records, look) in enumerate(series):
        offset = _SPREAD * ((index + 0.5) / len(series) - 0.5)
        _draw_marks(axes, places + offset, records, figure, look)
    for place, first in enumerate(strata):
        if all(records[place][figure] is None for records, _ in series):
            where = axes.get_xaxis_transform()
            upright: dict = {"rotation": 90, "ha": "center", "va": "center", "transform": where}
            axes.text(place, 0.5, first["note"], color="0.4", size=7, **upright)

    axes.set(xlabel=plain(across), ylabel=f"{_AXES[figure]}, with 95 % interval")
    if figure in ("auc", "value"):
        axes.axhline(0.5 if figure == "auc" else 0, **GUIDE)
    else:
        axes.set_ylim(-0.03, 1.03)


def _draw_marks(
    axes: Axes, places: np.ndarray, records: Sequence[Record], figure: str, look: Look
) -> None:
    values, lows, highs = np.array(
        [[record[key] for key in (figure, "low", "high")] for record in records], float
    ).T
    is_rough = np.array([bool(record["note"]) for record in records])
    chances = np.array([_chance(record) for record in records], float)
    gaps = np.full(len(records), np.nan)  # between the intervals, which are one line
    axes.plot(places.repeat(3), np.c_[lows, highs, gaps].ravel(), color=look["color"], lw=0.8)
    axes.plot(places[~is_rough], values[~is_rough], **look)
    axes.plot(places[is_rough], values[is_rough], markerfacecolor="white", **look)
    axes.plot(places, chances, **_CHANCE | {"color": look["color"]})
