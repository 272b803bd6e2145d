"""Files that a released version wrote, from simulated data. Every later version must open them."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from gwtopo import InputWarning, open_run
from gwtopo.events.settings.presets import load_config
from gwtopo.execution.jobs.config import load_cluster
from gwtopo.strain.methods import load_method
from tests.compatibility.released import (
    RELEASED,
    assert_same_evaluation,
    assert_same_predictions,
    assert_same_settings,
    read_values,
)
from tests.helpers import events, gwtopo, run, snapshot


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(Path(__file__).parents[1] / "stored" / "format-1", tmp_path / "stored")


def test_configurations_open(stored):
    scan, paper = (load_config(str(stored / name)) for name in ("config.toml", "paper.toml"))
    assert (scan.scan.volumes, list(scan.scanned_views())) == (1, ["plain", "chirp21"])
    assert (paper.region.band, paper.components.epsilon) == ((20, 150), 0.05)
    with pytest.warns(InputWarning, match="ignored: scan.threshold"):
        assert load_method(str(stored / "search.toml")).config.search.slides == 10
    assert load_cluster(stored / "cluster.toml").seconds == 5400


@pytest.mark.parametrize(("name", "count"), [("run", 64), ("paper-run", 8)])
def test_a_run_opens_whole(stored, name, count):
    assert "Finished" in gwtopo("status", stored / name, "--check")
    assert f"{count} simulated events" in gwtopo("evaluate", stored / name)
    gwtopo("export", stored / name, "-o", stored / "features.parquet")
    features, then = pd.read_parquet(stored / "features.parquet"), events(stored / name)
    names = read_values(RELEASED / "evaluations" / f"{name}.json.gz")["features"]
    assert features["id"].tolist() == then["id"].tolist()
    pd.testing.assert_frame_equal(features.iloc[:, 2:], then[names].astype("f4"), check_exact=True)


@pytest.mark.filterwarnings("ignore:.*is not finished")
@pytest.mark.parametrize(
    ("name", "missing"),
    [
        ("run", 0),
        ("paper-run", 0),
        ("bdd361a/half-finished/g2net-12", 6),
        ("bdd361a/half-finished/every-paper-key-12", 6),
    ],
)
def test_opening_a_run_gives_its_table_and_settings_and_changes_no_file(stored, name, missing):
    before = snapshot(stored / name)
    manifest = json.loads((stored / name / "manifest.json").read_text())
    opened = open_run(stored / name)
    pd.testing.assert_frame_equal(opened.events, events(stored / name), check_exact=True)
    assert (opened.size, opened.missing) == (manifest["events"], missing)
    assert (opened.findings, len(opened.unreadable)) == ([], 0)
    assert_same_settings(opened.config, manifest["config"])
    assert snapshot(stored / name) == before


@pytest.mark.parametrize("name", ["run", "paper-run"])
def test_a_run_gives_the_releases_evaluation(stored, name):
    before = snapshot(stored / name)
    then = read_values(RELEASED / "evaluations" / f"{name}.json.gz")["evaluation"]
    assert_same_evaluation(open_run(stored / name), then)
    assert snapshot(stored / name) == before


def test_a_search_opens(stored):
    assert "Finished" in gwtopo("status", stored / "search-run", "--check")


@pytest.mark.parametrize(("name", "config"), [("run", "config.toml"), ("paper-run", "paper.toml")])
def test_a_new_run_still_has_every_column(stored, corpus, tmp_path, name, config):
    run(corpus, tmp_path / "now", stored / config)
    now, then = (events(folder).dtypes.to_dict() for folder in (tmp_path / "now", stored / name))
    assert then.items() <= now.items()


def test_a_model_predicts_as_it_did(stored):
    gwtopo("predict", stored / "run", "--model", stored / "model.json", "-o", stored / "now.csv")
    now, then = (pd.read_csv(stored / name) for name in ("now.csv", "predictions.csv"))
    assert_same_predictions(now, then)
