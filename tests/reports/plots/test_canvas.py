"""Labels must lie where Matplotlib would put them."""

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.figure import Figure

from gwtopo.reports.plots.canvas import QuickCanvas


def drawn(canvas_type, text, **look):
    figure = Figure(figsize=(3, 3), dpi=130)
    figure.text(0.5, 0.5, text, **look)
    canvas = canvas_type(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3]


def box_and_centre(pixels):
    """Of the ink."""
    places = np.argwhere(pixels.min(axis=2) < 128)
    return np.r_[places.min(axis=0), places.max(axis=0), places.mean(axis=0)]


@pytest.mark.parametrize("rotation", [0, 90])
@pytest.mark.parametrize(
    ("ha", "va"), [("left", "baseline"), ("center", "top"), ("right", "center")]
)
def test_an_ordinary_label_lies_where_matplotlib_puts_it(ha, va, rotation, monkeypatch):
    text = "HEM \N{MINUS SIGN}0.1, jy__"
    look = {"ha": ha, "va": va, "rotation": rotation, "color": "#D55E00"}
    expected = drawn(FigureCanvasAgg, text, **look)
    monkeypatch.setattr(RendererAgg, "draw_text", None)
    pixels = drawn(QuickCanvas, text, **look)
    assert box_and_centre(pixels) == pytest.approx(box_and_centre(expected), abs=2.5)
    assert pixels.min(axis=(0, 1)).tolist() == [0xD5, 0x5E, 0x00]


@pytest.mark.parametrize(
    ("text", "look"),
    [("$10^{-3}$", {}), ("\N{GREEK SMALL LETTER CHI}_eff", {}), ("bold", {"weight": "bold"})],
)
def test_other_text_is_left_to_matplotlib(text, look):
    expected = drawn(FigureCanvasAgg, text, **look)
    np.testing.assert_array_equal(drawn(QuickCanvas, text, **look), expected)
