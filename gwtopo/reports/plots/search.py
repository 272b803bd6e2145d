"""The figures of a search: its significance, a trigger's waveform, and the injections found."""

import numpy as np
import pandas as pd
import scipy.fft
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.special import pdtrik

from gwtopo.reports.plots.style import (
    COLOURS,
    DASHES,
    PanelGrid,
    Spacing,
    new_figure,
    plain,
    set_panel_title,
)
from gwtopo.spectral.tapers import rise
from gwtopo.strain.config import YEAR
from gwtopo.strain.efficiency import RATES
from gwtopo.strain.results import Results
from gwtopo.strain.wording import rate_in_words

_MOST_POINTS = 400
_MOST_TRIGGERS = 5000

#: Scores below this are not drawn. A method may keep only some of them.
_LEAST_SCORE = 3.0

#: Seconds that are shown to either side of a signal, at least.
_AROUND = 0.08

#: The data are shown in the signal's band, widened by this factor at each end.
_WIDER = 1.4

#: Waveforms are drawn at so many times their sample rate, or a high tone would seem to beat.
_FINER = 4

#: The legend takes this share of the height of a waveform's panel.
_LEGEND = 0.2

#: Above this power a spectrogram is shaded by amplitude, so that a signal's faint parts show.
_LOUD = 100.0

_COLUMNS = 240
_ROWS = 90


def significance_figure(results: Results, background: pd.DataFrame) -> Figure:
    """`background` is as from `Background.curve`."""
    figure = new_figure(6.4, 4.4)
    if not results.background_time:
        words = "No two detectors were on together,\nso there is no background"
        figure.text(0.5, 0.5, words, ha="center", va="center")
        return figure
    axes = figure.add_subplot(xscale="log", yscale="log", xlabel="Score")
    count = int(np.sum(background["score"] >= _LEAST_SCORE))
    kept = np.unique(np.geomspace(1, max(count, 1), _MOST_POINTS).astype(int) - 1)[:count]
    scores = background["score"].to_numpy()[kept]
    expected = background["expected"].to_numpy()[kept]
    steps: dict = {"drawstyle": "steps-post"}  # the tail has few triggers, far apart
    axes.plot(scores, expected, color="0.3", **steps, label=f"background: {results.background}")
    if "expected_exclusive" in background:
        expected = background["expected_exclusive"].to_numpy()[kept]
        label = "the same, without the confident triggers"
        shown = scores[expected > 0], expected[expected > 0]
        axes.plot(*shown, "--", color=COLOURS[0], **steps, label=label)
    low, high = (np.ceil(pdtrik(share, expected)) for share in (0.025, 0.975))
    axes.fill_between(scores, low, high, color="0.88", label="95 % Poisson range", zorder=0)
    found = results.triggers.dropna(subset="far")["score"][:_MOST_TRIGGERS]
    found = found[found >= _LEAST_SCORE]
    rank = np.arange(1, len(found) + 1)
    if len(found):
        axes.plot(found, rank, "o", color=COLOURS[1], markersize=4, label="foreground")
    if len(results.detectors) == 1:
        set_panel_title(axes, "In one detector, glitches stand out as signals do")
    axes.set_ylabel(f"Triggers at least this loud, in {results.live_time:,.0f} s")
    years = results.live_time / YEAR
    conversions = (lambda count: np.divide(count, years), lambda rate: np.multiply(rate, years))
    axes.secondary_yaxis("right", conversions).set_ylabel("False alarms a year")
    least, most = axes.get_xlim()
    if most < 1000 * least:  # over a wider range, only powers of ten have room
        digits = "23456789" if most < 10 * least else "25"
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:g}"[0] in digits else "")
    axes.legend(fontsize=8)
    return figure


