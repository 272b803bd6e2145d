"""Training on several runs, with the user's folds, and the scores that it writes."""

import json

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

import gwtopo as package
from gwtopo.execution import Progress
from gwtopo.learn.pool import pool_runs
from tests.helpers import event_files, events, gwtopo

#: Few features, which are quick to fit.
LIGHT = {"base": "paper", "whitening.spectrum": "g2net", "null.size": 39, "components.count": 1}


def analysed(strain, labels, folder=None, **changes):
    config = LIGHT | {key.replace("_", ".", 1): value for key, value in changes.items()}
    return package.run(strain, folder, config, labels=labels, workers=1, progress=False)


def pooled(*runs):
    named = {
        run.folder.name if run.folder else str(at): run._results for at, run in enumerate(runs)
    }
    return pool_runs(named, bayes=True, progress=Progress(quiet=True))


@pytest.fixture(scope="module")
def strain(corpus):
    return np.array([np.load(path) for path in event_files(corpus)])


@pytest.fixture(scope="module")
def labels(finished):
    return events(finished)["label"].to_numpy()


@pytest.fixture(scope="module")
def runs(strain, labels, tmp_path_factory):
    """Both number their events from 0. The last ten of the first are the second's first ten."""
    folder = tmp_path_factory.mktemp("runs")
    parts = {"a": slice(0, 45), "=b": slice(35, 80)}
    return [analysed(strain[own], labels[own], folder / name).folder for name, own in parts.items()]


@pytest.fixture(scope="module")
def written(runs):
    paths = runs[0].parent / "model.json", runs[0].parent / "stack.csv"
    assert "10 copies" in gwtopo("train", *runs, "-o", paths[0], "--out-of-fold", paths[1])
    return paths


def test_each_event_has_one_score_which_predict_and_evaluate_agree_with(runs, labels, written):
    model, table = package.load_model(written[0]), pd.read_csv(written[1])
    assert table["run"].tolist() == 45 * ["a"] + 45 * ["'=b"]
    assert table["id"].tolist() == 2 * list(range(45))
    assert table["label"].tolist() == [*labels[:45], *labels[35:]]
    assert table.iloc[35:45, 2:].to_numpy().tolist() == table.iloc[45:55, 2:].to_numpy().tolist()
    assert sum(model.counts) == 80
    once = table.drop(range(45, 55))
    assert model.auc[0] == pytest.approx(roc_auc_score(once["label"], once["score"]))

    for run, own in zip(runs, (table[:45], table[45:]), strict=True):
        np.testing.assert_allclose(model.predict(run)["target"], own["score"])
        found = package.evaluate(run, scores=written[1]).auc.query("stratum == 'all'")
        outside = found[found["statistic"].str.startswith("stack")]
        assert outside["auc"].tolist() == pytest.approx([roc_auc_score(own.label, own.score)])
    with pytest.raises(package.InputError, match="keeps no table"):
        _ = model.out_of_fold


def test_folds_are_taken_in_any_form(runs, tmp_path):
    pool = pooled(*map(package.open_run, runs))
    expected = np.random.default_rng(0).integers(3, size=90)
    table = pool.events.assign(kfold=expected, other=1.5)
    shuffled = table.sample(frac=1, random_state=0)
    shuffled.astype({"kfold": float}).to_csv(tmp_path / "f.csv", sep=";", encoding="utf-8-sig")
    shuffled.to_parquet(tmp_path / "f.parquet")
    forms = [tmp_path / "f.csv", tmp_path / "f.parquet", shuffled, list(expected), table["kfold"]]
    for form in [*forms, shuffled.set_index(["run", "id"])["kfold"]]:
        assert pool.of_labelled(form, "fold").tolist() == expected.tolist()
    by_id = {str(number): f"night {number % 4}" for number in range(45)}
    assert pool.of_labelled(by_id, "group").tolist() == 2 * list(by_id.values())

    for form, complaint in [
        (table.drop(50), "no fold for 1 labelled events, such as '5' of '=b'"),
        (expected[:45], "one for each of the 90 labelled events"),
        (table.drop(columns="run"), "more than once"),
        (table.rename(columns={"kfold": "x"}), "no column named 'fold'"),
    ]:
        with pytest.raises(package.InputError, match=complaint):
            pool.of_labelled(form, "fold")


