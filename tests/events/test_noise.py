"""Runs on events that users have processed: the level holds, and the signals are still found."""

import json
import pickle
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import signal
from scipy.stats import ks_2samp, spearmanr

import gwtopo as package
from benchmarks import processing
from gwtopo.events.analysis import Analysis
from gwtopo.events.noise.fitting import fit_noise
from gwtopo.events.noise.record import describe_model, restore_model
from gwtopo.events.settings.presets import load_config
from gwtopo.io.spectra import g2net_spectrum
from gwtopo.simulation.events import Simulation
from gwtopo.spectral.spectrum import NoiseSource, Spectrum
from tests.helpers import assert_same_events, events, forget_training_events, gwtopo, run

LIGHT = """
views.solo.chirp_masses = [21.0]
views.chirp.chirp_masses = [21.0]
bayes.enabled = false
null.size = 199
"""
SIGNALS = 20


@pytest.fixture(scope="module")
def light(tmp_path_factory):
    path = tmp_path_factory.mktemp("config") / "light.toml"
    path.write_text(LIGHT)
    return path


def draw(count, spectrum=None, seed=4):
    source = NoiseSource(spectrum or g2net_spectrum(), 2048.0, 4096)
    return source.draw(np.random.default_rng(seed), count)


@pytest.fixture(scope="module")
def strain():
    """The first events hold a signal of SNR 14."""
    events, rng = draw(220), np.random.default_rng(5)
    for event in events[:SIGNALS]:
        wave, truth = Simulation().signal(rng)
        event += wave * 14 / truth["snr"]
    return events


def scores(config, model, strain):
    analysis = Analysis(config, model)
    return analysis.measure(map(analysis.transform, np.array_split(strain, 10)))["score"]


def null_scores(config, model, count=200):
    analysis = Analysis(config, model)
    batches = model.draw(np.random.default_rng(6), count, 16)
    return analysis.measure(map(analysis.transform_prepared, batches))["score"]


def manifest(folder):
    return json.loads((folder / "manifest.json").read_text())


def saved(path, strain):
    np.save(path, strain)
    return path


@pytest.mark.parametrize(
    "name",
    [
        "normalised",
        "band_passed",
        "low_passed",
        "notched",
        "tapered",
        "resampled",
        "padded",
        "drifting",
    ],
)
@pytest.mark.slow
def test_processed_events_are_corrected(light, strain, name):
    config = load_config(str(light))
    changed = getattr(processing, name)(strain)
    fitted = fit_noise(config, changed)
    assert {finding.warning for finding in fitted.findings} == {False}
    found, null = scores(config, fitted.model, changed), null_scores(config, fitted.model)
    assert ks_2samp(found[SIGNALS:], null).pvalue > 0.005
    assert np.sum(found[:SIGNALS] > np.quantile(null, 0.95)) >= SIGNALS - 2
    clean = scores(config, g2net_spectrum(), strain)
    assert spearmanr(found, clean).statistic > 0.7


@pytest.mark.parametrize(("size", "factor"), [(1, 1.2), (40, 0.8), (40, 1e21)])
def test_a_few_rescaled_events_score_as_they_did(light, strain, size, factor):
    config = load_config(str(light))
    fitted = fit_noise(config, factor * strain[:size])
    assert "shipped G2Net curve" in fitted.origin
    expected = scores(config, g2net_spectrum(), strain[:40])
    np.testing.assert_allclose(scores(config, fitted.model, factor * strain[:40]), expected, 0.2)


def test_the_null_allows_for_a_spectrum_from_few_events(light, tmp_path):
    (tmp_path / "c.toml").write_text(LIGHT + 'whitening.spectrum = "corpus"')
    config, other = load_config(str(tmp_path / "c.toml")), processing.other_spectrum()
    corpora = draw(200, other).reshape(20, 10, 3, 4096)
    models = [fit_noise(config, corpus).model for corpus in corpora]
    found = np.concatenate([scores(config, *pair) for pair in zip(models, corpora, strict=True)])
    null = np.concatenate([null_scores(config, model, 10) for model in models])
    assert ks_2samp(found, null).pvalue > 0.005
    known_curve = null_scores(config, Analysis(config, other).noise)
    assert ks_2samp(found, known_curve).pvalue < 1e-4


