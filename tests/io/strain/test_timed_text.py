"""Strain as text with a column of times."""

import numpy as np
import pandas as pd
import pytest

from gwtopo import InputError
from gwtopo.io.strain import text
from tests.helpers import optional
from tests.simulated_strain import GPS, open_strain

X = 1e-21 * np.random.default_rng(0).standard_normal(8192)
TIME = GPS + 0.25 + np.arange(len(X)) / 4096
FRAME = pd.DataFrame({"time": TIME, "strain": X})


def by_gwpy(path):
    optional("gwpy.timeseries").TimeSeries(X, t0=TIME[0], sample_rate=4096).write(path)


WRITERS = {
    "gwpy.txt": by_gwpy,
    "gwpy.csv": by_gwpy,
    "numpy.txt.gz": lambda path: np.savetxt(path, FRAME, "%.6f\t%.17g", header="GPS strain"),
    "remark.txt": lambda path: np.savetxt(path, FRAME, header="Strain time-series"),
    "pandas.csv": FRAME.to_csv,
    "excel.csv": lambda path: FRAME.to_csv(path, sep=";", decimal=",", index=False),
}


@pytest.mark.parametrize("name", WRITERS)
def test_text_with_a_column_of_times_is_read(tmp_path, monkeypatch, name):
    WRITERS[name](tmp_path / name)
    (stretch,) = open_strain(tmp_path / name)
    assert (stretch.start, stretch.sample_rate, stretch.length) == (TIME[0], 4096, len(X))
    np.testing.assert_array_equal(stretch.read(stretch, 100, 5000), X[100:5000])
    monkeypatch.setattr(text, "_timed_stretches", pytest.fail)  # no shard reads it again
    assert open_strain(tmp_path / name) == [stretch]


def test_a_gap_in_the_times_is_a_gap_and_uneven_times_are_refused(tmp_path):
    np.savetxt(tmp_path / "gap", FRAME.drop(range(3000, 3100)))
    before, after = open_strain(tmp_path / "gap")
    assert (before.length, after.start) == (3000, TIME[3100])
    np.testing.assert_array_equal(after.read(after, 0, 9), X[3100:3109])
    np.savetxt(tmp_path / "coarse", FRAME, "%.3f %g")
    with pytest.raises(InputError, match=r"coarse: its times must rise.*six decimals"):
        open_strain(tmp_path / "coarse")


ROWS = [f"{1126259446 + i / 4},{i + 1}.5e-21" for i in range(8)]
GWOSC = ["# has 4 samples per second", "# starting GPS 1126259446 duration 2"]
GWOSC += [row.split(",")[1] for row in ROWS]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("lines", [ROWS, GWOSC], ids=["timed", "gwosc"])
def test_each_encoding_gives_the_same_strain(tmp_path, lines, encoding):
    (tmp_path / "a.txt").write_text("\r\n".join(["# M\u00fcller \u2013 \u00b5s", *lines]), encoding)
    (stretch,) = open_strain(tmp_path / "a.txt")
    assert (stretch.start, stretch.sample_rate, stretch.length) == (1126259446, 4, 8)
    np.testing.assert_allclose(stretch.read(stretch, 0, 8), np.arange(1.5, 9) * 1e-21, rtol=1e-15)


@pytest.mark.parametrize("row", ["n/a,1.5e-21", "1126259446.0,#DIV/0!"])
def test_a_damaged_first_row_does_not_pass_for_a_title(tmp_path, row):
    (tmp_path / "a.txt").write_text("\n".join([row, *ROWS[1:]]))
    with pytest.raises(InputError, match=f"a.txt: {row!r} is neither a header"):
        open_strain(tmp_path / "a.txt")
