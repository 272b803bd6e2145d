"""A Matplotlib canvas on which Pillow sets the ordinary labels.

Matplotlib sizes its font anew for each letter, and so spends nearly half of a plot's time on text.
Pillow sets the same font more than ten times as fast.
"""

from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backend_bases import GraphicsContextBase
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.font_manager import FontProperties, findfont
from PIL import Image, ImageDraw, ImageFont, features

#: Matplotlib's own font, which is known to have every letter of an ordinary label.
_USUAL_FONT = "DejaVuSans.ttf"

#: The anchor at the left end of the baseline, which is where Matplotlib puts a text's origin.
_ORIGIN = "ls"


class QuickCanvas(FigureCanvasAgg):
    """For a figure whose size and resolution no longer change."""

    _renderer: RendererAgg | None = None

    def get_renderer(self) -> RendererAgg:
        if self._renderer is None:
            self._renderer = _Renderer(*self.get_width_height(physical=True), self.figure.dpi)
        return self._renderer


class _Renderer(RendererAgg):
    """Mathematics, other fonts, other alphabets and slanting text are left to Matplotlib."""

    def get_text_width_height_descent(
        self, s: str, prop: FontProperties, ismath: Any
    ) -> tuple[float, float, float]:
        font = self._pillow_font(s, prop, ismath)
        if font is None:
            return super().get_text_width_height_descent(s, prop, ismath)
        _, top, right, bottom = font.getbbox(s, anchor=_ORIGIN)
        return right, bottom - top, bottom

    def draw_text(
        self,
        gc: GraphicsContextBase,
        x: float,
        y: float,
        s: str,
        prop: FontProperties,
        angle: float,
        ismath: Any = False,
        mtext: Any = None,
    ) -> None:
        """The origin lies `x` pixels from the left, and `y` from the top."""
        font = self._pillow_font(s, prop, ismath)
        *colour, opacity = gc.get_rgb()
        if font is None or angle not in (0, 90) or opacity < 1:
            super().draw_text(gc, x, y, s, prop, angle, ismath, mtext)
            return

        ink, to_left, to_bottom = _ink(s, font)
        if angle:  # a quarter turn anticlockwise about the origin
            to_left, to_bottom = to_bottom - len(ink), -to_left
            ink = np.rot90(ink)
        image = np.empty((*ink.shape, 4), np.uint8)
        image[..., :3] = np.round(255 * np.array(colour))
        image[..., 3] = ink[::-1]  # an image is placed, and stored, from the bottom up
        self.draw_image(gc, round(x) + to_left, int(self.height) - round(y) - to_bottom, image)

    def _pillow_font(
        self, text: str, properties: FontProperties, is_math: Any
    ) -> ImageFont.FreeTypeFont | None:
        """None unless `text` is an ordinary label."""
        letters = text.replace("\N{MINUS SIGN}", "-")
        if is_math or not (letters.strip() and letters.isascii() and letters.isprintable()):
            return None
        pixels = self.points_to_pixels(properties.get_size_in_points())
        return _font(str(findfont(properties)), pixels)


@lru_cache(maxsize=32)
def _font(path: str, pixels: float) -> ImageFont.FreeTypeFont | None:
    if Path(path).name != _USUAL_FONT or not features.check_module("freetype2"):
        return None
    return ImageFont.truetype(path, pixels)


def _ink(text: str, font: ImageFont.FreeTypeFont) -> tuple[np.ndarray, int, int]:
    """The opacity of each pixel, and how far right and down of the origin its bottom left lies."""
    left, top, right, bottom = map(int, font.getbbox(text, anchor=_ORIGIN))
    image = Image.new("L", (right - left, bottom - top))
    ImageDraw.Draw(image).text((-left, -top), text, fill=255, font=font, anchor=_ORIGIN)
    return np.asarray(image), left, bottom
