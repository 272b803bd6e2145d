import json
import pickle
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

import gwtopo as package
from tests.helpers import event_files, events, forget_training_events, gwtopo, run
from tests.statistics.combinations import ALL


def exported(folder, path):
    gwtopo("export", folder, "-o", path)
    if path.suffix == ".parquet":
        return pd.read_parquet(path)
    if path.suffix == ".csv":
        return pd.read_csv(path, dtype={"id": str})
    with np.load(path) if path.suffix == ".npz" else h5py.File(path) as file:
        ids, names = (file[key][:].astype(str) for key in ("id", "feature_names"))
        keys = pd.DataFrame({"id": ids, "label": file["label"][:]})
        return keys.join(pd.DataFrame(file["features"][:], columns=names))


@pytest.mark.parametrize("suffix", [".parquet", ".npz", ".h5", ".csv"])
def test_every_format_holds_the_runs_features(finished, tmp_path, suffix, monkeypatch):
    monkeypatch.setattr("gwtopo.learn.features._BATCH_VALUES", 5000)  # two of the five parts
    table, whole = exported(finished, tmp_path / f"f{suffix}"), events(finished)
    assert table.pop("id").tolist() == whole["id"].tolist()
    assert len(table.columns) == 1 + 186
    np.testing.assert_allclose(table, whole[table.columns], rtol=1e-6)


def test_the_transformer_gives_the_exported_features_in_a_pipeline(corpus, scanned, tmp_path):
    strain, table = np.array([np.load(path) for path in event_files(corpus)]), events(scanned)
    features = package.TopologicalFeatures(scanned.parent / "scan.toml")
    expected = exported(scanned, tmp_path / "f.parquet").drop(columns=["id", "label"])
    assert len(expected.columns) > 200
    assert not expected.columns.str.match("true_|baseline_|p_|nsm_").any()
    found = features.set_output(transform="pandas").fit_transform(strain)
    pd.testing.assert_frame_equal(found, expected)

    pipeline = make_pipeline(
        package.TopologicalFeatures(), StandardScaler(), LogisticRegression(C=0.01)
    )
    assert cross_val_score(pipeline, strain, table["label"], cv=2, scoring="roc_auc").mean() > 0.55
    strain[3, :, 9] = np.nan
    with pytest.raises(package.InputError, match="event 3: H1 holds NaN"):
        features.transform(strain)
    with pytest.raises(package.InputError, match=r"\(events, 3, 4096\)"):
        features.transform(strain[0])


