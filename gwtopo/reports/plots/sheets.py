"""Plots of a journal column's width, each alone or side by side on a sheet."""

import io
import math
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import findfont, get_font
from matplotlib.image import imsave
from matplotlib.lines import Line2D

from gwtopo.common.files import atomic
from gwtopo.reports.plots.style import Look, NotebookFigure, plain

#: Inches: 8.6 cm, which is a column of Physical Review, and fits those of most journals.
COLUMN_WIDTH = 3.375

# The margins of a plot, in inches. They are fixed, since Matplotlib's own layout measures every
# label several times over, which takes longer than drawing the figure.
_LEFT = 0.62
_TICKS_LEFT = 0.47
_RIGHT = 0.15
_AXIS_LABEL = 0.24
_PADDING = 0.08
_LINE = 0.14  # of a title or a legend
_LETTER = 0.065
_SHEET_TITLE = 0.35

# So many letters fit into a line.
_IN_TITLE = 41
_IN_AXIS = 48
_IN_LEGEND = 49
_IN_SAMPLE = 10  # the room of the sample of a line, before its label

#: So many upright names fit along an axis.
_MOST_NAMES = 22

_SCREEN_DPI = 168
_PRINT_DPI = 600

#: The formats of a plot's own file. They leave the date out, so the same plot gives the same bytes.
_METADATA: dict[str, dict] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {}}
FORMATS = tuple(_METADATA)

#: At a column's width, no letter is under 7 points.
_LOOK: dict = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.linewidth": 0.6,
    "lines.linewidth": 1.2,
    "lines.markersize": 3.5,
    "lines.markeredgewidth": 0.7,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "legend.labelspacing": 0.3,
    "legend.columnspacing": 1.2,
    "legend.borderpad": 0,
    "legend.borderaxespad": 0,
}

#: What is drawn for comparison only, such as a diagonal.
GUIDE: Look = {"color": "0.7", "linewidth": 0.6, "zorder": 1}


