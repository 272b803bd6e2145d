"""The counts of triggers, against their rates and their scores."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gwtopo
from gwtopo.strain.config import YEAR


def with_rates(searched, far, is_limit=False, confident=False, **columns):
    rates = {"far": far, "far_is_limit": is_limit, "confident": confident}
    exclusive = {"far_exclusive": np.divide(far, 2), "far_exclusive_is_limit": is_limit}
    return replace(searched, triggers=pd.DataFrame(rates | exclusive | columns))


def marks(axes, marker):
    lines = [line for line in axes.lines if line.get_marker() == marker and len(line.get_xdata())]
    return [line.get_xydata() for line in lines]


def test_the_bands_are_poissons_quantiles_about_the_live_time_over_the_ifar(searched):
    axes = with_rates(searched, np.arange(1, 41) / searched.live_time).plot_ifar().axes[0]
    (line,) = (line for line in axes.lines if line.get_label() == "expected of noise")
    np.testing.assert_allclose(np.prod(line.get_data(), axis=0), searched.live_time / YEAR)
    rng = np.random.default_rng(0)
    mean, count = 10 ** rng.uniform(-3, 1.8, 3000), rng.integers(1, 80, 3000)
    points = np.column_stack([searched.live_time / YEAR / mean, count])
    for sigmas, band in enumerate(axes.collections, 1):
        low, high = stats.poisson.interval(1 - 2 * stats.norm.sf(sigmas), mean)
        assert band.get_label().startswith(str(sigmas))
        is_within = band.get_paths()[0].contains_points(points)
        np.testing.assert_array_equal(is_within, (low <= count) & (count <= high))
    assert sigmas == 3


def test_triggers_are_counted_by_their_rates_and_limits_are_marked(searched):
    """The loudest has a limit of its own, above the second's rate. One has no rate."""
    far = np.array([0.1, 0.01, np.nan, 1000, 10]) / YEAR
    is_first = np.arange(5) < 1
    axes = with_rates(searched, far, is_first, np.arange(5) < 2).plot_ifar().axes[0]
    every, exclusive = marks(axes, "o")
    np.testing.assert_allclose(every, [(100, 1), (0.1, 3), (0.001, 4)])
    np.testing.assert_allclose(marks(axes, ">"), [[(10, 2)]])
    np.testing.assert_allclose(exclusive, [(0.2, 1), (0.002, 2)])
    assert axes.get_xlim()[0] < 0.001 < 100 < axes.get_xlim()[1]


def test_many_triggers_are_thinned_but_keep_their_counts(searched):
    far = np.arange(1, 100_001) / searched.live_time
    (points,) = marks(with_rates(searched, far).plot_ifar().axes[0], "o")
    assert len(points) < 1000
    assert points[-1, 1] == len(far)
    np.testing.assert_allclose(points.prod(axis=1), searched.live_time / YEAR)


@pytest.mark.parametrize("scores", [[2.5, 1.6], [2e5, 8, 0.5, -120], []])
def test_no_score_is_hidden(searched, scores):
    axes = with_rates(searched, np.full(len(scores), 0.01), score=scores).plot().axes[0]
    drawn = [score for points in marks(axes, "o") for score, _ in points]
    assert drawn == scores
    lowest, highest = axes.get_xlim()
    assert all(lowest < score < highest for score in scores)
    assert lowest > 3 * min([*scores, -2])  # a loud one leaves no wide margin on the other side


def test_without_a_background_the_figures_say_so(searched):
    alone = replace(searched, background_time=0.0)
    for figure in (alone.plot(), alone.plot_ifar()):
        assert "there is no background" in figure.texts[0].get_text()


@pytest.mark.parametrize(
    "name",
    [
        "format-1/search-run",
        "format-2/506634b/searches/coincident",
        "format-2/506634b/searches/one-detector",
    ],
)
def test_the_triggers_of_earlier_releases_are_counted(name):
    found = gwtopo.open_search(Path(__file__).parents[2] / "stored" / name)
    axes = found.plot_ifar().axes[0]
    ifar, _ = np.concatenate(marks(axes, "o") + marks(axes, ">")).T
    np.testing.assert_allclose(np.sort(ifar), np.sort(1 / (found.triggers["far"] * YEAR)))