@pytest.mark.parametrize("exponent", [1, 2])
def test_a_wrong_curve_is_replaced_and_reported_everywhere(corpus, light, tmp_path, exponent):
    other = processing.other_spectrum(1)
    rows = np.c_[other.frequency, other.asd[0] ** exponent]
    np.savetxt(tmp_path / "curve.txt", rows)
    (tmp_path / "c.toml").write_text(LIGHT + 'whitening.spectrum = "curve.txt"')
    printed = run(corpus, tmp_path / "run", tmp_path / "c.toml")
    assert ("(PSD)" in printed) == (exponent == 2)
    (warning,) = [finding for finding in manifest(tmp_path / "run")["noise"] if finding["warning"]]
    assert "Hz in V1, its amplitude is" in warning["cause"]
    assert f"warning: {warning['cause']}" in printed
    assert "warning:" in run(corpus, tmp_path / "run", tmp_path / "c.toml")
    run(corpus, tmp_path / "own", light)
    assert_same_events(tmp_path / "run", tmp_path / "own")
    if exponent == 1:
        assert "warning:" in gwtopo("evaluate", tmp_path / "run")
        page = (tmp_path / "run" / "report" / "report.html").read_text()
        assert page.index('class="warning"') < page.index("<h2>")
        assert (tmp_path / "run" / "report" / "whitened.png").exists()
        np.savetxt(tmp_path / "curve.txt", rows * [1, 2])
        assert "differs" in run(corpus, tmp_path / "run", tmp_path / "c.toml", status=2)


def test_a_misfit_that_may_not_be_corrected_leaves_no_p_values(strain, tmp_path):
    (tmp_path / "c.toml").write_text(LIGHT + 'whitening.correct = "never"')
    printed = run(
        saved(tmp_path / "x.npy", 1.2 * strain[:9]), tmp_path / "run", tmp_path / "c.toml"
    )
    assert "the p-values are withheld" in printed
    assert events(tmp_path / "run")["p_value"].isna().all()
    assert manifest(tmp_path / "run")["spectrum"]["origin"] == "the shipped G2Net curve"


@pytest.mark.slow
def test_a_stored_model_gives_the_transformers_features(light, strain, tmp_path):
    changed = processing.normalised(processing.band_passed(strain[:30]))
    run(saved(tmp_path / "x.npy", changed), tmp_path / "run", light, "--chunk-size", 7)
    features = package.TopologicalFeatures(light).fit(changed)
    table = events(tmp_path / "run")[features.names_]
    np.testing.assert_allclose(pickle.loads(pickle.dumps(features)).transform(changed), table, 1e-6)
    gwtopo("reconstruct", tmp_path / "run", "-o", tmp_path / "waveforms.h5")


def test_the_transformer_warns_of_events_unlike_those_it_was_fitted_to(light, strain):
    features = package.TopologicalFeatures(light).fit(strain[:100])
    with warnings.catch_warnings(action="error"):
        features.transform(strain[100:120])
    with pytest.warns(package.NoiseWarning, match="is 1.2"):
        features.transform(1.22 * strain[100:120])


def test_a_padded_event_that_the_sample_missed_is_set_aside(light, strain, tmp_path, monkeypatch):
    monkeypatch.setattr("gwtopo.events.noise.fitting.MOST_EVENTS", 5)
    some = strain[30:40].copy()
    some[3, 1, :500] = 0
    printed = run(saved(tmp_path / "x.npy", some), tmp_path / "run", light, status=3)
    assert "L1 is padded or silent" in printed


def warnings_of(config, strain):
    return " ".join(str(f) for f in fit_noise(config, strain).findings if f.warning)


@pytest.mark.parametrize("step", [5, 20])
def test_events_that_were_filtered_apart_are_a_warning(light, strain, step):
    mixed = strain[:100].copy()
    mixed[::step] = processing.band_passed(mixed[::step])
    assert "Run events of different noise apart" in warnings_of(load_config(str(light)), mixed)


