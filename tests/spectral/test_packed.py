"""Eight events at a time give what SciPy, and one series at a time, give."""

import numpy as np
import pytest
import scipy.fft

from gwtopo.events.analysis import Analysis
from gwtopo.events.settings.presets import load_config
from gwtopo.io.spectra import g2net_spectrum
from gwtopo.spectral.bands import BandFilter
from gwtopo.spectral.cpu import SeparateTransforms
from gwtopo.spectral.packed.fft import filtered_series, plan_inverse
from gwtopo.spectral.packed.layout import pack, unpack
from gwtopo.spectral.packed.views import PackedTransforms
from gwtopo.spectral.packed.whitening import BandWhitener
from gwtopo.spectral.whitening import crop, plan_whitening, whiten


def complex_noise(rng, *shape):
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


def test_the_start_of_an_inverse_transform_of_any_length_is_scipys():
    rng = np.random.default_rng(0)
    for length in [*range(2, 70), 256, 686, 1024, 1155, 1280, 1440, 4096, 9216]:
        used, kept = rng.integers(1, length + 1, 2)
        bins = rng.integers(0, 50, used)
        mirrored = rng.choice(np.float32([-1, 1]), used)
        gains = complex_noise(rng, 2, used) * (rng.random(used) < 0.9)
        transforms = complex_noise(rng, 16, 50)
        plan = plan_inverse(BandFilter(bins, mirrored, gains, length), int(kept))
        found = np.empty((16, 1, 2 * kept), np.complex64)
        unpack(filtered_series(pack(transforms, np.arange(16), 50), plan).reshape(2, -1), found, 0)
        band = np.where(mirrored < 0, transforms[:, bins].conj(), transforms[:, bins])
        expected = scipy.fft.ifft(band[:, None].astype(complex) * gains, length, norm="forward")
        np.testing.assert_allclose(
            found.reshape(16, 2, -1), expected[..., :kept], atol=4e-6 * used**0.5
        )


@pytest.mark.parametrize("preset", ["g2net", "burst", "paper"])
def test_packed_events_give_the_planes_of_separate_ones_whatever_their_batch(preset):
    analysis = Analysis(load_config(preset), g2net_spectrum())
    plan = analysis.plan
    white = whiten(analysis.probe(11), plan.whitener)
    white = crop(white, plan.crop) if plan.crop else white

    def results(steps, events):
        arrays = [array for view in steps.views(events) for array in view]
        arrays += [steps.correlate(events, plan.correlator)] if plan.correlator else []
        return [array.reshape(len(events), -1) for array in arrays]

    packed = results(PackedTransforms(plan), white)
    assert len(packed) >= len(plan.views) > 0
    for found, expected in zip(packed, results(SeparateTransforms(plan), white), strict=True):
        np.testing.assert_allclose(found, expected, atol=2e-6 * np.abs(expected).max())
    for found, alone in zip(packed, results(PackedTransforms(plan), white[5:6]), strict=True):
        np.testing.assert_array_equal(found[5:6], alone)


@pytest.mark.parametrize(("samples", "bins"), [(4096, 1030), (648, 649), (16, 9), (1000, 77)])
def test_the_lowest_bins_are_whitened_as_by_scipy_whatever_their_batch(samples, bins):
    whitener = plan_whitening(g2net_spectrum(), 2048.0, samples, (16.0, 24.0))
    strain = np.random.default_rng(0).standard_normal((5, 3, samples)) / whitener.scale[:, None]
    expected = whiten(strain, whitener)
    assert BandWhitener.suits(whitener)
    band = BandWhitener(whitener, bins)
    found = band.whiten(strain)
    scale = np.abs(expected).max()
    np.testing.assert_allclose(found[..., :bins], expected[..., :bins], atol=2e-6 * scale)
    np.testing.assert_array_equal(found[3:4], band.whiten(strain[3:4]))
