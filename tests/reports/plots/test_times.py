"""A pulse at a known time must be at that time in every picture and waveform."""

from types import SimpleNamespace as Place

import numpy as np
import pytest

import gwtopo
from gwtopo.simulation.events import Simulation

RATE = 2048


def pulse(samples, moment):
    time = np.arange(samples) / RATE - moment
    return np.cos(2 * np.pi * 90 * time) * np.exp(-((time / 0.008) ** 2))


def assert_drawn_at(figure, moment):
    plane, _, waveform, *_ = figure.axes
    for line in waveform.lines:
        times, values = line.get_data()
        assert times[values.argmax()] == pytest.approx(moment, abs=0.0015)
    assert_outlined_at(plane, moment)


def assert_outlined_at(plane, moment):
    times = np.concatenate(plane.collections[0].get_segments())[:, 0]
    assert moment - 0.3 < times.min() < moment < times.max() < moment + 0.3


@pytest.mark.parametrize(("preset", "padding"), [("transient", 0), ("paper", 0), ("burst", 600)])
@pytest.mark.filterwarnings("ignore::gwtopo.NoiseWarning")
def test_in_an_event(preset, padding):
    strain = np.array([Simulation(signal_fraction=0).event(seed)[0] for seed in range(4)])
    strain[0] += 4e-21 * pulse(4096, 1.6)
    config = {"base": preset, "null.size": 19, "null.alpha": 0.9, "whitening.spectrum": "g2net"}
    strain[..., :padding] = 0
    run = gwtopo.run(strain, config=config, sample_rate=RATE, workers=1, progress=False)
    assert run.waveform(0)[0].argmax() / RATE == pytest.approx(1.6, abs=0.0015)
    figure = run.plot(0)
    if preset == "paper":
        assert_outlined_at(figure.axes[0], 1.6)
    else:
        assert_drawn_at(figure, 1.6)
        assert_outlined_at(figure.axes[-1], 1.6)
    if preset != "transient":
        assert_drawn_at(run.plot(0, width=0.03), 1.6)


def test_at_the_very_end_of_a_recording():
    x = np.random.default_rng(0).standard_normal((2, 1, RATE))
    x[0] += 8 * pulse(RATE, 0.98)
    config = {"base": "series", "null.size": 19, "whitening.spectrum": "white"}
    run = gwtopo.run(x, config=config, sample_rate=RATE, workers=1, progress=False)
    figure = run.plot(0)
    assert_drawn_at(figure, 0.98)
    assert figure.axes[0].get_xlim() == (0, 1)


@pytest.mark.parametrize("part", [None, (0.3, 4.0)])
def test_in_a_series_after_silences(part):
    x = np.random.default_rng(0).standard_normal(4 * RATE) + 20 * pulse(4 * RATE, 3.0)
    x[:1000] = x[3000:4500] = 0
    figure = gwtopo.inspect(x, RATE, time=part)
    assert_drawn_at(figure, 3.0)
    image = figure.axes[0].images[0]
    times = np.arange(2.3, 3.9, 0.01)
    level = [image.get_cursor_data(Place(xdata=time, ydata=90)) for time in times]
    assert times[np.argmax(level)] == pytest.approx(3.0, abs=0.015)
