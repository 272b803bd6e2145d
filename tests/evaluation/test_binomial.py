import numpy as np
import pytest
from scipy.stats import betabinom, binom, binomtest

from gwtopo.evaluation.binomial import (
    beta_binomial_tail,
    binomial_range,
    clopper_pearson,
    remembered_clopper_pearson,
)


@pytest.mark.parametrize("hits", [0, 3, 20])
def test_binomial_intervals_are_scipys(hits):
    expected = binomtest(hits, 20).proportion_ci()
    assert clopper_pearson(np.array(hits), 20) == pytest.approx(tuple(expected))


@pytest.mark.parametrize("trials", [1, 117, 280_000])
@pytest.mark.parametrize("rate", [0.001, 0.1, 0.999])
def test_binomial_ranges_are_scipys(rate, trials):
    assert binomial_range(rate, trials) == binom.interval(0.95, trials, rate)


@pytest.mark.parametrize("count", [0, 120, 200, 2500])
@pytest.mark.parametrize("shape", [(250, 4750), (0.4, 39.6)])
def test_beta_binomial_tails_are_scipys(count, shape):
    expected = betabinom.sf(count - 1, 2500, *shape)
    assert beta_binomial_tail(count, 2500, *shape) == pytest.approx(expected, abs=1e-9)


def test_remembered_intervals_are_those_worked_out_afresh():
    rng = np.random.default_rng(0)
    for trials in (20, 300, 20, 300):
        hits = np.r_[0, rng.integers(0, trials, 15), trials]
        remembered = remembered_clopper_pearson(hits, trials)
        np.testing.assert_array_equal(remembered, clopper_pearson(hits, trials))
