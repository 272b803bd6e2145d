"""Strain of random rates, starts and lengths reads back as its format's own library wrote it."""

import numpy as np
import pytest

from gwtopo.io.strain import open_network
from gwtopo.io.strain.stretch import read_spans
from tests.helpers import optional
from tests.simulated_strain import GPS, open_strain, write_gwosc, write_mlgwsc


def by_gwpy(path, x, start, rate):
    series = optional("gwpy.timeseries").TimeSeries
    series(x, t0=start, sample_rate=rate, name="L1:STRAIN").write(path)


def as_gwosc_text(path, x, start, rate):
    header = (
        f"Strain for L1\nThis file has {rate} samples per second\n"
        f"starting GPS {start} duration {len(x) // rate}"
    )
    np.savetxt(path, x, "%.17g", header=header)


WRITERS = {
    "gwosc.hdf5": lambda path, x, start, rate: write_gwosc(path, "L1", x, start, rate),
    "mlgwsc.hdf": lambda path, x, start, rate: write_mlgwsc(path, start, rate, L1=x),
    "gwpy.h5": by_gwpy,
    "gwpy.gwf": by_gwpy,
    "gwosc.txt": as_gwosc_text,
    "gwosc.txt.gz": as_gwosc_text,
}


@pytest.mark.parametrize("rate", [512, 1000, 4096])
@pytest.mark.parametrize("name", WRITERS)
def test_any_range_of_samples_is_what_was_written(tmp_path, name, rate):
    rng = np.random.default_rng(rate)
    start = GPS + int(rng.integers(10**8))
    x = 1e-21 * rng.standard_normal(rate * rng.integers(2, 4))
    WRITERS[name](tmp_path / name, x, start, rate)

    (stretch,) = open_strain(tmp_path / name)

    assert (stretch.detector, stretch.start) == ("L1", start)
    assert (stretch.sample_rate, stretch.length) == (rate, len(x))
    ranges = np.sort(rng.choice(len(x), (6, 2), replace=False)).tolist()
    for first, last in [(0, len(x)), (len(x) - 1, len(x)), *ranges]:
        np.testing.assert_array_equal(stretch.read(stretch, first, last), x[first:last])


@pytest.mark.parametrize(("late", "extra"), [(0, 1), (0, 2), (0, 77), (77, 0), (1, 5)])
def test_a_frame_may_start_and_end_within_a_second(tmp_path, late, extra):
    """Both are in samples. gwpy cannot always read such a file's last one."""
    rate = 4096
    x = np.random.default_rng(extra).standard_normal(3 * rate + extra)
    by_gwpy(tmp_path / "a.gwf", x, GPS + late / rate, rate)
    expected = np.r_[np.full(late, np.nan), x, np.full(rate - late - extra, np.nan)]
    stretches = open_strain(tmp_path / "a.gwf")

    for first in range(4):
        (span,) = read_spans(stretches, GPS + first, GPS + 4)
        found, last = span.seconds.ravel(), late + len(x) - 1 - first * rate
        if np.isnan(found[last]):
            found[last] = x[-1]
        np.testing.assert_array_equal(found, expected[first * rate :])


@pytest.mark.parametrize("seed", range(6))
def test_files_in_any_order_give_one_series_with_their_gaps_and_vetoes(tmp_path, seed):
    rng, rate, seconds = np.random.default_rng(seed), 16, 60
    strain = rng.standard_normal((seconds, rate))
    names = rng.permutation(["DATA", "CBC_CAT1", "CBC_CAT2", "BURST_CAT1", "BURST_CAT3"])
    flags = {str(name): rng.random(seconds) < 0.9 for name in names}
    is_usable = flags["DATA"] & flags["CBC_CAT1"] & flags["BURST_CAT1"]
    edges = [0, *np.sort(rng.choice(range(1, seconds), 4, replace=False)).tolist(), seconds]
    is_usable[edges[2] : edges[3]] = False  # no file has these
    paths = []
    for piece in rng.permutation([0, 1, 3, 4]):
        span = slice(edges[piece], edges[piece + 1])
        own = {name: on[span] for name, on in flags.items()}
        path = tmp_path / f"{len(paths)}.hdf5"
        paths.append(write_gwosc(path, "H1", strain[span].ravel(), GPS + span.start, rate, own))
    expected = np.where(is_usable[:, None], strain, np.nan)

    stretches = open_network(paths)["H1"]

    for first, last in [(0, seconds), (rng.integers(edges[1]), rng.integers(edges[3], 60) + 1)]:
        (found,) = read_spans(stretches, GPS + int(first), GPS + int(last))
        assert np.isfinite(found.seconds).any()
        np.testing.assert_array_equal(found.seconds, expected[first:last])
