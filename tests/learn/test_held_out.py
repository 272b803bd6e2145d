"""A model must not be flattered by the events on which it was trained."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

import gwtopo
from gwtopo.execution import Progress
from gwtopo.learn.features import Features
from gwtopo.learn.training import train_ensemble
from tests.helpers import event_files


@pytest.fixture(scope="module")
def model(finished):
    return gwtopo.train(finished, progress=False)


def auc_on(model, folder):
    return roc_auc_score(gwtopo.open_run(folder).events["label"], model.predict(folder)["target"])


def test_training_events_are_known_by_their_samples_and_not_by_their_ids(
    model, corpus, finished, quick, tmp_path
):
    assert auc_on(model, finished) == pytest.approx(model.auc[0])
    fair = model.predict(finished).set_index("id")["target"]
    files = event_files(corpus)[:6]
    strain = np.array([np.load(file) for file in files])
    strain[:3, 0, 0] *= 1.0001
    ids = [file.stem for file in files]
    other = gwtopo.run(strain, config=quick, ids=[*ids[:3], *"abc"], workers=1, progress=False)
    model.save(tmp_path / "model.json")
    found = gwtopo.load_model(tmp_path / "model.json").predict(other)["target"]
    assert (found.to_numpy() == fair[ids].to_numpy()).tolist() == 3 * [False] + 3 * [True]


def test_a_run_without_digests_is_known_by_its_features(tmp_path):
    stored = Path(__file__).parents[1] / "stored" / "format-1" / "run"
    folder = shutil.copytree(stored, tmp_path / "run")
    model = gwtopo.train(folder, progress=False)
    assert auc_on(model, folder) == pytest.approx(model.auc[0])


def test_an_earlier_model_predicts_as_it_did_and_says_that_it_is_flattered(
    model, finished, tmp_path
):
    model.save(tmp_path / "model.json")
    older = json.loads((tmp_path / "model.json").read_text()) | {"format_version": 3}
    del older["held_out"]
    (tmp_path / "model.json").write_text(json.dumps(older))
    with pytest.warns(gwtopo.InputWarning, match=f"cross-validation gave {model.auc[0]:.3f}"):
        assert auc_on(gwtopo.load_model(tmp_path / "model.json"), finished) > model.auc[0] + 0.1


def two_classes(events, distance):
    labels = (np.arange(events) >= events // 2).astype(np.int8)
    matrix = np.random.default_rng(events).standard_normal((events, 8), np.float32)
    matrix[:, 0] += distance * labels
    return labels, matrix


def trained(labels, matrix):
    features = Features.of([], labels, list("abcdefgh"), matrix)
    model, held_out = train_ensemble(features, {}, 0, Progress(quiet=True))
    return model, held_out["score"]


def test_a_large_run_is_fitted_in_blocks_and_still_judged_fairly(monkeypatch):
    labels, matrix = two_classes(1200, distance=1)
    whole, whole_held_out = trained(labels, matrix)
    monkeypatch.setattr("gwtopo.learn.training.BLOCK_VALUES", 600 * 8)
    parted, held_out = trained(labels, matrix)
    assert len(parted.trees) == 2 * len(whole.trees)
    assert parted.training["auc"]["value"] == pytest.approx(
        roc_auc_score(labels, whole_held_out), abs=0.015
    )
    assert np.std(held_out) == pytest.approx(np.std(parted.predict(matrix)), rel=0.15)
    labels, matrix = two_classes(5000, distance=1)
    expected, found = (roc_auc_score(labels, model.predict(matrix)) for model in (whole, parted))
    assert found > expected - 0.01
