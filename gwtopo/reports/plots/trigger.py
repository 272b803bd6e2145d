"""The pictures of one trigger: each detector's strain, the seed's volume, and the sky.

Each is a *tile* of one size. A page sets them side by side as far as it has room, and
`trigger_figure` joins them.
"""

import math
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import scipy.fft
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import EngFormatter, MaxNLocator

from gwtopo.reports.paths import without_folders
from gwtopo.reports.plots.style import COLOURS, NotebookFigure, plain, set_panel_title
from gwtopo.spectral.grid import DEFAULT_STEP, Region
from gwtopo.spectral.tapers import rise
from gwtopo.statistics.transients.views import SeedView
from gwtopo.strain.methods.volumes import SeedVolume, Spectrogram, spectrogram
from gwtopo.strain.wording import date_in_words, rate_in_words

if TYPE_CHECKING:
    from gwtopo.strain.sky.posterior import Posterior

#: In inches: a tile, and a line of text above or below the tiles.
_TILE = (4.8, 4.6)
_LINE = 0.24

#: Where a tile's panels lie, in shares of its sides.
_MARGINS: dict = {"left": 0.15, "right": 0.855, "bottom": 0.105, "top": 0.93}

#: Seconds that are shown to either side of a signal, at least.
_AROUND = 0.08

#: The data are shown in the signal's band, widened by this factor at each end.
_WIDER = 1.4

#: So many widths of its view's window are shown around a volume, in time and in frequency.
_AROUND_A_VOLUME = 5.0

#: Waveforms are drawn at so many times their sample rate, or a high tone would seem to beat.
_FINER = 4

#: The legend takes this share of the height of a waveform's panel.
_LEGEND = 0.2

#: Black stands for at least the first power. Above the second, a spectrogram is shaded by
#: amplitude, so that a signal's faint parts show.
_LEAST_DARKEST = 8.0
_LOUD = 100.0

_ZEROS, _SIGNAL = COLOURS[:2]
_DATA = "0.6"
_UNKNOWN = "linen"

Tile = Callable[[FigureBase], None]


@dataclass(frozen=True, eq=False)
class Portrait:
    """All that is drawn of a trigger. Text in the place of a thing says why there is none."""

    trigger: pd.Series
    waveform: pd.DataFrame  #: as from `Method.waveforms`
    volume: SeedVolume | str
    sky: "Posterior | str | None" = None  #: None if it was not asked for

    @property
    def absent(self) -> list[str]:
        """A sentence for each tile that cannot be drawn."""
        things = {"volume": self.volume, "sky map": self.sky}
        reasons = {name: why for name, why in things.items() if isinstance(why, str)}
        return [f"No {name}: {without_folders(why)}." for name, why in reasons.items()]

    @property
    def rate(self) -> int:
        """Of the waveform, in hertz."""
        time = self.waveform.index
        return round((len(time) - 1) / (time[-1] - time[0]))

    def samples(self, column: str) -> pd.Series:
        """One of the waveform's, by seconds from the trigger."""
        first = self.waveform.index[0] - self.trigger["time"]
        return self.waveform[column].set_axis(first + np.arange(len(self.waveform)) / self.rate)


def tiles(portrait: Portrait) -> dict[str, Tile]:
    """By what each one shows."""
    view = _view_of_signal(portrait)
    names = portrait.trigger["detectors"].split(",")
    strains = [_Strain.of(portrait, name, view) for name in names]
    found: dict[str, Tile] = {
        f"{strain.name}: spectrogram with its zeros, reconstruction and residual": partial(
            _draw_detector, portrait, strain, strains
        )
        for strain in strains
    }
    if isinstance(portrait.volume, SeedVolume):
        found["the seed's volume among its zeros"] = partial(_draw_seed, portrait, portrait.volume)
    if not isinstance(portrait.sky, str | None):
        from gwtopo.reports.plots.sky import draw_sky_map  # astropy is slow to import

        found["sky map"] = partial(draw_sky_map, sky=portrait.sky)
    return found


def tile_figure(tile: Tile) -> Figure:
    figure = NotebookFigure(figsize=_TILE)
    tile(figure)
    return figure


