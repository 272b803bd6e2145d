"""The figure of the injections that a search found."""

import pandas as pd
from matplotlib.figure import Figure

from gwtopo.reports.plots.style import COLOURS, DASHES, new_figure
from gwtopo.strain.efficiency import RATES


def efficiency_figure(shares: pd.DataFrame) -> Figure:
    """From the table of `shares_found`."""
    figure = new_figure(6.4, 4.2)
    axes = figure.add_subplot(
        xlabel="Network SNR", ylabel="Share of injections found", ylim=(0, 1.02)
    )
    for number, (rate, rows) in enumerate(shares.groupby("far_per_hour")):
        snr = (rows["snr_from"] + rows["snr_to"]) / 2
        style: dict = {"color": COLOURS[number], "linestyle": DASHES[number], "marker": "o"}
        axes.plot(snr, rows["share"], label=RATES[rate], markersize=3, **style)
        axes.fill_between(snr, rows["low"], rows["high"], color=COLOURS[number], alpha=0.15, lw=0)
    if len(shares):
        axes.legend(title="False alarms", loc="lower right")
    return figure
