import pickle
import shlex

import numpy as np
import pandas as pd
import pytest

import gwtopo as api
from gwtopo.events.settings.presets import load_config
from gwtopo.io.events.arrays import ArrayCorpus, for_task
from gwtopo.io.events.source import Listing, read_block
from gwtopo.io.presets import amended, read_settings
from tests.helpers import event_files, events, gwtopo, run, snapshot


def test_set_wins_over_a_file_and_keeps_the_preset(quick):
    config = load_config(amended(quick, {"null.size": 999, "region.band": (20, 90)}))
    assert (config.base, config.whitening.spectrum) == ("paper", "g2net")
    assert (config.null.size, config.region.band) == (999, (20, 90))
    assert read_settings(amended(None, {"components.count": 3}), "g2net")[1]["base"] == "g2net"


@pytest.mark.parametrize(
    ("command", "setting", "cause"),
    [
        ("run", "null.sise=99", "--set: unknown key 'null.sise'. Did you mean 'null.size'?"),
        ("run", "views.chirp.widht=1", "Did you mean 'views.chirp.width'?"),
        ("run", "scan.cost=low", "scan.cost = 'low'"),
        ("run", "components.epsilon=-1", "be 'plateau', or greater than or equal to 0"),
        ("run", "scan=1", "scan = 1: must be a table"),
        ("run", "data=1", "data = 1: must be a table"),
        ("search", "search.higest=99", "Did you mean 'search.highest'?"),
    ],
)
def test_a_bad_setting_is_refused_before_any_work(corpus, tmp_path, command, setting, cause):
    assert cause in gwtopo(command, corpus, "-o", tmp_path / "out", "--set", setting, status=2)
    assert not (tmp_path / "out").exists()


def test_jobs_get_the_settings_with_whole_paths(corpus, finished, quick, tmp_path, monkeypatch):
    monkeypatch.chdir(finished)
    changes = {"whitening.spectrum": "spectrum.csv", "region.band": [20, 90]}
    jobs = api.submit(corpus, tmp_path, "slurm-cpu", quick, set=changes, limit=9, dry_run=True)
    (command,) = (line for line in jobs.scripts["run.sh"].splitlines() if "-m gwtopo" in line)
    words = shlex.split(command)
    assert f"--set=whitening.spectrum={finished / 'spectrum.csv'}" in words
    assert "--set=region.band=[20,90]" in words
    assert words[words.index("--limit") + 1] == "9"


def listing_of(ids):
    return Listing(ids, ids, np.zeros(len(ids), np.int64))


def test_a_subset_is_fair_and_nested_in_any_order():
    ids = [f"event_{row:05d}" for row in range(10_000)]
    subset = listing_of(ids).subset(1000)
    assert subset.ids == [ids[row] for row in subset.rows] == sorted(subset.ids)
    for groups in (subset.rows // 1000, subset.rows % 10):  # each is 100, give or take 9
        assert np.abs(np.bincount(groups) - 100).max() < 35
    assert set(listing_of(ids[::-1]).subset(100).ids) < set(subset.ids)
    assert listing_of(ids).subset(10_000).corpus_size is None


def test_a_subset_is_a_finished_run_that_keeps_its_limit(corpus, quick, finished, tmp_path):
    folder = tmp_path / "run"
    for shard in ("0/2", "1/2"):
        printed = run(corpus, folder, quick, "--limit", 40, "--chunk-size", 16, "--shard", shard)
    assert "events: 40 picked from 80" in printed
    subset = events(folder)
    whole = events(finished).set_index("id").loc[subset["id"]].reset_index()
    pd.testing.assert_frame_equal(subset, whole)
    assert api.status(folder).finished
    assert len(api.open_run(folder).features()) == 40

    before = snapshot(folder)
    for other in ([], ["--limit", 41], ["--limit", 39]):
        assert "begun with --limit 40" in run(corpus, folder, quick, *other, status=2)
    assert snapshot(folder) == before
    assert "begun with no --limit" in run(corpus, finished, quick, "--limit", 40, status=2)


@pytest.mark.filterwarnings("ignore::gwtopo.NoiseWarning")  # the labels are made up
def test_arrays_follow_the_whole_corpus(corpus, quick, tmp_path):
    strain = np.array([np.load(path) for path in event_files(corpus)])
    labels = np.minimum(np.arange(80) % 7, 1)
    done = api.run(strain, tmp_path, quick, labels, 1, "cpu", limit=12)
    rows = done.events["id"].astype(int)
    assert done.events["label"].tolist() == labels[rows].tolist()
    assert api.open_run(tmp_path, strain).waveform(rows[5]).shape == (3, 4096)
    np.save(tmp_path / "other.npy", 1 - labels)
    for other in (1 - labels, tmp_path / "other.npy", 1 - labels[rows]):
        relabelled = done._results.relabelled(other).table(["label"])
        assert relabelled["label"].to_pylist() == (1 - labels[rows]).tolist()


def test_a_task_carries_only_its_own_scattered_events():
    strain = np.random.default_rng(0).standard_normal((1000, 1, 64))
    rows = [3, 4, 500, 999]
    locations = list(map(str, rows))
    carried = for_task(ArrayCorpus(strain), locations)
    assert len(pickle.dumps(carried)) < 2 * strain[rows].nbytes
    block = np.empty((4, 1, 64))
    read_block(carried, locations, block)
    np.testing.assert_array_equal(block, strain[rows])
    np.testing.assert_array_equal(list(carried.read(locations, (1, 64))), strain[rows])
