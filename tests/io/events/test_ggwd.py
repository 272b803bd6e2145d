"""Samples that ggwd wrote."""

import shutil

import h5py
import numpy as np

from tests.helpers import events, gwtopo, run


def test_ggwd_is_a_corpus_that_is_not_whitened_twice(data, tmp_path):
    (tmp_path / "c.toml").write_text("null.size = 99")
    path = shutil.copy(data / "ggwd" / "default.hdf", tmp_path / "any name")
    assert "already white" in run(path, tmp_path / "run", tmp_path / "c.toml")
    table = events(tmp_path / "run")
    with h5py.File(path) as file:
        np.testing.assert_array_equal(table["true_snr"], file["injection_parameters/injection_snr"])
    assert table["label"].tolist() == [1] * 10
    assert set(table.query("true_snr > 12")["detected"]) == {True}
    assert "one class" in gwtopo("evaluate", tmp_path / "run")
