"""The search for binaries: what it finds and measures, what it rejects, and its rates."""

from dataclasses import replace
from functools import cache

import numpy as np
import pyarrow as pa
import pytest
from gwpy.timeseries import TimeSeries
from scipy import special, stats
from scipy.signal import butter, sosfiltfilt

import gwtopo
from gwtopo.io.spectra import g2net_spectrum
from gwtopo.simulation import glitches
from gwtopo.simulation.waveforms import Sky, merger, project
from gwtopo.spectral.peaks import RATE as SERIES_RATE
from gwtopo.spectral.peaks import TAPS
from gwtopo.statistics.network.geometry import SITES
from gwtopo.statistics.network.sky import draw_sources
from gwtopo.strain.conditioning import Segment, White
from gwtopo.strain.methods import load_method
from gwtopo.strain.methods.binaries import shapes
from gwtopo.strain.methods.binaries.correlation import Strain
from gwtopo.strain.methods.interface import Part
from gwtopo.strain.slides import close_circle
from tests.simulated_strain import GPS, noise

RATE = 1024
SECONDS = 32
FREQUENCY = np.fft.rfftfreq(SECONDS * RATE, 1 / RATE)
ASD = g2net_spectrum(["H1"]).at(FREQUENCY)[0]
SKY = Sky(longitude=4.0, declination=0.3, polarisation=0.4)
SMALL_BANK = {"bank.mass": [20.0, 40.0], "bank.templates": 32}
METHOD = load_method(SMALL_BANK | {"base": "search-binaries"})

#: Gaussian noise reaches this score about once a month.
MONTHLY = 11.0


@cache
def quiet(detectors):
    return np.array([noise(SECONDS, seed, RATE) for seed in range(detectors)])


def at_snr(transforms, snr):
    """The strain, and its SNR in each detector."""
    snrs = np.linalg.norm((transforms / ASD)[:, FREQUENCY >= 20], axis=1) * np.sqrt(4 / SECONDS)
    scale = snr / np.linalg.norm(snrs)
    return np.fft.irfft(transforms) * RATE * scale, snrs * scale


def binary(snr, names=("H1", "L1"), masses=(33, 27), time=16.0):
    sites = [name if name in SITES else "H1" for name in names]
    wave = merger(FREQUENCY, masses, inclination=0.5)
    return at_snr(project(wave, FREQUENCY, SKY, time, sites), snr)


def glitch(kind, snr, seed, time=16.0):
    times = np.arange(SECONDS * RATE) / RATE - time
    white = glitches.KINDS[kind].shape(np.random.default_rng(seed), times, 20.0)
    return at_snr(np.fft.rfft([white]) * ASD * (FREQUENCY > 15), snr)[0][0]


def search(strain, names=("H1", "L1"), rate=RATE, changes=None, **options):
    series = {
        n: TimeSeries(x, t0=GPS, sample_rate=rate) for n, x in zip(names, strain, strict=True)
    }
    settings = SMALL_BANK | (changes or {})
    return gwtopo.search(
        series, config="search-binaries", set=settings, workers=1, progress=False, **options
    )


def whitened(strain):
    return np.fft.irfft(np.fft.rfft(strain) / ASD * (FREQUENCY > 15)) * np.sqrt(2 / RATE)


def white_circle(white, names, slides):
    """Of strain that is `whitened` by the true curve."""
    ones = np.ones(len(FREQUENCY))
    segment = Segment(0, SECONDS, [], [], FREQUENCY, ones, ones, ASD)
    is_valid = np.ones(SECONDS * RATE, bool)
    whites = {n: White(0, x, is_valid, [segment]) for n, x in zip(names, white, strict=True)}
    return close_circle(whites, 0, SECONDS, RATE, slides, alone=False)


