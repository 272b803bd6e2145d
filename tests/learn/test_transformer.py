"""`TopologicalFeatures` gives the same values by any route, and plans only once."""

import pickle

import h5py
import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import gwtopo
from tests.helpers import event_files

LIGHT = {"base": "paper", "whitening.spectrum": "g2net", "components.count": 1}


@pytest.fixture(scope="module")
def strain(corpus):
    return np.array([np.load(path) for path in event_files(corpus)])


@pytest.fixture(scope="module")
def fitted(strain):
    return gwtopo.TopologicalFeatures(odds=True).fit(strain[:32])


def test_threads_and_single_events_give_the_values_of_a_batch(fitted, strain):
    strain = strain.copy()
    strain[[3, 70], 2] = np.nan
    expected = fitted.transform(strain)
    assert np.flatnonzero(np.isnan(expected).any(axis=1)).tolist() == [3, 70]
    threaded = pickle.loads(pickle.dumps(fitted)).set_params(n_jobs=2)
    np.testing.assert_array_equal(threaded.transform(strain), expected)
    alone = [fitted.transform(event[None])[0] for event in strain[66:72]]
    np.testing.assert_array_equal(alone, expected[66:72])

    strain[75] = np.inf
    with pytest.raises(gwtopo.InputError, match="event 75: H1 holds infinite"):
        threaded.transform(strain)
    with pytest.raises(ValueError, match="n_jobs == 0"):
        threaded.set_params(n_jobs=0).transform(strain[:1])


def test_one_event_is_checked_in_full_only_if_it_looks_unusual(fitted, strain, monkeypatch):
    with pytest.warns(gwtopo.NoiseWarning, match="do not compare"):
        fitted.transform(1.3 * strain[40:41])
    for name in ("learn.transformer.check_noise", "statistics.interface.plan_view"):
        monkeypatch.setattr(f"gwtopo.{name}", None)
    for event in strain[40:44]:
        fitted.transform(event[None])


@pytest.mark.slow
def test_it_works_within_the_jobs_of_a_grid_search(strain):
    def scores(inner, outer):
        steps = gwtopo.TopologicalFeatures(LIGHT, n_jobs=inner), LogisticRegression(max_iter=2000)
        grid = {"logisticregression__C": [0.01]}
        search = GridSearchCV(make_pipeline(*steps), grid, scoring="neg_log_loss", n_jobs=outer)
        search.set_params(cv=2, error_score="raise", refit=False)
        events = np.concatenate([strain, strain[..., ::-1]])  # so that a fold has several batches
        return search.fit(events, np.arange(len(events)) % 2).cv_results_["mean_test_score"]

    np.testing.assert_allclose(scores(-1, 2), scores(None, None), rtol=1e-6)


@pytest.mark.parametrize("maker", [pytest.param("simulate", marks=pytest.mark.slow), "cut"])
def test_arrays_of_a_corpus_get_the_features_of_its_run(maker, tmp_path):
    path = tmp_path / "corpus.h5"
    common = {"sample_rate": 1024, "workers": 1, "progress": False}
    if maker == "simulate":
        corpus = gwtopo.simulate(8, path, detectors=["L1", "V1"], **common)
    else:
        noise = np.random.default_rng(0).standard_normal((2, 40 * 1024))
        strain = dict(zip(["L1", "V1"], noise, strict=True))
        corpus = gwtopo.cut(strain, path, random=8, gps_start=100, **common)
    expected = gwtopo.run(corpus, config={"null.size": 39}, workers=1).features(odds=True)
    with h5py.File(path) as file:
        arrays = file["strain"][:]
    features = gwtopo.TopologicalFeatures(odds=True, corpus=corpus).set_output(transform="pandas")
    pd.testing.assert_frame_equal(features.fit_transform(arrays), expected.reset_index(drop=True))
