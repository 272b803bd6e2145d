"""A burst must appear at its own time and frequency, as the axes tell them."""

import io

import numpy as np
import pytest
from matplotlib.image import imread

from gwtopo.reports.plots.gallery import event_figure
from gwtopo.reports.plots.spectrograms import Panel
from gwtopo.reports.plots.style import to_png
from gwtopo.series.masks import MaskedSpectrogram

RATE = 1024
FREQUENCY = 120
AMPLITUDE = 20


def darkest_place(plane):
    """The time and frequency of the darkest pixels, when only the image is drawn."""
    for artist in (*plane.lines, *plane.collections, *plane.texts, *plane.spines.values()):
        artist.set_visible(False)
    plane.yaxis.set_visible(False)
    greys = imread(io.BytesIO(to_png(plane.figure, plane.figure.dpi)))[::-1, :, 0]
    left, bottom, right, top = plane.bbox.extents.round().astype(int)
    shown = greys[bottom:top, left:right]
    row, column = np.argwhere(shown == shown.min()).mean(axis=0) + 0.5
    return plane.transData.inverted().transform((left + column, bottom + row))


@pytest.mark.parametrize(("duration", "span", "moment"), [(2, (1.2, 1.9), 1.7), (32, (0, 32), 9)])
def test_a_burst_is_drawn_where_it_is(duration, span, moment):
    time = np.arange(duration * RATE) / RATE - moment
    burst = AMPLITUDE * np.cos(2 * np.pi * FREQUENCY * time) * np.exp(-((time / 0.03) ** 2))
    x = burst + np.random.default_rng(0).normal(size=len(time))
    block = MaskedSpectrogram.of_white_strain(x, RATE, 0.05, (20, 400))
    plane, waveform = event_figure([Panel("H1", block, RATE, span=span)]).axes
    assert plane.get_xlim() == waveform.get_xlim() == span

    times, frequencies = np.concatenate(plane.collections[0].get_segments()).T
    assert moment - 0.3 < times.min() < moment < times.max() < moment + 0.3
    assert 30 < frequencies.min() < FREQUENCY < frequencies.max() < 230

    _, reconstruction = (line.get_xydata() for line in waveform.lines)
    time_of_peak, peak = reconstruction[reconstruction[:, 1].argmax()]
    assert time_of_peak == pytest.approx(moment, abs=0.04)
    assert peak == pytest.approx(AMPLITUDE, rel=0.1)

    seconds_in_pixel = (span[1] - span[0]) / plane.bbox.width
    darkest_time, darkest_frequency = darkest_place(plane)
    assert darkest_time == pytest.approx(moment, abs=0.004 + seconds_in_pixel)
    assert darkest_frequency == pytest.approx(FREQUENCY, abs=3)
