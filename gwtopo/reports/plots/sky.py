"""A trigger's sky map: the whole sky, and a closer look around the peak. East is to the left."""

import textwrap

import numpy as np
from astropy.coordinates import angular_separation, offset_by
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure, FigureBase
from matplotlib.image import AxesImage

from gwtopo.reports.plots.style import COLOURS, NotebookFigure, set_panel_title
from gwtopo.strain.sky.posterior import Posterior

#: Pixels across the whole sky, and across the closer look.
_WIDE = 560
_CLOSE = 200

#: Degrees from the peak to the edge of the closer look, at least and at most.
_REACH = (2.0, 40.0)

#: From dark red to white. Black would hide the contours.
_SHADES = ListedColormap(colormaps["gist_heat"](np.linspace(0.3, 1, 256)))

_GRID: dict = {"color": "0.6", "linewidth": 0.4}
_PEAK: dict = {"marker": "+", "color": COLOURS[0], "markersize": 9, "linestyle": "none"}


def sky_figure(sky: Posterior) -> Figure:
    figure = NotebookFigure(figsize=(5.5, 5.3))
    draw_sky_map(figure, sky)
    return figure


def draw_sky_map(figure: FigureBase, sky: Posterior) -> None:
    """Into a figure that is about square, and has no layout engine."""
    whole = figure.add_axes((0.07, 0.49, 0.9, 0.44))
    _draw_whole_sky(whole, sky)
    set_panel_title(whole, f"Sky map from {', '.join(sky.detectors)}")
    image = _draw_around_peak(figure.add_axes((0.13, 0.1, 0.36, 0.36)), sky)

    scale = figure.colorbar(image, figure.add_axes((0.56, 0.1, 0.39, 0.025)), location="bottom")
    scale.set_ticks([0, 0.5, 0.9], labels=["0", "50 %", "90 %"], size=8)
    scale.set_label("Credible level", size=9)
    ra, dec = sky.peak
    lines = [
        f"50 %: {_area_in_words(sky.area_50)} (solid)",
        f"90 %: {_area_in_words(sky.area_90)} (dashed)",
        f"+  RA {ra:.1f}°, Dec {dec:+.1f}°",
    ]
    figure.text(0.55, 0.46, "\n".join(lines), size=9, va="top", linespacing=1.5)
    figure.text(0.55, 0.15, textwrap.fill(sky.note, 38), size=7, va="bottom")


def _area_in_words(area: float) -> str:
    return f"{area:,.{0 if area >= 10 else 1}f} deg²"


def _draw_levels(axes: Axes, levels: np.ndarray, extent: tuple[float, ...]) -> AxesImage:
    left, right, bottom, top = extent
    return axes.imshow(
        levels, _SHADES, vmin=0, vmax=1, origin="lower", extent=(left, right, bottom, top)
    )


def _draw_whole_sky(axes: Axes, sky: Posterior) -> None:
    """In Hammer's projection, which keeps areas."""
    x, y = np.meshgrid(np.linspace(-2, 2, _WIDE), np.linspace(-1, 1, _WIDE // 2))
    is_inside = (x / 2) ** 2 + y**2 <= 1
    x, y = x[is_inside], y[is_inside]
    z = np.sqrt(2 - (x / 2) ** 2 - y**2)
    ra = 180 - 2 * np.degrees(np.arctan2(z * x / 2, z**2 - 1))
    levels = np.ones(is_inside.shape)
    levels[is_inside] = sky.credible_level(ra, np.degrees(np.arcsin(np.clip(z * y, -1, 1))))
    _draw_levels(axes, levels, (-2, 2, -1, 1))

    along = np.linspace(0, 1, 61)
    for meridian in range(0, 361, 60):
        axes.plot(*_hammer(meridian, 180 * along - 90), **_GRID)
    for meridian in range(60, 360, 60):
        axes.text(*_hammer(meridian, 2), f"{meridian}°", size=7, ha="center", color="0.3")
    for parallel in range(-60, 61, 30):
        axes.plot(*_hammer(360 * along, parallel), **_GRID)
        axes.text(*_hammer(360, parallel), f"{parallel:+}°  ", size=7, ha="right", color="0.3")
    axes.plot(*_hammer(*sky.peak), **_PEAK)
    axes.set(xlim=(-2.02, 2.02), ylim=(-1.02, 1.02))
    axes.set_axis_off()


def _hammer(ra: np.ndarray | float, dec: np.ndarray | float) -> tuple[float, float]:
    """From degrees."""
    half_west, north = np.radians(180 - ra) / 2, np.radians(dec)
    scale = np.sqrt(1 + np.cos(north) * np.cos(half_west))
    return 2 * np.cos(north) * np.sin(half_west) / scale, np.sin(north) / scale


def _draw_around_peak(axes: Axes, sky: Posterior) -> AxesImage:
    """Distances and bearings from the peak are true."""
    peak = np.radians(sky.peak)
    distances = np.degrees(angular_separation(*peak, *np.radians(sky.region(0.9))))
    reach = float(np.clip(1.3 * distances[distances < _REACH[1]].max(initial=0), *_REACH))
    east, north = np.meshgrid(*[np.linspace(-reach, reach, _CLOSE)] * 2)
    directions = offset_by(*peak, np.arctan2(east, north), np.radians(np.hypot(east, north)))
    levels = sky.credible_level(*directions)
    image = _draw_levels(axes, levels, (-reach, reach, -reach, reach))
    axes.contour(
        east, north, levels, [0.5, 0.9], colors="k", linewidths=0.6, linestyles=["-", "--"]
    )
    axes.plot(0, 0, **_PEAK)
    axes.invert_xaxis()
    axes.set_xlabel("Degrees east of the peak", size=9)
    axes.set_ylabel("Degrees north", size=9)
    axes.tick_params(labelsize=8)
    return image
