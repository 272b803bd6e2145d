"""Arrays and corpora of random shapes read back as NumPy and h5py wrote them."""

import io

import h5py
import numpy as np
import pandas as pd
import pytest

from gwtopo.errors import BadEventError
from gwtopo.io.events.corpus import open_corpus
from gwtopo.io.events.npy import array_from_bytes

TYPES = ["u1", "<i2", ">i4", "<i8", "<f2", ">f4", "<f8", ">f8", "?", "<U3", "S2"]


@pytest.mark.parametrize("version", [(1, 0), (2, 0), (3, 0)], ids=str)
def test_any_array_is_numpys_and_is_refused_if_it_is_cut_anywhere(version):
    rng = np.random.default_rng(version)
    for kind in 3 * TYPES:
        shape = rng.integers(1, 6, rng.integers(0, 5))
        array = np.asarray(rng.integers(0, 100, shape)).astype(kind, order=rng.choice(["C", "F"]))
        file = io.BytesIO()
        np.lib.format.write_array(file, array, version)
        raw = file.getvalue()
        np.testing.assert_array_equal(array_from_bytes(raw), array, strict=True)
        for length in (*rng.integers(len(raw), size=3), len(raw) - 1):
            with pytest.raises(BadEventError, match=r"truncated|is empty|not a \.npy"):
                array_from_bytes(raw[:length])


def as_folder(path, strain, ids):
    for name, event in zip(ids, strain, strict=True):
        (path / name[0]).mkdir(parents=True, exist_ok=True)
        np.save(path / name[0] / f"{name}.npy", event)


def as_hdf5(path, strain, ids):
    with h5py.File(path, "w") as file:
        file.create_dataset("strain", data=strain, chunks=(3, 1, 16), compression="gzip")
        file["id"] = ids


WRITERS = {
    "folder": as_folder,
    "corpus.h5": as_hdf5,
    "stack.npz": lambda path, strain, ids: np.savez_compressed(path, strain=strain, id=ids),
    "members.npz": lambda path, strain, ids: np.savez(path, **dict(zip(ids, strain, strict=True))),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", WRITERS)
def test_each_id_keeps_its_samples_and_its_label_in_any_order(tmp_path, name, seed):
    rng = np.random.default_rng(seed)
    count, shape = int(rng.integers(10, 30)), (1 + seed, int(rng.integers(64, 200)))
    strain = (1e-21 * rng.standard_normal((count, *shape))).astype(["<f8", "<f4", ">f8"][seed])
    ids = [rng.bytes(5).hex() for _ in range(count)]
    WRITERS[name](tmp_path / name, strain, ids)
    labels = pd.Series(rng.integers(2, size=count), ids).sample(count - 3, random_state=seed)

    source, listing = open_corpus(tmp_path / name, labels, detectors=shape[0])

    assert sorted(listing.ids) == sorted(ids)
    np.testing.assert_array_equal(listing.truth["label"], labels.reindex(listing.ids))
    rows = rng.permutation(count)
    found = list(source.read([listing.locations[row] for row in rows], shape))
    np.testing.assert_array_equal(found, strain[[ids.index(listing.ids[row]) for row in rows]])


@pytest.mark.parametrize(("signals", "noise"), [(5, 3), (4, 0), (0, 6)])
def test_a_file_in_ggwds_layout_gives_its_injections_and_then_its_noise(tmp_path, signals, noise):
    rng = np.random.default_rng(signals)
    strain, snr = rng.standard_normal((signals + noise, 2, 128)), rng.uniform(5, 20, signals)
    groups = {"injection_samples": strain[:signals], "noise_samples": strain[signals:]}
    with h5py.File(tmp_path / "a.hdf", "w", track_order=True) as file:
        file.create_group("static_arguments").attrs["target_sampling_rate"] = "2048"
        file["injection_parameters/injection_snr"] = snr
        for group, events in groups.items():
            for row, detector in ((1, "l1"), (0, "h1")):
                samples = events[:, row] if len(events) else h5py.Empty("f4")
                file[f"{group}/{detector}_strain"] = samples

    source, listing = open_corpus(tmp_path / "a.hdf", detectors=2)

    assert (listing.sample_rate, listing.detectors) == (2048, ("H1", "L1"))
    np.testing.assert_array_equal(listing.truth["label"], [1] * signals + [0] * noise)
    np.testing.assert_array_equal(listing.truth["true_snr"], np.r_[snr, np.zeros(noise)])
    np.testing.assert_array_equal(list(source.read(listing.locations, (2, 128))), strain)
