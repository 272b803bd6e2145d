import numpy as np
import pytest

from gwtopo import InputError
from gwtopo.statistics.pvalues import Null, SmallestP, bonferroni, require_null_size


def test_p_values_count_ties_and_are_never_zero():
    null = Null(np.array([[1.0], [2.0], [2.0], [5.0]]))
    p = null.p_values(np.array([[0.0], [2.0], [3.0], [9.0]]))
    assert p.ravel().tolist() == [1.0, 0.8, 0.4, 0.2]


def test_bonferroni_is_capped():
    assert bonferroni(np.array([[0.01, 0.5], [0.9, 0.7]])).tolist() == [0.02, 1.0]


@pytest.mark.parametrize("correlation", [0.0, 0.9])
def test_the_smallest_p_holds_its_level_under_any_dependence(correlation):
    rng = np.random.default_rng(0)
    rejected = []
    for _ in range(40):
        common, own = rng.standard_normal((2999, 1)), rng.standard_normal((2999, 6))
        samples = correlation * common + np.sqrt(1 - correlation**2) * own
        smallest = Null(samples[:1999]).p_values(samples[1999:]).min(axis=1)
        rejected.append(SmallestP(samples[:1999]).p_values(smallest) <= 0.05)
    assert 0.044 < np.mean(rejected) < 0.054


def test_a_null_that_cannot_reject_is_refused_with_the_size_needed():
    require_null_size(19, 0.05)
    with pytest.raises(InputError, match="needs B = 19 "):
        require_null_size(18, 0.05)
