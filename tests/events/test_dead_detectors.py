"""An event with a dead detector is analysed with the others, against a null of the same ones."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from threadpoolctl import threadpool_limits

import gwtopo
from gwtopo.errors import InputError, InputWarning
from gwtopo.events.null import obtain_nulls
from tests.glitchy import with_glitches

LIGHT = {
    "views.solo.chirp_masses": [21.0],
    "views.chirp.chirp_masses": [21.0],
    "bayes.templates": 24,
    "whitening.spectrum": "g2net",
    "null.size": 99,
}
NO_VIRGO = [1, 4, 17]
NO_HANFORD = 6
ALONE = 9


def run(strain, labels=None, out=None, changes=None, **options):
    config = LIGHT | (changes or {})
    return gwtopo.run(strain, out, config, labels, workers=1, device="cpu", **options)


@pytest.fixture(scope="module")
def corpus():
    return gwtopo.simulate(60, seed=3, workers=1)


@pytest.fixture(scope="module")
def strain(corpus):
    strain = corpus.strain.copy()
    strain[NO_VIRGO, 2] = [[np.nan], [0.0], [1e-21]]
    strain[NO_HANFORD, 0, 1000:1010] = np.nan
    strain[ALONE, 1:] = 0
    return strain


@pytest.fixture(scope="module")
def done(strain, corpus, tmp_path_factory):
    return run(strain, corpus.labels, tmp_path_factory.mktemp("dead") / "run", chunk_size=16)


@pytest.fixture(scope="module")
def pair(corpus):
    return run(corpus.strain[:20, :2], changes={"data.detectors": ["H1", "L1"]}).events


def test_a_detector_that_is_dead_throughout_is_left_out(corpus, pair, tmp_path):
    (tmp_path / "events").mkdir()
    for number, event in enumerate(corpus.strain[:20]):
        np.save(tmp_path / "events" / f"e{number:02}.npy", event * [[1], [1], [0]])
    for _ in range(2):  # the second finds the run begun
        done = run(tmp_path / "events", out=tmp_path / "run")
    pd.testing.assert_frame_equal(done.events.drop(columns="id"), pair.drop(columns="id"))
    assert done.waveform("e03").shape == (2, 4096)


def test_they_get_the_values_of_a_run_of_their_live_detectors(done, pair):
    columns = pair.columns.drop(["id", "label"])
    ours = done.events.loc[NO_VIRGO]
    np.testing.assert_array_equal(
        ours[columns].astype(float), pair.loc[NO_VIRGO, columns].astype(float)
    )
    assert ours.drop(columns=pair.columns).isna().all(axis=None)
    assert done.unreadable.empty


def test_what_is_left_depends_on_the_detectors(done):
    events = done.events
    assert events["p_value"].notna().all()
    assert np.flatnonzero(events["p_odds"].isna()).tolist() == [ALONE]
    assert np.flatnonzero(events["evidence_chirp21"].isna()).tolist() == [NO_HANFORD, ALONE]
    assert events["Z_2"].dtype == bool
    assert not events["Z_2"][NO_HANFORD]


def test_the_transformer_gives_them_the_features_of_the_run(done, strain):
    rows = [0, NO_VIRGO[0], NO_HANFORD, ALONE]
    transformer = gwtopo.TopologicalFeatures(LIGHT, bayes=True).fit(strain[:12])
    expected = done.features(bayes=True)[transformer.get_feature_names_out()].iloc[rows]
    np.testing.assert_array_equal(transformer.transform(strain[rows]), expected)
    np.testing.assert_array_equal(transformer.transform(strain[[ALONE]]), expected[-1:])


def test_the_transformer_leaves_out_a_detector_that_is_dead_throughout(corpus, pair):
    transformer = gwtopo.TopologicalFeatures(LIGHT).set_output(transform="pandas")
    found = transformer.fit_transform(corpus.strain[:4] * [[1], [1], [0]])
    np.testing.assert_array_equal(found, pair[found.columns][:4].astype(np.float32))


def test_their_nulls_are_simulated_before_the_analysis(strain, monkeypatch, tmp_path):
    def fail_in_the_analysis(analyses, executor, progress):
        assert not (tmp_path / "run" / "null.parquet").exists()
        return obtain_nulls(analyses, executor, progress)

    monkeypatch.setattr("gwtopo.events.subsets.obtain_nulls", fail_in_the_analysis)
    done = run(strain[:6], out=tmp_path / "run")
    assert done.events["p_value"].notna().all()
    nulls = {path.stem for path in done.folder.glob("null-*")}
    assert nulls == {"null-paper", "null-3", "null-3-paper"}


def test_an_evaluation_tells_of_those_in_no_stratum(done):
    assert "1 events are in no Z_i, for H1 is dead in them" in " ".join(done.evaluate().remarks)


def test_a_rerun_has_nothing_to_do(done, strain, corpus):
    part = done.folder / "events" / "part-000000.parquet"
    written = part.stat().st_mtime_ns
    run(strain, corpus.labels, done.folder)
    assert part.stat().st_mtime_ns == written


def test_no_prediction_is_made_up(done):
    with threadpool_limits(1):
        model = gwtopo.train(done, folds=2)
    signals, noise = model.counts
    assert signals + noise == 55
    odds = done.events["log_odds"][NO_VIRGO]
    with pytest.warns(InputWarning, match="1 events have no prediction"):
        plain, learned = done.predict()["target"], model.predict(done)["target"]
    np.testing.assert_allclose(plain[NO_VIRGO], expit(odds))
    np.testing.assert_allclose(learned[NO_VIRGO], expit(odds + np.log(signals / noise)), 1e-5)
    assert np.flatnonzero(learned.isna()).tolist() == [ALONE]
    assert done.predict(fill=0.3)["target"][ALONE] == 0.3


def test_they_are_exported_evaluated_and_drawn(done, tmp_path):
    done.export(tmp_path / "features.parquet")
    assert pd.read_parquet(tmp_path / "features.parquet")["n_zeros_plain_V1"].isna().sum() == 4
    assert done.evaluate().auc["auc"].notna().any()
    name = done.events["id"][NO_HANFORD]
    assert "H1" not in str([axes.get_title() for axes in done.plot(name).axes])
    with pytest.raises(InputError, match="H1 is dead"):
        done.plot(name, "H1")


@pytest.mark.parametrize("has_labels", [True, False])
def test_among_glitches_their_null_comes_from_the_corpus(has_labels):
    noise = gwtopo.simulate(130, seed=4, signal_fraction=0, workers=1).strain
    strain, _ = with_glitches(noise, share=0.5, seed=1)
    strain[::8, 2] = 0
    strain[1, 1:] = 0
    events = run(strain, np.zeros(130) if has_labels else None, changes={"null.size": 199}).events
    assert events["p_value"][::8].notna().all()
    assert (events["p_value"][::8] <= 0.05).sum() <= 3
    assert np.isnan(events["p_value"][1]) != has_labels  # one detector has no slides
