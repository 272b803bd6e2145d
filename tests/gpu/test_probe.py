"""The probes pass a sound device on any data, and no faulty one."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from benchmarks import processing
from gwtopo.cuda.backend import CudaBackend
from gwtopo.cuda.probe import UNMATCHED_TOLERANCE, ZERO_TOLERANCE, _has_neighbour, compare
from gwtopo.errors import DeviceError
from gwtopo.events.analysis import Analysis
from gwtopo.events.engines import Engines, checked_backend, checked_pipeline
from gwtopo.events.noise.fitting import fit_noise
from gwtopo.events.settings.presets import load_config
from gwtopo.io.spectra import g2net_spectrum
from tests.gpu import faults
from tests.gpu.inputs import noise_events
from tests.gpu.tolerances import assert_nearly_same_events
from tests.helpers import run

#: Every kind of kernel, in few views. The templates take only some detectors, and their own crop.
LIGHT = {
    "data.detectors": ["X1", "V1", "H1", "L1"],
    "views.solo.enabled": False,
    "views.chirp.chirp_masses": [20],
    "bayes.templates": 12,
}


@pytest.fixture(scope="module")
def analysis():
    return Analysis(load_config(LIGHT).with_baselines(), g2net_spectrum(["H1", "V1", "H1", "L1"]))


def test_a_sound_device_passes_both(either_order, analysis):
    assert Engines(analysis).gpu.why_split is None


@pytest.mark.slow
def test_zeros_that_only_rounding_places_are_not_held_against_a_device(cupy):
    config = load_config("burst")  # its band reaches far into what the filter has emptied
    analysis = Analysis(config, fit_noise(config, processing.band_passed(noise_events(200))).model)
    strain = analysis.probe()
    ours = analysis.backend.transform(strain)
    found = CudaBackend(analysis.plan, cupy).transform(strain)
    pairs = [
        pair
        for views in zip(ours.views, found.views, strict=True)
        for pair in zip(*(view.each_zeros() for view in views), strict=True)
    ]
    moved = np.concatenate([~_has_neighbour(*pair, ZERO_TOLERANCE) for pair in pairs])
    comparison = compare(analysis.backend, strain, found)
    assert moved.sum() > 5 * max(comparison.unmatched, 1)
    assert comparison.passed
    assert comparison.firm > 0.9 * comparison.zeros

    # The others still count.
    first = found.views[0]
    is_shifted = np.arange(len(first.zeros)) < 3 * UNMATCHED_TOLERANCE * len(moved)
    found.views[0] = replace(first, zeros=first.zeros + 0.01 * is_shifted[:, None])
    assert not compare(analysis.backend, strain, found).passed


@pytest.mark.parametrize("correct", ["auto", "never"])
def test_a_sound_device_passes_on_a_narrow_band(cupy, correct):
    """Uncorrected, most of the zeros lie where there is nothing but rounding."""
    sections = signal.butter(8, [50, 150], "bandpass", fs=2048, output="sos")
    strain = signal.sosfiltfilt(sections, processing.tapered(noise_events(200)))
    config = load_config({"whitening.correct": correct})
    assert Engines(Analysis(config, fit_noise(config, strain).model)).gpu.why_split is None


@pytest.mark.parametrize("fault", faults.SPECTRAL)
def test_the_first_probe_catches_wrong_spectra(cupy, analysis, plant, fault):
    plant(*faults.SPECTRAL[fault])
    with pytest.raises(DeviceError, match="differs from the CPU"):
        checked_backend(analysis, cupy)


@pytest.mark.parametrize("fault", faults.STATISTICS)
def test_the_larger_probe_catches_wrong_statistics(cupy, analysis, plant, fault):
    plant(*faults.STATISTICS[fault])
    with pytest.raises(DeviceError, match="differs from the CPU's in"):
        checked_pipeline(analysis, True, CudaBackend(analysis.plan, cupy), cupy)


@pytest.mark.parametrize("fault", faults.STRUCTURAL)
def test_the_emulator_catches_races_and_stray_writes(standin, analysis, plant, fault):
    plant(*faults.STRUCTURAL[fault])
    reasons = []
    for standin.device.backwards in (False, True):
        try:
            reasons.append(Engines(analysis).gpu.why_split)
        except DeviceError as error:
            reasons.append(str(error))
    assert any(reasons)
    assert "CalledProcessError" not in str(reasons)  # it must still compile


@pytest.mark.slow
def test_a_device_that_fails_the_larger_probe_gets_the_split(
    cupy, corpus, scanned, plant, tmp_path
):
    plant(*faults.COST)
    printed = run(corpus, tmp_path, scanned.parent / "scan.toml", "--device", "cuda", "--baselines")
    assert "engine: split" in printed
    assert "differs from the CPU's in" in printed
    assert_nearly_same_events(tmp_path, scanned)


def test_a_device_that_fails_the_first_is_not_used(cupy, corpus, quick, plant, tmp_path):
    plant(*faults.CONJUGATE)
    assert "differs from the CPU" in run(corpus, tmp_path, quick, "--device", "cuda", status=2)
    assert "device: cpu, because" in run(corpus, tmp_path, quick, "--device", "auto")


@pytest.mark.parametrize(
    ("status", "message"),
    [(None, "CuPy is not installed"), (35, "driver is absent"), (100, "no GPU is visible")],
)
def test_an_absent_gpu_is_explained(standin, corpus, quick, monkeypatch, tmp_path, status, message):
    standin.device.status = status
    if status is None:
        monkeypatch.setitem(sys.modules, "cupy", None)
    assert message in run(corpus, tmp_path, quick, "--device", "cuda", status=2)
    assert message in run(corpus, tmp_path, quick, "--device", "auto")