def waveform_figure(waveform: pd.DataFrame, trigger: pd.Series) -> Figure:
    """For each detector: the spectrogram, above the reconstruction over the whitened data."""
    detectors = trigger["detectors"].split(",")
    time = waveform.index.to_numpy() - trigger["time"]
    rate = (len(time) - 1) / (time[-1] - time[0])
    margin = max(_AROUND, 0.15 * trigger["duration"])
    start, end = (trigger[name] - trigger["time"] for name in ("tstart", "tend"))
    span = max(start - margin, time[0]), min(end + margin, time[-1])
    band = trigger["fstart"] / _WIDER, min(trigger["fend"] * _WIDER, rate / 2)
    width = np.sqrt((span[1] - span[0]) / (band[1] - band[0])) / 1.5

    spacing = Spacing(right=1.05, top=0.7, between_columns=0.25)
    grid = PanelGrid([4.1] * len(detectors), [2.0, 2.0], spacing)
    grid.set_title(_significance(trigger))
    whitened = [waveform[f"whitened_{name}"].to_numpy() for name in detectors]
    powers = [_spectrogram(x, time, span, band, width) for x in whitened]
    darkest = max(8, np.max(powers))
    shades: dict = {"cmap": "Greys", "norm": PowerNorm(1 if darkest < _LOUD else 0.5, 0, darkest)}
    planes, waveforms = ([grid.panel(row, k) for k in range(len(detectors))] for row in (0, 1))
    for column, (name, x, power) in enumerate(zip(detectors, whitened, powers, strict=True)):
        above = planes[column]
        below = waveforms[column]
        below.sharey(waveforms[0])
        image = above.imshow(power, origin="lower", aspect="auto", extent=(*span, *band), **shades)
        set_panel_title(above, f"{plain(name)}: SNR {trigger[f'snr_{name}']:.1f}", size=12)
        _draw_waveform(below, time, _in_band(x, rate, band), waveform[name].to_numpy(), span)
        above.set_ylabel("Frequency (Hz)")
        below.set(xlabel=f"Seconds from GPS {trigger['time']:.3f}", ylabel="Whitened strain")
        above.xaxis.set_visible(False)
        for axes in (above, below):
            axes.yaxis.set_visible(column == 0)
    low, high = waveforms[0].get_ylim()
    waveforms[0].set_ylim(low, low + (high - low) / (1 - _LEGEND))
    waveforms[0].legend(fontsize=8, loc="upper left", ncols=2)
    bar = planes[-1].inset_axes((1.02, 0, 0.035, 1))
    grid.figure.colorbar(image, cax=bar, label="Power over the noise's mean")
    return grid.figure


def _significance(trigger: pd.Series) -> str:
    """A reconstruction of noise looks much like one of a faint signal, so a picture must say."""
    score = f"Score {trigger['score']:,.1f}"
    if np.isnan(trigger["far"]):
        return f"{score}, with no false-alarm rate"
    rate = rate_in_words(trigger["far"], trigger["far_is_limit"])
    verdict = ": confident" if trigger["confident"] else ""
    return f"{score}, false alarms {rate}{verdict}"


def _draw_waveform(
    axes: Axes, time: np.ndarray, data: np.ndarray, rebuilt: np.ndarray, span: tuple[float, float]
) -> None:
    count = _FINER * len(time)
    data, rebuilt = _FINER * scipy.fft.irfft(scipy.fft.rfft([data, rebuilt]), count)
    time = time[0] + np.arange(count) * (time[-1] - time[0]) / (count - _FINER)
    shown = (span[0] <= time) & (time <= span[1])
    axes.plot(time[shown], data[shown], color="0.65", linewidth=0.8, label="data, in this band")
    axes.plot(time[shown], rebuilt[shown], color=COLOURS[1], linewidth=1.2, label="reconstruction")
    axes.set_xlim(span)
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], prune="upper"))


def _in_band(x: np.ndarray, rate: float, band: tuple[float, float]) -> np.ndarray:
    frequency = scipy.fft.rfftfreq(len(x), 1 / rate)
    low, high = band
    gain = rise(frequency, 0.8 * low, low) * (1 - rise(frequency, high, 1.2 * high))
    return scipy.fft.irfft(scipy.fft.rfft(x) * gain, len(x))


def _spectrogram(
    x: np.ndarray,
    time: np.ndarray,
    span: tuple[float, float],
    band: tuple[float, float],
    width: float,
) -> np.ndarray:
    """``(frequencies, times)``, with a mean of 1 in noise."""
    windows = np.exp(-np.pi * ((time[:, None] - _centres(span, _COLUMNS)) / width) ** 2)
    windows /= np.linalg.norm(windows, axis=0)
    turned = x * np.exp(-2j * np.pi * np.outer(_centres(band, _ROWS), time))
    return (turned.real @ windows) ** 2 + (turned.imag @ windows) ** 2


def _centres(extent: tuple[float, float], pixels: int) -> np.ndarray:
    return np.linspace(*extent, 2 * pixels + 1)[1::2]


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
