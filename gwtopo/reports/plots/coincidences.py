"""The picture of a trigger of the coincident search, which keeps no waveforms."""

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import correlate

from gwtopo.io.strain import Network
from gwtopo.reports.plots.spectrograms import Panel, event_figure
from gwtopo.series.masks import MaskedSpectrogram
from gwtopo.statistics.network.geometry import LONGEST_DELAY
from gwtopo.strain.config import CoincidentConfig
from gwtopo.strain.spans import Span

#: Seconds around a trigger: reconstructed, and shown.
_AROUND = (-1.5, 0.5)
_SHOWN = (-0.6, 0.2)

_WIDTH = 0.03
_BAND = (20.0, 400.0)


def trigger_panels(config: CoincidentConfig, network: Network, time: float) -> list[Panel]:
    """Each detector that has data at `time`, whitened as the search whitened it."""
    rate = config.sample_rate
    chunk = config.search.chunk
    span = Span(config, network, int(time // chunk) * chunk, int(time // chunk + 1) * chunk)
    panels = []
    for detector in network:
        white = span.whiten(detector)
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
    peak = np.argmax(np.abs(values) * (np.abs(lags) <= LONGEST_DELAY))
    return float(values[peak]), float(lags[peak])
