"""Searches on files that differ in sample rate, and reruns on files that have changed."""

import os
import shutil

import h5py
import numpy as np
import pytest

from gwtopo.io.strain import hdf5, open_network
from gwtopo.io.strain.stretch import LeftOut
from gwtopo.strain.accounts import left_out
from gwtopo.strain.chunks import Span
from gwtopo.strain.methods import load_method
from gwtopo.strain.traces import findings_of
from tests.helpers import search, snapshot
from tests.simulated_strain import GPS, noise, write_mlgwsc


def test_one_detector_may_change_its_sample_rate(tmp_path):
    slow = write_mlgwsc(tmp_path / "slow", H1=noise(20, 1))
    fast = write_mlgwsc(tmp_path / "fast", GPS + 20, 4096, H1=noise(20, 2, 4096))
    config = load_method().config
    span = Span(config, open_network([fast, slow]), GPS, GPS + 120)
    both = span.whiten("H1")
    alone = [
        Span(config, open_network([path]), GPS, GPS + 120).whiten("H1") for path in (slow, fast)
    ]
    assert span.live(both) == [[GPS + 2, GPS + 18], [GPS + 22, GPS + 38]]
    np.testing.assert_array_equal(both.samples, alone[0].samples + alone[1].samples)


@pytest.mark.parametrize("protection", [{"compression": "gzip"}, {"fletcher32": True}])
def test_a_damaged_part_of_a_dataset_is_a_gap_that_names_the_file(tmp_path, protection):
    path = tmp_path / "strain.h5"
    with h5py.File(path, "w") as file:
        dataset = file.create_dataset("H1", data=noise(32, 1), chunks=(3072,), **protection)
        dataset.attrs.update(start_time=GPS, delta_t=1 / 2048)
        damaged = dataset.id.get_chunk_info(10)  # from 15 to 16.5 s
    with path.open("rb+") as file:
        file.seek(damaged.byte_offset + 100)
        file.write(bytes(64))
    network = open_network([path])
    span = Span(load_method().config, network, GPS, GPS + 32)
    white = span.whiten("H1")
    assert span.live(white) == [[GPS + 2, GPS + 13], [GPS + 19, GPS + 30]]
    traces = span.traces("H1", white)
    accounts = left_out(network, {"H1": np.array(span.live(white))}, traces, [])
    assert LeftOut("H1", GPS + 15, GPS + 17, f"{path} is damaged there") in accounts
    assert sum(part.end - part.start for part in accounts) == 10
    assert [finding.kind for finding in findings_of(traces)] == ["damaged"]


@pytest.fixture(scope="module")
def begun(tmp_path_factory):
    """Two files far apart, so two chunks, of which the first is done."""
    folder = tmp_path_factory.mktemp("begun")
    for name, start in (("early", GPS + 30), ("late", GPS + 630)):
        write_mlgwsc(folder / name, start, H1=noise(20, start), L1=noise(20, start + 1))
    search(folder / "run", folder / "early", folder / "late", "--shard", "0/2")
    return folder


def rerun(folder, status=0):
    return search(
        folder / "run", folder / "early", folder / "late", "--shard", "0/2", status=status
    )


def change_in_secret(path, change):
    before = path.stat()
    with h5py.File(path, "r+") as file:
        dataset = file[f"L1/{GPS + 30}"]
        dataset[20_000:] = change(dataset[20_000:])
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def test_a_rerun_reads_its_own_files_and_notices_any_change(begun, tmp_path, monkeypatch):
    folder = shutil.copytree(begun, tmp_path / "copy")
    read, real_read = set(), hdf5._read
    monkeypatch.setattr(
        hdf5, "_read", lambda s, *span: read.add(s.path.name) or real_read(s, *span)
    )
    rerun(folder)
    assert read == {"early"}
    change_in_secret(folder / "early", lambda x: np.r_[x[:-1], -x[-1]])
    before = snapshot(folder / "run")
    assert "the samples differ" in rerun(folder, status=2)
    assert snapshot(folder / "run") == before
