"""Corpora in the files of other tools, and HDF5 files whose values lie elsewhere."""

import pickle
import sys

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io

from gwtopo import InputError
from gwtopo.common import limits
from gwtopo.errors import BadEventError
from gwtopo.events.settings.inputs import configure, open_input
from gwtopo.io.events import blocks, parquet
from gwtopo.io.events.corpus import open_corpus
from gwtopo.io.events.hdf5 import Hdf5Corpus
from gwtopo.io.events.source import read_block
from gwtopo.io.recordings.channels import ReadOptions, Recording
from gwtopo.io.recordings.reader import read_recording
from gwtopo.io.recordings.writer import write_recording
from tests.helpers import optional
from tests.simulated_strain import open_strain

X = np.random.default_rng(0).standard_normal((12, 3, 128))
Y = np.arange(12) % 3 // 2
IDS = [f"e{row}" for row in range(12)]
EACH = {"V1": X[:, 2], "H1": X[:, 0], "L1": X[:, 1]}


def hdf5(path, arrays, **options):
    with h5py.File(path, "w") as file:
        for name, values in arrays.items():
            file.create_dataset(name, data=values, **options)
    return path


def matlab_73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            file[name] = np.atleast_2d(values).T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")


def table(path, **columns):
    pd.DataFrame({name: list(values) for name, values in columns.items()}).to_parquet(path)


def read(path, rows=range(12), **options):
    source, listing = open_corpus(path, **options)
    source = pickle.loads(pickle.dumps(source))  # as a task carries it
    out = np.empty((len(rows), 3, 128))
    assert not read_block(source, [listing.locations[row] for row in rows], out)
    return out, listing


