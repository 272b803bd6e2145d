"""The evidence for a waveform at any phase and a free amplitude."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from gwtopo.statistics.network.follow_up import sky_from
from gwtopo.statistics.network.geometry import Patch
from gwtopo.statistics.network.sky import draw_sources
from gwtopo.statistics.transients.loose import ENERGY_RATIOS, loose_evidence


def sky_of(*detectors, patch=None):
    aimed = draw_sources(detectors, 1024, patch) if patch else None
    return sky_from(0, draw_sources(detectors, 4096), 1024, aimed)


def noise_for(sky, trials):
    shape = trials, len(sky.place), 2 * sky.reaches.max() + 1, 2
    z = np.random.default_rng(0).standard_normal(shape) @ [1, 1j] / np.sqrt(2)
    return z.astype(np.complex64)


def log_density(z, variance):
    return sum(stats.norm.logpdf(part, scale=np.sqrt(variance / 2)) for part in (z.real, z.imag))


@pytest.mark.parametrize("detectors", [("H1", "L1"), ("H1", "L1", "V1")])
@pytest.mark.parametrize(("loudness", "energy"), [(1, 10.0), (3, 50.0), (100, 1e5)])
def test_it_is_a_ratio_of_normal_densities(detectors, loudness, energy):
    sky = sky_of(*detectors)
    z = loudness * noise_for(sky, 3)
    sensitivity = np.outer([1, 0.3, 0], np.linspace(1, 0.5, len(detectors) - 1))
    evidence, best = loose_evidence(z, sky, sensitivity, energy)

    seen = z[:, np.arange(len(sky.place))[:, None], sky.place].astype(np.complex128)
    variance = 1 + energy * np.multiply.outer(ENERGY_RATIOS, sensitivity[..., None] ** 2)
    terms = log_density(seen, variance) - log_density(seen, 1)
    each = logsumexp(terms, axis=(0, 3), b=1 / (len(terms) * terms.shape[3]))
    np.testing.assert_allclose(evidence, each.sum(axis=1), rtol=1e-5, atol=1e-4)
    at_best = np.take_along_axis(z, best[..., None], axis=2)[..., 0]
    np.testing.assert_allclose(np.abs(at_best), np.abs(seen).max(axis=2), rtol=1e-6)


def test_in_noise_the_bayes_factor_has_a_mean_of_one():
    sky = sky_of("H1", "L1")
    z = noise_for(sky, 20_000)
    evidence, _ = loose_evidence(z, sky, np.ones((len(z), 1)), 0.8)
    assert np.exp(evidence).mean() == pytest.approx(1, abs=0.01)


def test_an_aimed_search_counts_only_the_delays_of_its_patch():
    sky = sky_of("H1", "L1", patch=Patch(1.0, 0.3, 0.01, 0.0))
    own = sky.place[0, 0]
    z = np.zeros_like(noise_for(sky, 2))
    z[0, 0, own] = z[1, 0, own - 4] = 6
    (at_its_delay, elsewhere), _ = loose_evidence(z, sky, np.ones((2, 1)), 40.0)
    assert at_its_delay > 25
    assert elsewhere < 0
