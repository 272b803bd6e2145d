"""The plots that show how white a run's events are."""

import numpy as np
from matplotlib.axes import Axes

from gwtopo.events.noise.record import WhitenedLevels
from gwtopo.events.settings.config import Config
from gwtopo.reports.plots.sheets import Plot
from gwtopo.reports.plots.style import COLOURS, Look, line_look, mark_look

_NULL: Look = {"color": "black", "linewidth": 0.6}
_BAND: Look = {"color": "0.93", "linewidth": 6, "solid_capstyle": "butt"}
_POWER = "Mean power; white noise has 1"


def whitened_plots(levels: WhitenedLevels, config: Config) -> list[Plot]:
    """The whitened spectrum, and the level by time, beside what the null assumes."""
    frequency = levels.frequency[1:-1]
    by_frequency = levels.by_frequency[:, 1:-1]
    analysed = (frequency >= config.band[0]) & (frequency <= config.band[1])
    highest = by_frequency[:, analysed].max(initial=0)
    scale: dict = {"ylim": (0, max(1.6, 1.1 * highest))}
    if highest > 4:
        scale = {"yscale": "log", "ylim": (0.01, 2 * highest)}

    def draw_spectrum(axes: Axes) -> None:
        axes.axvspan(*config.band, color=_BAND["color"])
        for index, power in enumerate(by_frequency):
            axes.plot(frequency, power, linewidth=0.8, **line_look(index))
        axes.plot(frequency, levels.expected.mean(axis=0)[1:-1], **_NULL)
        axes.set(xscale="log", xlim=frequency[[0, -1]], **scale)
        axes.set(xlabel="Frequency (Hz)", ylabel=_POWER)
        axes.xaxis.set_major_formatter("{x:g}")

    def draw_level(axes: Axes) -> None:
        for index, power in enumerate(levels.by_time):
            axes.plot(levels.time, np.where(power > 0, power, np.nan), **mark_look(index))
        axes.axhline(1, **_NULL)
        axes.set(xlabel="Time (s)", xlim=(0, config.data.duration), ylabel=_POWER, **scale)

    named = list(enumerate(config.data.detectors[: len(COLOURS)]))
    lines = [*((name, line_look(index)) for index, name in named), ("the null", _NULL)]
    marks = [*((name, mark_look(index)) for index, name in named), ("the null", _NULL)]
    return [
        Plot("spectrum", "The whitened spectrum", draw_spectrum, [*lines, ("analysed", _BAND)]),
        Plot("level", "The level by time", draw_level, marks),
    ]
