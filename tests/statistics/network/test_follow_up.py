import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from gwtopo.statistics.network.follow_up import follow_up_evidence, sky_from
from gwtopo.statistics.network.geometry import LONGEST_DELAY
from gwtopo.statistics.network.sky import draw_sources


def white(rng, *shape):
    return (rng.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)).astype(np.complex64)


@pytest.mark.parametrize("detectors", [("H1", "L1"), ("H1", "L1", "V1"), ("X1", "X2")])
def test_the_evidence_is_a_ratio_of_normal_densities(detectors):
    sky = sky_from(1, draw_sources(detectors, 4096), 1024)
    reach = sky.reaches.max()
    assert reach <= 2 * LONGEST_DELAY * 1024
    z = 2 * white(np.random.default_rng(0), 3, len(detectors) - 1, 2 * reach + 1)
    sensitivity = np.outer([1, 1, 0.3], np.linspace(1, 0.5, len(detectors) - 1))
    evidence, likeliest = follow_up_evidence(z, sky, sensitivity, 0.6, 30.0, 0.8)

    nearest = np.rint(sky.delay).astype(int)
    ratio = sky.ratio * sensitivity[:, :, None]
    mean = 0.8 * 30**0.5 * ratio * np.exp(0.6j * (nearest - sky.delay))
    variance = 1 + np.abs(ratio) ** 2 * (0.8 + 0.2**2 * 0.8**2 * 30)
    seen = z[:, np.arange(len(nearest))[:, None], reach + nearest]

    def density(x, variance):
        return sum(
            stats.norm.logpdf(part, scale=np.sqrt(variance / 2)) for part in (x.real, x.imag)
        )

    terms = np.sum(density(seen - mean, variance) - density(seen, 1), axis=1)
    np.testing.assert_allclose(evidence, logsumexp(terms, axis=1, b=1 / terms.shape[1]), atol=0.05)
    np.testing.assert_array_equal(likeliest, terms.argmax(axis=1))


def test_noise_seldom_gives_evidence():
    """Markov's inequality, which any true Bayes factor obeys."""
    sky = sky_from(0, draw_sources(("H1", "L1"), 4096), 1024)
    z = white(np.random.default_rng(1), 20_000, 1, 2 * sky.reaches[0] + 1)
    evidence, _ = follow_up_evidence(z, sky, np.ones((len(z), 1)), 0.6, 8.0, 0.3)
    assert np.exp(evidence).mean() == pytest.approx(1, abs=0.08)
    assert np.mean(evidence > 3) < np.exp(-3)


def test_ligos_detectors_mostly_see_opposite_signals():
    sky = sky_from(0, draw_sources(("H1", "L1"), 2**14), 1024)
    assert np.median(sky.ratio.real) == pytest.approx(-0.85, abs=0.1)
