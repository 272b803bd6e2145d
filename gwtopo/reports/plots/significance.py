"""A search's triggers against its background: by score, and by false-alarm rate."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, LogLocator, NullLocator
from scipy.special import gammainccinv, gammaincinv, ndtr, pdtrik

from gwtopo.reports.plots.style import COLOURS, PanelGrid, Spacing
from gwtopo.strain.config import YEAR
from gwtopo.strain.results import Results

#: The first so many triggers are drawn one by one, and the rest at so many more places.
_MOST_POINTS = 400

#: Scores are drawn to scale if none is further from zero. Otherwise the axis is
#: logarithmic beyond about the second.
_MOST_LINEAR = 50.0
_LINEAR_WIDTH = 10.0

#: The grey of the band at each number of standard deviations.
_BANDS = {3: "0.93", 2: "0.85", 1: "0.75"}

#: The lowest count that the plot of rates shows.
_LEAST_COUNT = 0.7

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

_BLUE, _ORANGE = COLOURS[:2]


def significance_figure(results: Results, background: pd.DataFrame) -> Figure:
    """`background` is as from `Background.curve`."""
    figure, axes = _counting_axes(results, right=0.75)
    if not results.background_time:
        return figure
    found = results.triggers.dropna(subset="far")["score"].to_numpy()
    # Slid glitches may score far below zero, where there is no trigger to compare them with.
    background = background[background["score"] >= min(found.min(initial=np.inf) - 1, 0)]
    scores, expected = background["score"].to_numpy(), background["expected"].to_numpy()
    steps: dict = {"drawstyle": "steps-post"}  # the tail has few triggers, far apart
    axes.plot(scores, expected, color="0.3", **steps, label=f"background: {results.background}")
    if "expected_exclusive" in background:
        expected = background["expected_exclusive"].to_numpy()
        label = "the same, without the confident triggers"
        axes.plot(scores[expected > 0], expected[expected > 0], "--", c=_BLUE, **steps, label=label)
    low, high = (np.ceil(pdtrik(share, expected)) for share in (0.025, 0.975))
    shade: dict = {"color": "0.88", "linewidth": 0, "zorder": 0}
    axes.fill_between(scores, low, high, step="post", label="95 % Poisson range", **shade)
    if len(found):
        rank = _ranks(len(found))
        axes.plot(found[rank - 1], rank, "o", color=_ORANGE, markersize=4, label="foreground")

    axes.set(xlabel="Score", ylabel=f"Triggers at least this loud, in {results.live_time:,.0f} s")
    lowest, highest = axes.get_ylim()
    axes.set_ylim(min(lowest, 0.09), max(highest, 11))  # so that there are ticks
    if np.abs(np.r_[scores, found]).max(initial=0) > _MOST_LINEAR:
        _compress_scores(axes)
    years = results.live_time / YEAR
    conversions = (lambda count: np.divide(count, years), lambda rate: np.multiply(rate, years))
    rates = axes.secondary_yaxis("right", conversions)
    rates.set_ylabel("False alarms a year")
    _tick_powers_of_ten(rates.yaxis)
    _add_legend(axes, results, 2, "In one detector, glitches stand out as signals do")
    return figure


def _compress_scores(axes: Axes) -> None:
    """One loud signal must not squeeze the background into a line, and scores may be negative."""
    axes.set_xscale("asinh", linear_width=_LINEAR_WIDTH)
    axes.autoscale_view(scaley=False)
    lowest, highest = axes.get_xlim()
    digits = (1, 2, 5) if lowest > -_MOST_LINEAR and highest < 1000 else (1,)
    above = np.outer(10 ** np.arange(1, 9), digits).ravel()
    ticks = [*-above[::-1], 0, *above]
    axes.xaxis.set(major_locator=FixedLocator(ticks), minor_locator=NullLocator())
    axes.xaxis.set_major_formatter(_label)


def ifar_figure(results: Results) -> Figure:
    """How many triggers have each inverse false-alarm rate or more, and how many noise gives."""
    figure, axes = _counting_axes(results, right=0.25)
    if not results.background_time:
        return figure
    years = results.live_time / YEAR
    rated = results.triggers.dropna(subset="far")
    ifar = 1 / (rated["far"] * YEAR)
    most = max(len(rated), 10)
    span = np.array([min(years / most, ifar.to_numpy().min(initial=np.inf)) / 2, 100 * years])
    span[1] = 3 * max(span[1], results.deepest_time / YEAR, ifar.to_numpy().max(initial=0))
    axes.set(xscale="log", xlim=span, ylim=(_LEAST_COUNT, 3 * most))
    _tick_powers_of_ten(axes.xaxis)

    _draw_counts(axes, rated["far"], rated["far_is_limit"], "triggers", _ORANGE)
    if np.any(rated.get("confident", False)):  # not every method has marked them
        rest = rated[~rated["confident"]]
        label = "without the confident ones"
        _draw_counts(axes, rest["far_exclusive"], rest["far_exclusive_is_limit"], label, _BLUE)
    if rated["far_is_limit"].any():
        axes.plot([], [], ">", color="0.3", label="a lower limit")
    axes.plot(span, years / span, "--", color="0.2", linewidth=1, label="expected of noise")
    counts = np.r_[0, _ranks(3 * most)]
    for sigmas in sorted(_BANDS):
        fewest, greatest = poisson_means(counts[1:], sigmas)
        band: dict = {"color": _BANDS[sigmas], "linewidth": 0, "zorder": -sigmas, "step": "mid"}
        left, right = (years / np.r_[means[0], means] for means in (greatest, fewest))
        axes.fill_betweenx(counts, left, right, label=f"{sigmas}σ", **band)  # noqa: RUF001
    axes.set_xlabel("Inverse false-alarm rate (years)")
    axes.set_ylabel(f"Triggers at least this rare, in {results.live_time:,.0f} s")
    _add_legend(axes, results, 3, "In one detector, the triggers set their own rates")
    return figure


def poisson_means(counts: np.ndarray, sigmas: float) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest mean at which each count is in neither tail beyond `sigmas`."""
    tail = ndtr(-sigmas)
    return gammaincinv(counts, tail), gammainccinv(counts + 1, tail)


