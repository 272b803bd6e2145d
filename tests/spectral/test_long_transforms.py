import numpy as np
import pytest

from gwtopo.spectral.long_transforms import unscaled_inverse


@pytest.mark.parametrize("length", [1000, 2**15, 45_000, 3 * 11**4, 2 * 16_411])
@pytest.mark.parametrize(("dtype", "error"), [(np.complex64, 2e-6), (np.complex128, 1e-14)])
def test_it_is_the_plain_transform_of_each_series_alone(length, dtype, error):
    transforms = (np.random.default_rng(0).standard_normal((2, length, 2)) @ [1, 1j]).astype(dtype)
    expected = np.fft.ifft(transforms.astype(np.complex128), norm="forward")
    found = unscaled_inverse(transforms.copy())
    assert found.dtype == dtype
    assert found.flags.c_contiguous
    assert np.linalg.norm(found - expected) < error * np.linalg.norm(expected)
    alone = unscaled_inverse(transforms[1].copy())
    assert np.linalg.norm(alone - found[1]) < error * np.linalg.norm(alone)
