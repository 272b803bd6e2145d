"""A correction that is carried over to events of another length."""

import numpy as np
import pytest
from scipy.signal.windows import tukey

from gwtopo.spectral.conditioning import Conditioning, End


@pytest.mark.parametrize("samples", [601, 3000])
def test_a_taper_keeps_its_share_of_the_event(samples):
    def window(length):
        return 0.1 + 0.9 * tukey(length, 0.4)

    end = End(window(1000)[:500], np.ones(500))
    usual = Conditioning(np.ones((1, 501)), "even", end, end, False, [[[(0, 1000)]]])
    other = usual.stretched(samples)
    untapered = other.untapered(window(samples)[None, None], other.stretches)
    np.testing.assert_allclose(untapered, 1, atol=0.02)
