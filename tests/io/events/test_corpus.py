import pickle
import shutil

import h5py
import numpy as np
import pandas as pd
import pytest

from tests.helpers import assert_same_events, event_files, events, gwtopo, run


def test_storage_details_do_not_change_the_result(corpus_copy, quick, finished, tmp_path):
    files = event_files(corpus_copy)
    np.save(files[0], np.ascontiguousarray(np.load(files[0]).T))
    np.save(files[1], np.load(files[1]).astype(">f8"))
    np.save(files[2], np.asfortranarray(np.load(files[2])))
    np.save(files[3], np.load(files[3]).T)
    files[4].rename(files[4].with_suffix(".NPY"))
    files[5].rename(corpus_copy / files[5].name)
    (files[6].parent / f"._{files[6].name}").write_bytes(b"\0\5\26\7")
    (corpus_copy / ".DS_Store").write_bytes(b"\0")
    (corpus_copy / "__MACOSX").mkdir()
    shutil.copy(files[7], corpus_copy / "__MACOSX")
    (corpus_copy / "train" / "loop").symlink_to(corpus_copy)
    run(corpus_copy, tmp_path / "run", quick)
    assert_same_events(tmp_path / "run", finished)


def test_strain_in_single_precision_gives_the_same_result(corpus_copy, quick, finished, tmp_path):
    for path in event_files(corpus_copy):
        np.save(path, np.load(path).astype(np.float32))
    run(corpus_copy, tmp_path / "run", quick)
    single, double = events(tmp_path / "run"), events(finished)
    for name in ("nsm_H1", "distance_1_L1", "mv_energy_1_V1"):
        np.testing.assert_allclose(single[name], double[name], rtol=2e-3, atol=0)


class Bomb:
    def __reduce__(self):
        return pytest.fail, ("a user's file was unpickled",)


def claim_a_huge_array(path):
    with path.open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (3, 10**12)}
        np.lib.format.write_array_header_1_0(file, header)


DAMAGE = {
    "is truncated": lambda path: path.write_bytes(path.read_bytes()[:5000]),
    "header": lambda path: path.write_bytes(path.read_bytes()[:40]),
    "is empty": lambda path: path.write_bytes(b""),
    "is a pickle": lambda path: path.write_bytes(pickle.dumps(Bomb())),
    "pickled objects": lambda path: np.save(path, np.array([Bomb()])),
    "H1 is all zeros": lambda path: np.save(path, np.zeros((3, 4096))),
    "H1 is constant": lambda path: np.save(path, np.full((3, 4096), 1e-21)),
    "H1 holds NaN": lambda path: np.save(path, np.where(np.eye(3, 4096), np.nan, np.load(path))),
    "H1 holds infinite": lambda path: np.save(path, np.load(path) * np.inf),
    "times the level": lambda path: np.save(path, np.load(path) * 1e21),
    "(2, 4096)": lambda path: np.save(path, np.load(path)[:2]),
    "(3, 1000000000000)": claim_a_huge_array,
    "complex128": lambda path: np.save(path, np.load(path).astype(complex)),
    "No such file": lambda path: (path.unlink(), path.symlink_to("gone")),
}


@pytest.mark.parametrize("packed", [False, True])
def test_bad_events_are_listed_and_the_rest_go_on(corpus_copy, quick, finished, tmp_path, packed):
    files = event_files(corpus_copy)[: len(DAMAGE)]
    for path, spoil in zip(files, DAMAGE.values(), strict=True):
        spoil(path)
    if packed:
        gwtopo("pack", corpus_copy, "-o", tmp_path / "all.h5", status=3)
    source = tmp_path / "all.h5" if packed else corpus_copy
    printed = run(source, tmp_path / "run", quick, "--chunk-size", 8, status=3)
    assert f"{80 - len(DAMAGE)} of 80" in printed
    listed = pd.read_csv(tmp_path / "run" / "unreadable.csv", dtype=str)
    assert listed["id"].tolist() == [path.stem for path in files]
    for reason, expected in zip(listed["reason"], DAMAGE, strict=True):
        assert expected in reason
    rest = events(finished)[len(DAMAGE) :].reset_index(drop=True)
    pd.testing.assert_frame_equal(events(tmp_path / "run"), rest, check_exact=True)


def test_noiseless_events_have_finite_statistics(quick, tmp_path):
    time = np.arange(4096) / 2048
    shapes = {"tone": np.sin(2 * np.pi * 90 * time), "click": time == 1.5, "ramp": time}
    for name, shape in shapes.items():
        np.save(tmp_path / f"{name}.npy", np.outer([1e-21, -2e-21, 3e-21], shape))
    run(tmp_path, tmp_path / "run", quick, "--sample-rate", 2048)
    table = events(tmp_path / "run").drop(columns=["id", "label"])
    assert len(table) == 3
    statistics = table.filter(regex="^(?!p_)")  # without noise, the p-values are withheld
    assert np.isfinite(statistics.to_numpy(float)).all()


def test_a_packed_corpus_gives_the_same_table_without_a_lock(corpus, quick, finished, tmp_path):
    fcntl = pytest.importorskip("fcntl")
    gwtopo("pack", corpus, "-o", tmp_path / "all.h5")
    with (tmp_path / "all.h5").open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)  # now HDF5's own lock would fail, as it does on Lustre
        run(tmp_path / "all.h5", tmp_path / "run", quick)
    assert_same_events(tmp_path / "run", finished)
    assert "already exists" in gwtopo("pack", corpus, "-o", tmp_path / "all.h5", status=2)


def test_labels_are_found_above_the_train_folder(corpus, quick, finished, tmp_path):
    run(corpus / "train", tmp_path / "run", quick)
    assert_same_events(tmp_path / "run", finished)


def test_duplicate_ids_are_named(corpus_copy, quick, tmp_path):
    first = event_files(corpus_copy)[0]
    shutil.copy(first, corpus_copy)
    assert first.name in run(corpus_copy, tmp_path / "run", quick, status=2)


def test_input_that_is_no_corpus_is_named(quick, tmp_path):
    assert "no such file" in run(tmp_path / "absent", tmp_path / "run", quick, status=2)
    assert "no .npy events" in run(tmp_path, tmp_path / "run", quick, status=2)
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["weights/layer"] = [1.0]
    assert "weights/layer" in run(tmp_path / "other.h5", tmp_path / "run", quick, status=2)
    assert not (tmp_path / "run").exists()
