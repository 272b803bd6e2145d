"""What all figures share: colours, dashes, and users' text kept as text."""

import io

import numpy as np
from matplotlib.figure import Figure

from gwtopo.reports.plots.canvas import QuickCanvas
from gwtopo.reports.plots.png import encode_png

#: Okabe and Ito's palette, which survives colour blindness. Dashes carry it into print.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")

DASHES = ("-", "--", "-.", ":")


class NotebookFigure(Figure):
    """A figure that a notebook shows, although pyplot knows nothing of it."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=90)
        return buffer.getvalue()


def new_figure(width: float, height: float) -> Figure:
    """In inches."""
    return NotebookFigure(figsize=(width, height), layout="constrained")


def to_png(figure: Figure, dpi: int = 130) -> bytes:
    """Draw a figure for a report. The figure keeps the resolution `dpi`."""
    figure.set_dpi(dpi)
    canvas = QuickCanvas(figure)
    canvas.draw()
    return encode_png(np.asarray(canvas.buffer_rgba())[..., :3], dpi)


def plain(text: str) -> str:
    """Users' names must not be read as mathematics."""
    return text.replace("$", r"\$")
