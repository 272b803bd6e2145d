"""Pictures of one series: its zeros and volumes, its diagram, and its reconstruction."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from gwtopo.events.scoring import ScoringVolume
from gwtopo.reports.plots.style import COLOURS, DASHES, new_figure, plain, set_panel_title
from gwtopo.series.masks import MaskedSpectrogram
from gwtopo.topology.selection import Volume

MOST_NUMBERED = 6
PALETTE = (COLOURS[1], COLOURS[0], *COLOURS[2:])
_BADGE = {"boxstyle": "circle,pad=0.2", "facecolor": "white", "linewidth": 1.2}
_SILENCE = "aliceblue"

#: With more cells along a side, a pixel may hold several, and must average them.
_MOST_SHARP = 400

#: From points ``(u, v)`` to seconds and hertz.
_Coordinates = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Panel:
    """One series. Its block has any silences cut out, and the picture puts them back."""

    title: str
    block: MaskedSpectrogram
    sample_rate: float
    start: float = 0.0  #: the time of the first sample, silent or not
    span: tuple[float, float] | None = None  #: the times to show
    waveform: np.ndarray | None = None  #: the reconstruction, if not that of the block's volumes
    scoring: ScoringVolume | None = None  #: for an event

    def times(self, samples: np.ndarray) -> np.ndarray:
        """In seconds, of places in the block."""
        starts, ends = self.block.series.stretches.T
        joined_ends = np.cumsum(ends - starts)
        stretch = np.searchsorted(joined_ends[:-1], samples, side="right")
        return self.start + (samples + (ends - joined_ends)[stretch]) / self.sample_rate

    def physical(self, points: np.ndarray) -> np.ndarray:
        """Points ``(u, v)`` on the last axis, in seconds and hertz."""
        samples, cycles = np.moveaxis(self.block.stft.grid.physical_points(points), -1, 0)
        return np.stack([self.times(samples), cycles * self.sample_rate], axis=-1)

    @property
    def silences(self) -> np.ndarray:
        """The start and the end of each that lies within the block, in seconds."""
        edges = self.block.series.stretches.ravel()[1:-1]
        return self.start + edges.reshape(-1, 2) / self.sample_rate


def draw_badge(axes: Axes, number: int, place: np.ndarray, offset: tuple[int, int]) -> None:
    box = _BADGE | {"edgecolor": PALETTE[number - 1]}
    text: dict = {"textcoords": "offset points", "ha": "center", "va": "center", "size": 9}
    axes.annotate(str(number), tuple(place), offset, bbox=box, **text)


def draw_plane(
    axes: Axes, level: np.ndarray, zeros: np.ndarray, step: float, physical: _Coordinates
) -> ScalarMappable:
    """`level` is the power of each cell over the noise's mean, and `step` the side of a cell."""
    decibels = 10 * np.log10(level.T + 1e-6)
    times, frequencies = (
        physical(np.outer(np.arange(cells + 1) * step, (1, 1)))[:, axis]
        for axis, cells in enumerate(level.shape)
    )
    shades: dict = {"cmap": "Greys", "vmin": -5, "vmax": max(15, decibels.max() + 3)}
    image = axes.pcolorfast(times, frequencies, decibels, **shades)
    image.set(interpolation="antialiased" if max(level.shape) > _MOST_SHARP else "nearest")
    dot_size = np.clip(80 / np.sqrt(len(zeros) + 1), 0.8, 3)  # the more, the smaller
    axes.plot(*physical(zeros).T, ".", color="black", markersize=dot_size)
    axes.set_ylabel("Frequency (Hz)")
    return image


def _cover_silences(axes: Axes, panel: Panel) -> None:
    for start, end in panel.silences:
        axes.axvspan(start, end, facecolor=_SILENCE, linewidth=0, zorder=2.2)


def draw_scoring_volume(axes: Axes, scoring: ScoringVolume) -> None:
    """In a de-chirped view, all of a binary's chirp stands at the time of its merger."""
    grid = scoring.grid
    draw_plane(axes, scoring.power, scoring.zeros, grid.step, grid.physical_points)
    edges = grid.physical_points(scoring.volume.outline())
    axes.add_collection(LineCollection(list(edges), colors=PALETTE[0], linewidths=1.6))
    box = grid.physical_boxes(np.array(grid.box))
    axes.set(xlim=tuple(box[:2]), ylim=tuple(box[2:]), xlabel="Time (s)")
    set_panel_title(axes, f"Score: {plain(scoring.title)}", size=10)


