"""A run's loudest events, as shapes that the report's page sets in SVG.

A browser draws them, at whatever size its screen has. Matplotlib would take longer over their many
panels than over all the other figures of a report.

Places are in the units of the SVG, from its top left corner. The template ``gallery.html`` gives
the shapes their look.
"""

import io
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from matplotlib.image import imsave
from matplotlib.ticker import MaxNLocator

from gwtopo.errors import InputError
from gwtopo.events.results import Results
from gwtopo.events.waveforms import WhitenedEvents
from gwtopo.reports.plots.spectrograms import Panel, numbered_corner, shades, volume_colour

GALLERY_SIZE = 3
_MOST_DETECTORS = 4

#: An image or a line keeps at most this many steps along each axis, which no screen would resolve.
_RESOLUTION = 1000

Range = tuple[float, float]


class Box(NamedTuple):
    left: float
    top: float
    width: float
    height: float


#: The frames of one detector among several. A lone detector's are wider.
_PLANE = Box(left=28, top=22, width=256, height=150)
_WAVEFORM = Box(left=28, top=184, width=256, height=76)
_LONE_WIDTH = 440

_DIGIT_WIDTH = 7
_TICK_SPACING = 22  # the least, from one label to the one above it


class Tick(NamedTuple):
    place: float
    label: str


