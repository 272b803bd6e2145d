"""The Bayes factor in a run: its columns, its settings, and events that users have processed."""

import json
import logging

import numpy as np
import pandas as pd
import pytest
import scipy.signal
from scipy.special import expit
from sklearn.metrics import roc_auc_score

import gwtopo as package
from gwtopo.events.settings.presets import load_config
from gwtopo.execution import Progress
from gwtopo.io.spectra import g2net_spectrum
from gwtopo.learn.features import Features
from gwtopo.learn.training import train_ensemble
from tests.helpers import events, gwtopo, run

ESTIMATES = ["bayes_chirp_mass", "bayes_time", "bayes_snr_H1", "bayes_snr_L1", "bayes_snr_V1"]

#: One small view, since the topology is not under test.
LIGHT = {
    "views.solo.enabled": False,
    "views.chirp.enabled": False,
    "views.plain": {"scored": True, "time": [1.5, 1.8]},
    "null.size": 99,
}


def analyse(strain, **changes):
    config = LIGHT | {"data.sample_rate": 2048} | changes
    return package.run(strain, config=config, workers=1, device="cpu")


@pytest.fixture(scope="module")
def simulated():
    return package.simulate(100, seed=7, population="g2net", workers=1)


@pytest.fixture(scope="module")
def clean(simulated):
    return analyse(simulated.strain).events


def test_p_bayes_is_the_rank_in_the_runs_null(scanned):
    table = events(scanned)
    null = pd.read_parquet(scanned / "null.parquet")["log_bayes"].to_numpy()
    louder = np.sum(null >= table["log_bayes"].to_numpy()[:, None], axis=1)
    np.testing.assert_allclose(table["p_bayes"], (1 + louder) / (1 + len(null)))
    assert 0.35 < table.query("label == 0")["p_bayes"].mean() < 0.65


def test_no_other_column_depends_on_it(simulated, clean):
    without = analyse(simulated.strain, **{"bayes.enabled": False}).events
    odds = list(clean.filter(like="odds"))
    others = clean.drop(columns=["log_bayes", *ESTIMATES, "p_bayes", *odds, "detected"])
    pd.testing.assert_frame_equal(without.drop(columns="detected"), others, check_exact=True)


def whitened(strain):
    extended = np.pad(strain, ((0, 0), (0, 0), (2048, 2048)), "reflect", reflect_type="odd")
    transform = np.fft.rfft(extended * scipy.signal.windows.tukey(8192, 0.5))
    return np.fft.irfft(transform / g2net_spectrum().at(np.arange(4097) / 4))[..., 2048:-2048]


def band_passed(strain):
    return scipy.signal.sosfiltfilt(
        scipy.signal.butter(4, [35, 400], "band", fs=2048, output="sos"), strain
    )


@pytest.mark.parametrize(
    ("process", "least"),
    [
        (lambda strain: 1e20 * strain, 0.999),
        (lambda strain: strain / strain.std(axis=(0, 2), keepdims=True), 0.95),
        (whitened, 0.88),
        (band_passed, 0.9),
    ],
)
def test_processing_does_not_mislead_the_templates(simulated, clean, process, least):
    found = analyse(process(simulated.strain)).events["log_bayes"]
    loud = clean["log_bayes"] > 10
    assert least < np.median(found[loud] / clean["log_bayes"][loud]) < 1.05
    assert found[simulated.labels == 0].max() < 5


def test_taking_a_whitened_spectrum_for_the_detectors_own_would(simulated, clean):
    found = analyse(whitened(simulated.strain), **{"bayes.noise_curve": "run"}).events["log_bayes"]
    loud = clean["log_bayes"] > 10
    assert np.median(found[loud] / clean["log_bayes"][loud]) < 0.85


def test_detectors_may_come_in_any_order_and_number(simulated, clean):
    loud = clean["log_bayes"] > 10
    reordered = analyse(simulated.strain[:, [2, 0, 1]], **{"data.detectors": ["V1", "H1", "L1"]})
    ratio = reordered.events["log_bayes"][loud] / clean["log_bayes"][loud]
    assert ratio.median() == pytest.approx(1, abs=0.03)
    two = analyse(simulated.strain, **{"data.detectors": ["H1", "L1", "G1"]}).events
    assert "bayes_snr_G1" not in two
    assert (two["bayes_snr_L1"] / clean["bayes_snr_L1"])[loud].median() == pytest.approx(
        1, abs=0.03
    )


def test_a_shorter_slower_event_keeps_its_merger_time(simulated, clean):
    strain = scipy.signal.resample_poly(simulated.strain, 1, 2, axis=2, padtype="line")[..., 512:]
    found = analyse(strain, **{"data.sample_rate": 1024, "views.plain": {"scored": True}}).events
    loud = clean["log_bayes"] > 20
    shift = (clean["bayes_time"] - found["bayes_time"])[loud]
    assert shift.median() == pytest.approx(0.5, abs=0.002)


def test_a_user_is_told_if_the_mergers_would_lie_in_padding(simulated, capsys):
    padded = np.pad(simulated.strain, ((0, 0), (0, 0), (0, 1024)))
    analyse(padded, **{"data.sample_rate": 2048, "null.size": 19})
    assert "padded or silent for 97% of those times" in capsys.readouterr().err