def test_a_binary_is_found_and_measured(tmp_path):
    signal, snrs = binary(20)
    search(quiet(2) + signal, out=tmp_path)
    found = gwtopo.open_search(tmp_path)
    top = found.triggers.iloc[0]
    assert top["score"] > 2 * MONTHLY
    assert top["time_H1"] - GPS == pytest.approx(16, abs=0.01)
    assert top["delay_L1"] == pytest.approx(SKY.response("L1")[2] - SKY.response("H1")[2], abs=1e-3)
    assert top[["snr_H1", "snr_L1"]].tolist() == pytest.approx(snrs, abs=2.5)
    assert top["chirp_mass"] == pytest.approx(26, rel=0.12)
    assert top[["chi_squared_H1", "chi_squared_L1"]].max() < 2.5
    waveform = found.waveform(0)
    for name in (
        "H1",
        "L1",
    ):  # the waveform is a projection of the strain
        fitted = waveform[name]
        assert np.linalg.norm(fitted) == pytest.approx(top[f"snr_{name}"], rel=0.02)
        assert fitted @ waveform[f"whitened_{name}"] == pytest.approx(fitted @ fitted, rel=0.02)
    assert "Chirp mass" in (tmp_path / "report" / "report.html").read_text()


def test_a_binary_keeps_its_snr_in_band_passed_strain():
    strain = quiet(2) + binary(15)[0]
    filtered = sosfiltfilt(butter(8, (35, 250), "bandpass", fs=RATE, output="sos"), strain)
    before, after = (search(x, background=0).triggers.iloc[0] for x in (strain, filtered))
    assert after["snr"] == pytest.approx(before["snr"], rel=0.1)
    assert after["score"] == pytest.approx(before["score"], rel=0.1)


@pytest.mark.parametrize(
    ("names", "snr"),
    [
        (("H1",), 16),
        (("X1", "L1"), 16),
        (("H1", "L1", "V1"), 16),
        (("H1", "L1", "V1"), 90),
        pytest.param(("H1", "L1", "V1", "K1", "G1", "I1"), 30, marks=pytest.mark.slow),
    ],
)
def test_any_network_finds_it(names, snr):
    signal, snrs = binary(snr, names)
    top = search(quiet(len(names)) + signal, names, changes={"null.size": 120}).triggers.iloc[0]
    assert top["score"] > MONTHLY
    assert top["time"] - GPS == pytest.approx(16, abs=0.04)
    assert sorted(top["detectors"].split(",")) == sorted(names)
    assert top["snr"] == pytest.approx(np.linalg.norm(snrs), rel=0.2)


def test_a_detector_in_a_gap_does_not_count_against_the_others():
    names = ("H1", "L1", "V1")
    strain = quiet(3) + binary(18, names)[0]
    strain[0, 13 * RATE :] = np.nan
    top = search(strain, names).triggers.iloc[0]
    without = search(strain[1:], names[1:]).triggers.iloc[0]
    assert (top["detectors"], np.isnan(top["snr_H1"])) == ("L1,V1", True)
    assert top["score"] == pytest.approx(without["score"], abs=1)


@pytest.mark.parametrize("share", [1.0, 0.1], ids=["in both", "in one"])
def test_a_signal_that_is_gated_is_found(share):
    found = search(quiet(2) + binary(700)[0] * [[1], [share]])
    assert len(found.gates) == (2 if share == 1 else 1)
    (top,) = found.triggers.query(f"score > {MONTHLY}").itertuples()
    assert top.time - GPS == pytest.approx(16, abs=0.02)
    assert len(found.candidates) == 1


@pytest.mark.parametrize("kind", glitches.KINDS)
def test_glitches_get_low_scores_even_in_both_detectors_at_once(kind):
    strain = quiet(2).copy()
    for seed, (snr, time) in enumerate([(14, 6.0), (40, 13.0), (400, 25.0)]):
        strain[0] += glitch(kind, snr, seed, time)
    strain += [glitch(kind, 25, seed, 19.0) for seed in (3, 4)]
    assert not (search(strain).triggers["score"] > MONTHLY).any()


@pytest.mark.parametrize("amplitude", [1.5, 4])
def test_noise_that_rises_in_both_detectors_at_once_is_no_binary(amplitude):
    is_raised = np.abs(np.arange(SECONDS * RATE) / RATE - 16) < 3
    white = np.random.default_rng(0).standard_normal((2, SECONDS * RATE))
    circle = white_circle(white * np.where(is_raised, amplitude, 1), ("H1", "L1"), slides=0)
    scores = METHOD.analyse(circle, lambda share: None)["scores"].to_pylist()
    assert np.concatenate(scores).max(initial=0) < 5


