import itertools

import lal
import numpy as np
import pytest
from scipy import integrate, special, stats

from gwtopo.statistics.network.coherent import evidence, plan_sum
from gwtopo.statistics.network.geometry import LONGEST_DELAY, SITES, antennas
from gwtopo.statistics.network.loudness import log_likelihood, log_likelihood_table
from gwtopo.statistics.network.sequences import even_points
from gwtopo.statistics.network.sky import draw_sources, tabulate_sky

RATE = 512.0
NETWORKS = [("H1", "L1"), ("K1", "V1"), ("H1", "L1", "V1"), ("L1", "K1", "H1", "V1")]


def test_patterns_and_delays_are_lals():
    angles = np.random.default_rng(0).uniform(-1.5, 1.5, (3, 20)) * [[2], [1], [2]]
    found = antennas(SITES, *angles)
    sites = [lal.cached_detector_by_prefix[name] for name in SITES]
    time = lal.LIGOTimeGPS(1_000_000_000)
    turned = lal.GreenwichMeanSiderealTime(time)
    for (row, (longitude, declination, psi)), (column, site) in itertools.product(
        enumerate(angles.T), enumerate(sites)
    ):
        place = longitude + turned, declination
        patterns = lal.ComputeDetAMResponse(site.response, *place, psi, turned)
        delay = lal.ArrivalTimeDiff(site.location, sites[0].location, *place, time)
        assert (found.plus[row, column], found.cross[row, column]) == pytest.approx(
            patterns, abs=1e-6
        )
        assert found.delay[row, column] == pytest.approx(delay, abs=1e-9)


def test_no_two_sites_are_further_apart_than_stated():
    sites = [lal.cached_detector_by_prefix[name] for name in SITES]
    pairs = itertools.combinations(sites, 2)
    assert max(lal.LightTravelTime(a, b) for a, b in pairs) * 1e-9 < LONGEST_DELAY


def test_the_even_points_are_haltons():
    expected = stats.qmc.Halton(6, scramble=False).random(1025)[1:]
    np.testing.assert_allclose(even_points(1024, 6), expected)


def test_sources_are_isotropic():
    """The closed forms: a mean squared response of 4/25, and uniform delays."""
    sources = draw_sources(("H1", "L1"), 20_000)
    np.testing.assert_allclose(np.mean(np.abs(sources.amplitude) ** 2, axis=0), 4 / 25, rtol=0.01)
    assert stats.kstest(sources.delay[:, 1], "uniform", (-0.010013, 0.020026)).statistic < 0.003


@pytest.mark.parametrize(("median", "scatter"), [(7.3, 0.6), (3.0, 1.5), (12.0, 0.1)])
@pytest.mark.parametrize("x", [0.0, 1.3, 4.0, 7.7, 30.0])
def test_the_likelihood_ratio_is_its_integral(median, scatter, x):
    def integrand(rho):
        prior = stats.lognorm.pdf(rho, scatter, scale=median)
        return prior * np.exp(-((rho - x) ** 2) / 2) * special.i0e(rho * x)

    value, _ = integrate.quad(integrand, 0, 80, points=[0.1, 1, 5, 12, 30], epsabs=0, limit=200)
    found = log_likelihood(x**2, log_likelihood_table(median, scatter))
    assert found == pytest.approx(np.log(value) + x**2 / 2, abs=0.02)


def network(detectors, choices):
    sources = draw_sources(detectors, 2**14)
    sensitivity = np.linspace(1, 0.6, len(detectors))
    sky = tabulate_sky(sources, sensitivity, np.zeros(len(detectors)), RATE)
    unit = sources.amplitude * sensitivity
    unit /= np.linalg.norm(unit, axis=1, keepdims=True)
    table = log_likelihood_table(5.0, 0.5)
    steps = np.rint(sources.delay * RATE).astype(int)
    return plan_sum(sky, table, choices), sky.reach, steps, unit, table


def white_series(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)).astype(np.complex64)


