"""The picture of the paper's test: each detector's region, with the holes that were tested."""

import math
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from gwtopo.events.tested_holes import DetectorHoles, PapersTest
from gwtopo.reports.plots.spectrograms import (
    MOST_NUMBERED,
    PALETTE,
    draw_badge,
    draw_diagram,
    draw_plane,
)
from gwtopo.reports.plots.style import PanelGrid, Spacing, plain, set_panel_title

_NAMES = {"distance": "Distance", "mv_energy": "MV energy", "sv_energy": "SV energy"}
_MOST_DETECTORS = 4
_FILL = 0.35  # the opacity of a stable volume


def holes_figure(
    title: str, test: PapersTest, details: bool = True, span: tuple[float, float] | None = None
) -> Figure:
    """A column for each detector, or for those with the smallest p-values if there are many.

    The `details` are the persistence diagram and the table of the holes' statistics. `span` is
    the time to show, by default the region's.
    """
    ranked = sorted(test.detectors, key=lambda each: np.nan_to_num(each.p_values[test.statistic]))
    shown = [each for each in test.detectors if each in ranked[:_MOST_DETECTORS]]
    widths = [3.6 if len(shown) > 1 else 6.4] * len(shown)
    spacing = Spacing(left=0.8, top=0.95, bottom=0.5, between_columns=0.55, between_rows=0.55)
    grid = PanelGrid(widths, [2.6, 1.9, 1.2] if details else [2.3], spacing)
    for column, each in enumerate(shown):
        region = grid.panel(0, column)
        _draw_region(region, each)
        region.set_xlim(span)
        p_value = _equation(each.p_values[test.statistic])
        set_panel_title(region, f"{plain(each.detector)}: {p_value}", size=10)
        if details:
            volumes = [hole.stable for hole in each.holes]
            draw_diagram(grid.panel(1, column), each.diagram, volumes, numbered=False)
            _draw_table(grid.panel(2, column), each)
    for axes in grid.figure.axes[3 if details else 1 :]:
        axes.set_ylabel("")
    verdict = f"{_NAMES[test.statistic]}, {_equation(test.p_values[test.statistic])}"
    grid.set_title(f"{plain(title)}: the paper's test. {verdict} over all detectors", 11)
    _add_legend(grid.figure)
    return grid.figure


def _equation(p_value: float) -> str:
    return "p withheld" if math.isnan(p_value) else f"p = {p_value:.2g}"


def _draw_region(axes: Axes, plane: DetectorHoles) -> None:
    physical = plane.grid.physical_points
    draw_plane(axes, plane.power, plane.zeros, plane.grid.step, physical)
    for number, (hole, colour) in enumerate(zip(plane.holes, cycle(PALETTE)), 1):
        edges = list(physical(hole.minimum.outline()))
        axes.add_collection(LineCollection(edges, colors=colour, linewidths=1.5))
        triangles = physical(hole.stable.corners)
        fill: dict = {"facecolors": colour, "alpha": _FILL, "linewidths": 0, "antialiased": False}
        axes.add_collection(PolyCollection(list(triangles), **fill))
        if number <= MOST_NUMBERED:
            draw_badge(axes, number, triangles[0].mean(axis=0), (0, 0))
    box = plane.grid.physical_boxes(np.array(plane.grid.box))
    axes.set(xlim=tuple(box[:2]), ylim=tuple(box[2:]), xlabel="Time (s)")


def _draw_table(axes: Axes, plane: DetectorHoles) -> None:
    rows = [
        [str(number), *(f"{hole.values[name]:.3f}" for name in _NAMES)]
        for number, hole in enumerate(plane.holes[:MOST_NUMBERED], 1)
    ]
    p_values = (plane.p_values[name] for name in _NAMES)
    rows.append(["p", *("withheld" if math.isnan(p) else f"{p:.2g}" for p in p_values)])
    headings = ["Hole", *_NAMES.values()]
    table = axes.table(rows, colLabels=headings, cellLoc="center", loc="upper center", edges="open")
    table.auto_set_font_size(False)
    table.set_fontsize(9)
    for (row, _), cell in table.get_celld().items():
        cell.set_height(1 / MOST_NUMBERED)
        cell.visible_edges = "B" if row in (0, len(rows) - 1) else "open"
    axes.set_axis_off()


def _add_legend(figure: Figure) -> None:
    handles = [
        Line2D([], [], color="black", marker=".", linestyle="none", label="zero"),
        Line2D([], [], color=PALETTE[0], label="minimum volume (MV)"),
        Patch(facecolor=PALETTE[0], alpha=_FILL, label="stable volume (SV)"),
    ]
    below_title = 0.5, 1 - 0.3 / figure.get_figheight()
    style: dict = {"ncols": len(handles), "frameon": False, "fontsize": 9}
    figure.legend(handles=handles, loc="upper center", bbox_to_anchor=below_title, **style)