def test_in_noise_the_chi_squared_has_its_distribution_and_the_level_is_one():
    rng = np.random.default_rng(0)
    circle = white_circle(rng.standard_normal((1, SECONDS * RATE)), ("H1",), slides=0)
    taps = Strain.of(circle, 0, METHOD.config).filters.taps[rng.integers(32, size=400)]
    series = rng.standard_normal((400, 2 * TAPS), np.float32).view(np.complex64)
    fitted = shapes.fit(series + 8 * taps, taps)
    assert stats.kstest(fitted.chi_squared, stats.chi2(shapes.FREEDOM).cdf).pvalue > 0.01
    assert np.mean(shapes.level(fitted)) < 1.01
    assert np.mean(shapes.level(shapes.fit(1.5 * series, taps))) == pytest.approx(2.25, rel=0.1)


@pytest.mark.parametrize("time", [9.0, 16.001])
def test_the_score_is_the_bayes_factor_of_every_template_time_and_source(time, monkeypatch):
    monkeypatch.setattr(shapes, "trust", lambda fitted, log_weights: np.ones(len(log_weights)))
    names = ("H1", "L1")
    circle = white_circle(whitened(quiet(2) + binary(9, time=time)[0]), names, slides=0)
    seeds = METHOD.analyse(circle, lambda share: None).to_pandas()
    (score,) = np.concatenate(seeds["scores"][np.abs(seeds["time"] - time) < 0.05].tolist())

    # The series are sampled four times as finely, so that no delay needs a correction.
    strains = [Strain.of(circle, number, METHOD.config) for number in range(2)]
    fine = 4 * SERIES_RATE
    series = []
    for strain in strains:
        under = np.fft.fft(strain.around(np.array([round(time * SERIES_RATE)])))
        product = under * np.fft.fft(strain.filters.taps).conj() / TAPS
        series.append(np.fft.ifft(product, 4 * TAPS, norm="forward"))
    delay, amplitude = draw_sources(names, 700)
    amplitude = amplitude * [strain.sensitivity for strain in strains]
    loudness = np.linalg.norm(amplitude, axis=1)
    samples = np.arange(-48, 48)[:, None, None] + np.rint(delay * fine).astype(int)
    coherent = sum(series[d][:, samples[..., d]] * amplitude[:, d].conj() for d in range(2))
    x, rho = np.linspace(0, 15, 301), np.linspace(0.01, 25, 200)[:, None]
    likelihood = np.exp(rho * x - rho**2 / 2) * special.i0e(rho * x)
    mean = np.average(likelihood, axis=0, weights=stats.lognorm(0.4, scale=5).pdf(rho[:, 0]))
    terms = np.exp(np.interp(np.abs(coherent) / loudness, x, np.log(mean)))
    over_sources = np.average(terms, axis=2, weights=loudness**3)
    expected = np.log(strains[0].weights @ over_sources.sum(axis=1) / fine)
    # The search's own samples are 1 ms apart, which moves so loud a score by up to 0.6.
    assert score == pytest.approx(expected, abs=0.75)


def test_mimics_that_nothing_confirms_lower_loud_seeds_alone():
    def score(mimics, signals, promise):
        row = {"detector": "H1", "time": 1.0, "slides": [0, 1], "rivals": [-np.inf] * 2}
        rows = [row | {"promise": 25.0, "scores": [10.0, 11.0]}] * mimics
        rows += [row | {"promise": 25.0, "scores": [30.0, 11.0]}] * signals
        rows += [row | {"promise": promise, "slides": [1], "scores": [10.0], "rivals": [-np.inf]}]
        part = Part(pa.Table.from_pylist(rows, METHOD.schema), clock, np.zeros(2))
        return METHOD.scorer(clock.detectors, [part]).candidates(part, part).score[-1]

    clock = white_circle(whitened(quiet(2)), ("H1", "L1"), slides=1).clock
    clock = replace(clock, live_time=50_000.0)
    # A lone mimic must not gain by being confirmed, or its p-value would be too low.
    for signals in (0, 1, 5, 20):
        assert 0 <= score(0, signals + 1, 25.0) - score(1, signals, 25.0) < 0.25
    assert score(10, 60, 25.0) == pytest.approx(10, abs=0.01)  # some of many signals are one-sided
    assert score(10, 0, 9.0) == pytest.approx(10, abs=0.01)
    # Ten mimics in 100,000 s, over a range of 10 in promise, against what Gaussian noise gives.
    odds = (10 - 140 * np.exp(-18) * 1e5) / 1e6 / (140 * np.exp(-25))
    assert score(10, 0, 25.0) == pytest.approx(10 - np.log(odds), abs=0.01)