def draw_spectrogram(axes: Axes, panel: Panel, colour_bar: bool = True) -> None:
    block = panel.block
    level = block.power / block.noise_power
    image = draw_plane(axes, level, block.zeros, block.stft.grid.step, panel.physical)
    _cover_silences(axes, panel)
    for number, volume in enumerate(block.volumes, 1):
        edges = panel.physical(volume.outline())
        colour = PALETTE[min(number - 1, MOST_NUMBERED)]
        axes.add_collection(LineCollection(list(edges), colors=colour, linewidths=1.6))
        if number <= MOST_NUMBERED:
            corners = edges[:, 0]
            earliest = corners[np.argmin(corners[:, 0])]
            draw_badge(axes, number, earliest, (6, 14))

    times, frequencies = panel.physical(np.reshape(block.stft.box, (2, 2)).T).T
    axes.set(xlim=panel.span or tuple(times), ylim=tuple(frequencies))
    if colour_bar:
        axes.figure.colorbar(image, ax=axes, label="Power over the noise's mean (dB)", pad=0.01)


def draw_waveform(axes: Axes, panel: Panel) -> None:
    shown = panel.block.in_band()
    rebuilt = panel.block.waveform() if panel.waveform is None else panel.waveform
    time = panel.times(np.arange(len(shown)))
    _cover_silences(axes, panel)
    axes.plot(time, shown.real, color="0.7", linewidth=0.6, label="data")
    axes.plot(time, rebuilt.real, color="black", linewidth=1, label="reconstruction")
    axes.set(xlabel="Time (s)", ylabel="Amplitude", xlim=panel.span or (time[0], time[-1]))


def draw_diagram(
    axes: Axes, diagram: np.ndarray, volumes: list[Volume], numbered: bool = True
) -> None:
    """The birth and death of all holes, with those of the first few `volumes` in their colours."""
    pairs = [(v.birth, v.death) for v in volumes[:MOST_NUMBERED] if np.isfinite(v.birth)]
    top = 1.1 * max([1.2, *(death for _, death in pairs)])
    axes.plot([0, top], [0, top], color="0.6", linewidth=0.8)
    axes.plot(*diagram.T, ".", color="0.45", markersize=3)
    for number, pair in enumerate(pairs, 1):
        axes.plot(*pair, "o", color=PALETTE[number - 1], markersize=5)
        if numbered:
            draw_badge(axes, number, np.array(pair), (12 if number % 2 else -12, 6))
    axes.set(xlim=(0, min(top, 2)), ylim=(0, top), xlabel="Birth radius", ylabel="Death radius")


def _draw_sizes(axes: Axes, panel: Panel) -> None:
    volumes = [v for v in panel.block.volumes[:MOST_NUMBERED] if len(v.sizes)]
    end = 1.15 * max([0.15, *(volume.sizes[-1, 0] for volume in volumes)])
    for index, volume in enumerate(volumes):
        steps = np.vstack([volume.sizes, (end, 1)]).T
        style: dict = {"color": PALETTE[index], "linestyle": DASHES[index % len(DASHES)]}
        axes.step(*steps, where="post", label=str(index + 1), **style)
        size = volume.sizes[volume.sizes[:, 0] < max(volume.bandwidth, 1e-12)][-1, 1]
        axes.plot(volume.bandwidth, size, "o", color=PALETTE[index])
    axes.set(xlabel="Bandwidth (dots: chosen)", ylabel="Triangles in the volume", yscale="log")
    if volumes:
        axes.legend(fontsize=8, ncols=2)
    else:
        axes.set_axis_off()


def inspection_figure(panel: Panel) -> Figure:
    figure = new_figure(14 if panel.scoring else 11, 6.2)
    widths = (2.4, 1, 1.15) if panel.scoring else (2.4, 1)
    layout = figure.add_gridspec(2, len(widths), width_ratios=widths, height_ratios=(1.6, 1))
    plane, diagram, waveform, sizes = (figure.add_subplot(layout[k]) for k in np.ndindex(2, 2))
    draw_spectrogram(plane, panel)
    draw_waveform(waveform, panel)
    waveform.legend(loc="upper left", fontsize=8, ncols=2)
    draw_diagram(diagram, panel.block.holes.diagram(), panel.block.volumes)
    _draw_sizes(sizes, panel)
    count = len(panel.block.volumes)
    found = [f"{count} volume{'s' * (count != 1)}"] if count else []
    if panel.scoring:
        draw_scoring_volume(figure.add_subplot(layout[:, 2]), panel.scoring)
        found.append(f"scored by a volume in {panel.scoring.title}")
    figure.suptitle(plain(f"{panel.title}: {'; '.join(found) or 'no volumes'}"))
    return figure