def test_the_command_keeps_the_users_folds_and_their_file(runs, written, tmp_path):
    given = tmp_path / "folds.csv"
    pd.DataFrame({"id": range(45), "fold": 22 * ["x", "y"] + ["x"]}).to_csv(given, index=False)
    command = "train", *runs, "--folds", given, "-o"
    gwtopo(*command, tmp_path / "m.json", "--out-of-fold", tmp_path / "s.parquet")
    table = pd.read_parquet(tmp_path / "s.parquet")
    assert table["fold"].tolist() == 2 * pd.read_csv(given)["fold"].tolist()
    assert json.loads((tmp_path / "m.json").read_text())["training"]["folds"] == 2
    assert "is the table of folds" in gwtopo(*command, given, status=2)
    assert "is the table of folds" in gwtopo(*command, written[0], "--out-of-fold", given, status=2)
    assert "a file each" in gwtopo(*command, written[0], "--out-of-fold", written[0], status=2)


def test_runs_with_other_features_are_refused_with_the_cause(runs, strain, labels, scanned):
    few = strain[:4], labels[:4]
    for other, cause in [
        (scanned, "its preset is 'g2net' and not 'paper'"),
        (analysed(*few, region_band=[30, 100]), r"region\.band is \[30\.0, 100\.0\] and not"),
        (analysed(few[0][:, :2], few[1], data_detectors=["H1", "L1"]), r"data\.detectors is"),
        (runs[0], "more than once"),
    ]:
        with pytest.raises(package.InputError, match=cause):
            package.train([runs[0], other])


@pytest.mark.slow
def test_a_run_of_one_class_is_measured_by_the_others_noise_model_if_that_fits(strain, labels):
    (noise, zeros), (signals, ones) = (
        (strain[labels == at], labels[labels == at]) for at in (0, 1)
    )
    signals[0, 2] = np.nan
    host = analysed(noise, zeros)
    guest, as_host = analysed(signals, ones, whitening_spectrum="corpus"), analysed(signals, ones)
    expected = pooled(as_host, host).features.matrix()
    assert not np.allclose(pooled(guest).features.matrix()[1:], expected[1 : len(ones)], rtol=0.01)
    pool = pooled(guest, host)
    np.testing.assert_allclose(pool.features.matrix(), expected, rtol=1e-4, atol=1e-5)
    assert set(pool.origins.noise_model) == {1}

    host = analysed(noise, zeros, whitening_spectrum="corpus")
    for factor, cause in {
        1.1: "amplitude over that of the other is 1.",
        1e21: "other units",
    }.items():
        louder = analysed(factor * signals, ones, whitening_spectrum="corpus")
        with pytest.raises(package.InputError, match=f"'s' has only signals.* of 'n'.*{cause}"):
            package.train({"s": louder, "n": host})


def test_rounded_copies_and_true_names_are_related_and_numbers_are_not(strain, labels):
    first = analysed(strain[:20], labels[:20])
    rounded = analysed(strain[10:30].astype(np.float32), labels[10:30])
    origins = pooled(first, rounded).origins
    assert origins.samples.tolist() == list(range(40))
    assert origins.noise.tolist() == [*range(20), *range(10, 30)]

    def named(rows, ids):
        return package.run(strain[rows], config=LIGHT, labels=labels[rows], ids=ids, workers=1)

    origins = pooled(named(slice(0, 4), [*"abc", 7]), named(slice(4, 8), [*"xcb", 7])).origins
    assert origins.noise.tolist() == [0, 1, 2, 3, 4, 2, 1, 5]


@pytest.mark.slow
def test_cuts_that_overlap_share_a_fold_across_runs(tmp_path):
    noise = {"H1": np.random.default_rng(0).standard_normal(200 * 1024)}
    runs = []
    for shift in (0.0, 0.75):
        times = pd.DataFrame({"time": 1e9 + np.arange(10.1, 190, 8) + shift})
        times["label"] = np.arange(len(times)) % 2
        options = {"sample_rate": 1024, "gps_start": 1e9, "workers": 1}
        corpus = package.cut(noise, tmp_path / f"{shift}.h5", times, **options)
        runs.append(package.run(corpus, config=LIGHT | {"whitening.spectrum": "auto"}, workers=1))
    table = package.train(runs, folds=3).out_of_fold
    first, second = table["fold"].to_numpy().reshape(2, -1)
    assert first.tolist() == second.tolist()


@pytest.mark.slow
def test_folders_of_recordings_are_measured_by_the_first_ones_spectrum(tmp_path):
    """Each run would whiten the difference between the two away."""
    rng = np.random.default_rng(0)
    runs = []
    for label in (0, 1):
        (folder := tmp_path / str(label)).mkdir()
        for number in range(20):
            np.savetxt(folder / f"{label}-{number}.txt", (1 + label) * rng.standard_normal(256))
        config = {"base": "series", "null.size": 39}
        options = {"sample_rate": 128, "workers": 1, "labels": np.full(20, label)}
        runs.append(package.run(folder, config=config, **options))
    assert package.train(runs, folds=2).auc[0] > 0.9
