"""Where Gaussian noise does not fit a corpus, its p-values come from itself, or are withheld."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import binom

import gwtopo
from gwtopo.errors import NoiseWarning
from gwtopo.events.corpus_null import folds_of
from gwtopo.io.digest import digest
from tests.glitchy import with_glitches

LIGHT = {
    "views.solo.enabled": False,
    "views.chirp.enabled": False,
    "views.plain.scored": True,
    "bayes.templates": 24,
    "whitening.spectrum": "g2net",
    "null.size": 499,
    "data.sample_rate": 2048,
}
P_VALUES = ["p_value", "p_bayes", "p_odds", "p_bonferroni_sv_energy_or", "p_first_distance_H1"]


def run(strain, labels=None, out=None, changes=None, **options):
    config = LIGHT | (changes or {})
    return gwtopo.run(strain, out, config, labels, workers=1, device="cpu", **options)


@pytest.fixture(scope="module")
def clean():
    return gwtopo.simulate(400, seed=5, signal_fraction=0.25, population="g2net", workers=1)


@pytest.fixture(scope="module")
def glitchy(clean):
    return with_glitches(clean.strain, share=0.3, seed=6)[0]


@pytest.fixture(scope="module")
def labelled(glitchy, clean, tmp_path_factory):
    return run(glitchy, clean.labels, tmp_path_factory.mktemp("labelled") / "run", chunk_size=64)


@pytest.fixture(scope="module")
def slid(glitchy):
    return run(glitchy)


def assert_level_holds(events, labels):
    noise = events[labels == 0]
    for level in (0.01, 0.05):
        alarms = (noise[P_VALUES] <= level).sum()
        assert alarms.max() <= binom.isf(0.01, len(noise), level), alarms


def test_a_gaussian_null_would_not_hold(glitchy, clean):
    events = run(glitchy[:150], changes={"null.from_corpus": "never"}).events
    assert (events[clean.labels[:150] == 0]["p_value"] <= 0.01).mean() > 0.15


def test_labelled_noise_is_the_null(labelled, clean):
    (finding,) = labelled.findings
    assert (finding.kind, finding.warning) == ("glitches", False)
    events = labelled.events
    assert_level_holds(events, clean.labels)
    assert events["detected"].equals(events["p_odds"] <= 0.05)
    assert events["detected"][clean.labels == 1].mean() > 0.55
    assert "no test of them" in labelled.evaluate().report().read_text()


def test_no_event_is_in_its_own_null(labelled, glitchy):
    events = labelled.events
    fold = folds_of([digest(event) for event in glitchy])
    odds = events["log_odds"].to_numpy()
    in_null = (events["label"] == 0).to_numpy() & (fold != fold[:, None])
    louder = np.sum(in_null & (odds >= odds[:, None]), axis=1)
    np.testing.assert_allclose(events["p_odds"], (1 + louder) / (1 + in_null.sum(axis=1)))


def test_without_labels_slides_are_the_null(slid, clean):
    assert "slides" in str(slid.findings[0])
    assert_level_holds(slid.events, clean.labels)
    assert slid.events["detected"][clean.labels == 1].mean() > 0.5


def test_a_run_and_a_sweep_say_where_slides_keep_the_papers_test_from_detecting(glitchy, slid):
    assert "stays above" not in str(slid.findings[0])
    config = {"base": "paper-g2net", "null.size": 399, "data.sample_rate": 2048}
    with pytest.warns(gwtopo.NoiseWarning, match=r"stays above about 0\.15. To reach 0\.05"):
        swept = gwtopo.sweep(
            glitchy[:100], config=config, set={"null.alpha": [0.05, 0.3]}, workers=1
        )
    low, high = swept.runs.values()
    assert low.events["p_value"].min() == pytest.approx(0.15, abs=0.05)
    assert "stays above" not in str(high.findings)
    assert swept.table["detected"].isna().tolist() == [True, False]
    assert swept.table["note"].fillna("").tolist() == ["null too small", ""]
    assert "too small" in swept.summary()


def test_labels_change_only_the_p_values(labelled, slid):
    others = slid.events.columns.drop([*slid.events.filter(regex="^p_"), "detected", "label"])
    pd.testing.assert_frame_equal(labelled.events[others], slid.events[others], check_exact=True)


def test_predictions_go_by_the_odds(slid, clean):
    target = slid.predict()["target"]
    np.testing.assert_allclose(target, expit(slid.events["log_odds"]))
    assert target[clean.labels == 0].max() < 0.99


def test_shards_share_the_null(labelled, glitchy, clean, tmp_path):
    run(glitchy, clean.labels, tmp_path, chunk_size=64, shard=(1, 7))
    part = "events/part-000001.parquet"
    assert pd.read_parquet(tmp_path / part).equals(pd.read_parquet(labelled.folder / part))


@pytest.mark.parametrize("has_labels", [True, False])
def test_loud_signals_are_no_glitches(clean, has_labels, tmp_path):
    run(clean.strain, clean.labels if has_labels else None, tmp_path, shard=(0, 99), chunk_size=4)
    assert json.loads((tmp_path / "manifest.json").read_text())["null"]["substitute"] is None


def test_with_too_few_events_the_p_values_are_withheld(clean):
    strain, _ = with_glitches(clean.strain[:8], share=1, seed=1)
    with pytest.warns(NoiseWarning, match="glitch.*withheld"):
        events = run(strain, np.zeros(8)).events
    assert events.filter(regex="^p_").isna().all(axis=None)
    assert not events["detected"].any()
    assert events["log_odds"].notna().all()


@pytest.mark.slow
def test_noise_that_fits_no_model_is_its_own_null_and_gives_no_probability(clean):
    """Each event has a bump in its spectrum, at a frequency of its own."""
    strain = clean.strain[clean.labels == 0][:150]
    frequency = np.fft.rfftfreq(4096, 1 / 2048)
    centres = np.random.default_rng(0).uniform(50, 180, (len(strain), 3, 1))
    strain = np.fft.irfft(
        np.fft.rfft(strain) * (1 + 2 * np.exp(-(((frequency - centres) / 25) ** 2)))
    )
    result = run(strain, np.zeros(len(strain)))
    assert any("labelled as noise" in finding.action for finding in result.findings)
    assert_level_holds(result.events, np.zeros(len(strain)))
    with pytest.raises(gwtopo.InputError, match="gives no probability"):
        result.predict()
