"""The runs, models and configurations of 506634b open with every value, and can still be used."""

import shutil

import numpy as np
import pandas as pd
import pytest

import gwtopo
from tests import helpers
from tests.compatibility import cases
from tests.compatibility.released import (
    ROUNDING,
    assert_close,
    assert_same_evaluation,
    assert_same_features,
    assert_same_predictions,
    assert_same_settings,
    read_values,
)
from tests.compatibility.stored_runs import (
    CONFIGURED,
    FINISHED,
    FOLDER,
    HALF_FINISHED,
    MODELS,
    describe_model,
    describe_run,
    noise_curves,
)
from tests.exports import exported, masked_sums

#: Its bank of templates is no longer the release's.
REDEFINED = ("baseline_matched_filter",)

#: In padded or filtered events, the release counted silent cells in the NSM. None is a feature.
CORRECTED = {"processed": ("nsm_", "Z_")}


def released(name):
    """What the release's own API returned."""
    return read_values(FOLDER / f"{name}.json.gz")


def copy_of(name, folder):
    return shutil.copytree(FOLDER / "runs" / name, folder / name)


@pytest.fixture
def unchanged_run(name, tmp_path):
    """A copy of the stored run `name`, opened. The test fails if it changes any of the files."""
    before = helpers.snapshot(copy_of(name, tmp_path))
    yield gwtopo.open_run(tmp_path / name)
    assert helpers.snapshot(tmp_path / name) == before


def assert_same_results(now, then, corrected=()):
    """Today's table has every column of the release's, with its values but for rounding."""
    assert set(then) <= set(now)
    assert now["id"].tolist() == then["id"].tolist()
    np.testing.assert_array_equal(now["label"].astype(float), then["label"].astype(float))
    names = [name for name in then if not name.startswith(("id", "label", *REDEFINED, *corrected))]
    assert {"score", "p_value", "detected"} < {*names, *corrected}
    measured = [name for name in names if not name.startswith("true_")]
    assert_same_features(now[measured].to_numpy(float), then[measured].to_numpy(float), measured)
    for name in set(names) - set(measured):
        np.testing.assert_array_equal(now[name], then[name])


@pytest.mark.filterwarnings("ignore:.*is not finished")
@pytest.mark.parametrize("name", [*FINISHED, "half-finished"])
def test_a_run_opens_with_its_table_settings_findings_and_noise(unchanged_run, name):
    run, then = unchanged_run, released(f"runs/{name}")
    stored = helpers.events(FOLDER / "runs" / name)
    pd.testing.assert_frame_equal(run.events, stored, check_exact=True)
    assert describe_run(run) == then["description"]
    assert_same_settings(run.config, then["config"])
    assert then["noise"]
    for curve, drawn in zip(noise_curves(run), then["noise"], strict=True):
        np.testing.assert_allclose(curve, drawn, rtol=1e-12)
    helpers.gwtopo("status", run.folder, "--check", status=int(name == "half-finished"))


@pytest.mark.parametrize("name", FINISHED)
def test_a_run_gives_its_features_and_its_predictions(unchanged_run, name, tmp_path):
    run, then = unchanged_run, released(f"runs/{name}")
    stored = helpers.events(FOLDER / "runs" / name).set_index("id")
    expected = stored[then["features"]].astype(np.float32)
    pd.testing.assert_frame_equal(run.features(), expected, check_exact=True)
    helpers.gwtopo("export", run.folder, "-o", tmp_path / "features.parquet")
    exported = pd.read_parquet(tmp_path / "features.parquet").set_index("id")
    pd.testing.assert_frame_equal(exported.drop(columns="label"), expected, check_exact=True)
    if name != "transient":
        expected = stored[then["features with bayes"]].astype(np.float32)
        pd.testing.assert_frame_equal(run.features(bayes=True), expected, check_exact=True)
        assert_same_predictions(run.predict(), then["predictions"])


@pytest.mark.parametrize("name", ["default", "transient"])
def test_a_run_gives_its_evaluation(unchanged_run, name):
    assert_same_evaluation(unchanged_run, released(f"runs/{name}")["evaluation"])


@pytest.mark.parametrize("name", FINISHED)
def test_a_runs_noise_model_whitens_as_it_did(unchanged_run, name, inputs, monkeypatch):
    """A waveform rests on the stored spectrum, and on any conditioning."""
    FINISHED[name].corpus(inputs)
    monkeypatch.chdir(inputs.folder)  # where the manifest's path to the events starts
    then = released(f"runs/{name}")["waveform"]
    assert np.any(then["samples"])
    assert_close(unchanged_run.waveform(then["id"])[:, ::16], np.array(then["samples"]))


@pytest.mark.parametrize("name", FINISHED)
def test_a_runs_arrays_hold_the_volumes_in_its_table(
    unchanged_run, name, inputs, monkeypatch, tmp_path
):
    FINISHED[name].corpus(inputs)
    monkeypatch.chdir(inputs.folder)
    file = exported(unchanged_run, tmp_path, "spectrogram,mask", size=400)
    areas = unchanged_run.events.filter(regex=r"^area_\d_plain_H1").sum(axis=1)
    np.testing.assert_allclose(masked_sums(file)[0][:, 0], areas, rtol=0.05)


