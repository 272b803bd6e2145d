"""The preset `transient`."""

import numpy as np
import pytest
from scipy.signal import resample_poly

import gwtopo
from gwtopo.events.analysis import Analysis
from gwtopo.events.settings.presets import load_config
from gwtopo.io.spectra import g2net_spectrum
from gwtopo.simulation.events import Simulation


def measure(strain, **changes):
    config = load_config({"base": "transient"} | changes)
    analysis = Analysis(config, g2net_spectrum(config.data.detectors))
    return analysis.measure([analysis.transform(strain)])


def loud_events(population, snr, count=6):
    drawn = [
        Simulation(population=population).signal(np.random.default_rng(k)) for k in range(count)
    ]
    signals = np.array([signal * snr / truth["snr"] for signal, truth in drawn])
    noise = np.array([Simulation(signal_fraction=0).event(k)[0] for k in range(count)])
    return signals, noise, [truth for _, truth in drawn]


@pytest.mark.parametrize("population", ["ringdowns", "arches", "wobbling-tones", "rising-tones"])
def test_the_features_describe_the_signal(population):
    signals, noise, truth = loud_events(population, 25)
    found = measure(signals + noise)
    assert np.median(found["transient_snr"]) == pytest.approx(25, rel=0.12)
    frequency = [each["frequency"] for each in truth]
    np.testing.assert_allclose(found["transient_frequency"], frequency, rtol=0.2)
    np.testing.assert_allclose(found["transient_time"], [t["time"] for t in truth], atol=0.45)
    assert np.median(found["transient_coherence"]) > 0.8


def test_the_score_rests_on_coherence():
    signals, noise, _ = loud_events("sine-gaussians", 12)
    apart = signals.copy()
    apart[:, 1] = np.roll(apart[:, 1], 200, axis=1)
    assert np.median(measure(signals + noise)["score"] - measure(apart + noise)["score"]) > 10


def test_the_odds_tell_a_signal_from_a_glitch_even_beside_one():
    signals, noise, truth = loud_events("sine-gaussians", 12)
    glitches = np.zeros_like(signals)
    for glitch, signal, each in zip(glitches, signals, truth, strict=True):
        glitch[0] = 10 * np.roll(signal[0], round((1 - each["time"]) * 2048 + 1200))
    alone, glitchy, both = (measure(x + noise) for x in (signals, glitches, signals + glitches))
    assert np.median(glitchy["score"]) > alone["score"].max()
    assert glitchy["log_odds"].max() < 2
    assert np.median(both["log_odds"]) > 10
    assert np.median(both["log_odds"] - alone["log_odds"]) == pytest.approx(0, abs=1)


def test_the_nulls_analysis_gives_the_same_scores_and_describes_no_seed():
    analysis = Analysis(load_config({"base": "transient"}), g2net_spectrum())
    strain = analysis.probe(3)
    whole, lean = (
        a.measure([a.transform_prepared(strain)]) for a in (analysis, analysis.for_null())
    )
    assert set(lean) == {"score", "log_odds", "n_seeds"}
    np.testing.assert_equal(lean, {name: whole[name] for name in lean})


def test_one_detector_and_a_lower_rate_will_do():
    signals, noise, _ = loud_events("arches", 25, count=3)
    slow = resample_poly(signals + noise, 1, 2, axis=2, padtype="line")[:, :1]
    found = measure(slow, **{"data.detectors": ["H1"], "data.sample_rate": 1024})
    assert found["score"].min() > 15
    assert not found["transient_evidence"].any()


def test_a_run_has_calibrated_p_values_and_finite_features():
    corpus = gwtopo.simulate(60, seed=4, population="bursts", signal_fraction=0.3, workers=1)
    run = gwtopo.run(corpus, config={"base": "transient", "null.size": 79}, workers=1, device="cpu")
    noise = run.events.query("label == 0")["p_value"]
    assert 0.35 < noise.mean() < 0.65
    assert np.sum(noise <= 0.05) <= 6
    assert set(run.events.query("true_snr > 10")["detected"]) == {True}
    assert 0.35 < run.events.query("label == 0")["p_odds"].mean() < 0.65
    assert run.events.query("true_snr > 10")["p_odds"].max() <= 0.05
    assert "log_odds" not in run.features()
    assert {"score", "n_seeds", "transient_delay_V1", "evidence_plain_H1"} <= set(run.features())


def test_a_runs_waveform_is_the_coherent_one():
    signals, noise, _ = loud_events("arches", 14, count=3)
    run = gwtopo.run(signals + noise, config={"base": "transient", "null.size": 19}, workers=1)
    white = run._results.noise.whitened(signals).samples
    for (_, row), true in zip(run.events.iterrows(), white, strict=True):
        found = run.waveform(row["id"])
        assert np.vdot(found, true) / np.linalg.norm(found) / np.linalg.norm(true) > 0.6
        assert np.linalg.norm(found) == pytest.approx(14, rel=0.25)
        assert found.any(axis=1).all()
