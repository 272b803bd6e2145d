"""Reading in bulk gives what reading event by event does, for every layout and every fault."""

from dataclasses import replace

import h5py
import numpy as np
import pytest

from gwtopo.errors import BadEventError
from gwtopo.io.events.arrays import ArrayCorpus, for_task
from gwtopo.io.events.corpus import open_corpus
from gwtopo.io.events.hdf5 import write_corpus
from gwtopo.io.events.source import read_block

SHAPE = 3, 64
STRAIN = np.random.default_rng(0).normal(size=(70, *SHAPE)) * 1000

STORED = {
    "doubles": lambda x: x,
    "singles": lambda x: x.astype(np.float32),
    "big-endian": lambda x: x.astype(">f8"),
    "integers": lambda x: x.astype(np.int16),
    "transposed": lambda x: x.swapaxes(-1, -2).copy(),
    "by column": np.asfortranarray,
}


def write(layout, strain, folder):
    if layout == "array":
        return ArrayCorpus(strain)
    path = folder / f"corpus.{layout.split()[0]}"
    if layout == "folder":
        path.mkdir()
        for number, event in enumerate(strain):
            np.save(path / f"{number:02}.npy", event.copy("K"))
    elif layout.startswith("h5"):
        with h5py.File(path, "w") as file:
            file.create_dataset("strain", data=strain, compression=layout[3:] or None)
            file["id"] = np.arange(len(strain))
    else:
        {"npy": np.save, "npz": np.savez, "npz zipped": np.savez_compressed}[layout](path, strain)
    return path


def assert_as_one_by_one(source, locations):
    block = np.full((len(locations), *SHAPE), np.nan)
    reasons = read_block(source, locations, block)
    for row, event in enumerate(source.read(locations, SHAPE)):
        is_bad = isinstance(event, BadEventError)
        assert reasons.get(row) == (str(event) if is_bad else None)
        np.testing.assert_array_equal(block[row], 0 if is_bad else event)
    return reasons


@pytest.mark.parametrize("stored", STORED)
@pytest.mark.parametrize("layout", ["array", "folder", "h5", "h5 gzip", "npy", "npz", "npz zipped"])
def test_every_layout(tmp_path, layout, stored):
    source, listing = open_corpus(write(layout, STORED[stored](STRAIN), tmp_path))
    locations = [*listing.locations[3:50], listing.locations[55], *listing.locations[60:]]
    assert len(listing.locations) == len(STRAIN)
    source = for_task(source, locations)
    assert assert_as_one_by_one(source, locations) == {}
    is_usual = stored not in ("transposed", "by column") and layout != "npz zipped"
    assert source.read_bulk(locations, np.empty((len(locations), *SHAPE))).all() or not is_usual


def test_bad_and_odd_files_among_good_ones(tmp_path):
    folder = write("folder", STRAIN, tmp_path)
    source, listing = open_corpus(folder)
    np.save(folder / "03.npy", STRAIN[3].astype(np.float32))
    np.save(folder / "04.npy", STRAIN[4].T.copy())
    np.save(folder / "05.npy", STRAIN[5, :2])
    (folder / "06.npy").write_bytes((folder / "06.npy").read_bytes()[:-1])
    (folder / "32.npy").write_bytes(b"")  # the first of a group
    (folder / "66.npy").unlink()
    (folder / "66.npy").symlink_to("nowhere")
    assert sorted(assert_as_one_by_one(source, listing.locations)) == [5, 6, 32, 66]


def test_a_packed_corpus_keeps_the_reasons_of_its_missing_events(tmp_path):
    _, listing = open_corpus(write("folder", STRAIN[:3], tmp_path))
    listing = replace(listing, sample_rate=32.0)
    write_corpus(
        tmp_path / "c.h5", listing, SHAPE, [STRAIN[0], BadEventError("is empty"), STRAIN[2]]
    )
    source, listing = open_corpus(tmp_path / "c.h5")
    assert assert_as_one_by_one(source, listing.locations) == {1: "is empty"}