def trigger_figure(portrait: Portrait) -> Figure:
    """All the tiles, under the trigger's time and significance."""
    drawn = list(tiles(portrait).values())
    columns = 3 if len(drawn) == 3 or len(drawn) > 4 else 2
    rows = math.ceil(len(drawn) / columns)
    notes = [line for note in portrait.absent for line in textwrap.wrap(note, 60 * columns)]
    heights = [2.4 * _LINE, *[_TILE[1]] * rows, (len(notes) + 0.2) * _LINE]
    figure = NotebookFigure(figsize=(columns * _TILE[0], sum(heights)))
    places = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    for number, tile in enumerate(drawn):
        tile(figure.add_subfigure(places[1 + number // columns, number % columns]))
    figure.suptitle(_title(portrait.trigger), y=1 - 0.3 * _LINE / sum(heights))
    figure.text(0.5, 0.3 * _LINE / sum(heights), plain("\n".join(notes)), ha="center", va="bottom")
    return figure


def _title(trigger: pd.Series) -> str:
    """A reconstruction of noise looks much like one of a faint signal, so a picture must say."""
    measures = f"{date_in_words(trigger['time'])}, SNR {trigger['snr']:,.1f}"
    if np.isfinite(trigger.get("hrss", np.nan)):
        measures += f", hrss {trigger['hrss']:.1e} /√Hz"
    score = f"Score {trigger['score']:,.1f}"
    if np.isnan(trigger["far"]):
        return f"{measures}\n{score}, with no false-alarm rate"
    rate = rate_in_words(trigger["far"], trigger["far_is_limit"])
    verdict = ": confident" if trigger["confident"] else ""
    return f"{measures}\n{score}, false alarms {rate}{verdict}"


def _view_of_signal(portrait: Portrait) -> SeedView:
    """A plain view around the signal, with the window that suits its length and its band."""
    trigger = portrait.trigger
    first, last = portrait.waveform.index[[0, -1]] - trigger["time"]
    margin = max(_AROUND, 0.15 * trigger["duration"])
    start, end = (trigger[name] - trigger["time"] for name in ("tstart", "tend"))
    span = max(start - margin, first), min(end + margin, last)
    band = trigger["fstart"] / _WIDER, min(trigger["fend"] * _WIDER, portrait.rate / 2)
    width = math.sqrt((span[1] - span[0]) / (band[1] - band[0])) / 1.5
    return SeedView("signal", width, band, span, DEFAULT_STEP)


class _Strain(NamedTuple):
    """What is drawn of one detector. The series are by seconds from the trigger."""

    name: str
    plane: Spectrogram
    data: pd.Series  #: in the band that is shown
    rebuilt: pd.Series
    residual: pd.Series  #: in that band
    deviation: float  #: of whitened noise, in that band

    @classmethod
    def of(cls, portrait: Portrait, name: str, view: SeedView) -> "_Strain":
        data, rebuilt = portrait.samples(f"whitened_{name}"), portrait.samples(name)
        frequency = scipy.fft.rfftfreq(len(data), 1 / portrait.rate)
        low, high = view.band
        gain = rise(frequency, 0.8 * low, low) * (1 - rise(frequency, high, 1.2 * high))

        def shown(samples: pd.Series, gain: np.ndarray | float) -> pd.Series:
            count = _FINER * len(samples)
            values = _FINER * scipy.fft.irfft(scipy.fft.rfft(samples.to_numpy()) * gain, count)
            time = samples.index[0] + np.arange(count) / (_FINER * portrait.rate)
            return pd.Series(values, time).truncate(*view.time)

        plane = spectrogram(data, portrait.rate, view, Region(*view.time, *view.band))
        series = shown(data, gain), shown(rebuilt, 1.0), shown(data - rebuilt, gain)
        return cls(name, plane, *series, math.sqrt(np.mean(gain**2)))


def _draw_detector(
    portrait: Portrait, own: _Strain, network: list[_Strain], figure: FigureBase
) -> None:
    """On scales that the whole `network` shares."""
    grid = figure.add_gridspec(3, height_ratios=(2.2, 1.7, 0.9), hspace=0.08, **_MARGINS)
    span = own.plane.region[:2]
    above, middle, below = (figure.add_subplot(grid[row], xlim=span) for row in range(3))
    darkest = max(np.nanmax(each.plane.power, initial=0) for each in network)
    _draw_spectrogram(above, own.plane, darkest)
    set_panel_title(above, f"{plain(own.name)}: SNR {portrait.trigger[f'snr_{own.name}']:,.1f}")

    middle.plot(own.data, color=_DATA, linewidth=0.7, label="data, in this band")
    middle.plot(own.rebuilt, color=_SIGNAL, linewidth=1.1, label="reconstruction")
    highest = 1.05 * np.abs([(each.data, each.rebuilt) for each in network]).max()
    middle.set(ylim=(-highest, highest * (1 + _LEGEND) / (1 - _LEGEND)), ylabel="Whitened strain")
    middle.legend(fontsize=8, loc="upper left", ncols=2, frameon=False, borderpad=0)

    below.axhspan(-2 * own.deviation, 2 * own.deviation, color=_ZEROS, alpha=0.15, linewidth=0)
    below.plot(own.residual, color="0.35", linewidth=0.7)
    highest = max(1.05 * np.abs([each.residual for each in network]).max(), 4 * own.deviation)
    below.set(ylim=(-highest, highest), ylabel="Residual")

    _label_time(below, portrait)
    for axes in (middle, below):
        # One tick to either side of zero, at the highest number of one digit that has room.
        room = -0.9 * axes.get_ylim()[0]
        tick = room - room % 10 ** math.floor(math.log10(room))
        axes.set_yticks([-tick, 0, tick])
    for axes in (above, middle):
        axes.xaxis.set_visible(False)


def _draw_seed(portrait: Portrait, volume: SeedVolume, figure: FigureBase) -> None:
    """The seed's own view, with the cells that the search took."""
    centres, sides = volume.places()
    centres[:, 0] += volume.time - portrait.trigger["time"]
    view = volume.view
    whitened = portrait.samples(f"whitened_{volume.detector}")
    margins = _AROUND_A_VOLUME * np.array([view.width, 1 / view.width])
    known = np.array([whitened.index[[0, -1]] + np.array([view.width, -view.width]), view.band]).T
    lowest, highest = centres.min(axis=0), centres.max(axis=0)
    start, low = np.minimum(np.maximum(lowest - margins, known[0]), lowest - 0.6 * sides)
    end, high = np.maximum(np.minimum(highest + margins, known[1]), highest + 0.6 * sides)
    region = Region(start, end, max(low, 0), min(high, portrait.rate / 2))
    plane = spectrogram(whitened, portrait.rate, view, region)

    axes = figure.add_subplot(figure.add_gridspec(**_MARGINS)[0])
    _draw_spectrogram(axes, plane, np.nanmax(plane.power, initial=0))
    edges = LineCollection(list(outline(centres, sides)), colors=_SIGNAL, linewidths=1.8)
    axes.add_collection(edges, autolim=False)
    _label_time(axes, portrait)
    kind = f"{1000 * view.width:g} ms window"
    if view.chirp_mass:
        kind = f"de-chirped for {view.chirp_mass:g} M☉"
    set_panel_title(axes, f"Volume in {plain(volume.detector)}: {kind}")


def outline(centres: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """``(edges, 2, 2)``: those sides of some cells of one lattice that no two of them share."""
    places = np.rint((centres - centres[0]) / sides).astype(int)
    halves = np.array([(1, 0), (0, 1), (-1, 0), (0, -1)])
    all_middles = np.reshape(2 * np.unique(places, axis=0)[:, None] + halves, (-1, 2))
    middles, cells = np.unique(all_middles, axis=0, return_counts=True)
    middles = middles[cells == 1]
    along = 1 - middles % 2  # a side runs along the axis in which it is level with the centres
    return centres[0] + np.stack([middles - along, middles + along], axis=1) * sides / 2


def _draw_spectrogram(axes: Axes, plane: Spectrogram, darkest: float) -> None:
    darkest = max(darkest, _LEAST_DARKEST)
    shades: dict = {"cmap": "Greys", "norm": PowerNorm(1 if darkest < _LOUD else 0.5, 0, darkest)}
    image = axes.imshow(plane.power.T, origin="lower", aspect="auto", extent=plane.extent, **shades)
    dot_size = np.clip(50 / math.sqrt(len(plane.zeros) + 1), 0.8, 6)  # the more, the smaller
    axes.plot(*plane.zeros.T, ".", color=_ZEROS, markersize=dot_size, markeredgewidth=0)
    axes.set(xlim=plane.region[:2], ylim=plane.region[2:], ylabel="Frequency (Hz)")
    axes.set_facecolor(_UNKNOWN)
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    bar = axes.inset_axes((1.02, 0, 0.03, 1))
    ticks = MaxNLocator(3, steps=[1, 2, 5, 10])
    axes.figure.colorbar(image, cax=bar, ticks=ticks, format=EngFormatter(sep=""))
    bar.tick_params(labelsize=8, pad=1)
    bar.set_ylabel("Power over the noise's", size=8, labelpad=2)


def _label_time(axes: Axes, portrait: Portrait) -> None:
    axes.set_xlabel(f"Seconds from GPS {portrait.trigger['time']:.3f}")
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
