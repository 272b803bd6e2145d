"""A measure against the values of a swept setting."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gwtopo.reports.plots.sheets import Plot, Sheet
from gwtopo.reports.plots.style import line_look, mark_look, plain

#: Positive values whose largest is so many times their least get a logarithmic axis.
_WIDE_RANGE = 20

#: The values are the ticks, unless two lie within this share of the axis.
_TICK_ROOM = 0.1


def sweep_figure(
    table: pd.DataFrame, keys: Sequence[str], measure: str = "auc", label: str = "AUC"
) -> Figure:
    """`measure`, from ``low`` to ``high``, against the first of `keys`.

    `table` has a row for each run. Each combination of the other keys' values has a line.
    """
    across, *others = keys
    names = [", ".join(f"{key} = {row[key]}" for key in others) for row in table.to_dict("records")]
    lines = list(dict.fromkeys(names))
    looks = [line_look(index) | mark_look(index) for index in range(len(lines))]

    texts = [str(value) for value in table[across]]
    places = pd.to_numeric(pd.Series(texts), errors="coerce").to_numpy(float)
    words = [] if np.isfinite(places).all() else list(dict.fromkeys(texts))
    if words:
        places = np.array([words.index(text) for text in texts])
        looks = [look | {"linestyle": "none"} for look in looks]

    def draw(axes: Axes) -> None:
        if not words:
            _set_scale(axes, np.unique(places))
        values, lows, highs = table[[measure, "low", "high"]].to_numpy(float).T
        for line, look in zip(lines, looks, strict=True):
            rows = [row for row in np.argsort(places) if names[row] == line]
            axes.plot(places[rows], values[rows], **look)
            axes.vlines(places[rows], lows[rows], highs[rows], look["color"], linewidth=0.8)
        axes.set(xlabel=plain(across), ylabel=plain(label))

    legend = list(zip(lines, looks, strict=True)) if others else []
    return Sheet([Plot("sweep", "With 95 % intervals", draw, legend, places=words)]).figure


def _set_scale(axes: Axes, values: np.ndarray) -> None:
    is_wide = values[0] > 0 and values[-1] >= _WIDE_RANGE * values[0]
    axes.set_xscale("log" if is_wide else "linear")
    steps = np.diff(np.log(values) if is_wide else values)
    if np.all(steps >= _TICK_ROOM * steps.sum()):
        axes.set_xticks(values, [f"{value:g}" for value in values])
        axes.minorticks_off()
