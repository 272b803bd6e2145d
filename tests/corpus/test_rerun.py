"""A rerun notices any change to the samples, whatever the files' sizes and times say."""

import json
import os
import shutil
from dataclasses import replace

import numpy as np
import pyarrow.parquet as pq
import pytest

from benchmarks import processing
from gwtopo.io.events import folder
from gwtopo.runs.manifests import Manifest
from gwtopo.runs.store import RunStore
from gwtopo.templates.matched_filter import MatchedFilter
from tests.helpers import QUICK, assert_same_events, event_files, events, gwtopo, run, snapshot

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


def as_format_1(run_folder, corpus):
    """Give the parts the records of format 1, whose sum is worked out here in integers."""
    store = RunStore(run_folder)
    manifest = store.read_manifest(Manifest)
    files = event_files(corpus)
    for chunk, record in store.records(manifest, manifest.chunks).items():
        words = [np.load(p).ravel().view(np.uint64).tolist() for p in files[manifest.rows(chunk)]]
        sums = [sum(word * (2 * i + 1) for i, word in enumerate(x)) % 2**64 for x in words]
        table = pq.ParquetFile(store.part_path(chunk)).read().replace_schema_metadata()
        store.write_part(table, replace(record, digests=[], checksums=sums))
    store.write_manifest(replace(manifest, format_version=1))
    store.sample_path.unlink()


def test_a_run_of_format_1_resumes_and_gains_digests(corpus_copy, quick, finished, started):
    as_format_1(started, corpus_copy)
    (started / "events" / "part-000004.parquet").unlink()
    path = event_files(corpus_copy)[5]
    change_in_secret(path, CHANGES["detectors swapped"])
    assert path.stem in run(corpus_copy, started, quick, status=2)
    change_in_secret(path, CHANGES["detectors swapped"])
    run(corpus_copy, started, quick)
    assert_same_events(started, finished)
    change_in_secret(path, CHANGES["negated"])
    assert path.stem in run(corpus_copy, started, quick, status=2)


@pytest.mark.parametrize("change", ["doubled", "one detector negated"])
def test_a_scan_of_format_1_finds_what_its_sums_miss(corpus_copy, scanned, tmp_path, change):
    started = shutil.copytree(scanned, tmp_path / "run")
    as_format_1(started, corpus_copy)
    path = event_files(corpus_copy)[50]
    np.save(path, CHANGES[change](np.load(path)))
    printed = run(corpus_copy, started, scanned.parent / "scan.toml", "--baselines", status=2)
    assert f"the samples of '{path.stem}' have changed" in printed


def test_a_run_that_analysed_nothing_gives_way(corpus, quick, finished, tmp_path):
    wrong = tmp_path / "wrong"
    wrong.mkdir()
    np.save(wrong / "event.npy", np.load(event_files(corpus)[0]))
    run(wrong, tmp_path / "run", quick)
    store = RunStore(tmp_path / "run")
    record = store.read_record(store.read_manifest(Manifest), 0)
    store.write_part(pq.read_table(store.part_path(0))[:0], replace(record, digests=[]))
    assert "starting afresh" in run(corpus, tmp_path / "run", quick)
    assert_same_events(tmp_path / "run", finished)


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
    with monkeypatch.context() as released:
        released.setattr("gwtopo.corpus.prepare.revisions_of", lambda *_: {})
        released.setattr("gwtopo.corpus.run.revisions_of", lambda *_: {})
        released.setattr(MatchedFilter, "measure", lambda _, events: np.zeros(len(events)))
        run(corpus, tmp_path, quick, *options, "--shard", "0/1" if is_finished else "0/2")
    assert ("new definition" in run(corpus, tmp_path, quick, *options)) != is_finished
    is_old = events(tmp_path)["baseline_matched_filter"] == 0
    assert is_old.tolist() == [is_finished] * 80


def test_a_table_never_mixes_two_definitions_of_the_nsm(corpus_copy, quick, tmp_path, monkeypatch):
    for path in event_files(corpus_copy):
        np.save(path, processing.padded(np.load(path)[None])[0])
    output = tmp_path / "run"
    with monkeypatch.context() as released:
        released.setattr("gwtopo.corpus.prepare.revisions_of", lambda *_: {})
        released.setattr("gwtopo.corpus.run.revisions_of", lambda *_: {})
        released.setattr("gwtopo.spectral.stft._over_live_cells", lambda _: 1e6)
        run(corpus_copy, output, quick, "--chunk-size", 40, "--shard", "0/2")
    assert (events(output)["nsm_H1"] == 1e6).all()
    assert "new definition of nsm" in run(corpus_copy, output, quick, "--chunk-size", 40)
    assert events(output)["nsm_H1"].max() < 100
