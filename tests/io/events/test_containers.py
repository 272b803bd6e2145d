"""Every container gives the events that the folder of the same events gives."""

import shutil
import zipfile

import numpy as np
import pandas as pd
import pytest

from gwtopo import InputError
from gwtopo.errors import BadEventError
from gwtopo.io.events import zips
from gwtopo.io.events.corpus import open_corpus
from tests.helpers import assert_same_events, event_files, events, gwtopo, run

X = np.random.default_rng(0).standard_normal((12, 3, 128))
Y = np.arange(12) % 2


def read(path, rows, shape=(3, 128), **options):
    source, listing = open_corpus(path, detectors=shape[0], **options)
    return list(source.read([listing.locations[row] for row in rows], shape)), listing


@pytest.mark.parametrize("save", [np.save, np.savez, np.savez_compressed])
@pytest.mark.parametrize(
    "stored",
    [
        X,
        X.astype(">f4"),
        np.asfortranarray(X),
        X.transpose(0, 2, 1),
        X.transpose(0, 2, 1).copy("F"),
    ],
)
def test_a_stack_is_read_in_any_layout_and_order(tmp_path, monkeypatch, save, stored):
    monkeypatch.setattr(zips, "_BOOKMARK_SPACING", 5000)
    with (tmp_path / "stack").open("wb") as file:
        save(file, stored)
    rows = [7, 8, 11, 0, 9, 3]
    found, listing = read(tmp_path / "stack", rows)
    np.testing.assert_array_equal(found, X[rows].astype(stored.dtype))
    assert listing.ids == [str(row) for row in range(12)]


def test_two_axes_are_one_event_or_one_detector(tmp_path):
    np.save(tmp_path / "many.npy", X[:, 0])
    np.testing.assert_array_equal(read(tmp_path / "many.npy", [5], (1, 128))[0], X[5:6, :1])
    np.save(tmp_path / "0012.npy", X[4].T)
    found, listing = read(tmp_path / "0012.npy", [0])
    np.testing.assert_array_equal(found, X[4:5])
    assert listing.ids == ["0012"]


def test_an_npz_brings_its_labels_ids_and_rate(tmp_path):
    ids = [f"{row:04d}" for row in range(12)]
    np.savez(tmp_path / "a.npz", X=X, y=Y, ids=np.array(ids, "S"), fs=64, true_snr=3.0 * Y)
    listing = read(tmp_path / "a.npz", [])[1]
    assert (listing.ids, listing.sample_rate) == (ids, 64)
    np.testing.assert_array_equal(listing.truth["true_snr"], 3 * listing.truth["label"])
    np.savez(tmp_path / "b.npz", X, Y)
    np.testing.assert_array_equal(read(tmp_path / "b.npz", [])[1].truth["label"], Y)
    np.save(tmp_path / "y.npy", 1 - Y)
    listing = read(tmp_path / "b.npz", [], labels=tmp_path / "y.npy")[1]
    np.testing.assert_array_equal(listing.truth["label"], 1 - Y)
    np.savez(tmp_path / "c.npz", **dict(zip(ids, X, strict=True)))
    found, listing = read(tmp_path / "c.npz", range(12))
    np.testing.assert_array_equal(found, X)
    assert listing.ids == ids


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"train": X, "test": X}, "more than one array could hold the events"),
        ({"X": X, "y": Y[:5]}, "one value for each of the 12 events"),
        ({"X": X, "y": 2 * Y}, "a label must be 0, 1"),
        ({"X": X, "id": np.array(list("abcdefghijkl"), object)}, "never loaded"),
        ({"X": X, "id": Y}, "more than once"),
    ],
)
def test_an_unclear_npz_is_refused(tmp_path, arrays, message):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(InputError, match=rf"a\.npz: .*{message}"):
        open_corpus(tmp_path / "a.npz")


def test_a_stack_that_was_cut_short_is_refused(tmp_path):
    np.save(tmp_path / "a.npy", X)
    np.savez(tmp_path / "a.npz", X)
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[:-999])
        with pytest.raises(InputError, match=r"truncated|incomplete"):
            open_corpus(path)


@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
def test_a_zip64_is_read_without_its_directory_and_damage_is_found(tmp_path, monkeypatch, method):
    path = tmp_path / "download.zip"
    monkeypatch.setattr(zipfile, "ZIP64_LIMIT", 1000)
    with zipfile.ZipFile(path, "w", method) as archive:
        archive.writestr("__MACOSX/._0.npy", b"\0")
        for row in reversed(range(12)):
            with archive.open(f"g2net/train/{row:02d}.npy", "w", force_zip64=True) as member:
                np.save(member, X[row])
        start = archive.getinfo("g2net/train/03.npy").header_offset
    content = bytearray(path.read_bytes())
    content[start + 1500] ^= 1
    path.write_bytes(content)
    source, listing = open_corpus(path)
    monkeypatch.delattr(zipfile, "ZipFile")
    zips._list_members.cache_clear()
    found = list(source.read(listing.locations, (3, 128)))
    damaged = found.pop(3)
    assert isinstance(damaged, BadEventError)
    assert "damaged" in str(damaged)
    np.testing.assert_array_equal(found, np.delete(X, 3, axis=0))


def test_a_zip_runs_in_shards_with_its_labels(corpus, quick, finished, tmp_path):
    archive = shutil.make_archive(tmp_path / "download", "zip", corpus.parent, corpus.name)
    for shard in ("1/2", "0/2"):
        run(archive, tmp_path / "run", quick, "--shard", shard, "--chunk-size", 16)
    assert_same_events(tmp_path / "run", finished)
    gwtopo("pack", archive, "-o", tmp_path / "all.h5")
    assert open_corpus(tmp_path / "all.h5")[1].ids == events(finished)["id"].tolist()


def test_a_stack_runs_and_its_events_can_be_rebuilt(corpus, quick, finished, tmp_path):
    np.savez_compressed(tmp_path / "a.npz", [np.load(path) for path in event_files(corpus)])
    run(tmp_path / "a.npz", tmp_path / "run", quick, "--chunk-size", 30)
    table = events(tmp_path / "run").drop(columns=["id", "label"])
    expected = events(finished).filter(regex="^(?!id$|label$|true_)")
    pd.testing.assert_frame_equal(table, expected, check_exact=True)
    gwtopo("reconstruct", tmp_path / "run", "-o", tmp_path / "waveforms.h5")
