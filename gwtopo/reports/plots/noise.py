"""The figure that shows how white a run's events are."""

import numpy as np
from matplotlib.figure import Figure

from gwtopo.events.noise.record import WhitenedLevels
from gwtopo.events.settings.config import Config
from gwtopo.reports.plots.style import COLOURS, PanelGrid, Spacing, set_panel_title


def whitened_figure(levels: WhitenedLevels, config: Config) -> Figure:
    """The whitened spectrum, and the level by time, beside what the null assumes."""
    grid = PanelGrid([5.1, 2.5], [2.6], Spacing(between_columns=0.45))
    by_frequency = grid.panel(0, 0)
    by_time = grid.panel(0, 1)
    by_time.sharey(by_frequency)
    by_time.tick_params(labelleft=False)
    by_frequency.axvspan(*config.band, color="0.93", label="analysed band")
    frequency = levels.frequency[1:-1]
    for index, detector in enumerate(config.data.detectors):
        colour = COLOURS[index % len(COLOURS)]
        label = detector if index < len(COLOURS) else None
        by_frequency.plot(frequency, levels.by_frequency[index, 1:-1], c=colour, lw=1, label=label)
        measured = np.where(levels.by_time[index] > 0, levels.by_time[index], np.nan)
        by_time.plot(levels.time, measured, "o-", color=colour, linewidth=1, markersize=3)
    assumed: dict = {"color": "black", "linestyle": "--", "linewidth": 1}
    by_frequency.plot(frequency, levels.expected.mean(axis=0)[1:-1], label="the null", **assumed)
    by_time.axhline(1, **assumed)

    analysed = (frequency >= config.band[0]) & (frequency <= config.band[1])
    highest = levels.by_frequency[:, 1:-1][:, analysed].max(initial=0)
    if highest > 4:
        by_frequency.set(yscale="log", ylim=(0.01, 2 * highest))
    else:
        by_frequency.set(ylim=(0, max(1.6, 1.1 * highest)))
    by_frequency.set(xscale="log", xlim=frequency[[0, -1]])
    set_panel_title(by_frequency, "The whitened spectrum", size=12)
    by_frequency.set(xlabel="Frequency (Hz)", ylabel="Mean power; white noise has 1")
    by_frequency.xaxis.set_major_formatter("{x:g}")
    by_frequency.legend(fontsize=8, ncols=5, loc="upper left")
    by_time.set(xlabel="Time (s)", xlim=(0, config.data.duration))
    set_panel_title(by_time, "The level by time", size=12)
    return grid.figure
