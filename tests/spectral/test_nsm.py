"""The NSM measures a peak against the noise, however much of its plane has been silenced."""

import numpy as np
import pytest

from benchmarks import processing
from gwtopo.events.analysis import Analysis
from gwtopo.events.noise.fitting import fit_noise
from gwtopo.events.settings.presets import load_config
from gwtopo.spectral.stft import normalised_maximum
from tests.gpu.inputs import noise_events


def first_nsm(strain):
    config = load_config({"bayes.enabled": False, "views.solo.enabled": False})
    analysis = Analysis(config, fit_noise(config, strain).model)
    return analysis.measure([analysis.transform(strain)])["nsm_H1"]


@pytest.mark.parametrize("silent_rows", [0, 150, 350])
def test_a_peak_has_its_height_in_standard_deviations(silent_rows):
    power = np.random.default_rng(0).exponential(size=(1, 400, 400)).astype(np.float32)
    power[0, :silent_rows] *= 1e-12
    power[0, 380, 200] = 50  # an amplitude of ten times sqrt(1 / 2)
    assert normalised_maximum(power, may_be_silent=True) == pytest.approx([10], rel=0.02)


@pytest.mark.parametrize("shape", [(5, 5), (5, 6), (46, 31), (200, 9)])
def test_the_median_is_that_of_sorting_with_ties_and_zeros_too(shape):
    power = np.random.default_rng(0).exponential(size=(30, *shape)).astype(np.float32)
    power[10:20] = np.ceil(power[10:20])
    power[25:] = 0
    cells = np.sort(power[:, 2:-2, 2:-2].reshape(30, -1)).astype(float)
    ratio = cells[:, -1] / np.maximum(cells[:, cells.shape[1] // 2], 1e-30)
    found = normalised_maximum(power, may_be_silent=False)
    np.testing.assert_allclose(found, np.sqrt(2 * np.log(2) * ratio), rtol=1e-12)


@pytest.mark.parametrize("process", [processing.narrowly_passed, processing.cut_short])
def test_silence_does_not_lift_noise_into_the_loud_strata(process):
    nsm = first_nsm(process(noise_events(100)))
    assert 3.2 < np.median(nsm) < 4  # untouched noise has 3.85, from more cells
    assert np.mean(nsm >= 5) <= 0.1


def test_a_wholly_silent_region_has_no_peak():
    assert not first_nsm(processing.cut_short(noise_events(100), seconds=1)).any()
