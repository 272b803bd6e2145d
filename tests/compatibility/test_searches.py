"""Released searches open and resume. Their ranking may improve, so `score` is not compared."""

import h5py
import numpy as np
import pandas as pd
import pytest

from tests.compatibility import cases
from tests.compatibility.inputs import GPS, SIGNAL_TIMES
from tests.compatibility.released import RELEASED, copy_of, read_json
from tests.helpers import gwtopo, snapshot, summary


def assert_released_outputs(folder):
    then = RELEASED / "search"
    for name in ("triggers.parquet", "events/part-000001.parquet"):
        assert set(cases.column_types(then / name)) <= set(cases.column_types(folder / name))
    with h5py.File(then / "mlgwsc.hdf") as released, h5py.File(folder / "mlgwsc.hdf") as file:
        assert set(released) <= set(file)
    assert read_json("search/search.json").keys() <= summary(folder).keys()
    assert summary(folder)["segments"] == summary(then)["segments"]
    loudest = pd.read_parquet(folder / "triggers.parquet").nlargest(2, "score")
    np.testing.assert_allclose(np.sort(loudest["time"]) - GPS, SIGNAL_TIMES, atol=0.05)


def test_a_new_search_writes_what_the_release_wrote(inputs, tmp_path):
    cases.search(inputs.strain, tmp_path / "search")
    assert_released_outputs(tmp_path / "search")


def test_a_released_search_opens(tmp_path):
    assert "Finished" in gwtopo("status", copy_of("search", tmp_path), "--check")


@pytest.mark.parametrize("name", ["half-finished/search", "search"])
def test_a_coincident_search_is_not_continued(inputs, tmp_path, name):
    folder = copy_of(name, tmp_path)
    before = snapshot(folder)
    assert "into a new folder" in gwtopo("search", inputs.strain, "-o", folder, status=2)
    assert snapshot(folder) == before
