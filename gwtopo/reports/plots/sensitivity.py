"""The figures of a set of injections: the share that is found, and which ones are."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from gwtopo.reports.plots.style import COLOURS, PanelGrid, Spacing, line_look, plain
from gwtopo.strain.sensitivity.amplitudes import fairly_drawn
from gwtopo.strain.sensitivity.efficiency import measured, shares_found
from gwtopo.strain.sensitivity.rates import Rates, chosen_rates, is_found
from gwtopo.strain.sensitivity.summary import natural_amplitude, natural_groups

_LABELS = {
    "snr": "Network SNR",
    "hrss": r"$h_\mathrm{rss}$ (Hz$^{-1/2}$)",
    "distance": "Luminosity distance (Mpc)",
    "chirp_distance": "Chirp distance (Mpc)",
    "chirp_mass": r"Chirp mass ($M_\odot$)",
}

#: Inches: a line of the legend, which lies above the axes.
_LEGEND_LINE = 0.2


def sensitivity_figures(injections: pd.DataFrame, deepest_time: float) -> list[tuple[str, Figure]]:
    """Those of a report, each after its caption."""
    rates = chosen_rates(None, deepest_time)
    if not rates or injections.empty:
        return []
    figures = [("The share found, by SNR", efficiency_figure(injections, rates))]
    lowest = dict([next(iter(rates.items()))])
    if amplitude := fairly_drawn(injections, natural_amplitude(injections)):
        by = natural_groups(injections)
        figure = efficiency_figure(injections, lowest if by else rates, amplitude, by)
        figures.append((f"The share found, by {amplitude.replace('_', ' ')}", figure))
    return [*figures, ("The found and the missed", found_and_missed_figure(injections, rates))]


def efficiency_figure(
    injections: pd.DataFrame, rates: Rates, against: str = "snr", by: str | None = None
) -> Figure:
    """A curve for each rate and group, with its 95 % band."""
    shares = shares_found(injections, rates, against, by)
    values = measured(injections, against)[against]
    curves = shares.groupby(["far_per_hour", *filter(None, [by])])
    axes = _new_axes(len(curves))
    axes.set(ylabel="Share of injections found", ylim=(-0.02, 1.02))
    for number, ((rate, *group), rows) in enumerate(curves):
        ends = rows[[f"{against}_from", f"{against}_to"]].clip(values.min(), values.max())
        label = ", ".join([*map(plain, map(str, group)), rates[rate]])
        look = line_look(number)
        axes.plot(ends.mean(axis=1), rows["share"], "o", label=label, markersize=3, **look)
        axes.fill_between(
            ends.mean(axis=1), rows["low"], rows["high"], color=look["color"], alpha=0.12, lw=0
        )
    _scale(axes, "x", values)
    _add_legend(axes)
    return axes.figure  # type: ignore[return-value]


def found_and_missed_figure(
    injections: pd.DataFrame, rates: Rates, x: str | None = None, y: str | None = None
) -> Figure:
    """Each injection, marked by the lowest of the `rates` at which it is found."""
    y = y or natural_amplitude(injections) or "snr"
    table = measured(injections, y)
    has_masses = "chirp_mass" in table and table["chirp_mass"].nunique() > 1
    x = x or ("chirp_mass" if has_masses else "time")
    table = measured(table, x)
    across = table[x] - np.floor(table[x].min()) if x == "time" else table[x]

    axes = _new_axes(len(rates) + 1)
    size = 20 if len(table) < 500 else 9
    is_left = pd.Series(True, table.index)
    for number, (rate, words) in enumerate(rates.items()):
        is_new = is_left & is_found(table, rate)
        colour = COLOURS[number % len(COLOURS)]
        label = f"{words} ({is_new.sum():,})"
        marker = "os^D"[number % 4]
        axes.scatter(
            across[is_new], table[y][is_new], size, colour, marker=marker, label=label, lw=0
        )
        is_left &= ~is_new
    label = f"Missed ({is_left.sum():,})"
    axes.scatter(across[is_left], table[y][is_left], size, "0.45", marker="x", lw=0.7, label=label)
    _scale(axes, "x", table[x])
    _scale(axes, "y", table[y])
    if x == "time" and len(table):
        axes.set_xlabel(f"Seconds from GPS {np.floor(table[x].min()):.0f}")
    _add_legend(axes)
    return axes.figure  # type: ignore[return-value]


def _new_axes(entries: int) -> Axes:
    """With room for a legend of so many `entries`, in two columns."""
    spacing = Spacing(left=0.9, top=0.2 + _LEGEND_LINE * -(-entries // 2))
    return PanelGrid([4.1], [3.0], spacing).panel(0, 0)


def _add_legend(axes: Axes) -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, fontsize=9)


def _scale(axes: Axes, side: str, values: pd.Series) -> None:
    """Label the `side` "x" or "y". It is logarithmic if the `values` span a factor of ten."""
    axis = axes.xaxis if side == "x" else axes.yaxis
    axis.set_label_text(_LABELS.get(str(values.name), plain(str(values.name))))
    if len(values) and 0 < 10 * values.min() < values.max():
        axes.set(**{f"{side}scale": "log"})
        is_wide = values.max() > 100 * values.min()
        axis.set_major_locator(LogLocator(subs=(1,) if is_wide else (1, 2, 5)))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_locator(NullLocator())
