"""A search's transforms on a GPU: against direct sums, against the CPU, and when the GPU is bad."""

import numpy as np
import pytest
import scipy.fft
import scipy.signal

import gwtopo
from gwtopo.common.defaults import SEARCH_PRESETS
from gwtopo.cuda import search as device_search
from gwtopo.cuda.programs import HOP
from gwtopo.cuda.search import DeviceSearch
from gwtopo.errors import DeviceError, RunError
from gwtopo.execution import Inline
from gwtopo.spectral.peaks import CELL, MERGER, TAPS, Filters
from gwtopo.spectral.segments import SegmentPlan
from gwtopo.strain import dispatch
from gwtopo.strain.engines import WHITENING_TOLERANCE, checked_gpu
from gwtopo.strain.methods.coherent import Coherent
from gwtopo.strain.noise.whitening import whiten_segment
from tests.gpu.faults import SEARCH
from tests.gpu.tolerances import trigger_departures
from tests.simulated_strain import GPS, harsh_noise, inject, noise, write_mlgwsc


@pytest.mark.parametrize("seconds", [11, 12])
def test_a_spectrum_is_the_clipped_mean_of_scipys_periodograms(cupy, seconds):
    x = np.random.default_rng(0).standard_normal(seconds * 256)
    x[700] = 1000
    x[-1024:] = np.tile(x[:256], 4)  # so that some frames tie
    plan = SegmentPlan(seconds, raw_rate=256, rate=128, fftlength=2, delay=0.0)
    transform = scipy.signal.ShortTimeFFT.from_window("hann", 256, 512, 256)
    powers = transform.spectrogram(x, p0=1, p1=seconds)[: plan.bins]
    mean = np.median(powers, axis=1, keepdims=True) / np.log(2)
    for _ in range(2):
        mean = np.minimum(powers, 4 * mean).mean(axis=1, keepdims=True) / (1 - np.exp(-4))
    found = DeviceSearch(cupy).segment(x, plan)
    assert found.frames == powers.shape[1]
    np.testing.assert_allclose(found.mean_powers, mean[:, 0], rtol=1e-9)


@pytest.mark.parametrize(
    ("seconds", "raw_rate", "rate", "delay"),
    [(11, 4096, 1024, 0.0), (67, 1024, 1024, 4e-4), (14, 1001, 256, -3e-4)],
)
def test_whitened_strain_is_the_cpus(cupy, seconds, raw_rate, rate, delay):
    strain = harsh_noise(seconds, 1, raw_rate).reshape(seconds, raw_rate)
    arguments = strain, rate, (18.0, 24.0), delay
    expected = whiten_segment(*arguments)
    found = whiten_segment(*arguments, transformer=DeviceSearch(cupy).segment)
    np.testing.assert_allclose(found.samples, expected.samples, rtol=0, atol=WHITENING_TOLERANCE)
    np.testing.assert_allclose(found.asd, expected.asd, rtol=WHITENING_TOLERANCE)


@pytest.mark.parametrize("samples", [512, HOP, 2 * HOP + CELL])
def test_peaks_are_those_of_direct_sums(cupy, monkeypatch, samples):
    monkeypatch.setattr(device_search, "_SNR_SAMPLES", 2**14)  # so the bank comes in parts
    rng = np.random.default_rng(samples)
    series = rng.standard_normal(2 * samples, np.float32).view(np.complex64)
    filters = Filters.of(rng.standard_normal((3, 2 * TAPS)).view(np.complex128))
    around = series.take(np.arange(-MERGER, samples + TAPS - MERGER - 1), mode="wrap")
    snr = np.array([np.correlate(around, taps) for taps in filters.taps])
    expected = np.max(np.abs(snr.reshape(3, -1, CELL)) ** 2, axis=2)
    found = DeviceSearch(cupy).peak_powers(series, filters)
    np.testing.assert_allclose(found, expected, rtol=1e-3)


def test_a_sound_device_passes_the_probe(cupy):
    engine, comparison = checked_gpu()
    assert engine.device.startswith("cuda: ")
    assert all(comparison), "it was set against itself"


