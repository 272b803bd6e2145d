"""The functions for one series, and the simulated populations, give the released values."""

import numpy as np
import pytest

from tests.compatibility import cases
from tests.compatibility.released import ROUNDING, assert_close, read_arrays


@pytest.mark.parametrize("name", cases.SERIES_CALLS)
def test_a_clean_series_gives_the_released_values(name):
    now = cases.SERIES_CALLS[name]()
    then = read_arrays("series.npz")[name]
    if name.startswith("detect"):
        np.testing.assert_allclose(now, then, rtol=ROUNDING)
        return
    for column, released in zip(np.atleast_2d(now.T), np.atleast_2d(then.T), strict=True):
        assert_close(column, released)


@pytest.mark.parametrize("name", cases.ESTIMATING_CALLS)
def test_a_call_that_estimates_the_noise_finds_what_it_found(name):
    now = np.array(cases.ESTIMATING_CALLS[name]())
    then = read_arrays("series.npz")[name]
    assert now[0] == then[0]  # the verdict, or the number of components
    if name.startswith("detect"):
        assert now[1] == then[1]
        assert now[2] > 0.9 * then[2]
    else:
        assert np.linalg.norm(now - then) < 0.3 * np.linalg.norm(then)


@pytest.mark.parametrize("population", cases.POPULATIONS)
def test_a_population_gives_the_same_events_for_the_same_seed(tmp_path, population):
    now = cases.population_results(population, tmp_path / "corpus")
    then = read_arrays(f"populations/{population}.npz")
    assert now["files"] == list(then["files"])
    columns = [now["columns"].index(name) for name in then["columns"]]
    np.testing.assert_allclose(now["truth"][:, columns], then["truth"], rtol=1e-8)
    assert_close(now["samples"], then["samples"], tolerance=1e-9)  # these are in double precision
