"""P-values for the loudest of many blocks."""

from itertools import combinations

import numpy as np
import pytest

from gwtopo.series.extremes import ExponentialTail, Ranks


def test_ranks_agree_with_counting_every_arrangement():
    values = np.arange(8.0)
    arrangements = list(combinations(range(8), 3))
    for tested in arrangements:
        as_large = np.mean([max(other) >= max(tested) for other in arrangements])
        p_value = Ranks(np.delete(values, tested), blocks=3).p_value(max(tested))
        assert p_value == pytest.approx(as_large)


@pytest.mark.parametrize("rate", [1.0, 0.2])
def test_the_modelled_tail_is_safe_for_thousands_of_blocks(rate):
    rng = np.random.default_rng(9)
    largest = -np.log(1 - rng.random(2000) ** (1 / 5000)) / rate  # of 5,000 exponentials
    p_values = np.array(
        [ExponentialTail(rng.exponential(1 / rate, 199), 5000, 0.6).p_value(x) for x in largest]
    )
    assert np.mean(p_values <= 0.05) < 0.06
    assert ExponentialTail(rng.exponential(1 / rate, 199), 5000, 0.6).p_value(40 / rate) < 1e-3