@pytest.mark.parametrize("fault", SEARCH.values(), ids=SEARCH)
def test_the_probe_catches(cupy, plant, fault):
    plant(*fault)
    with pytest.raises(DeviceError, match="is not the CPU's"):
        checked_gpu()


@pytest.fixture(scope="module")
def strain(tmp_path_factory):
    """Two chunks, with a merger in the first and a glitch for a gate in the second."""
    h1, l1 = noise(32, 1), noise(32, 2)
    inject(h1, 10.3, 12)
    inject(l1, 10.304, -11)
    l1[24 * 2048] += 3000 * l1.std()
    return write_mlgwsc(tmp_path_factory.mktemp("strain") / "strain", H1=h1, L1=l1)


QUICK = {"search.chunk": 16, "search.slides": 10}
SMALLER = {"search": {}, "search-binaries": {"bank.mass": [20.0, 40.0], "bank.templates": 16}}


def search(strain, folder, device):
    """The status after the first chunk."""
    gwtopo.search(strain, folder, 1, set=QUICK, device=device, shard=(0, 2))
    return gwtopo.status(folder)


@pytest.mark.parametrize("preset", SEARCH_PRESETS)
def test_a_search_finds_what_the_cpu_does(cupy, strain, preset, capsys):
    settings = {"config": preset, "set": QUICK | SMALLER[preset], "workers": 1}
    cpu, gpu = (gwtopo.search(strain, device=device, **settings) for device in ("cpu", "cuda"))
    assert "which matched the CPU on a probe batch" in capsys.readouterr().err
    assert abs(gpu.triggers["time"][0] - GPS - 10.3) < 0.05
    assert len(gpu.gates) == 1
    assert trigger_departures(gpu, cpu) == []


def test_status_names_the_device(cupy, strain, tmp_path):
    found = search(strain, tmp_path, "cuda")
    assert found.engines == {"split": 1}
    assert found.devices[0].startswith("cuda: ")


@pytest.fixture
def worth_a_gpu(monkeypatch):
    monkeypatch.setattr(Coherent, "suits_gpu", True)
    monkeypatch.setattr(dispatch, "_LEAST_FOR_GPUS", 0)


def test_auto_takes_a_gpu_only_where_it_repays(standin, strain, tmp_path, monkeypatch, capsys):
    def outcome(name):
        return [*search(strain, tmp_path / name, "auto").engines], capsys.readouterr().err

    monkeypatch.setattr(dispatch, "has_cupy", lambda: True)
    changes = {
        "would add little": (Coherent, "suits_gpu", True),
        "would not repay": (dispatch, "_LEAST_FOR_GPUS", 0),
        "9 cores idle": (Inline, "idle_cores", lambda _: 0),
    }
    monkeypatch.setattr(Inline, "idle_cores", lambda _: 9)
    for reason, remedy in changes.items():
        engines, printed = outcome(reason)
        assert engines == ["cpu"]
        assert reason in printed
        monkeypatch.setattr(*remedy)
    assert outcome("at last")[0] == ["split"]


def test_a_gpu_that_fails_its_probe_gets_no_chunk(standin, strain, tmp_path, plant, worth_a_gpu):
    plant(*SEARCH["the window"])
    with pytest.raises(DeviceError, match="cannot use --device cuda"):
        search(strain, tmp_path, "cuda")
    assert search(strain, tmp_path, "auto").engines == {"cpu": 1}


def test_the_cpu_does_a_chunk_for_which_the_gpu_lacks_memory(
    standin, strain, tmp_path, worth_a_gpu, monkeypatch, capsys
):
    def check_and_then_fill():
        standin.reset()
        checked = checked_gpu()
        standin.device.capacity = 0
        return checked

    monkeypatch.setattr(dispatch, "checked_gpu", check_and_then_fill)
    with pytest.raises(RunError, match="no GPU is left"):
        search(strain, tmp_path, "cuda")
    assert search(strain, tmp_path, "auto").engines == {"cpu": 1}
    assert "going on without the GPU" in capsys.readouterr().err
