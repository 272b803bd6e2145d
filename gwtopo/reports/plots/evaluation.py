"""The curves of an evaluation: ROC curves, and the calibration of p-values."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from gwtopo.evaluation.binomial import binomial_range
from gwtopo.evaluation.measures import Curve, Curves, Record
from gwtopo.evaluation.metrics import Metrics
from gwtopo.evaluation.strata import READINGS
from gwtopo.reports.plots.sheets import GUIDE, Plot
from gwtopo.reports.plots.style import Look, line_look
from gwtopo.reports.wording import (
    MOST_ABREAST,
    chance_level,
    family_name,
    short_name,
    some_of,
    typeset_stratum,
    with_interval,
)
from gwtopo.statistics.columns import P_BAYES, P_ODDS

_ROC_HEIGHT = 2.5  # inches
_NO_LINE: Look = {"linestyle": "none"}
_BAND: Look = {"color": "0.9", "linewidth": 6, "solid_capstyle": "butt"}


def roc_plots(metrics: Metrics) -> list[Plot]:
    """All events on both kinds of axis; then the first reference in each family of strata."""
    tables = metrics.auc_tables()
    (headline,) = tables.pop(("all", "signals"))
    shown = {short_name(r["statistic"], metrics): r for r in headline[:MOST_ABREAST]}
    sizes = "{signals:,} signals and {noise:,} noise events".format(**metrics.run)
    title = f"ROC curves{some_of(list(shown), headline)}\n{sizes}"
    plots = [
        roc_plot("roc", title, shown, metrics.curves, has_band=True),
        roc_plot("roc-log", title, shown, metrics.curves, is_logarithmic=True),
    ]
    for (family, reading), table in tables.items():
        strata = {typeset_stratum(row[0]): row[0] for row in table}
        statistic = short_name(metrics.headline[0], metrics)
        title = f"{statistic}, by {family_name(family)}\n{READINGS[reading]}"
        plots.append(roc_plot(f"roc-{family}-{reading}", title, strata, metrics.curves))
    return plots


def roc_plot(
    name: str,
    title: str,
    records: Mapping[str, Record],
    curves: Curves,
    *,
    has_band: bool = False,
    is_logarithmic: bool = False,
) -> Plot:
    """A curve for each of `records`, with its label and AUC. A band is the first's interval."""
    keys = []
    lines = []
    for index, (label, record) in enumerate(records.items()):
        if record["auc"] is None:
            keys.append((f"{label}: no curve ({record['note']})", _NO_LINE))
            continue
        text = f"{label}: AUC {with_interval(record, 'auc')}" + "*" * bool(record["note"])
        if record["chance_events"] is not None:
            text += f", by chance {chance_level(record, '.2f')}"
        keys.append((text, line_look(index)))
        lines.append((curves.of(record), line_look(index)))
    if any(text.endswith("*") or "]*" in text for text, _ in keys):
        keys.append(("* rests on few events", _NO_LINE))
    # Below one noise event's worth, a rate is not measured.
    least_rate = 1 / max(10, *(record["noise"] for record in records.values()))
    banded = lines[0][0] if has_band and lines else None
    draw = partial(
        _draw_curves, lines=lines, banded=banded, least_rate=least_rate if is_logarithmic else None
    )
    return Plot(name, title, draw, keys, _ROC_HEIGHT)


def _draw_curves(
    axes: Axes, lines: list[tuple[Curve, Look]], banded: Curve | None, least_rate: float | None
) -> None:
    """With a `least_rate`, the axis is logarithmic from there up."""
    rates = np.geomspace(least_rate or 1e-6, 1)
    axes.plot(rates, rates, **GUIDE)
    for curve, look in lines:
        axes.plot(curve["fpr"], curve["tpr"], **look)
        if curve is banded:
            band = (curve["fpr"], curve["tpr_low"], curve["tpr_high"])
            axes.fill_between(*band, color=_BAND["color"], linewidth=0)
    axes.set(xlabel="False-positive rate", ylabel="True-positive rate")
    axes.set(xlim=(-0.01, 1.01), ylim=(-0.01, 1.01))
    if least_rate:
        axes.set(xlim=(least_rate, 1), xscale="log")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.minorticks_off()


def calibration_plot(metrics: Metrics) -> Plot:
    """The false-alarm rate against the level: the diagonal, for a calibrated p-value."""
    noise = {name: metrics.noise_p_values[name] for name in headline_p_values(metrics)}
    count = max(map(len, noise.values()))

    def draw(axes: Axes) -> None:
        levels = np.geomspace(min(0.005, max(1 / count, 5e-4)), 0.999, 300)
        axes.set(xscale="log", yscale="log")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter("{x:g}")
            axis.minorticks_off()
        low, high = np.transpose([binomial_range(level, count) for level in levels]) / count
        axes.fill_between(levels, low, high, color=_BAND["color"])
        axes.plot(levels, levels, **GUIDE)
        for index, (name, p) in enumerate(noise.items()):
            rate = np.searchsorted(np.sort(p), levels, side="right") / len(p)
            axes.plot(levels, np.where(rate > 0, rate, np.nan), label=name, **line_look(index))
        axes.set(xlabel="Level", ylabel="Share of noise with p at most the level")
        axes.set(xlim=(levels[0], 1), ylim=(levels[0], 1))

    keys = [(name, line_look(index)) for index, name in enumerate(noise)]
    keys.append(("95 % binomial range", _BAND))
    return Plot("calibration", f"The p-values of {count:,} noise events", draw, keys, _ROC_HEIGHT)


def headline_p_values(metrics: Metrics) -> list[str]:
    """The network's p-value, those of the templates, and the paper's test; or each run's."""
    config = metrics.run["config"]
    names = ["p_value", P_BAYES, P_ODDS]
    if metrics.compared:
        names = [f"{source['name']}: p_value" for source in metrics.compared]
    elif config["components"]:
        test = "p_{test}_{statistic}".format(**config["components"])
        names += [f"{test}_{detector}" for detector in ("or", *config["data"]["detectors"])]
    given = list(metrics.noise_p_values)
    return [name for name in names if name in given][:MOST_ABREAST] or given[:1]
