"""Forms of strain files, and reruns on files that have changed."""

import os
import shutil
from dataclasses import replace

import h5py
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from gwtopo import InputError
from gwtopo.io.strain import hdf5, open_network, open_strain, timed_text
from gwtopo.runs.manifests import Manifest
from gwtopo.runs.store import RunStore
from gwtopo.strain.config import load_search_config
from gwtopo.strain.run import _identities
from gwtopo.strain.scanner import Scanner
from tests.helpers import optional, search, snapshot
from tests.simulated_strain import GPS, noise, write_mlgwsc

X = 1e-21 * np.random.default_rng(0).standard_normal(8192)
TIME = GPS + 0.25 + np.arange(len(X)) / 4096
FRAME = pd.DataFrame({"time": TIME, "strain": X})


def by_gwpy(path):
    optional("gwpy.timeseries").TimeSeries(X, t0=TIME[0], sample_rate=4096).write(path)


WRITERS = {
    "gwpy.txt": by_gwpy,
    "gwpy.csv": by_gwpy,
    "numpy.txt.gz": lambda path: np.savetxt(path, FRAME, "%.6f\t%.17g", header="GPS strain"),
    "pandas.csv": FRAME.to_csv,
    "excel.csv": lambda path: FRAME.to_csv(path, sep=";", decimal=",", index=False),
}


@pytest.mark.parametrize("name", WRITERS)
def test_text_with_a_column_of_times_is_read(tmp_path, monkeypatch, name):
    WRITERS[name](tmp_path / name)
    (stretch,) = open_strain(tmp_path / name)
    assert (stretch.start, stretch.sample_rate, stretch.length) == (TIME[0], 4096, len(X))
    np.testing.assert_array_equal(stretch.read(stretch, 100, 5000), X[100:5000])
    monkeypatch.setattr(timed_text, "timed_stretches", pytest.fail)  # no shard reads it again
    assert open_strain(tmp_path / name) == [stretch]


def test_a_gap_in_the_times_is_a_gap_and_uneven_times_are_refused(tmp_path):
    np.savetxt(tmp_path / "gap", FRAME.drop(range(3000, 3100)))
    before, after = open_strain(tmp_path / "gap")
    assert (before.length, after.start) == (3000, TIME[3100])
    np.testing.assert_array_equal(after.read(after, 0, 9), X[3100:3109])
    np.savetxt(tmp_path / "coarse", FRAME, "%.3f %g")
    with pytest.raises(InputError, match=r"coarse: its times must rise.*six decimals"):
        open_strain(tmp_path / "coarse")


def test_one_detector_may_change_its_sample_rate(tmp_path):
    slow = write_mlgwsc(tmp_path / "slow", H1=noise(20, 1))
    fast = write_mlgwsc(tmp_path / "fast", GPS + 20, 4096, H1=noise(20, 2, 4096))
    scanner = Scanner(load_search_config())
    both, *alone = (
        scanner.whiten(open_network(paths), "H1", GPS) for paths in ([fast, slow], [slow], [fast])
    )
    assert scanner.live(both) == [[GPS + 2, GPS + 18], [GPS + 22, GPS + 38]]
    np.testing.assert_array_equal(both.samples, alone[0].samples + alone[1].samples)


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


def test_a_search_of_format_1_resumes_and_is_checked_by_its_volumes(begun, tmp_path):
    folder = shutil.copytree(begun, tmp_path / "copy")
    store = RunStore(folder / "run")
    strain = _identities(open_network([folder / "early", folder / "late"]), 1)
    store.write_manifest(replace(store.read_manifest(Manifest), strain=strain, format_version=1))
    table = pq.ParquetFile(store.part_path(0)).read().replace_schema_metadata()
    store.write_part(
        table, replace(store.read_record(store.read_manifest(Manifest), 0), digests=[])
    )
    part = store.part_path(0).read_bytes()

    change_in_secret(folder / "early", lambda x: x[::-1])
    assert "the samples differ" in rerun(folder, status=2)
    change_in_secret(folder / "early", lambda x: x[::-1])
    rerun(folder)
    assert store.part_path(0).read_bytes() == part
    assert store.read_record(store.read_manifest(Manifest), 0).digests
