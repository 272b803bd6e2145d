"""What is stored is checked when it is read, and a folder never holds two pieces of work."""

import os
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import gwtopo as package
from gwtopo.errors import InputError
from gwtopo.execution import tasks
from gwtopo.io.stored import lease, parts
from tests.helpers import QUICK, assert_same_events, flip_a_bit, gwtopo, run, search
from tests.simulated_strain import noise, write_mlgwsc


@pytest.fixture
def copied(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "run", ignore=shutil.ignore_patterns("report"))


@pytest.fixture(scope="module")
def strain(tmp_path_factory):
    """Two files of the same span, with other samples."""
    folder = tmp_path_factory.mktemp("strain")
    return [write_mlgwsc(folder / f"{k}", H1=noise(16, k), L1=noise(16, k + 2)) for k in (0, 1)]


def test_no_flipped_byte_of_a_part_changes_what_is_read(tmp_path):
    path = tmp_path / "part"
    table = pa.table({"id": ["a", "b"], "score": [1.0, 2.0]})
    parts.write_part(path, table, "{}")
    content = path.read_bytes()
    refused = 0
    for place in range(len(content)):
        path.write_bytes(content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :])
        try:
            assert parts.read_part(path).equals(table)
        except InputError:
            refused += 1
    assert refused == len(content) - len(parts._MARK)


def test_a_flipped_byte_in_a_part_is_reported_and_redone(corpus, quick, finished, copied):
    part = copied / "events" / "part-000001.parquet"
    page = pq.read_metadata(part).row_group(0).column(0)
    flip_a_bit(part, (page.data_page_offset + page.total_compressed_size - 2) / part.stat().st_size)
    with pytest.raises(OSError, match="checksum"):
        pq.read_table(part, page_checksum_verification=True)
    assert "chunk 1 failed: its part is damaged" in gwtopo("status", copied, "--check", status=1)
    assert "part-000001.parquet: is damaged" in gwtopo("evaluate", copied, status=2)
    run(corpus, copied, quick)
    assert_same_events(copied, finished)


@pytest.mark.parametrize("name", ["spectrum.csv", "noise.json", "plan.parquet", "sample.json"])
def test_a_run_is_not_resumed_once_its_own_file_has_changed(corpus, quick, copied, name):
    flip_a_bit(copied / name)
    assert f"{name}: has changed" in run(corpus, copied, quick, status=2)
    assert f"{name}: has changed" in gwtopo("status", copied, "--check", status=1)


def test_a_changed_manifest_is_refused(copied):
    manifest = copied / "manifest.json"
    manifest.write_text(manifest.read_text().replace('"chunk_size": 16', '"chunk_size": 17'))
    assert "has changed since it was written" in gwtopo("status", copied, status=2)


def test_a_changed_null_is_made_again(corpus, quick, finished, copied):
    null = pq.read_table(copied / "null.parquet")
    pq.write_table(null.slice(100), copied / "null.parquet")
    (copied / "events" / "part-000000.parquet").unlink()
    run(corpus, copied, quick)
    assert_same_events(copied, finished)


def test_a_flipped_byte_in_an_uncompressed_npz_is_refused(quick, tmp_path):
    np.savez(tmp_path / "x.npz", strain=package.simulate(4, progress=False).strain)
    flip_a_bit(tmp_path / "x.npz")
    printed = run(tmp_path / "x.npz", tmp_path / "run", quick, "--sample-rate", 2048, status=2)
    assert "x.npz: strain.npy is damaged" in printed


def test_status_names_a_stray_part_and_an_outdated_report(copied):
    (copied / "report").mkdir()
    (copied / "report" / "metrics.json").write_text('{"run": {"analysed": 80}}')
    assert not package.status(copied).strays
    (copied / "report" / "metrics.json").write_text('{"run": {"analysed": 64}}')
    shutil.copy(copied / "events/part-000003.parquet", copied / "events/part-000003 (1).parquet")
    printed = gwtopo("status", copied)
    assert "part-000003 (1).parquet: is no part" in printed
    assert "report: is of 64 events, and the run now has 80" in printed


def test_the_manifest_has_the_versions_of_every_shard(corpus, quick, copied, monkeypatch):
    (copied / "events" / "part-000004.parquet").unlink()
    monkeypatch.setattr(tasks, "package_versions", lambda: {"numpy": "9.9"})
    run(corpus, copied, quick, "--shard", "4/5")
    assert f'"numpy": "{np.__version__}, 9.9"' in (copied / "manifest.json").read_text()


def test_other_work_is_not_submitted_into_a_runs_folder(corpus_copy, quick, copied, tmp_path):
    def submit(config, *options, status):
        options = "--config", config, "--cluster", "slurm-cpu", "--dry-run", *options
        return gwtopo("submit", corpus_copy, "-o", copied, *options, status=status)

    submit(quick, status=0)
    (tmp_path / "other.toml").write_text(QUICK.replace("399", "499"))
    assert "null.size" in submit(tmp_path / "other.toml", status=2)
    assert "extras.baselines" in submit(quick, "--baselines", status=2)
    first = min(corpus_copy.rglob("*.npy"))
    np.save(first, np.load(first)[:, ::-1])
    assert "have changed" in submit(quick, status=2)


def test_the_second_of_two_searches_is_refused(strain, tmp_path, monkeypatch):
    monkeypatch.setattr(lease, "HEARTBEAT", 0.05)
    began, go_on = threading.Event(), threading.Event()
    perform = tasks._perform

    def held_up(task):
        if not began.is_set():
            began.set()
            go_on.wait(60)
        return perform(task)

    monkeypatch.setattr(tasks, "_perform", held_up)
    with ThreadPoolExecutor(1) as thread:
        first = thread.submit(package.search, strain[0], tmp_path, 1, progress=False)
        began.wait(60)
        try:
            assert "another job is at work" in search(tmp_path, strain[1], status=2)
        finally:
            go_on.set()
    assert first.result().live_time

    options = "--config", "search", "--cluster", "slurm-cpu", "--dry-run"
    assert "samples differ" in gwtopo("submit", strain[1], "-o", tmp_path, *options, status=2)
    gwtopo("status", tmp_path, "--check")
    (tmp_path / "report" / "report.html").unlink()
    assert "report.html: is missing" in gwtopo("status", tmp_path, "--check", status=1)
    flip_a_bit(tmp_path / "triggers.parquet")
    with pytest.raises(InputError, match=r"triggers\.parquet: has changed"):
        package.open_search(tmp_path)


def test_a_shard_with_other_samples_is_refused(strain, tmp_path):
    search(tmp_path / "out", strain[0], "--shard", "8/9")
    assert "samples are not" in search(tmp_path / "out", strain[1], "--shard", "7/9", status=2)
    search(tmp_path / "out", shutil.copy(strain[0], tmp_path), "--shard", "7/9")


def test_a_full_disk_leaves_no_lease(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, os.strerror(28))

    monkeypatch.setattr("pathlib.Path.write_text", full)
    with pytest.raises(OSError, match=r"No space.*lease"), lease.lease(tmp_path / "lease"):
        pass
    assert not list(tmp_path.iterdir())
