"""Pictures of one series: its zeros and volumes, its diagram, and its reconstruction."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from gwtopo.reports.plots.style import COLOURS, DASHES, new_figure, plain
from gwtopo.series.masks import MaskedSpectrogram

_MOST_NUMBERED = 6
_PALETTE = (COLOURS[1], COLOURS[0], *COLOURS[2:])
_BADGE = {"boxstyle": "circle,pad=0.2", "facecolor": "white", "linewidth": 1.2}


@dataclass(frozen=True, eq=False)
class Panel:
    title: str
    block: MaskedSpectrogram
    sample_rate: float
    start: float = 0.0  #: the time of the first sample, on the axis
    span: tuple[float, float] | None = None  #: the times to show

    def physical(self, points: np.ndarray) -> np.ndarray:
        rate = self.sample_rate
        return self.block.stft.grid.physical_points(points) * (1 / rate, rate) + (self.start, 0)


def _badge(axes: Axes, number: int, place: np.ndarray, offset: tuple[int, int]) -> None:
    box = _BADGE | {"edgecolor": _PALETTE[number - 1]}
    text: dict = {"textcoords": "offset points", "ha": "center", "va": "center", "size": 9}
    axes.annotate(str(number), tuple(place), offset, bbox=box, **text)


def draw_spectrogram(axes: Axes, panel: Panel, colour_bar: bool = True) -> None:
    block = panel.block
    grid = block.stft.grid
    decibels = 10 * np.log10(block.power.T / block.noise_power + 1e-6)
    extent = tuple(panel.physical(np.array([(0, 0), grid.shape]) * grid.step).T.ravel())
    shades: dict = {"cmap": "Greys", "vmin": -5, "vmax": max(15, decibels.max() + 3)}
    image = axes.imshow(decibels, origin="lower", aspect="auto", extent=extent, **shades)

    dot_size = np.clip(80 / np.sqrt(len(block.zeros) + 1), 0.8, 3)  # the more, the smaller
    axes.plot(*panel.physical(block.zeros).T, ".", color="black", markersize=dot_size)
    for number, volume in enumerate(block.volumes, 1):
        edges = panel.physical(volume.outline())
        colour = _PALETTE[min(number - 1, _MOST_NUMBERED)]
        axes.add_collection(LineCollection(list(edges), colors=colour, linewidths=1.6))
        if number <= _MOST_NUMBERED:
            corners = edges[:, 0]
            earliest = corners[np.argmin(corners[:, 0])]
            _badge(axes, number, earliest, (6, 14))

    times, frequencies = panel.physical(np.reshape(block.stft.box, (2, 2)).T).T
    axes.set(xlim=panel.span or tuple(times), ylim=tuple(frequencies))
    axes.set_ylabel("Frequency (Hz)")
    if colour_bar:
        axes.figure.colorbar(image, ax=axes, label="Power over the noise's mean (dB)", pad=0.01)


def draw_waveform(axes: Axes, panel: Panel) -> None:
    shown = panel.block.in_band()
    rebuilt = panel.block.waveform()
    time = panel.start + np.arange(len(shown)) / panel.sample_rate
    axes.plot(time, shown.real, color="0.7", linewidth=0.6, label="data")
    axes.plot(time, rebuilt.real, color="black", linewidth=1, label="reconstruction")
    axes.set(xlabel="Time (s)", ylabel="Amplitude", xlim=panel.span or (time[0], time[-1]))


def _draw_diagram(axes: Axes, panel: Panel) -> None:
    diagram = panel.block.holes.diagram()
    volumes = panel.block.volumes[:_MOST_NUMBERED]
    pairs = [(v.birth, v.death) for v in volumes if np.isfinite(v.birth)]
    top = 1.1 * max([1.2, *(death for _, death in pairs)])
    axes.plot([0, top], [0, top], color="0.6", linewidth=0.8)
    axes.plot(*diagram.T, ".", color="0.45", markersize=3)
    for number, pair in enumerate(pairs, 1):
        axes.plot(*pair, "o", color=_PALETTE[number - 1], markersize=5)
        _badge(axes, number, np.array(pair), (12 if number % 2 else -12, 6))
    axes.set(xlim=(0, min(top, 2)), ylim=(0, top), xlabel="Birth radius", ylabel="Death radius")


def _draw_sizes(axes: Axes, panel: Panel) -> None:
    volumes = [v for v in panel.block.volumes[:_MOST_NUMBERED] if len(v.sizes)]
    end = 1.15 * max([0.15, *(volume.sizes[-1, 0] for volume in volumes)])
    for index, volume in enumerate(volumes):
        steps = np.vstack([volume.sizes, (end, 1)]).T
        style: dict = {"color": _PALETTE[index], "linestyle": DASHES[index % len(DASHES)]}
        axes.step(*steps, where="post", label=str(index + 1), **style)
        size = volume.sizes[volume.sizes[:, 0] < max(volume.bandwidth, 1e-12)][-1, 1]
        axes.plot(volume.bandwidth, size, "o", color=_PALETTE[index])
    axes.set(xlabel="Bandwidth (dots: chosen)", ylabel="Triangles in the volume", yscale="log")
    if volumes:
        axes.legend(fontsize=8, ncols=2)


def inspection_figure(panel: Panel) -> Figure:
    figure = new_figure(11, 6.2)
    (plane, diagram), (waveform, sizes) = figure.subplots(
        2, 2, width_ratios=(2.4, 1), height_ratios=(1.6, 1)
    )
    draw_spectrogram(plane, panel)
    draw_waveform(waveform, panel)
    waveform.legend(loc="upper left", fontsize=8, ncols=2)
    _draw_diagram(diagram, panel)
    _draw_sizes(sizes, panel)
    count = len(panel.block.volumes)
    figure.suptitle(f"{plain(panel.title)}: {count or 'no'} volume{'s' * (count != 1)}")
    return figure