@pytest.mark.parametrize("name", ["processed", "transient"])
def test_a_new_run_has_the_stored_runs_values(new_run, name):
    now = gwtopo.open_run(new_run(FINISHED[name]))
    assert_same_results(now.events, helpers.events(FOLDER / "runs" / name), CORRECTED.get(name, ()))
    kinds = [kind for kind, *_ in released(f"runs/{name}")["description"]["findings"]]
    assert [finding.kind for finding in now.findings] == kinds


def test_repeating_the_command_of_a_finished_run_keeps_its_values(inputs, tmp_path):
    folder = copy_of("default", tmp_path)
    FINISHED["default"].run(inputs, folder, "--baselines")
    stored = helpers.events(FOLDER / "runs" / "default")
    assert_same_results(gwtopo.open_run(folder).events, stored)


def resume(inputs, folder, **options):
    return HALF_FINISHED.run(inputs, folder, "--baselines", *cases.HALVES, **options)


def test_a_half_finished_run_resumes(inputs, tmp_path):
    folder = copy_of("half-finished", tmp_path)
    then = released("runs/half-finished")

    resume(inputs, folder)

    helpers.gwtopo("status", folder, "--check")
    run = gwtopo.open_run(folder)
    assert_same_settings(run.config, then["config"])
    assert_same_results(run.events, pd.DataFrame(then["finished"]))
    resume(inputs, tmp_path / "anew")
    anew = gwtopo.open_run(tmp_path / "anew").events
    # It goes on with the statistics that it began with, and so without the odds.
    shared = run.events.columns.drop("detected")
    pd.testing.assert_frame_equal(run.events[shared], anew[shared], rtol=ROUNDING, atol=0)
    # The stored part, had it been kept, would have put two definitions in one column.
    stored = helpers.events(FOLDER / "runs" / "half-finished")[[*REDEFINED]]
    assert not np.allclose(stored, anew[[*REDEFINED]][: len(stored)], rtol=ROUNDING, atol=0)


@pytest.mark.parametrize("event", [2, 9], ids=["in the finished chunk", "behind the noise model"])
def test_a_half_finished_run_is_refused_if_its_samples_changed(inputs, tmp_path, event):
    folder = copy_of("half-finished", tmp_path)
    corpus = shutil.copytree(HALF_FINISHED.corpus(inputs), tmp_path / "corpus")
    changed = helpers.event_files(corpus)[event]
    np.save(changed, -np.load(changed))
    before = helpers.snapshot(folder)

    printed = resume(inputs, folder, corpus=corpus, status=2)

    assert f"the samples of '{changed.stem}' have changed" in printed
    assert helpers.snapshot(folder) == before


@pytest.mark.parametrize("name", MODELS)
def test_a_model_opens_and_predicts_as_it_did_on_the_stored_run(name, tmp_path):
    path = shutil.copy(FOLDER / "models" / f"{name}.json", tmp_path)
    folder = copy_of(MODELS[name].stored_run, tmp_path)
    before, then = helpers.snapshot(tmp_path), released(f"models/{name}")
    model = gwtopo.load_model(path)
    assert describe_model(model) == then["description"]
    assert_same_predictions(model.predict(folder), then["stored run"])
    assert helpers.snapshot(tmp_path) == before


@pytest.mark.parametrize("name", MODELS)
def test_a_model_predicts_as_it_did_on_a_new_run(new_run, name, tmp_path):
    model, out = FOLDER / "models" / f"{name}.json", tmp_path / "now.csv"
    helpers.gwtopo("predict", new_run(MODELS[name].training), "--model", model, "-o", out)
    now = pd.read_csv(out, dtype={"id": str})
    then = released(f"models/{name}")["training run"]
    assert now["id"].tolist() == then["id"]
    assert np.ptp(then["target"]) > 0.1
    # Rounding may take the odd feature across a tree's threshold.
    assert np.count_nonzero(~np.isclose(now["target"], then["target"], rtol=0, atol=ROUNDING)) <= 3


@pytest.mark.parametrize("case", CONFIGURED, ids=str)
def test_a_configuration_means_what_it_did(new_run, case):
    run, then = gwtopo.open_run(new_run(case)), released(f"configurations/{case}")
    assert_same_settings(run.config, then["config"])
    # In the preset series, the p-value now covers the ends too, which the score still leaves out.
    widened = ("p_value", "detected") if "score_ends" in run.events else ()
    assert_same_results(run.events, pd.DataFrame(then["table"]), widened)


def test_the_settings_that_the_release_returned_can_be_given_again(inputs):
    case = FINISHED["processed"]
    settings = released("runs/processed")["config"]
    run = gwtopo.run(case.corpus(inputs), config=settings, workers=1, device="cpu", progress=False)
    stored = helpers.events(FOLDER / "runs" / "processed")
    assert_same_results(run.events, stored, CORRECTED["processed"])