@dataclass(frozen=True)
class Frame:
    """A box in the picture, and the ranges of time and of the other quantity that it shows."""

    box: Box
    times: Range
    values: Range

    def x(self, time: np.ndarray) -> np.ndarray:
        first, last = self.times
        return self.box.left + self.box.width * (time - first) / (last - first)

    def y(self, value: np.ndarray) -> np.ndarray:
        low, high = self.values
        return self.box.top + self.box.height * (high - value) / (high - low)

    def places(self, points: np.ndarray) -> np.ndarray:
        """Where ``(..., 2)`` pairs of a time and a value lie."""
        return np.stack([self.x(points[..., 0]), self.y(points[..., 1])], axis=-1)

    def holds(self, points: np.ndarray) -> np.ndarray:
        """Which of ``(..., 2)`` pairs of a time and a value are shown."""
        lowest, highest = np.transpose([self.times, self.values])
        return np.all((lowest <= points) & (points <= highest), axis=-1)

    def time_ticks(self) -> list[Tick]:
        _, labels = _round_numbers(self.times, most_steps=8)
        fitting = self.box.width // (_DIGIT_WIDTH * (max(map(len, labels)) + 2))
        times, labels = _round_numbers(self.times, most_steps=int(np.clip(fitting, 2, 8)))
        return list(map(Tick, self.x(times), labels))

    def value_ticks(self) -> list[Tick]:
        values, labels = _round_numbers(
            self.values, most_steps=int(self.box.height // _TICK_SPACING)
        )
        return list(map(Tick, self.y(values), labels))


@dataclass(frozen=True)
class Outline:
    """The edge of one volume."""

    number: int
    colour: str
    path: str
    badge: tuple[float, float] | None  #: the corner beside which to put its number


@dataclass(frozen=True)
class DetectorPicture:
    """One detector's spectrogram, above its waveform. A path is the ``d`` of an SVG element."""

    title: str
    plane: Frame
    image: bytes  #: a PNG of the power
    image_box: Box
    zeros: str  #: a path of dots
    dot_size: float
    outlines: list[Outline]
    waveform: Frame
    data: str  #: a path
    reconstruction: str  #: a path


@dataclass(frozen=True)
class EventPicture:
    title: str
    detectors: list[DetectorPicture]

    @property
    def width(self) -> float:
        """Of the picture of each detector, with room for half of its last label of time."""
        box = self.detectors[0].plane.box
        return box.left + box.width + 2.5 * _DIGIT_WIDTH


def gallery(results: Results) -> list[EventPicture] | str:
    """The loudest events, or the reason why they cannot be drawn."""
    try:
        whitened = WhitenedEvents(results)
        pictures = []
        for row in _loudest(results):
            label = {None: "no label", 0: "labelled noise", 1: "labelled signal"}[row["label"]]
            title = f"{row['id']}: score {row['score']:.1f}, p = {row['p_value']:.2g}, {label}"
            pictures.append(event_picture(_detectors(whitened, row["id"]), title))
    except InputError as error:
        return str(error)
    return pictures


def _loudest(results: Results) -> list[dict]:
    """Their rows. Arrow could sort them too, but its functions are slow to import."""
    table = results.table(["id", "label", "score", "p_value"])
    order = np.argsort(-table["score"].to_numpy(), kind="stable")
    return [table.slice(row, 1).to_pylist()[0] for row in order[:GALLERY_SIZE]]


def _detectors(whitened: WhitenedEvents, name: str) -> list[Panel]:
    data = whitened.config.data
    (event,) = whitened.events([name])
    return [
        Panel(detector, whitened.block(x), data.sample_rate, span=whitened.view.time)
        for detector, x in zip(data.detectors[:_MOST_DETECTORS], event, strict=False)
    ]


def event_picture(panels: list[Panel], title: str) -> EventPicture:
    """One event, with all its detectors on the same scales."""
    waveforms = [np.real([panel.block.in_band(), panel.block.waveform()]) for panel in panels]
    reach = 1.1 * float(np.abs(waveforms).max()) or 1.0
    plane, waveform = _frames(panels, (-reach, reach))
    detectors = [
        _detector_picture(panel, both, plane, waveform)
        for panel, both in zip(panels, waveforms, strict=True)
    ]
    return EventPicture(title, detectors)


def _frames(panels: list[Panel], amplitudes: Range) -> list[Frame]:
    """Those of the plane and of the waveform, moved to the right by the width of their labels."""
    first = panels[0]
    frames = [
        Frame(_PLANE, first.times, first.frequencies),
        Frame(_WAVEFORM, first.times, amplitudes),
    ]
    digits = max(len(tick.label) for frame in frames for tick in frame.value_ticks())
    left = _PLANE.left + digits * _DIGIT_WIDTH
    width = _PLANE.width if len(panels) > 1 else _LONE_WIDTH
    return [replace(frame, box=frame.box._replace(left=left, width=width)) for frame in frames]


def _detector_picture(
    panel: Panel, waveforms: np.ndarray, plane: Frame, waveform: Frame
) -> DetectorPicture:
    """`waveforms` are the data and the reconstruction, as ``(2, samples)``."""
    image, image_box = _image(panel, plane)
    zeros = panel.physical(panel.block.zeros)
    time = panel.start + np.arange(waveforms.shape[1]) / panel.sample_rate
    return DetectorPicture(
        title=panel.title,
        plane=plane,
        image=image,
        image_box=image_box,
        zeros="".join(f"M{place}h0" for place in _pairs(plane.places(zeros[plane.holds(zeros)]))),
        dot_size=0.85 * panel.dot_size,
        outlines=_outlines(panel, plane),
        waveform=waveform,
        data=_line(waveform, time, waveforms[0]),
        reconstruction=_line(waveform, time, waveforms[1]),
    )


def _image(panel: Panel, plane: Frame) -> tuple[bytes, Box]:
    """The cells that the frame shows, as a PNG, and the box that they fill."""
    decibels = panel.decibels()
    first_time, last_time, lowest, highest = panel.extent
    frequencies = np.linspace(lowest, highest, decibels.shape[0] + 1)
    times = np.linspace(first_time, last_time, decibels.shape[1] + 1)
    rows = _edges_of_pixels(frequencies, plane.values)
    columns = _edges_of_pixels(times, plane.times)

    shown = decibels[rows[0] : rows[-1], columns[0] : columns[-1]]
    pixels = shown.reshape(len(rows) - 1, rows.step, len(columns) - 1, columns.step)
    png = io.BytesIO()
    imsave(png, pixels.mean(axis=(1, 3)), format="png", origin="lower", **shades(decibels))

    left, right = plane.x(times[[columns[0], columns[-1]]])
    bottom, top = plane.y(frequencies[[rows[0], rows[-1]]])
    return png.getvalue(), Box(left, top, right - left, bottom - top)


def _edges_of_pixels(edges: np.ndarray, shown: Range) -> range:
    """Which of the cells' `edges` bound the pixels that cover `shown`, with one to spare."""
    first, last = np.searchsorted(edges, shown)
    cells_in_pixel = max(math.ceil((last - first) / _RESOLUTION), 1)
    start = max(first - 2, 0)
    stop = min(last + cells_in_pixel + 1, len(edges))
    return range(start, stop, cells_in_pixel)


def _outlines(panel: Panel, plane: Frame) -> list[Outline]:
    outlines = []
    for number, volume in enumerate(panel.block.volumes, 1):
        edges = panel.physical(volume.outline())
        starts, ends = plane.places(edges).swapaxes(0, 1)
        path = "".join(map("M{} {}".format, _pairs(starts), _pairs(ends)))
        corner = numbered_corner(number, edges)
        badge = None if corner is None or not plane.holds(corner) else tuple(plane.places(corner))
        outlines.append(Outline(number, volume_colour(number), path, badge))
    return outlines


def _line(frame: Frame, time: np.ndarray, values: np.ndarray) -> str:
    """A path through the samples that are shown. Of very many, it keeps the peaks and troughs."""
    first, last = np.searchsorted(time, frame.times)
    shown = slice(max(first - 1, 0), last + 1)
    time = time[shown]
    values = values[shown]
    if len(values) > 2 * _RESOLUTION:
        starts = np.linspace(0, len(values), _RESOLUTION, endpoint=False).astype(int)
        troughs = np.minimum.reduceat(values, starts)
        peaks = np.maximum.reduceat(values, starts)
        time = np.repeat(time[starts], 2)
        values = np.column_stack([troughs, peaks]).ravel()
    return "M" + " ".join(_pairs(frame.places(np.column_stack([time, values]))))


def _pairs(places: np.ndarray) -> list[str]:
    return [f"{x:.2f},{y:.2f}" for x, y in places.tolist()]


def _round_numbers(within: Range, most_steps: int) -> tuple[np.ndarray, list[str]]:
    """Evenly spaced values for ticks, and their labels."""
    low, high = within
    values = np.asarray(MaxNLocator(most_steps, steps=[1, 2, 5, 10]).tick_values(low, high))
    step = values[1] - values[0]
    values = values[(low - 1e-6 * step <= values) & (values <= high + 1e-6 * step)]
    decimals = max(-math.floor(math.log10(step) + 1e-6), 0)
    return values, [f"{value:z.{decimals}f}".replace("-", "\N{MINUS SIGN}") for value in values]
