"""A burst must appear at its own time and frequency, as the ticks tell them."""

import io
import re

import numpy as np
import pytest
from matplotlib.image import imread

from gwtopo.reports.plots.gallery import event_picture
from gwtopo.reports.plots.spectrograms import Panel
from gwtopo.series.masks import MaskedSpectrogram

RATE = 1024
FREQUENCY = 120
AMPLITUDE = 20


def read_off(ticks, place):
    places = [tick.place for tick in ticks]
    values = [float(tick.label.replace("\N{MINUS SIGN}", "-")) for tick in ticks]
    return np.polyval(np.polyfit(places, values, 1), place)


def points_of(path):
    return np.array(re.findall(r"(-?[\d.]+),(-?[\d.]+)", path), float)


@pytest.mark.parametrize(("duration", "span", "moment"), [(2, (1.2, 1.9), 1.7), (32, (0, 32), 9)])
def test_a_burst_is_drawn_where_it_is(duration, span, moment):
    time = np.arange(duration * RATE) / RATE - moment
    burst = AMPLITUDE * np.cos(2 * np.pi * FREQUENCY * time) * np.exp(-((time / 0.03) ** 2))
    x = burst + np.random.default_rng(0).normal(size=len(time))
    block = MaskedSpectrogram.of_white_strain(x, RATE, 0.05, (20, 400))
    (picture,) = event_picture([Panel("H1", block, RATE, span=span)], "title").detectors
    plane = picture.plane

    def time_and_frequency(x, y):
        return read_off(plane.time_ticks(), x), read_off(plane.value_ticks(), y)

    greys = imread(io.BytesIO(picture.image))[..., 0]
    row, column = np.argwhere(greys == greys.min()).mean(axis=0) + 0.5
    box = picture.image_box
    darkest = time_and_frequency(
        box.left + box.width * column / greys.shape[1], box.top + box.height * row / len(greys)
    )
    assert darkest[0] == pytest.approx(moment, abs=0.004 + duration / 2000)
    assert darkest[1] == pytest.approx(FREQUENCY, abs=3)

    times, frequencies = time_and_frequency(*points_of(picture.outlines[0].path).T)
    assert moment - 0.3 < times.min() < moment < times.max() < moment + 0.3
    assert 30 < frequencies.min() < FREQUENCY < frequencies.max() < 230

    zeros = np.column_stack(time_and_frequency(*points_of(picture.zeros).T))
    expected = Panel("H1", block, RATE).physical(block.zeros)
    expected = expected[(span[0] <= expected[:, 0]) & (expected[:, 0] <= span[1])]
    np.testing.assert_allclose(zeros, expected, atol=0.02)

    line = points_of(picture.reconstruction)
    x_of_peak, y_of_peak = line[line[:, 1].argmin()]
    waveform = picture.waveform
    assert read_off(waveform.time_ticks(), x_of_peak) == pytest.approx(moment, abs=0.04)
    assert read_off(waveform.value_ticks(), y_of_peak) == pytest.approx(AMPLITUDE, rel=0.1)
    assert max(len(line), *greys.shape) <= 2002