def test_a_correction_that_cuts_into_the_mergers_is_a_warning(light, strain):
    taps = signal.firwin(257, [30, 400], fs=2048, pass_zero=False)
    warned = warnings_of(load_config(str(light)), signal.filtfilt(taps, 1, strain[:100]))
    assert "of the times from 1.48 to 1.82 s" in warned


@pytest.mark.slow
def test_the_jump_that_resampling_by_fft_leaves_is_cut_out(strain):
    config = load_config({"base": "burst", "data": {"sample_rate": 4096, "duration": 1}})
    resampled = signal.resample(strain[SIGNALS:, :, 2048:], 4096, axis=-1)
    fitted = fit_noise(config, resampled)
    assert "jump at an end" in fitted.findings[0].cause
    null = null_scores(config, fitted.model)
    assert np.mean(scores(config, fitted.model, resampled) > null.max()) < 0.02


def test_a_narrow_band_has_the_zeros_of_its_null(light, strain):
    narrow = processing.narrowly_passed(strain[SIGNALS:80])
    assert "zeros" not in {f.kind for f in fit_noise(load_config(str(light)), narrow).findings}


def test_lines_and_a_seismic_wall_cost_none_of_the_band():
    config = load_config({"base": "burst", "data": {"detectors": ["H1", "L1"]}})
    frequency = np.arange(0, 1024.25, 0.25)
    asd = 1e-23 + 2e-19 / (1 + (frequency / 9) ** 8)
    recorded = draw(40, Spectrum(frequency, np.array([asd, asd])))
    rng = np.random.default_rng(0)
    for hertz, amplitude in ((36.7, 2e-21), (60.0, 5e-22), (501.3, 3e-20)):
        phase = rng.uniform(0, 2 * np.pi, (40, 2, 1))
        recorded += amplitude * np.sin(2 * np.pi * hertz * np.arange(4096) / 2048 + phase)
    fitted = fit_noise(config, recorded)
    assert {finding.warning for finding in fitted.findings} == {False}
    assert "filter" not in str(fitted.findings[0])
    assert min(fitted.model.kept_share((1.2, 1.9), (30, 400))) > 0.9
    null = null_scores(config, fitted.model, 80)
    assert ks_2samp(scores(config, fitted.model, recorded), null, alternative="less").pvalue > 0.005
    stored = json.loads(json.dumps(describe_model(fitted.model)))
    restored = restore_model(replace(fitted.model, conditioning=None), stored)
    np.testing.assert_array_equal(
        restored.prepare(recorded[:2]), fitted.model.prepare(recorded[:2])
    )


def test_a_mildly_louder_middle_is_no_taper():
    data = {"detectors": ["H1", "L1"], "sample_rate": 4096, "duration": 200 / 4096}
    rng = np.random.default_rng(0)
    clips = rng.standard_normal((200, 2, 200)) * rng.uniform(1, 2, (200, 2, 1))
    clips *= 1 + 0.4 * np.hanning(200)
    fitted = fit_noise(load_config({"base": "transient", "data": data}), clips)
    assert not fitted.model.conditioning.is_tapered


def test_a_null_run_of_other_processing_is_a_warning(light, strain):
    options = {"config": light, "workers": 1, "device": "cpu"}
    filtered = package.run(processing.band_passed(strain[100:130]), **options)
    with pytest.warns(package.NoiseWarning, match="processed otherwise"):
        package.run(strain[30:40], null=filtered, **options)


def with_glitches(count, seed):
    """Every third event has one, in one detector."""
    events, rng = draw(count, seed=seed), np.random.default_rng(seed)
    time = np.arange(4096) / 2048 - 1.65
    for event in events[::3]:
        shape = np.exp(-((time / 0.02) ** 2)) * np.sin(2 * np.pi * rng.uniform(60, 120) * time)
        event[rng.integers(2)] += rng.uniform(2e-22, 4e-22) * shape
    return events


