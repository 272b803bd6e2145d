import numpy as np
import pytest
from scipy.stats import binomtest, norm
from sklearn.metrics import roc_auc_score, roc_curve

from gwtopo.evaluate.roc import Ranking, clopper_pearson


def roc(signals, noise):
    labels = np.r_[np.ones(len(signals), bool), np.zeros(len(noise), bool)]
    return Ranking(np.r_[signals, noise]).roc(labels, ~labels), labels


@pytest.mark.parametrize("decimals", [0, 1, 9])
def test_area_and_curve_are_scikit_learns_ties_included(decimals):
    rng = np.random.default_rng(decimals)
    signals, noise = rng.normal(1, 2, 700).round(decimals), rng.normal(0, 1, 3000).round(decimals)
    ours, labels = roc(signals, noise)
    assert ours.auc().value == pytest.approx(roc_auc_score(labels, np.r_[signals, noise]))
    full = np.column_stack(roc_curve(labels, np.r_[signals, noise], drop_intermediate=False)[:2])
    curve = ours.curve()
    points = np.column_stack([curve["fpr"], curve["tpr"]])
    assert set(map(tuple, points.round(9))) <= set(map(tuple, full.round(9)))
    assert np.trapezoid(curve["tpr"], curve["fpr"]) == pytest.approx(ours.auc().value, abs=1e-3)


@pytest.mark.parametrize(("size", "shift", "most"), [(150, 0.8, 0.975), (4, 2.5, 1.0)])
def test_intervals_cover_the_true_area(size, shift, most):
    rng, truth = np.random.default_rng(0), norm.cdf(shift / np.sqrt(2))
    areas = [roc(rng.normal(shift, 1, size), rng.normal(0, 1, 120))[0].auc() for _ in range(600)]
    assert 0.925 <= np.mean([area.low <= truth <= area.high for area in areas]) <= most


def test_a_perfect_split_of_few_events_is_not_called_certain():
    area = roc([5.0, 6.0, 7.0], np.linspace(0, 1, 100))[0].auc()
    assert area.value == pytest.approx(1)
    assert area.low < 0.8


@pytest.mark.parametrize("hits", [0, 3, 20])
def test_binomial_intervals_are_scipys(hits):
    expected = binomtest(hits, 20).proportion_ci()
    assert clopper_pearson(np.array(hits), 20) == pytest.approx(tuple(expected))
