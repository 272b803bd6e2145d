"""What all figures share: colours, dashes, and users' text kept as text."""

import io

from matplotlib.figure import Figure

#: Okabe and Ito's palette, which survives colour blindness. Dashes carry it into print.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")

DASHES = ("-", "--", "-.", ":")


class NotebookFigure(Figure):
    """A figure that a notebook shows, although pyplot knows nothing of it."""

    def _repr_png_(self) -> bytes:
        return to_png(self, dpi=90)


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