@pytest.mark.slow
def test_the_users_own_noise_calibrates_glitches(light, tmp_path):
    tested = saved(tmp_path / "tested.npy", with_glitches(120, 1))
    noise = saved(tmp_path / "noise.npy", with_glitches(150, 2))
    (tmp_path / "never.toml").write_text(LIGHT + 'null.from_corpus = "never"')
    run(tested, tmp_path / "gaussian", tmp_path / "never.toml")
    labels = [f"{name},0\n" for name in events(tmp_path / "gaussian")["id"]]
    (tmp_path / "labels.csv").write_text("id,target\n" + "".join(labels))
    run(tested, tmp_path / "labelled", tmp_path / "never.toml", "--labels", tmp_path / "labels.csv")
    assert "do not hold their level" in gwtopo("evaluate", tmp_path / "labelled")
    run(noise, tmp_path / "noise-run", light)
    gaussian = events(tmp_path / "gaussian")
    assert gaussian["detected"].mean() > 0.25
    for name, null in (("corpus", noise), ("run", tmp_path / "noise-run")):
        run(tested, tmp_path / name, light, "--null", null)
        table, recorded = events(tmp_path / name), manifest(tmp_path / name)["null"]
        assert (recorded["source"], recorded["size"]) == (str(null), 150)
        assert table["score"].equals(gaussian["score"])
        assert 0.005 < table["detected"].mean() < 0.12
    theirs = events(tmp_path / "noise-run")["score"].to_numpy()
    exceeded = np.sum(theirs >= table["score"].to_numpy()[:, None], axis=1)
    np.testing.assert_allclose(table["p_value"], (1 + exceeded) / 151)

    run(tested, tmp_path / "corpus", light, "--null", noise)
    assert "--null" in run(tested, tmp_path / "corpus", light, status=2)
    np.save(noise, -np.load(noise))
    assert "its null is not" in run(tested, tmp_path / "corpus", light, "--null", noise, status=2)


def test_a_null_that_cannot_serve_is_refused_or_replaced(light, finished, tmp_path):
    tested = saved(tmp_path / "tested.npy", draw(30))

    def with_null(null, status):
        return run(tested, tmp_path / "run", light, "--null", null, status=status)

    assert "needs B = 19" in with_null(saved(tmp_path / "few.npy", draw(9)), 2)
    assert "very events" in with_null(tested, 2)
    assert "other settings" in with_null(finished, 2)
    louder = saved(tmp_path / "louder.npy", 1.1 * draw(30, seed=9))
    assert "note: The events' noise is not that of" in with_null(louder, 0)
    assert manifest(tmp_path / "run")["null"]["substitute"] == "slides"


def test_a_model_of_recordings_measures_again_those_that_were_whitened_otherwise(tmp_path):
    flat = Spectrum(np.array([0.0, 50.0]), np.ones((1, 2)))
    clips = NoiseSource(flat, 100.0, 512).draw(np.random.default_rng(0), 60)[:, 0]
    clips[::2] *= 3
    for name, step in (("all", 1), ("loud", 2)):
        (tmp_path / name).mkdir()
        for number in range(0, 60, step):
            np.save(tmp_path / name / f"clip{number}.npy", clips[number])
    labels = "".join(f"clip{number},{1 - number % 2}\n" for number in range(60))
    (tmp_path / "all" / "training_labels.csv").write_text("id,target\n" + labels)
    series = 'base = "series"\nnull.size = 19\n'
    (tmp_path / "own.toml").write_text(series)
    (tmp_path / "same.toml").write_text(series + 'whitening.spectrum = "all-own/spectrum.csv"')

    def predict(folder, config):
        output = tmp_path / f"{folder}-{config}"
        run(tmp_path / folder, output, tmp_path / f"{config}.toml", "--sample-rate", 100)
        if folder == "all":
            gwtopo("train", output, "-o", tmp_path / "model.json")
            forget_training_events(tmp_path / "model.json")
        return gwtopo("predict", output, "--model", tmp_path / "model.json", "-o", output / "p.csv")

    assert "warning" not in predict("all", "own")
    assert "measuring the recordings again" in predict("loud", "own")
    assert "warning" not in predict("loud", "same")
    own, same = (pd.read_csv(tmp_path / name / "p.csv") for name in ("loud-own", "loud-same"))
    pd.testing.assert_frame_equal(own, same)
    together, alone = (events(tmp_path / name).set_index("id") for name in ("all-own", "loud-same"))
    assert 0 < len(alone) < len(together)
    np.testing.assert_allclose(alone["score"], together["score"][alone.index])
