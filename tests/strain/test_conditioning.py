import numpy as np

from gwtopo.strain.conditioning import condition
from gwtopo.strain.methods import load_method
from tests.simulated_strain import GPS, open_strain, write_gwosc


def test_rounding_under_a_seismic_wall_does_not_reach_the_band(tmp_path):
    rng, time = np.random.default_rng(0), np.arange(32 * 4096) / 4096
    strain = 1e-22 * (rng.standard_normal(len(time)) + 1e4 * np.sin(2 * np.pi * 3 * time))
    nudged = strain + 1e-28 * rng.standard_normal(len(time))
    white = []
    for name, x in {"a": strain, "b": nudged}.items():
        write_gwosc(tmp_path / name, "H1", x, rate=4096)
        white.append(
            condition(open_strain(tmp_path / name), GPS, GPS + 32, load_method().config).samples
        )
    assert white[0].std() > 0.5
    np.testing.assert_allclose(*white, atol=5e-5)