@pytest.fixture(scope="module")
def model(scanned, tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "model.json"
    assert "cross-validated AUC" in gwtopo("train", scanned, "-o", path, "--folds", 2)
    return path


def test_predictions_are_a_submission_that_evaluate_accepts(model, scanned, tmp_path):
    gwtopo("predict", scanned, "--model", model, "-o", tmp_path / "mine.csv")
    submission, table = pd.read_csv(tmp_path / "mine.csv", dtype={"id": str}), events(scanned)
    assert submission.columns.tolist() == ["id", "target"]
    area = roc_auc_score(table["label"], submission["target"])
    assert area == pytest.approx(json.loads(model.read_text())["training"]["auc"]["value"])

    submission.sample(frac=1, random_state=0).to_csv(tmp_path / "mine.csv", index=False)
    submission[:50].to_csv(tmp_path / "some.csv", index=False)
    gwtopo(
        "evaluate", scanned, "--scores", tmp_path / "mine.csv", "--scores", tmp_path / "some.csv"
    )
    metrics = json.loads((scanned / "report" / "metrics.json").read_text())
    gaps = {row["statistic"]: row for row in metrics["differences"]}
    assert gaps["mine"]["value"] == pytest.approx(
        roc_auc_score(table["label"], table["score"]) - area
    )
    assert gaps["some"]["events"] == 50
    assert {"baseline_excess_power", "baseline_matched_filter", "nsm_max"} < gaps.keys()


def test_a_model_fits_another_corpus_and_spectrum(model, corpus_copy, tmp_path):
    (corpus_copy / "training_labels.csv").unlink()
    event_files(corpus_copy)[0].write_bytes(b"")
    (tmp_path / "other.toml").write_text("null.size = 39")
    run(corpus_copy, tmp_path / "run", tmp_path / "other.toml", status=3)
    options = ("--model", model, "-o", tmp_path / "s.csv", "--unlabelled")
    assert "1 events have no prediction" in gwtopo("predict", tmp_path / "run", *options, status=3)
    assert pd.read_csv(tmp_path / "s.csv")["target"].isna().tolist() == [True] + 79 * [False]
    gwtopo("predict", tmp_path / "run", *options, "--fill", 0.25)
    assert pd.read_csv(tmp_path / "s.csv")["target"][0] == 0.25
    assert "needs 20 labelled" in gwtopo("train", tmp_path / "run", "-o", tmp_path / "m", status=2)


def test_an_empty_submission_is_explained(model, scanned, tmp_path):
    options = ("--model", model, "-o", tmp_path / "s.csv", "--unlabelled")
    assert "Every event has a label" in gwtopo("predict", scanned, *options)


def test_other_features_and_other_files_are_refused(model, scanned, finished, tmp_path):
    def refusal(folder, path):
        return gwtopo("predict", folder, "--model", path, "-o", tmp_path / "s.csv", status=2)

    assert "trained on other features" in refusal(finished, model)
    looping = json.loads(model.read_text())
    looping["trees"][0]["left"][0] = 0
    for content, message in {
        pickle.dumps({"a": 1}): "not a text file",
        model.read_bytes()[:500]: "damaged",
        model.read_bytes().replace(b'"format_version": ', b'"format_version": 9'): "newer",
        json.dumps(looping).encode(): "not in order",
    }.items():
        (tmp_path / "bad").write_bytes(content)
        assert message in refusal(scanned, tmp_path / "bad")
    assert not (tmp_path / "s.csv").exists()


def test_a_model_takes_its_features_by_name(model, corpus, scanned, tmp_path):
    """The other run has further statistics, before and after the model's own."""
    paper = {table: ALL[table] for table in ("region", "components")}
    settings = {"base": "g2net", "whitening.spectrum": "g2net", "null.size": 399, **paper}
    wider = package.run(corpus, config=settings | {"extras.vectors": ["apf"]}, workers=1)
    loaded = package.load_model(forget_training_events(Path(shutil.copy(model, tmp_path))))
    assert set(wider.features(bayes=True)) > set(package.open_run(scanned).features(bayes=True))
    pd.testing.assert_frame_equal(loaded.predict(wider), loaded.predict(scanned))


def test_a_setting_that_a_model_does_not_know_matters_only_off_its_default(
    model, scanned, tmp_path
):
    def without(key):
        content = json.loads(model.read_text())
        del content["settings"][key]
        (tmp_path / "older.json").write_text(json.dumps(content))
        return package.load_model(tmp_path / "older.json")

    expected = package.load_model(model).predict(scanned)
    pd.testing.assert_frame_equal(without("views.solo.offset").predict(scanned), expected)
    with pytest.raises(package.InputError, match=r"views\.chirp\.offset was None and is now 1\.5"):
        without("views.chirp.offset").predict(scanned)


def test_a_transformer_whose_fit_failed_is_not_fitted(corpus):
    strain = np.array([np.load(path) for path in event_files(corpus)[:4]])
    features = package.TopologicalFeatures("paper").fit(strain)
    with pytest.raises(package.InputError):
        features.fit(np.full_like(strain, np.nan))
    with pytest.raises(NotFittedError):
        features.transform(strain)


class OfTables(package.TopologicalFeatures):
    """Most of scikit-learn's checks give tables. Here each row seeds an event."""

    def fit(self, X, y=None):
        return super().fit(as_events(X))

    def transform(self, X):
        return super().transform(as_events(X))


def as_events(table):
    seeds = np.asarray(table, np.float32).view(np.uint32)
    return np.array([np.random.default_rng(seed).standard_normal((3, 512)) for seed in seeds])


@pytest.mark.parametrize(
    "check",
    [
        "estimators_overwrite_params",
        "dont_overwrite_parameters",
        "estimators_fit_returns_self",
        "dict_unchanged",
        "fit_check_is_fitted",
        "methods_sample_order_invariance",
        "estimators_pickle",
    ],
)
def test_the_transformer_passes_scikit_learns_checks(check):
    config = {"base": "series", "data.sample_rate": 512, "whitening.spectrum": "white"}
    getattr(estimator_checks, f"check_{check}")("OfTables", OfTables(config))