def test_a_loud_signal_in_one_detector_does_not_hide_a_fainter_one_in_both():
    strain = quiet(2) + binary(30, time=9.0)[0] * [[1], [0]] + binary(11, time=21.0)[0]
    top = search(strain).triggers.iloc[0]
    assert (top["time"] - GPS, top["confident"]) == (pytest.approx(21, abs=0.02), True)


def test_a_bank_that_is_too_small_is_named():
    with pytest.warns(gwtopo.InputWarning, match="Raise bank.templates"):
        search(quiet(2), changes={"bank.templates": 1})


def test_the_bank_follows_the_settings():
    strain = quiet(2) + binary(14, masses=(11, 10))[0]
    assert not (search(strain).triggers["score"] > MONTHLY).any()
    top = search(strain, changes={"bank.mass": [9.0, 12.0], "bank.spin": 0.1}).triggers.iloc[0]
    assert top["score"] > MONTHLY
    assert top["chirp_mass"] == pytest.approx(9.13, rel=0.02)


def test_slow_strain_is_searched_in_a_lower_band():
    slow = np.fft.irfft(np.fft.rfft(quiet(2) + binary(20)[0])[:, : SECONDS * 128 + 1])
    found = search(slow, rate=256, changes={"search.highest": 120})
    assert found.triggers["score"][0] > MONTHLY
    fitted, strain = found.waveform(0)[["H1", "whitened_H1"]].to_numpy().T
    assert fitted @ strain == pytest.approx(fitted @ fitted, rel=0.02)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"search.highest": 900}, "set search.highest to 480 or less"),
        ({"bank.mass": [1.4, 3.0]}, "bank.mass"),
        ({"bank.mass": [50.0, 7.0]}, "bank.mass"),
    ],
)
def test_settings_that_cannot_be_met_are_refused(changes, message):
    with pytest.raises(gwtopo.InputError, match=message):
        search(quiet(2), changes=changes)


@pytest.mark.parametrize("names", [("H1", "L1"), ("H1", "L1", "V1")], ids="".join)
def test_the_second_pass_gives_the_scores_of_the_first(names):
    strain = quiet(len(names)) + binary(11, names)[0] + binary(9, names, time=9.0)[0]
    strain[1] += glitch("blip", 15, 0, 20.0)
    circle = white_circle(whitened(strain), names, 200)
    part = Part(METHOD.analyse(circle, lambda share: None), circle.clock, np.zeros(len(names)))
    scorer = METHOD.scorer(names, [part] * 9)
    first = scorer.candidates(part, part)
    first = first.take(first.slide > 0)
    assert len(first.row) > 20
    expected = np.full((len(part.table), circle.slides.steps), -np.inf)
    expected[first.row, first.slide] = first.score
    least = np.median(first.score)

    sides = [scorer.side(part, circle, detector) for detector in range(len(names))]
    for detector in range(len(names)):
        rows = np.flatnonzero(scorer.seeds(part).detector == detector)
        row, slide = (each.ravel() for each in np.meshgrid(rows, circle.slides.used[1:]))
        rescored = scorer.rescore(sides, detector, row, slide)
        np.testing.assert_allclose(rescored, expected[row, slide], atol=1e-3)
        row, slide, score = scorer.scan(sides, detector, rows, least - 1e-3)
        np.testing.assert_allclose(score, expected[row, slide], atol=1e-3)
        assert np.sum(score > least + 1e-3) == np.sum(expected[rows] > least + 1e-3)