def test_noise_that_only_the_templates_hear_changes_the_null(simulated):
    rng = np.random.default_rng(0)
    hum = np.sin(2 * np.pi * 420 * np.arange(4096) / 2048 + rng.uniform(0, 7, (20, 3, 1)))
    (finding,) = analyse(simulated.strain[:20] + 6e-23 * hum, **{"null.size": 19}).findings
    assert "more noise than its spectrum says. So the p-values come from slides" in str(finding)
    assert analyse(simulated.strain[:20], **{"null.size": 19}).findings == []


def test_the_population_is_a_setting():
    light = package.simulate(16, signal_fraction=1, population="light-binaries", workers=1)
    default = analyse(light.strain).events
    fitting = analyse(light.strain, **{"bayes.total_mass": [14, 24], "bayes.templates": 200}).events
    assert fitting["log_bayes"].sum() > 3 * default["log_bayes"].sum()
    loud = fitting["log_bayes"] > 10
    assert loud.sum() >= 3
    truth = light.truth["true_chirp_mass"]
    np.testing.assert_allclose(fitting["bayes_chirp_mass"][loud], truth[loud], rtol=0.1)


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"data.detectors": ["H1"]}, "two or more"),
        ({"data.detectors": ["H1", "L1", "V1"], "data.duration": 60}, "exceeds"),
        ({"data.sample_rate": 128}, "around 100 Hz"),
        ({"whitening.fade": 0.5}, "between 0.25 and 1.75 s"),
    ],
)
def test_it_is_left_out_with_a_word_or_refused_if_asked_for(settings, reason, caplog):
    with caplog.at_level(logging.INFO, "gwtopo"):
        assert not load_config(settings).has_bayes
    assert reason in caplog.text
    with pytest.raises(package.InputError, match=reason):
        load_config(settings | {"bayes.enabled": True})


def test_a_null_run_must_have_the_same_bayes_factor(simulated):
    noise = simulated.strain[simulated.labels == 0]
    for changes, reason in (
        ({"bayes.enabled": False}, "no log_bayes"),
        ({"bayes.snr": [9, 1]}, "snr"),
    ):
        null = analyse(noise, **changes)
        with pytest.raises(package.InputError, match=reason):
            package.run(simulated.strain[:4], config=LIGHT, null=null, workers=1, device="cpu")


def test_features_offer_it_by_an_option(corpus, scanned, tmp_path):
    opened = package.open_run(scanned)
    features = opened.features(bayes=True)
    assert list(features) == [*opened.features(), "log_bayes", *ESTIMATES]
    gwtopo("export", scanned, "-o", tmp_path / "f.parquet", "--bayes")
    assert list(pd.read_parquet(tmp_path / "f.parquet")) == ["id", "label", *features]
    strain = np.array([np.load(path) for path in sorted(corpus.rglob("*.npy"))[:5]])
    transformer = package.TopologicalFeatures(scanned.parent / "scan.toml", bayes=True)
    np.testing.assert_array_equal(transformer.fit_transform(strain), features[:5])


def test_a_submission_needs_no_model(scanned, finished, tmp_path):
    gwtopo("predict", scanned, "-o", tmp_path / "s.csv")
    submission = pd.read_csv(tmp_path / "s.csv", dtype={"id": str})
    assert submission["id"].tolist() == events(scanned)["id"].tolist()
    np.testing.assert_allclose(submission["target"], expit(events(scanned)["log_odds"]))
    for command in (["predict"], ["export", "--bayes"], ["export", "--odds"]):
        assert "has no log_" in gwtopo(*command, finished, "-o", tmp_path / "t.csv", status=2)


def test_a_new_model_uses_it_unless_told_not_to(corpus, scanned, tmp_path):
    config = tmp_path / "c.toml"
    config.write_text('bayes.enabled = false\nwhitening.spectrum = "g2net"\nnull.size = 19')
    run(corpus, tmp_path / "run", config)
    for option, uses_it, status in (("--bayes", True, 2), ("--no-bayes", False, 0)):
        gwtopo("train", scanned, "-o", tmp_path / "m.json", option, "--folds", 2)
        model = json.loads((tmp_path / "m.json").read_text())
        assert ("log_odds" in model["features"]) == (model["bayes_weight"] > 0) == uses_it
        options = "--model", tmp_path / "m.json", "-o", tmp_path / "s.csv"
        gwtopo("predict", scanned, *options)
        gwtopo("predict", tmp_path / "run", *options, status=status)


@pytest.mark.parametrize("hidden", [0, 1.5])
def test_trees_add_to_the_bayes_factor_and_never_spoil_it(hidden):
    """Two Gaussian classes. The Bayes factor knows the first axis, and another has `hidden`."""
    rng = np.random.default_rng(0)
    labels = rng.integers(2, size=20_400).astype(np.int8)
    matrix = rng.standard_normal((len(labels), 20)).astype(np.float32)
    matrix[:, :2] += labels[:, None] * np.array([1, hidden], np.float32)
    matrix[:, 0] -= 0.5
    names = ["log_bayes", *(f"x{k}" for k in range(19))]
    training = Features.of([], labels[:400], names, matrix[:400])
    model, _ = train_ensemble(training, {}, 0, Progress())
    gain = roc_auc_score(labels[400:], model.predict(matrix[400:]))
    gain -= roc_auc_score(labels[400:], matrix[400:, 0])
    assert gain > (0.1 if hidden else -0.003)
