"""What all figures share: colours, dashes, the places of panels, and text kept as text."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

#: Okabe and Ito's palette, which survives colour blindness. Dashes carry it into print.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")

DASHES = (
    "-",
    "--",
    "-.",
    ":",
    (0, (8, 1.5)),
    (0, (4, 1, 1, 1, 1, 1)),
    (0, (2, 1)),
    (0, (1, 3)),
    (0, (8, 1.5, 2, 1.5)),
    (0, (3, 3)),
    (0, (1, 1, 1, 3)),
    (0, (5, 1, 5, 3)),
)

MARKERS = "osD^vP*<>phd"

#: Keywords of `Line2D`.
Look = dict[str, Any]

#: Journals refuse Matplotlib's usual fonts, of Type 3. The salt makes an SVG the same every time.
_EMBEDDING: dict = {"pdf.fonttype": 42, "ps.fonttype": 42, "svg.hashsalt": "gwtopo"}


def line_look(index: int) -> Look:
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}


def mark_look(index: int) -> Look:
    return {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)]}


class NotebookFigure(Figure):
    """A figure that a notebook shows, although pyplot knows nothing of it."""

    def _repr_png_(self) -> bytes:
        return to_png(self, dpi=90)

    def savefig(self, fname: Any, **options: Any) -> None:
        with rc_context(_EMBEDDING):
            super().savefig(fname, **options)


def new_figure(width: float, height: float) -> Figure:
    """In inches."""
    return NotebookFigure(figsize=(width, height), layout="constrained")


def to_png(figure: Figure, dpi: int = 130) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi)
    return buffer.getvalue()


def plain(text: str) -> str:
    """Users' names must not be read as mathematics."""
    return text.replace("$", r"\$")


#: Inches from the top of a figure to its title.
_ABOVE_TITLE = 0.08


@dataclass(frozen=True)
class Spacing:
    """Inches that are left for labels: around a grid of panels, and within it."""

    left: float = 0.75
    right: float = 0.2
    top: float = 0.4
    bottom: float = 0.55
    between_columns: float = 0.2
    between_rows: float = 0.15


class PanelGrid:
    """A figure with columns of the given `widths` and rows of the given `heights`, in inches.

    Matplotlib's own layout measures every label several times over, which takes longer than drawing
    the figure. A report has many figures, whose labels are of known sizes.
    """

    def __init__(self, widths: Sequence[float], heights: Sequence[float], spacing: Spacing) -> None:
        self._widths = widths
        self._heights = heights
        self._spacing = spacing
        inner_width = sum(widths) + (len(widths) - 1) * spacing.between_columns
        inner_height = sum(heights) + (len(heights) - 1) * spacing.between_rows
        self._width = spacing.left + inner_width + spacing.right
        self._height = spacing.top + inner_height + spacing.bottom
        self.figure: Figure = NotebookFigure(figsize=(self._width, self._height))

    def panel(self, row: int, column: int) -> Axes:
        """New axes in a cell of the grid. Rows count from the top."""
        spacing = self._spacing
        left = spacing.left + sum(self._widths[:column]) + column * spacing.between_columns
        depth = spacing.top + sum(self._heights[: row + 1]) + row * spacing.between_rows
        width = self._widths[column] / self._width
        height = self._heights[row] / self._height
        return self.figure.add_axes((left / self._width, 1 - depth / self._height, width, height))

    def set_title(self, title: str, size: float = 12) -> None:
        self.figure.suptitle(title, y=1 - _ABOVE_TITLE / self._height, size=size)


def set_panel_title(axes: Axes, title: str, size: float = 11) -> None:
    """With its height given, Matplotlib does not search for ticks that it might have to clear."""
    axes.set_title(title, y=1.0, size=size)
