import numpy as np
import pytest
from scipy.stats import norm
from sklearn.metrics import roc_auc_score, roc_curve

from gwtopo.evaluation.roc import Ranking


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


@pytest.mark.parametrize("decimals", [0, 1, 9])
@pytest.mark.parametrize("rate", [0.001, 0.01, 0.1])
def test_the_share_found_is_the_best_point_of_scikit_learns_curve(decimals, rate):
    rng = np.random.default_rng(decimals)
    signals = rng.normal(2, 2, 700).round(decimals)
    noise = rng.normal(0, 1, 3000).round(decimals)
    ours, labels = roc(signals, noise)
    fpr, tpr, _ = roc_curve(labels, np.r_[signals, noise], drop_intermediate=False)
    assert ours.found(rate).value == pytest.approx(tpr[fpr <= rate].max())


@pytest.mark.parametrize(
    ("signals", "noise", "rate", "most"),
    [(2000, 500, 0.1, 0.98), (40, 3000, 0.1, 0.99), (1000, 1000, 0.01, 0.99), (500, 150, 0.01, 1)],
)
def test_intervals_cover_the_true_share_found(signals, noise, rate, most):
    """In all but the second case, most of the error is the threshold's."""
    rng = np.random.default_rng(0)
    truth = norm.sf(norm.isf(rate) - 2)
    shares = [
        roc(rng.normal(2, 1, signals), rng.normal(0, 1, noise))[0].found(rate) for _ in range(500)
    ]
    assert 0.935 <= np.mean([share.low <= truth <= share.high for share in shares]) <= most


def test_a_paired_interval_is_delongs_by_brute_force():
    rng = np.random.default_rng(0)
    labels = rng.integers(0, 3, 300)  # the events of the third kind belong to neither class
    first = (rng.normal(size=300) + labels).round(1)
    second = (first + rng.normal(size=300)).round()

    def wins(values):
        return (1 + np.sign(values[labels == 1, None] - values[labels == 0])) / 2

    gaps = wins(first) - wins(second)
    error = np.sqrt(sum(gaps.mean(axis).var(ddof=1) / gaps.shape[1 - axis] for axis in (0, 1)))
    curves = [Ranking(values).roc(labels == 1, labels == 0) for values in (first, second)]
    ours = curves[0].minus(curves[1])
    assert ours.value == pytest.approx(gaps.mean())
    assert (ours.low, ours.high) == pytest.approx(norm.interval(0.95, gaps.mean(), error))


@pytest.mark.parametrize(
    ("signals", "noise", "areas"),
    [(3, 100, (0.9, 0.85)), (8, 8, (0.97, 0.96)), (35, 35, (0.995, 0.99))],
)
def test_a_difference_is_covered_with_few_events_or_few_errors(signals, noise, areas):
    """DeLong's interval alone covers under 0.85 of these."""
    rng = np.random.default_rng(1)
    covered = []
    for _ in range(100):
        scores = rng.multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], signals + noise)
        scores[:signals] += np.sqrt(2) * norm.ppf(areas)
        first, second = (roc(own[:signals], own[signals:])[0] for own in scores.T)
        gap = first.minus(second)
        covered.append(gap.low <= areas[0] - areas[1] <= gap.high)
    assert np.mean(covered) >= 0.93