@dataclass(frozen=True)
class Plot:
    """One panel, which is drawn only when it is put on a sheet."""

    name: str  #: for its file
    title: str
    draw: Callable[[Axes], None]
    keys: Sequence[tuple[str, Look]] = ()  #: the legend, which lies below and so hides nothing
    height: float = 2.1  #: of the axes, in inches
    places: Sequence[str] = ()  #: names for 0, 1, 2 and so on, if the horizontal axis is no scale

    @property
    def level_places(self) -> list[str] | None:
        """Their names in one or two lines each. None if they must stand upright to fit."""
        room = max(_IN_AXIS // max(len(self.places), 1) - 1, 1)
        names = [textwrap.wrap(name, room, break_long_words=False) for name in self.places]
        if any(len(lines) > 2 or max(map(len, lines), default=0) > room for lines in names):
            return None
        return ["\n".join(lines) for lines in names]

    @property
    def tick_depth(self) -> float:
        """The inches below the axes that the ticks and their labels take."""
        if (names := self.level_places) is None:
            return _PADDING + _LETTER * max(map(len, self.places))
        return _PADDING + _LINE * (1 + any("\n" in name for name in names))

    @property
    def title_lines(self) -> list[str]:
        lines = _spelled(self.title).splitlines()
        return [part for line in lines for part in textwrap.wrap(line, _IN_TITLE)]

    @property
    def labels(self) -> list[str]:
        return [textwrap.fill(_spelled(label), _IN_LEGEND) for label, _ in self.keys]

    @property
    def legend_columns(self) -> int:
        widest = max(map(len, self.labels), default=0)
        return max(1, (_IN_LEGEND + _IN_SAMPLE) // (widest + _IN_SAMPLE))

    @property
    def legend_lines(self) -> int:
        lines = sum(label.count("\n") + 1 for label in self.labels)
        return math.ceil(lines / self.legend_columns)


class Sheet:
    """A figure with `plots` in rows of `columns`. One plot without a `title` is a column wide."""

    def __init__(self, plots: Sequence[Plot], columns: int = 2, title: str = "") -> None:
        #: For each plot its left edge, and its top and bottom from the sheet's top, in inches.
        self._cells: list[tuple[float, float, float]] = []
        top = _SHEET_TITLE if title else 0.0
        for start in range(0, len(plots), columns):
            row = plots[start : start + columns]
            self._cells += [
                (column * COLUMN_WIDTH, top, top + _head(row) + _body(plot))
                for column, plot in enumerate(row)
            ]
            top = max(bottom for _, _, bottom in self._cells)

        # A user's own style might set names by TeX, or in sizes for which there is no room.
        with style.context(["default", _LOOK]):
            size = (COLUMN_WIDTH * min(columns, len(plots)), top)
            self.figure: Figure = NotebookFigure(figsize=size)
            for plot, (left, _, bottom) in zip(plots, self._cells, strict=True):
                self._draw(plot, left, top - bottom)
            if title:
                self.figure.suptitle(plain(title), y=1 - _PADDING / top, size=10)

    def _draw(self, plot: Plot, left: float, bottom: float) -> None:
        """`left` and `bottom` are the corner of the plot's cell, in inches from the figure's."""
        width, height = self.figure.get_size_inches()
        floor = bottom + _body(plot) - plot.height
        box = np.array([left + _LEFT, floor, COLUMN_WIDTH - _LEFT - _RIGHT, plot.height])
        axes = self.figure.add_axes(tuple(box / [width, height, width, height]))
        axes.tick_params(labelsize=7.5, width=0.6, length=2.5, pad=2)
        plot.draw(axes)
        # With their places given, Matplotlib does not measure the ticks that these must clear.
        axes.set_title(plain("\n".join(plot.title_lines)), y=1.0, pad=4)
        axes.xaxis.set_label_coords(0.5, -plot.tick_depth / plot.height)
        axes.yaxis.set_label_coords(-_TICKS_LEFT / box[2], 0.5)
        if plot.places:
            _name_places(axes, plot)
        if plot.keys:
            middle = left + COLUMN_WIDTH / 2
            top = floor - plot.tick_depth - _AXIS_LABEL
            _add_legend(axes, plot, (middle / width, top / height))

    def to_pngs(self) -> tuple[bytes, list[bytes]]:
        """The sheet, and each of its plots, which are cut out of it so as to be drawn only once."""
        self.figure.set_dpi(_SCREEN_DPI)
        canvas = FigureCanvasAgg(self.figure)
        canvas.draw()
        whole = np.asarray(canvas.buffer_rgba())
        width = round(COLUMN_WIDTH * _SCREEN_DPI)
        cells = np.rint(np.array(self._cells) * _SCREEN_DPI).astype(int)
        parts = [whole[top:bottom, left : left + width] for left, top, bottom in cells]
        return _png(whole), list(map(_png, parts))


def _spelled(text: str) -> str:
    """A letter that the font lacks would be an empty box, so it is spelled as in U+91CD."""
    font = get_font(findfont("DejaVu Sans"))
    return "".join(
        letter if letter.isascii() or font.get_char_index(ord(letter)) else f"U+{ord(letter):04X}"
        for letter in text
    )


def _png(pixels: np.ndarray) -> bytes:
    buffer = io.BytesIO()
    quick = {"compress_level": 3}
    imsave(buffer, np.ascontiguousarray(pixels), format="png", origin="upper", pil_kwargs=quick)
    return buffer.getvalue()


def save_alone(plot: Plot, paths: Sequence[Path]) -> None:
    """In the format that the ending of each path names."""
    figure = Sheet([plot]).figure
    for path in paths:
        kind = path.suffix.removeprefix(".")
        with atomic(path) as draft, style.context("default"):
            figure.savefig(draft, format=kind, dpi=_PRINT_DPI, metadata=_METADATA[kind])


def _name_places(axes: Axes, plot: Plot) -> None:
    names = plot.level_places or plot.places
    step = math.ceil(len(names) / _MOST_NAMES)
    rotation = 0 if plot.level_places else 90
    axes.set_xticks(range(0, len(names), step), [*map(plain, names[::step])], rotation=rotation)
    axes.set_xlim(-0.5, len(names) - 0.5)


def _add_legend(axes: Axes, plot: Plot, anchor: tuple[float, float]) -> None:
    """`anchor` is the middle of its top, as shares of the figure."""
    samples = [Line2D([], [], **look) for _, look in plot.keys]
    has_lines = any(sample.get_linestyle() != "None" for sample in samples)
    legend = axes.legend(
        samples,
        ["key"] * len(samples),
        handlelength=3.2 if has_lines else 0.6,
        ncols=plot.legend_columns,
        loc="upper center",
        bbox_to_anchor=anchor,
        bbox_transform=axes.figure.transFigure,
    )
    # Given to `legend`, a label that starts with an underscore would be left out.
    for text, label in zip(legend.get_texts(), plot.labels, strict=True):
        text.set_text(plain(label))


def _head(row: Sequence[Plot]) -> float:
    """The inches above the axes, which are level throughout a row."""
    return _PADDING + _LINE * max(len(plot.title_lines) for plot in row)


def _body(plot: Plot) -> float:
    """The inches from the top of the axes down."""
    return plot.height + plot.tick_depth + _AXIS_LABEL + _LINE * plot.legend_lines + _PADDING
