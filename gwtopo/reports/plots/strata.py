"""The figure that sets an evaluation's statistics side by side, stratum by stratum."""

import math
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gwtopo.evaluation.measures import RATES, Record
from gwtopo.evaluation.metrics import Metrics, Tables
from gwtopo.reports.plots.evaluation import run_title
from gwtopo.reports.plots.style import COLOURS, PanelGrid, Spacing, plain, set_panel_title

_MARKERS = "osD^v"

#: The share of a stratum's row over which its statistics are spread.
_SPREAD = 0.7

#: Inches. A panel with very many strata or statistics is squeezed into this height.
_TALLEST = 20.0

_LETTER_WIDTH = 0.08  # inches
_KEYS_IN_A_LINE = 5


@dataclass(frozen=True)
class _Panel:
    title: str
    tables: Tables
    figure: str  #: the key of the value to draw

    @property
    def rows(self) -> list[list[Record]]:
        return [row for table in self.tables.values() for row in table]


def strata_figure(evaluation: Metrics) -> Figure:
    """Above, the AUCs and their paired differences; below, the shares of signals found."""
    above = [_Panel("AUC", evaluation.auc_tables(), "auc")]
    for reference in evaluation.references:
        title = f"AUC of {plain(reference)} minus each"
        above.append(_Panel(title, evaluation.comparison_tables(reference), "value"))
    below = [
        _Panel(
            f"Found at a false-positive rate of {rate:g}", evaluation.found_tables(rate), "found"
        )
        for rate in RATES
    ]
    strata = [_name(row[0]) for row in above[0].rows]
    grid = _grid(strata, len(evaluation.headline))
    for line, panels in enumerate((above, below)):
        for column, panel in enumerate(panels):
            axes = grid.panel(line, column)
            _draw_panel(axes, panel, evaluation.headline)
            if column == 0:
                axes.set_yticks(range(len(strata)), strata)
            else:
                axes.set_yticks([])

    keys = [
        Line2D([], [], label=plain(name.removeprefix("baseline_")), **_style(index))
        for index, name in enumerate(evaluation.headline)
    ]
    remark = "With 95 % intervals. Hollow marks rest on few events. A cross is the chance level."
    grid.figure.legend(handles=keys, title=remark, loc="lower center", ncols=_KEYS_IN_A_LINE)
    grid.set_title(run_title(evaluation.run))
    return grid.figure


def _name(record: Record) -> str:
    is_flattering = record["chance_events"] is not None
    return plain(record["stratum"]) + (" against all noise" if is_flattering else "")


def _grid(strata: list[str], statistics: int) -> PanelGrid:
    """Two rows of panels, with room for the names of the `strata` and for the legend."""
    stratum_height = 0.08 + 0.06 * statistics
    height = min(stratum_height * len(strata), _TALLEST)
    legend_lines = math.ceil(statistics / _KEYS_IN_A_LINE)
    spacing = Spacing(
        left=0.3 + _LETTER_WIDTH * max(map(len, strata)),
        top=0.7,
        bottom=0.75 + 0.22 * legend_lines,
        between_rows=0.65,
    )
    return PanelGrid([3.4] * len(RATES), [height, height], spacing)


def _style(index: int) -> dict:
    """The colours are those of the ROC curves."""
    return {"color": COLOURS[index % len(COLOURS)], "marker": _MARKERS[index % len(_MARKERS)]}


def _draw_panel(axes: Axes, panel: _Panel, statistics: list[str]) -> None:
    rows = panel.rows
    _shade_every_other(axes, len(rows))

    drawn = 0
    for index, name in enumerate(statistics):
        offset = _SPREAD * ((index + 0.5) / len(statistics) - 0.5)
        marks = {
            number + offset: record
            for number, row in enumerate(rows)
            for record in row
            if record["statistic"] == name and record[panel.figure] is not None
        }
        _draw_marks(axes, marks, panel.figure, **_style(index))
        drawn += len(marks)
    if not drawn:
        reason = rows[0][0]["note"]
        axes.text(0.5, 0.5, reason, ha="center", color="0.4", transform=axes.transAxes)

    if panel.figure == "value":
        axes.axvline(0, color="0.5", linewidth=0.8, zorder=1)
    elif panel.figure == "found":
        axes.set_xlim(-0.03, 1.03)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    set_panel_title(axes, panel.title)


def _shade_every_other(axes: Axes, rows: int) -> None:
    tops = np.arange(0, rows, 2) - 0.5
    bands = [[(0, top), (1, top), (1, top + 1), (0, top + 1)] for top in tops]
    look: dict = {"color": "0.95", "linewidth": 0, "zorder": 0, "snap": True}
    shading = PolyCollection(bands, transform=axes.get_yaxis_transform(), **look)
    axes.add_collection(shading, autolim=False)


def _draw_marks(
    axes: Axes, marks: dict[float, Record], figure: str, color: str, marker: str
) -> None:
    """`marks` has a record for each height at which to draw one."""
    heights = list(marks)
    values, lows, highs = (
        np.array([record[key] for record in marks.values()], float)
        for key in (figure, "low", "high")
    )
    faces = ["white" if record["note"] else color for record in marks.values()]
    axes.hlines(heights, lows, highs, color=color, linewidth=1.2)
    axes.scatter(values, heights, 14, marker=marker, facecolors=faces, edgecolors=color, zorder=3)
    chances = [r["chance"] if r["chance_events"] else None for r in marks.values()]
    axes.scatter(np.array(chances, float), heights, 18, color, marker="x", linewidths=0.8)
