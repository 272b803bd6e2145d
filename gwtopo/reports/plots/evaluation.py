"""The figures of an evaluation: ROC curves, and the calibration of p-values."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gwtopo.evaluation.binomial import binomial_range
from gwtopo.evaluation.measures import Record
from gwtopo.evaluation.metrics import Metrics
from gwtopo.evaluation.strata import READINGS
from gwtopo.reports.plots.style import COLOURS, DASHES, PanelGrid, Spacing, plain, set_panel_title
from gwtopo.reports.text import format_chance
from gwtopo.statistics.columns import P_BAYES, P_ODDS

_ROC_SIDE = 3.8  # inches
_ROC_SPACING = Spacing(left=0.65, top=0.9, between_columns=0.7, between_rows=1.1)


def _style(index: int) -> dict:
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}


def roc_figure(evaluation: Metrics) -> Figure:
    """All events first, with every headline statistic; then the score in each family of strata."""
    tables = evaluation.auc_tables()
    columns = 2 if len(tables) == 4 else 3
    rows = math.ceil(len(tables) / columns)
    grid = PanelGrid([_ROC_SIDE] * columns, [_ROC_SIDE] * rows, _ROC_SPACING)
    for index, ((family, reading), table) in enumerate(tables.items()):
        axes = grid.panel(*divmod(index, columns))
        if family == "all":
            _draw_curves(axes, evaluation, table[0], "statistic")
            sizes = "{signals:,} with a signal, {noise:,} without".format(**table[0][0])
            set_panel_title(axes, f"All events\n{sizes}")
        else:
            _draw_curves(axes, evaluation, [row[0] for row in table], "stratum")
            name = "NSM" if family == "Z" else plain(family)
            set_panel_title(axes, f"score, by {name}\n{READINGS[reading]}")
    grid.set_title(run_title(evaluation.run))
    return grid.figure


def run_title(run: Record) -> str:
    """A figure's title, which says if the events are simulated, and if some are missing."""
    remarks = ["simulated events"] if run["simulated_by_gwtopo"] else []
    if run["missing"]:
        remarks.append(f"PARTIAL RUN: {run['missing']:,} events are missing")
    return ", ".join([plain(run["name"]), f"preset {run['config']['base']}", *remarks])


def _draw_curves(axes: Axes, evaluation: Metrics, records: list[Record], label: str) -> None:
    axes.plot([0, 1], [0, 1], color="0.75", linewidth=0.8)
    for index, record in enumerate(records):
        name = plain(record[label].removeprefix(f"{record['family']} ").removeprefix("baseline_"))
        if record["auc"] is None:
            axes.plot([], [], " ", label=f"{name}: {record['note']}")
            continue
        curve = evaluation.curves.of(record)
        text = f"{name}: {record['auc']:.2f} [{record['low']:.2f}, {record['high']:.2f}]"
        if record["chance_events"] is not None:
            text += f", by chance {format_chance(record)}"
        axes.plot(curve["fpr"], curve["tpr"], label=text, linewidth=1.5, **_style(index))
        if label == "statistic" and index == 0:
            axes.fill_between(curve["fpr"], curve["tpr_low"], curve["tpr_high"], alpha=0.15, lw=0)
    axes.set(xlabel="False-positive rate", ylabel="True-positive rate", aspect="equal")
    axes.set(xlim=(-0.01, 1.01), ylim=(-0.01, 1.01))
    axes.legend(title="AUC [95 % interval]", loc="lower right", fontsize=8, title_fontsize=8)


def calibration_figure(evaluation: Metrics) -> Figure:
    """The false-alarm rate against the level: the diagonal, for a calibrated p-value."""
    noise = evaluation.noise_p_values
    count = max(map(len, noise.values()))
    levels = np.geomspace(min(0.005, max(1 / count, 5e-4)), 0.999, 300)
    grid = PanelGrid([4.2], [4.2], Spacing(left=0.85))
    axes = grid.panel(0, 0)
    axes.set(xscale="log", yscale="log", aspect="equal")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:g}")
        axis.minorticks_off()
    low, high = np.transpose([binomial_range(level, count) for level in levels]) / count
    axes.fill_between(levels, low, high, color="0.9", label="95 % binomial range")
    axes.plot(levels, levels, color="0.6", linewidth=0.8)
    for index, name in enumerate(headline_p_values(evaluation)):
        rate = np.searchsorted(np.sort(noise[name]), levels, side="right") / len(noise[name])
        rate = np.where(rate > 0, rate, np.nan)
        axes.plot(levels, rate, label=name, linewidth=1.2 if index else 2.2, **_style(index))
    axes.set(xlabel="Level", ylabel="Share of noise events with p at most the level")
    axes.set(xlim=(levels[0], 1), ylim=(levels[0], 1))
    set_panel_title(axes, f"{count:,} noise events", size=12)
    axes.legend(loc="upper left", fontsize=8)
    return grid.figure


def headline_p_values(evaluation: Metrics) -> list[str]:
    """The network's p-value, then those of the templates, or the paper's test in each detector."""
    config = evaluation.run["config"]
    names = ["p_value", P_BAYES, P_ODDS]
    if config["components"]:
        test = "p_{test}_{statistic}".format(**config["components"])
        names = ["p_value", *(f"{test}_{detector}" for detector in config["data"]["detectors"])]
    given = list(evaluation.noise_p_values)
    return [name for name in names if name in given] or given[:1]