TENSORS = pa.FixedShapeTensorArray.from_numpy_ndarray(X)
WRITERS = {
    "keras.npz": lambda p: np.savez(p, x=X[..., None], y=np.eye(2)[Y]),
    "plain.h5": lambda p: hdf5(p, {"data": X, "labels": Y[:, None]}),
    "torch.h5": lambda p: hdf5(p, {"train/waves": X[:, None], "train/y": Y}, compression="gzip"),
    "each.h5": lambda p: hdf5(p, EACH | {"target": Y}),
    "first.mat": lambda p: scipy.io.savemat(p, {"X": X, "y": Y}),
    "last.mat": lambda p: scipy.io.savemat(p, {"X": X.T, "y": Y}, do_compression=True),
    "first-73.mat": lambda p: matlab_73(p, {"X": X, "y": Y}),
    "last-73.mat": lambda p: matlab_73(p, {"X": X.T, "y": Y}),
    "each.parquet": lambda p: table(p, **EACH, label=Y),
    "nested.parquet": lambda p: table(p, strain=X.tolist(), label=Y),
    "tensor.parquet": lambda p: pq.write_table(pa.table({"x": TENSORS, "y": Y}), p, 5),
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_container_gives_the_same_events_and_labels(tmp_path, monkeypatch, name):
    monkeypatch.setattr(parquet, "_BLOCK_BYTES", 2 * X[0].nbytes)
    monkeypatch.setattr(blocks, "_KEPT_BYTES", 0)
    WRITERS[name](tmp_path / name)
    rows = [7, 8, 11, 0, 9, 3]
    found, listing = read(tmp_path / name, rows)
    np.testing.assert_array_equal(found, X[rows])
    np.testing.assert_array_equal(listing.truth["label"], Y)
    assert listing.detectors == (("H1", "L1", "V1") if name.startswith("each") else None)


def test_a_stack_may_have_an_axis_for_channels(tmp_path):
    np.save(tmp_path / "a.npy", X[..., None])
    np.testing.assert_array_equal(read(tmp_path / "a.npy")[0], X)


@pytest.mark.parametrize("save", [hdf5, scipy.io.savemat, lambda p, a: np.savez(p, **a)])
def test_a_flag_names_one_of_several_sets_and_its_labels_follow(tmp_path, save):
    path = tmp_path / ("a.npz" if save.__name__ == "<lambda>" else "a.mat")
    save(path, {"X_train": X, "y_train": Y, "X_test": -X, "y_test": 1 - Y, "fs": 64})
    with pytest.raises(InputError, match=r"more than one array.*--variable"):
        open_corpus(path)
    with pytest.raises(InputError, match="Did you mean 'X_test'"):
        open_corpus(path, variable="X_tst")
    data = configure("series", path, selection=ReadOptions(variable="X_test")).data
    source, listing = open_input(path, None, data)
    np.testing.assert_array_equal(list(source.read(listing.locations, data.shape)), -X)
    np.testing.assert_array_equal(listing.truth["label"], 1 - Y)
    assert data.sample_rate == 64


def test_a_table_keeps_its_index_and_sets_a_bad_row_aside(tmp_path):
    frame = pd.DataFrame({name: list(values) for name, values in EACH.items()}, IDS)
    frame.at["e0", "L1"] = X[0, 1, :100]
    frame.at["e5", "H1"] = None
    frame.to_parquet(tmp_path / "a.parquet")
    source, listing = open_corpus(tmp_path / "a.parquet")
    found = source.read(listing.locations, (3, 128))
    assert listing.ids == IDS
    assert [row for row, event in enumerate(found) if isinstance(event, BadEventError)] == [0, 5]


def test_an_old_matlab_file_has_a_stated_limit(tmp_path, monkeypatch):
    scipy.io.savemat(tmp_path / "a.mat", {"X": X, "id": np.array(IDS, object)})
    assert read(tmp_path / "a.mat")[1].ids == IDS
    monkeypatch.setattr(limits, "MATLAB_VALUES", 1000)
    with pytest.raises(InputError, match=r"limit of 1,000.*-v7\.3"):
        open_corpus(tmp_path / "a.mat")


def test_a_compressed_chunk_is_decoded_once(tmp_path, monkeypatch):
    path = hdf5(tmp_path / "a.h5", {"strain": X}, chunks=(5, 3, 128), compression="gzip")
    starts, rows = [], Hdf5Corpus._rows
    monkeypatch.setattr(Hdf5Corpus, "_rows", lambda *a: starts.append(a[2]) or rows(*a))
    for first in range(0, 12, 2):
        np.testing.assert_array_equal(read(path, [first, first + 1])[0], X[first : first + 2])
    assert starts == [0, 5, 10]


def test_tfrecords_are_named(tmp_path):
    (tmp_path / "train-00000").write_bytes((300).to_bytes(8, "little") + b"crc!\n" + bytes(303))
    with pytest.raises(InputError, match="TFRecords are not read"):
        open_corpus(tmp_path / "train-00000")


def test_a_filter_is_loaded_or_named(tmp_path, monkeypatch):
    path = hdf5(tmp_path / "a.h5", {"strain": X}, **optional("hdf5plugin").Blosc())
    np.testing.assert_array_equal(read(path)[0], X)
    monkeypatch.setattr(h5py.h5z, "filter_avail", lambda code: False)
    monkeypatch.setitem(sys.modules, "hdf5plugin", None)
    with pytest.raises(InputError, match=r"filter 32001 \(blosc\): pip install hdf5plugin"):
        open_corpus(path)


READERS = {
    "corpus": (X, lambda path: read(path)[0]),
    "recording": (X[0, 0], lambda path: read_recording(path).samples[0]),
    "strain": (X[0, 0], lambda path: (s := open_strain(path)[0]).read(s, 0, s.length)),
}


@pytest.mark.parametrize("is_virtual", [True, False])
@pytest.mark.parametrize("kind", READERS)
def test_values_in_another_file_are_read_or_missed(tmp_path, kind, is_virtual):
    values, reader = READERS[kind]
    hdf5(tmp_path / "source.h5", {"x": values})
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.attrs.update(x0=0, dx=1 / 64)
        if is_virtual:
            layout = h5py.VirtualLayout(values.shape, float)
            layout[:] = h5py.VirtualSource("source.h5", "x", values.shape)
            file.create_virtual_dataset("strain", layout)
        else:
            file["strain"] = h5py.ExternalLink("source.h5", "x")
    with h5py.File(tmp_path / "source.h5", "r+") as file:
        file["x"].attrs.update(x0=0, dx=1 / 64)
    np.testing.assert_array_equal(reader(tmp_path / "a.h5"), values)
    (tmp_path / "source.h5").unlink()
    with pytest.raises(InputError, match=r"source\.h5, which is missing"):
        reader(tmp_path / "a.h5")


@pytest.mark.parametrize("beside", [{"fs": 64}, {"dt": 1 / 64}, {"t": 5 + np.arange(128) / 64}])
def test_a_recording_in_hdf5_has_its_rate_and_is_written_back(tmp_path, beside):
    found = read_recording(hdf5(tmp_path / "a.h5", {"x": X[0].T} | beside))
    write_recording(tmp_path / "b.h5", Recording(found.samples, found.sample_rate))
    again = read_recording(tmp_path / "b.h5")
    np.testing.assert_array_equal(again.samples, X[0])
    assert again.sample_rate == 64
