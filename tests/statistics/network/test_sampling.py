"""The weights of the choices undo the preference for loud places."""

import numpy as np
import pytest

from gwtopo.statistics.network.sampling import choose
from gwtopo.statistics.network.sequences import even_points
from gwtopo.statistics.network.sky import draw_sources, tabulate_sky

RATE, TIMES = 512.0, 9


@pytest.mark.parametrize("detectors", [("H1", "L1"), ("K1", "V1"), ("H1", "L1", "V1")], ids="".join)
def test_the_weighted_choices_have_the_priors_waveforms_times_and_delays(detectors):
    count = len(detectors)
    rng = np.random.default_rng(count)
    sources = draw_sources(detectors, 2**12)
    sky = tabulate_sky(sources, np.ones(count), np.zeros(count), RATE)
    numbers = 0.7 * rng.standard_normal((count, 3, TIMES + 2 * sky.reach, 2), np.float32)
    prior = rng.dirichlet([5, 5, 5])
    points = even_points(2**15, count).astype(np.float32)

    found = choose(numbers.view(np.complex64)[..., 0], prior, sky, points)

    np.testing.assert_allclose(np.bincount(found.waveform, found.weight), prior, rtol=0.02)
    first = found.sample[:, 0].astype(int)
    by_time = np.bincount(first - sky.reach, found.weight)
    np.testing.assert_allclose(by_time, np.full(TIMES, 1 / TIMES), rtol=0.03)
    bins = np.arange(-sky.reach - 0.5, sky.reach + 1)
    for detector in range(1, count):
        chosen, _ = np.histogram(found.sample[:, detector] - first, bins, weights=found.weight)
        expected, _ = np.histogram(sources.delay[:, detector] * RATE, bins, density=True)
        np.testing.assert_allclose(chosen, expected, atol=0.003)
