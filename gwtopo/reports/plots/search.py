"""A search's foreground against its background."""

import numpy as np
from matplotlib.figure import Figure
from scipy.special import pdtrik

from gwtopo.reports.plots.style import COLOURS, new_figure
from gwtopo.strain.ranked import Ranked

_MOST_POINTS = 400
_MOST_TRIGGERS = 5000

#: Scores below this are not drawn. The coherent search keeps only some of them.
_LEAST_SCORE = 3.0


def significance_figure(ranked: Ranked) -> Figure:
    figure = new_figure(6.4, 4.4)
    axes = figure.add_subplot(xscale="log", yscale="log", xlabel="Score")
    count = int(np.sum(ranked.background >= _LEAST_SCORE))
    kept = np.unique(np.geomspace(1, max(count, 1), _MOST_POINTS).astype(int) - 1)[:count]
    scores = ranked.background[kept]
    expected = ranked.expected[kept]
    axes.plot(scores, expected, color="0.3", label=f"background: {ranked.basis}")
    if ranked.expected_exclusive is not None:
        expected = ranked.expected_exclusive[kept]
        label = "the same, without the confident triggers"
        axes.plot(scores[expected > 0], expected[expected > 0], "--", color=COLOURS[0], label=label)
    low, high = (np.ceil(pdtrik(share, expected)) for share in (0.025, 0.975))
    axes.fill_between(scores, low, high, color="0.88", label="95 % Poisson range", zorder=0)
    found = ranked.triggers["score"][:_MOST_TRIGGERS]
    found = found[found >= _LEAST_SCORE]
    rank = np.arange(1, len(found) + 1)
    axes.plot(found, rank, "o", color=COLOURS[1], markersize=4, label="foreground")
    axes.set_ylabel(f"Triggers at least this loud, in {ranked.live_time:,.0f} s")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:g}"[0] in "25" else "")
    axes.legend(fontsize=8)
    return figure
