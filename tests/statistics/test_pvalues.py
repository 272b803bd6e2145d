import numpy as np
import pytest

from gwtopo import InputError
from gwtopo.statistics.pvalues import Null, ScoringNull, bonferroni, require_null_size


def test_p_values_count_ties_and_are_never_zero():
    null = Null(np.array([[1.0], [2.0], [2.0], [5.0]]))
    p = null.p_values(np.array([[0.0], [2.0], [3.0], [9.0]]))
    assert p.ravel().tolist() == [1.0, 0.8, 0.4, 0.2]


def test_bonferroni_is_capped():
    assert bonferroni(np.array([[0.01, 0.5], [0.9, 0.7]])).tolist() == [0.02, 1.0]


def test_scores_lie_within_one_rank_of_the_p_value_and_go_on_past_the_null():
    rng = np.random.default_rng(0)
    null = ScoringNull(np.maximum(rng.standard_normal((99, 1)), -0.5))  # with ties, at the bottom
    p, scores = null.p_values_and_scores(np.linspace(-0.49, 30, 5000)[:, None])
    assert np.all(np.diff(scores[:, 0]) > 0)
    assert np.all((p - 0.01 <= 10**-scores + 1e-12) & (10**-scores <= p))


def test_a_sample_scores_as_it_would_if_it_were_observed():
    samples = np.round(np.random.default_rng(1).standard_normal((30, 4)), 1)
    own = ScoringNull(samples).own_scores(samples)
    for row, sample in enumerate(samples):
        _, scores = ScoringNull(np.delete(samples, row, 0)).p_values_and_scores(sample[None])
        np.testing.assert_allclose(own[row], scores[0] + np.log10(31 / 30))


@pytest.mark.parametrize("correlation", [0.0, 0.9])
def test_the_best_score_holds_its_level_down_to_the_floor(correlation):
    """Its 15 tests outnumber the ranks of the smallest levels, which would tie without the tail."""
    rng = np.random.default_rng(0)
    p = []
    for _ in range(400):
        common, own = rng.standard_normal((399, 1)), rng.standard_normal((399, 15))
        samples = np.exp(correlation * common + np.sqrt(1 - correlation**2) * own)
        null = ScoringNull(samples[:199])
        whole = Null(null.own_scores(samples[:199]).max(axis=1, keepdims=True))
        _, scores = null.p_values_and_scores(samples[199:])
        p.append(whole.p_values(scores.max(axis=1, keepdims=True)))
    for level, error in (1 / 200, 0.2), (0.05, 0.08), (0.5, 0.04):
        assert np.mean(np.array(p) <= level) == pytest.approx(level, rel=error)


def test_a_null_that_cannot_reject_is_refused_with_the_size_needed():
    require_null_size(19, 0.05)
    with pytest.raises(InputError, match="needs B = 19 "):
        require_null_size(18, 0.05)
