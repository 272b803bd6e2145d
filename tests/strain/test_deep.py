"""Slides across chunks: their scores, their weights, and the rates that follow."""

import numpy as np
import pytest

from gwtopo.strain.conditioning import White
from gwtopo.strain.gates import Gate
from gwtopo.strain.methods import load_method
from gwtopo.strain.methods.interface import Part
from gwtopo.strain.slides import close_circle

RATE = 1024


def glitchy_whites(names, seconds=24):
    """Each has a blip, an arch and raised noise of its own, and the first has a gate too."""
    rng = np.random.default_rng(4)
    time = np.arange(seconds * RATE) / RATE
    whites = {}
    for number, name in enumerate(names):
        samples = rng.standard_normal(len(time))
        blip, arch = time - 3 - number, time - 9 - 2 * number
        samples += 9 * np.sin(2 * np.pi * 90 * blip) * np.exp(-((blip / 0.008) ** 2))
        samples += np.cos(2 * np.pi * (40 * arch - 30 * arch**3)) * np.exp(-((arch / 0.3) ** 2))
        samples[np.abs(time - 15 - number) < 0.4] *= 1.3
        whites[name] = White(0, samples - samples.mean(), np.ones(len(time), bool))
    white, place = whites[names[0]], slice(20 * RATE, 21 * RATE)
    loud = 80 * np.sin(2 * np.pi * 90 * time) * np.exp(-(((time - 20.5) / 0.008) ** 2))
    white.gates.append(Gate(names[0], 20.5, 80.0, 20.0, 21.0))
    white.beneath_gates.append((place, (white.samples + loud)[place]))
    white.samples[place], white.valid[place] = white.samples[place].mean(), False
    return whites


def assert_same_scores(found, expected):
    """Where a circle closes, the first pass's spectrogram ends, and the second's goes round."""
    np.testing.assert_allclose(found, expected, atol=0.5)
    assert np.sum(~np.isclose(found, expected, atol=2e-3)) <= 1 + len(found) / 100


@pytest.mark.parametrize("names", [("H1", "L1"), ("H1", "L1", "V1")])
def test_the_second_pass_gives_the_scores_of_the_first(names):
    method = load_method()
    circle = close_circle(glitchy_whites(names), 0, 24, RATE, 60, alone=False)
    part = Part(method.analyse(circle, lambda share: None), circle.clock, np.full(len(names), 24.0))
    scorer = method.scorer(names, [part])
    first = scorer.candidates(part, part)
    first = first.take(first.slide > 0)
    assert "gated" in part.table["view"].take(first.row).to_pylist()
    sides = [scorer.side(part, circle, detector) for detector in range(len(names))]
    least = np.quantile(first.score, 0.9)
    for detector in range(len(names)):
        rows = np.flatnonzero(scorer.seeds(part).detector == detector)
        expected = np.full((len(part.table), circle.slides.steps), -np.inf)
        expected[first.row, first.slide] = first.score

        row, slide = (each.ravel() for each in np.meshgrid(rows, circle.slides.numbers[1:]))
        rescored = scorer.rescore(sides, detector, row, slide)
        assert_same_scores(rescored, expected[row, slide])

        row, slide, score = scorer.scan(sides, detector, rows, least)
        assert_same_scores(score, expected[row, slide])
        assert np.sum(score > least) == pytest.approx(np.sum(expected[rows] > least), abs=1)
