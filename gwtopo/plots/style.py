"""What all figures share: colours, dashes, and users' text kept as text."""

import io

from matplotlib.figure import Figure

#: Okabe and Ito's palette, which survives colour blindness. Dashes carry it into print.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")

DASHES = ("-", "--", "-.", ":")


def to_png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130)
    return buffer.getvalue()


def plain(text: str) -> str:
    """Users' names must not be read as mathematics."""
    return text.replace("$", r"\$")
