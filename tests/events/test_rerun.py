"""A rerun notices any change to the samples, whatever the files' sizes and times say."""

import json
import os
import pickle
import shutil

import numpy as np
import pytest

from gwtopo.events.analysis import Analysis
from gwtopo.events.chunks import RunId, _context_of
from gwtopo.io.events import folder
from gwtopo.io.stored.store import RunStore
from gwtopo.statistics.matched_filter import MatchedFilter
from tests.helpers import QUICK, event_files, events, gwtopo, run, snapshot

CHANGES = {
    "negated": lambda x: -x,
    "doubled": lambda x: 2 * x,
    "one detector negated": lambda x: x * [[1], [-1], [1]],
    "detectors swapped": lambda x: x[[1, 0, 2]],
    "one bit": lambda x: np.c_[x[:, :-1], np.nextafter(x[:, -1], 1)],
}


def change_in_secret(path, change):
    before = path.stat()
    np.save(path, change(np.load(path)))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert path.stat().st_size == before.st_size


@pytest.fixture
def started(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "run")


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_that_keeps_size_and_time_is_refused(corpus_copy, quick, started, change):
    path = event_files(corpus_copy)[37]
    change_in_secret(path, CHANGES[change])
    before = snapshot(started)
    assert f"the samples of '{path.stem}' have changed" in run(
        corpus_copy, started, quick, status=2
    )
    assert snapshot(started) == before


def test_a_shard_reads_only_its_own_files(corpus_copy, quick, started, monkeypatch):
    opened = []
    real_open = os.open
    monkeypatch.setattr(
        folder.os, "open", lambda p, *a, **k: opened.append(p) or real_open(p, *a, **k)
    )
    run(corpus_copy, started, quick, "--shard", "1/5")
    events_opened = [path for path in map(str, opened) if path.endswith(".npy")]
    assert events_opened == [str(path) for path in event_files(corpus_copy)[16:32]]


def test_events_behind_the_spectrum_may_not_change_before_their_turn(corpus_copy, tmp_path):
    config = tmp_path / "own.toml"
    config.write_text(QUICK.replace('"g2net"', '"corpus"'))
    run(corpus_copy, tmp_path / "run", config, "--chunk-size", 8, "--shard", "0/10")
    path = event_files(corpus_copy)[12]
    change_in_secret(path, CHANGES["doubled"])
    assert path.stem in run(corpus_copy, tmp_path / "run", config, "--shard", "1/10", status=2)


def test_the_run_follows_a_corpus_that_moved(corpus_copy, quick, tmp_path):
    run(corpus_copy, tmp_path / "run", quick, "--chunk-size", 40, "--shard", "0/2")
    moved = corpus_copy.rename(tmp_path / "moved")
    run(moved, tmp_path / "run", quick)
    assert json.loads((tmp_path / "run" / "manifest.json").read_text())["input"] == str(moved)
    gwtopo("reconstruct", tmp_path / "run", "-o", tmp_path / "waveforms.h5")


@pytest.mark.parametrize("is_finished", [False, True])
def test_a_table_never_mixes_two_definitions_of_a_column(
    corpus, quick, tmp_path, monkeypatch, is_finished
):
    options = "--baselines", "--chunk-size", 40
    with monkeypatch.context() as earlier:
        earlier.setattr(Analysis, "definition", "an earlier one")
        earlier.setattr(MatchedFilter, "measure", lambda _, batch: np.zeros((len(batch.strain), 1)))
        run(corpus, tmp_path, quick, *options, "--shard", "0/1" if is_finished else "0/2")
    assert ("beginning again" in run(corpus, tmp_path, quick, *options)) != is_finished
    is_old = events(tmp_path)["baseline_matched_filter"] == 0
    assert is_old.tolist() == [is_finished] * 80


def test_a_worker_sets_a_run_up_once_for_all_its_tasks(finished):
    """Each task arrives as a pickle. To set up again would also probe a GPU again."""
    first, second = (pickle.loads(pickle.dumps(RunStore(finished))) for _ in range(2))
    assert _context_of((RunId(first, "one"),)) is _context_of((RunId(second, "one"),))
