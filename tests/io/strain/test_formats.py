"""Real files of strain in each format."""

import numpy as np

from tests.helpers import optional
from tests.simulated_strain import open_strain


def test_the_readers_agree_with_gwpy(data):
    series = optional("gwpy.timeseries").TimeSeries
    paths = sorted((data / "gwpy").iterdir())
    assert ".gwf" in {path.suffix for path in paths}
    for path in paths:
        stretches = open_strain(path)
        assert sorted(stretch.detector for stretch in stretches) == ["H1", "L1", "V1"]
        for stretch in stretches:
            theirs = series.read(
                path, stretch.key, format="gwf" if path.suffix == ".gwf" else "hdf5"
            )
            assert (stretch.start, stretch.sample_rate) == (
                theirs.t0.value,
                theirs.sample_rate.value,
            )
            np.testing.assert_array_equal(stretch.read(stretch, 64, 999), theirs.value[64:999])
    text = next((data / "gwosc").glob("*.txt"))
    (virgo,), (renamed,) = open_strain(text), open_strain(data / "gwosc" / "GW170809_4K_bbh.hdf5")
    assert (virgo.detector, virgo.start, renamed.detector) == ("V1", 1186741846, "L1")
    np.testing.assert_array_equal(virgo.read(virgo, 0, virgo.length), np.loadtxt(text))