def _draw_counts(axes: Axes, far: pd.Series, is_limit: pd.Series, label: str, colour: str) -> None:
    """A louder trigger may have a higher limit, so they are sorted anew."""
    if far.empty:
        return
    rank = _ranks(len(far))
    shown = np.argsort(far.to_numpy(), kind="stable")[rank - 1]
    ifar, limited = 1 / (far.to_numpy()[shown] * YEAR), is_limit.to_numpy()[shown]
    axes.plot(ifar, rank, color=colour, linewidth=1, drawstyle="steps-post")
    axes.plot(ifar[~limited], rank[~limited], "o", color=colour, markersize=4, label=label)
    axes.plot(ifar[limited], rank[limited], ">", color=colour, markersize=7)


def _ranks(count: int) -> np.ndarray:
    """Some of the numbers from 1 to `count`: all the low ones, and ever fewer of the rest."""
    low = np.arange(1, min(count, _MOST_POINTS) + 1)
    return np.union1d(low, np.rint(np.geomspace(low[-1], count, _MOST_POINTS)).astype(int))


def _counting_axes(results: Results, right: float) -> tuple[Figure, Axes]:
    """With so many inches to their `right`. Without a background, they only say so."""
    grid = PanelGrid([4.45 - right], [3.4], Spacing(right=right, top=0.75))
    axes = grid.panel(0, 0)
    if results.background_time:
        axes.set_yscale("log")
        _tick_powers_of_ten(axes.yaxis)
    else:
        axes.set_axis_off()
        words = "No two detectors were on together,\nso there is no background"
        grid.figure.text(0.5, 0.5, words, ha="center", va="center")
    return grid.figure, axes


def _add_legend(axes: Axes, results: Results, columns: int, if_alone: str) -> None:
    """Above the axes, since signals may lie anywhere within them."""
    title = if_alone if len(results.detectors) == 1 else None
    look: dict = {"fontsize": 8, "title_fontsize": 9, "frameon": False, "columnspacing": 1}
    axes.legend(title=title, ncols=columns, loc="lower center", bbox_to_anchor=(0.5, 1), **look)


def _tick_powers_of_ten(axis: Axis) -> None:
    """Minor ticks and typeset mathematics would take most of the time to draw a figure."""
    axis.set(major_locator=LogLocator(numticks=8), minor_locator=NullLocator())
    axis.set_major_formatter(_label)


def _label(value: float, _place: float) -> str:
    """Far from 1, all ticks are powers of ten."""
    power = round(np.log10(abs(value) or 1))
    if -3 < power < 4:
        return f"{value:g}"
    return f"{np.sign(value) * 10:g}{str(power).translate(_RAISED)}"
