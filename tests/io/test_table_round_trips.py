"""Random tables and noise curves, as pandas and NumPy write them in the usual dialects."""

import csv

import numpy as np
import pandas as pd
import pytest

from gwtopo.io.spectra import read_spectrum
from gwtopo.io.tables.reader import read_table

DIALECTS = {
    "commas": {},
    "tabs": {"sep": "\t"},
    "blanks": {"sep": " ", "na_rep": "nan"},
    "decimal commas": {"sep": ";", "decimal": ","},
    "quoted": {"quoting": csv.QUOTE_ALL},
    "Windows": {"lineterminator": "\r\n", "encoding": "utf-8-sig"},
}


@pytest.mark.parametrize("has_header", [True, False])
@pytest.mark.parametrize("dialect", DIALECTS)
def test_a_table_of_numbers_reads_back_to_the_last_bit(tmp_path, dialect, has_header):
    rng = np.random.default_rng(has_header)
    for _ in range(12):
        rows, columns = rng.integers(3, 120), rng.integers(2, 7)
        values = rng.standard_normal((rows, columns)) * 10.0 ** rng.integers(-24, 12, columns)
        values[1:, 1:][rng.random((rows - 1, columns - 1)) < 0.05] = np.nan
        table = pd.DataFrame(values).add_prefix("x")
        table.to_csv(tmp_path / "a.csv", index=False, header=has_header, **DIALECTS[dialect])

        found = read_table(tmp_path / "a.csv").columns

        headings = list(table.columns) if has_header else [""] * columns
        assert [column.heading for column in found] == headings
        np.testing.assert_array_equal([column.numbers() for column in found], values.T)


@pytest.mark.parametrize("dialect", DIALECTS)
def test_a_noise_curve_reads_back_in_any_order_of_rows_and_columns(tmp_path, dialect):
    rng = np.random.default_rng(0)
    for kind, exponent in 3 * [("ASD", 1), ("PSD", 2)]:
        frequency = np.sort(rng.uniform(5, 4000, rng.integers(3, 80)))
        asd = 1e-23 * rng.lognormal(size=(3, len(frequency)))
        table = pd.DataFrame(asd.T**exponent, columns=["H1", "L1", "V1"]).add_suffix(f"_{kind}")
        table = table.assign(frequency=frequency)
        shuffled = table.iloc[rng.permutation(len(table)), rng.permutation(4)]
        shuffled.to_csv(tmp_path / "curve.csv", index=False, **DIALECTS[dialect])

        found = read_spectrum(tmp_path / "curve.csv", ["V1", "H1"])

        np.testing.assert_array_equal(found.frequency, frequency)
        np.testing.assert_allclose(found.asd, asd[[2, 0]], rtol=1e-14)
