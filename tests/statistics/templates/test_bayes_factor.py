"""The Bayes factor itself, without a run."""

import numpy as np
import pytest

from benchmarks import exact_bayes
from gwtopo.events.analysis import Analysis
from gwtopo.events.settings.presets import load_config
from gwtopo.io.spectra import g2net_spectrum
from gwtopo.simulation import populations
from gwtopo.simulation.events import Simulation
from gwtopo.spectral.correlation import correlate
from gwtopo.statistics.bayes import population_of
from gwtopo.statistics.templates.bank import Bank, _pick_greedily, chirp_masses, choose_bank
from gwtopo.statistics.templates.bayes_factor import Precision
from gwtopo.statistics.templates.series import mix, nest, span_bank

CONFIG = load_config("g2net")


@pytest.fixture(scope="module")
def analysis():
    return Analysis(CONFIG, g2net_spectrum())


def measure(analysis, strain):
    bayes = analysis.giving(["log_bayes"])
    return bayes.measure([bayes.transform(strain)])


def signal(seed, snr):
    strain, truth = Simulation().signal(np.random.default_rng(seed))
    scale = snr / truth["snr"]
    return scale * strain, truth | {k: scale * v for k, v in truth.items() if k.startswith("snr")}


def test_every_series_has_a_variance_of_two_in_noise(analysis):
    white = exact_bayes.whitened(analysis, analysis.probe(60))
    series = [
        analysis["bayes"].factor.series(c) for c in correlate(white, analysis.plan.correlator)
    ]
    np.testing.assert_allclose(np.mean(np.abs(series) ** 2, axis=(0, 2, 3)), 2, rtol=0.04)


@pytest.mark.slow  # it compiles the sum again
def test_a_bank_too_small_for_the_mixing_kernel_is_measured_too(analysis):
    bank = choose_bank(population_of(CONFIG.bayes), CONFIG.bayes.templates)
    white = exact_bayes.whitened(analysis, analysis.probe(3))
    found = []
    for copies in (1, 4):  # of one template
        same = Bank(bank.binaries[[0] * copies], np.full(copies, 1 / copies), np.nan)
        factor = exact_bayes.plan(CONFIG, analysis, same, Precision(fewest_choices=2**15))
        found.append(exact_bayes.log_bayes(factor, white))
    np.testing.assert_allclose(*found, atol=0.1)


@pytest.mark.parametrize("seed", range(6))
def test_a_noiseless_signal_gives_its_own_parameters(analysis, seed, monkeypatch):
    """The simulator has LAL's antenna patterns, and no sky table. Its spins are taken away."""
    monkeypatch.setattr(populations, "_isotropic_spin", lambda rng: (0.0, 0.0, 0.0))
    strain, truth = signal(seed, 14)
    found = {name: values[0] for name, values in measure(analysis, strain[None]).items()}
    occam = 14**2 / 2 - found["log_bayes"]  # the price of not knowing nine parameters
    assert 18 < occam < 40
    assert found["bayes_time"] == pytest.approx(truth["time"], abs=0.006)
    assert found["bayes_chirp_mass"] == pytest.approx(truth["chirp_mass"], rel=0.1)
    for name in ("snr_H1", "snr_L1", "snr_V1"):
        assert found[f"bayes_{name}"] == pytest.approx(truth[name], rel=0.12, abs=0.6)


def test_a_signal_that_no_sky_position_gives_counts_for_less(analysis):
    strain = np.array([signal(seed, 12)[0] for seed in range(8)])
    flipped = strain * np.array([1, -1, 1])[:, None]
    lost = measure(analysis, strain)["log_bayes"] - measure(analysis, flipped)["log_bayes"]
    assert np.median(lost) > 2


def test_it_follows_the_sum_over_every_term(analysis):
    strain = analysis.probe(3) + [signal(seed, snr)[0] for seed, snr in enumerate([0, 4, 5])]
    white = exact_bayes.whitened(analysis, strain)
    expected = [exact_bayes.every_term(CONFIG, analysis, event, 256, 256) for event in white]
    np.testing.assert_allclose(measure(analysis, strain)["log_bayes"], expected, atol=0.35)


def test_the_bank_stands_for_its_population():
    population = population_of(CONFIG.bayes)
    bank = choose_bank(population, 96)
    rng = np.random.default_rng(0)
    total = np.exp(rng.uniform(np.log(28), np.log(88), 10**5))
    ratio = rng.uniform(0.4, 1, 10**5)
    expected = np.mean(total * ratio**0.6 / (1 + ratio) ** 1.2)
    assert bank.weights.sum() == pytest.approx(1)
    assert bank.weights @ chirp_masses(bank.binaries) == pytest.approx(expected, rel=0.01)
    assert 0.9 < bank.coverage < 1


def test_each_pick_is_the_best_next_one():
    match = np.random.default_rng(0).random((40, 40))
    match = np.maximum(match, match.T)
    picked = _pick_greedily(match, 6)
    assert len(picked) == 6
    for count, row in enumerate(picked):
        coverage = [match[[*picked[:count], other]].max(axis=0).sum() for other in range(40)]
        assert row == np.argmax(coverage)
    assert _pick_greedily(np.ones((5, 5)), 3) == [0]


def test_the_basis_is_the_svds_whatever_phases_the_library_picks(monkeypatch):
    rng = np.random.default_rng(0)
    templates = (rng.standard_normal((2, 30, 50, 2)) @ [1, 1j]) * 0.7 ** np.arange(50)
    templates /= np.linalg.norm(templates, axis=2, keepdims=True)
    weights = rng.dirichlet(np.ones(30))
    basis = span_bank(templates, weights, 0.99)
    lost = np.linalg.norm(basis.coefficients @ basis.vectors - templates, axis=2) ** 2 @ weights
    powers = np.linalg.svd(templates * np.sqrt(weights)[:, None], compute_uv=False) ** 2
    size = basis.vectors.shape[1]
    np.testing.assert_allclose(lost, powers[:, size:].sum(axis=1))
    assert lost.max() <= 0.01 < powers[:, size - 1 :].sum(axis=1).max()

    def turned(matrix, eigh=np.linalg.eigh):
        values, vectors = eigh(matrix)
        return values, vectors * np.exp(1j * np.arange(30))

    monkeypatch.setattr(np.linalg, "eigh", turned)
    np.testing.assert_allclose(
        span_bank(templates, weights, 0.99).vectors, basis.vectors, atol=1e-9
    )


@pytest.mark.parametrize(("count", "samples"), [(3, 20), (9, 5), (30, 8), (33, 21)])
def test_a_nested_basis_has_zeros_to_skip_and_mixes_to_the_same_templates(count, samples):
    rng = np.random.default_rng(count)
    delays = np.linspace(0, 6, count)[:, None] ** [[[1]], [[1.2]]]
    templates = np.exp(2j * np.pi * delays * np.linspace(0, 1, 50)) / 50**0.5
    basis = span_bank(templates, np.full(count, 1 / count))
    nested = nest(basis)
    lost = nested.coefficients @ nested.vectors - basis.coefficients @ basis.vectors
    assert np.linalg.norm(lost, axis=2).max() ** 2 <= 5e-5
    assert not nested.coefficients[:, 0, 1:].any()
    coefficients = nested.coefficients.astype(np.complex64)
    series = rng.standard_normal((2, coefficients.shape[2], 2 * samples), np.float32)
    series = series.view(np.complex64)
    np.testing.assert_allclose(mix(coefficients, series), coefficients @ series, atol=1e-5)
