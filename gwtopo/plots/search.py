"""The figures of a search: foreground against background, and each trigger."""

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import correlate
from scipy.stats import poisson

from gwtopo.io.strain import Network
from gwtopo.plots.spectrograms import Panel, event_figure
from gwtopo.plots.style import COLOURS, new_figure
from gwtopo.series.masks import MaskedSpectrogram
from gwtopo.strain.ranking import Ranked
from gwtopo.strain.scanner import Scanner

#: Seconds around a trigger: reconstructed, and shown.
_AROUND = (-1.5, 0.5)
_SHOWN = (-0.6, 0.2)

_WIDTH = 0.03
_BAND = (20.0, 400.0)
_LONGEST_LAG = 0.035


def trigger_panels(scanner: Scanner, network: Network, time: float) -> list[Panel]:
    """Each detector that has data at `time`, whitened as the search whitened it."""
    rate = scanner.rate
    panels = []
    for detector in network:
        white = scanner.whiten(network, detector, int(time - time % scanner.config.search.chunk))
        if white.valid[round((time - white.start) * rate)]:
            first = round((time - white.start + _AROUND[0]) * rate)
            x = white.samples[first : first + round(np.ptp(_AROUND) * rate)]
            start = white.start + first / rate - time
            block = MaskedSpectrogram.of_white_strain(x, rate, _WIDTH, _BAND)
            panels.append(Panel(detector, block, rate, start, _SHOWN))
    return panels


def trigger_figure(panels: list[Panel], time: float, score: float) -> Figure:
    return event_figure(panels, f"Seconds from GPS {time:.3f}: score {score:.1f}")


def agreement(one: Panel, other: Panel) -> tuple[float, float] | None:
    """The peak correlation of two reconstructions, and the seconds by which the first is later."""
    shown = slice(*(round((time - one.start) * one.sample_rate) for time in _SHOWN))
    a = one.block.waveform()[shown]
    b = other.block.waveform()[shown]
    if not (a.any() and b.any()):
        return None
    lags = np.arange(1 - len(b), len(a)) / one.sample_rate
    values = correlate(a, b) / (np.linalg.norm(a) * np.linalg.norm(b))
    peak = np.argmax(np.abs(values) * (np.abs(lags) <= _LONGEST_LAG))
    return float(values[peak]), float(lags[peak])


def significance_figure(ranked: Ranked) -> Figure:
    figure = new_figure(6.4, 4.4)
    axes = figure.add_subplot(xscale="log", yscale="log", xlabel="Score")
    count = len(ranked.background)
    kept = np.unique(np.geomspace(1, max(count, 1), 400).astype(int) - 1)[:count]
    scores = ranked.background[kept]
    expected = ranked.expected[kept]
    low, high = poisson.interval(0.95, expected)
    axes.fill_between(scores, low, high, color="0.88", label="95 % Poisson range")
    axes.plot(scores, expected, color="0.3", label=f"background: {ranked.basis}")
    found = ranked.triggers["score"][:5000]
    rank = np.arange(1, len(found) + 1)
    axes.plot(found, rank, "o", color=COLOURS[1], markersize=4, label="foreground")
    axes.set_ylabel(f"Triggers at least this loud, in {ranked.live_time:,.0f} s")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:g}"[0] in "25" else "")
    axes.legend(fontsize=8)
    return figure