@pytest.mark.parametrize("detectors", NETWORKS)
@pytest.mark.parametrize("snr", [0, 6])
def test_the_sum_is_that_of_every_term(detectors, snr):
    total, reach, steps, unit, table = network(detectors, 20_000)
    rng = np.random.default_rng(1)
    series = white_series(rng, len(detectors), 3, 10 + 2 * reach)
    rows = np.arange(len(detectors))
    series[rows, 1, reach + 4 + steps[77]] += snr * unit[77]
    prior = np.array([0.5, 0.2, 0.3])

    samples = reach + np.arange(10)[:, None, None] + steps  # times, sources, detectors
    z = np.stack([series[rows, waveform, samples] for waveform in range(3)])
    power = np.abs(np.sum(unit.conj() * z, axis=3)) ** 2
    terms = np.exp(np.vectorize(log_likelihood, excluded={1})(power, table)) * prior[:, None, None]
    posterior = terms / terms.sum()

    found = evidence(series, prior, total)
    assert found.log_bayes == pytest.approx(np.log(terms.sum(axis=0).mean()), abs=0.08)
    np.testing.assert_allclose(found.waveforms, posterior.sum(axis=(1, 2)), atol=0.03)
    np.testing.assert_allclose(found.arrival, np.einsum("wts,tsd->d", posterior, samples), atol=0.3)
    np.testing.assert_allclose(found.snr, np.einsum("wts,wtsd->d", posterior, np.abs(z)), atol=0.08)


def test_noise_has_a_mean_bayes_factor_of_one():
    """For a faint prior, whose factors have no long tail."""
    detectors = ("H1", "L1", "V1")
    sky = tabulate_sky(draw_sources(detectors, 4096), np.ones(3), np.full(3, 90.0), RATE)
    total = plan_sum(sky, log_likelihood_table(1.5, 0.1), 512)
    noise = white_series(np.random.default_rng(2), 1500, 3, 4, 30 + 2 * sky.reach)
    factors = np.exp([evidence(series, np.full(4, 0.25), total).log_bayes for series in noise])
    assert factors.mean() == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("snr", [15, 300, 1e5])
def test_a_loud_signal_gives_half_its_squared_snr(snr):
    total, reach, steps, unit, _ = network(("H1", "L1", "V1"), 1024)
    series = np.zeros((3, 5, 40 + 2 * reach), np.complex64)
    series[range(3), 2, reach + 9 + steps[5]] = snr * unit[5]
    found = evidence(series, np.full(5, 0.2), total)
    assert 0.97 * snr**2 / 2 - 25 < found.log_bayes < snr**2 / 2
    assert found.waveforms[2] > 0.999
    assert found.arrival[0] == pytest.approx(reach + 9)


def test_two_glitches_at_different_times_count_as_the_louder_one():
    total, reach, *_ = network(("H1", "L1"), 1024)
    series = np.zeros((2, 1, 60 + 2 * reach), np.complex64)
    series[0, 0, reach + 5] = 200
    series[1, 0, reach + 50] = 150
    assert 0.8 * 200**2 / 2 < evidence(series, np.ones(1), total).log_bayes < 200**2 / 2


def test_silence_is_evidence_against_a_signal():
    total, reach, *_, table = network(("H1", "L1"), 256)
    found = evidence(np.zeros((2, 2, 20 + 2 * reach), np.complex64), np.full(2, 0.5), total)
    assert found.log_bayes == pytest.approx(table[0], abs=0.05)


def test_a_fraction_of_a_sample_of_delay_becomes_a_phase():
    """A tone that arrives as a source says lies along that source's unit vector."""
    sources = draw_sources(("H1", "L1"), 1)
    sources = sources._replace(delay=np.array([[0.0, 3.4 / RATE]]))
    sky = tabulate_sky(sources, np.ones(2), np.full(2, 100.0), RATE)
    z = sources.amplitude[0] * np.exp(
        2j * np.pi * 100 * (np.array([0, 3]) / RATE - sources.delay[0])
    )
    unit = sky.directions[0, 0, :, :, 0] @ [1, 1j]
    assert abs(unit.conj() @ z) == pytest.approx(np.linalg.norm(z), rel=1e-6)
