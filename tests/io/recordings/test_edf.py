"""EDF and BDF files, written here byte by byte from the specification."""

import numpy as np
import pytest
from scipy.signal import lfilter

from gwtopo import InputError, InputWarning, detect_file
from gwtopo.io.recordings.channels import ReadOptions
from gwtopo.io.recordings.reader import read_recording
from tests.edf import write_edf
from tests.helpers import gwtopo

RNG = np.random.default_rng(0)
FP1, CZ = RNG.integers(-2000, 2000, (2, 1024))
SLOW = RNG.integers(-2000, 2000, 512)
CHANNELS = {"Resp": SLOW, "EEG Fp1-REF": FP1, "Cz..": CZ}


@pytest.mark.parametrize("name", ["a.edf", "A.BDF"])
def test_no_channel_is_dropped_to_make_one_array_in_physical_units(tmp_path, name):
    write_edf(tmp_path / name, CHANNELS, seconds=4)
    with pytest.raises(InputError, match=r"'Resp' at 128 Hz; .* at 256 Hz"):
        read_recording(tmp_path / name)
    recording = read_recording(tmp_path / name, None, ReadOptions(("2-3",)))
    np.testing.assert_allclose(recording.samples, [FP1 / 10, CZ / 10], atol=1e-9)
    assert (recording.sample_rate, recording.numbers) == (256, (2, 3))


def test_each_channel_is_detected_and_denoised_at_its_own_rate(tmp_path):
    def burst(hertz, rate):
        time = np.arange(4 * rate) / rate
        return 1000 * np.exp(-(((time - 2) / 0.3) ** 2)) * np.sin(2 * np.pi * hertz * time)

    clean = {"Resp": burst(20, 64), "Cz": burst(90, 256), "SpO2": burst(10, 64)}
    rng = np.random.default_rng(1)
    noisy = {name: np.round(x + rng.normal(0, 100, len(x))) for name, x in clean.items()}
    write_edf(tmp_path / "a.edf", noisy | {"Temp": [1, 3, 2, 4]}, seconds=4)

    with pytest.warns(InputWarning, match="no result for 'Temp'"):
        found = detect_file(tmp_path / "a.edf", null_size=39)
    for label, hertz in {"1 (Resp)": 20, "2 (Cz)": 90, "3 (SpO2)": 10}.items():
        loudest = max(found[label].candidates, key=lambda candidate: candidate.excess)
        assert loudest.fstart < hertz < loudest.fend < hertz + 10

    assert "only .edf" in gwtopo("denoise", tmp_path / "a.edf", "-o", tmp_path / "b.csv", status=2)
    gwtopo("denoise", tmp_path / "a.edf", "-o", tmp_path / "b.edf", "--channels", "1-3")
    for number, (name, x) in enumerate(clean.items(), 1):
        result = read_recording(tmp_path / "b.edf", None, ReadOptions((str(number),)))
        assert (result.names, result.sample_rate) == ((name,), len(x) / 4)
        assert np.std(10 * result.samples[0] - x) < 70


def test_each_channel_is_whitened_by_its_own_sample_of_noise(tmp_path):
    white = np.random.default_rng(2).normal(0, 100, (2, 36 * 256))
    channels = np.round([white[0], lfilter([1], [1, -0.9], white[1])])
    write_edf(tmp_path / "a.edf", dict(zip("AB", channels[:, :1024], strict=True)), seconds=4)
    write_edf(tmp_path / "quiet.edf", dict(zip("AB", channels[:, 1024:], strict=True)), seconds=32)
    options = {"noise": tmp_path / "quiet.edf", "null_size": 39}
    together = detect_file(tmp_path / "a.edf", **options)["2 (B)"]
    assert together.value == detect_file(tmp_path / "a.edf", channels="B", **options)["2 (B)"].value


def test_channels_are_chosen_by_name_or_number(tmp_path):
    write_edf(tmp_path / "a.edf", CHANNELS, seconds=4)
    for choice, expected in {("cz", "Fp1"): [CZ, FP1], ("1",): [SLOW]}.items():
        recording = read_recording(tmp_path / "a.edf", None, ReadOptions(choice))
        np.testing.assert_allclose(10 * recording.samples, expected, atol=1e-9)
        assert recording.sample_rate == len(expected[0]) / 4


def test_chosen_channels_are_brought_to_their_lowest_rate(tmp_path):
    def tone(hertz, rate):
        return 1000 * np.sin(2 * np.pi * hertz * np.arange(4 * rate) / rate)

    fast = np.round(tone(60.3, 256) + tone(100, 256))  # the second would alias to 28 Hz
    write_edf(tmp_path / "a.edf", {"slow": SLOW, "fast": fast}, seconds=4)
    recording = read_recording(tmp_path / "a.edf", None, ReadOptions(("1-2",)))
    assert recording.sample_rate == 128
    np.testing.assert_allclose(10 * recording.samples[1, 50:-50], tone(60.3, 128)[50:-50], atol=30)


def test_a_truncated_file_and_one_with_gaps_are_refused(tmp_path):
    path = tmp_path / "a.edf"
    write_edf(path, {"Fp1": FP1, "Cz": CZ}, seconds=4, onsets=[0, 1, 2, 3])
    assert read_recording(path).samples.shape == (2, 1024)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="3 of 4 records"):
        read_recording(path)
    write_edf(path, CHANNELS, seconds=4, onsets=[0, 1, 5, 6])
    with pytest.raises(InputError, match="gaps"):
        read_recording(path)


def test_denoising_keeps_labels_units_and_scale(tmp_path):
    clean = 1500 * np.hanning(1024) * np.sin(np.arange(1024))
    write_edf(tmp_path / "a.edf", CHANNELS | {"Cz..": np.round(clean + CZ / 10)}, seconds=4)
    gwtopo("denoise", tmp_path / "a.edf", "-o", tmp_path / "b.edf", "--channels", "Cz")
    result = read_recording(tmp_path / "b.edf")
    assert (result.names, result.units, result.sample_rate) == (("Cz..",), ("uV",), 256)
    assert np.std(10 * result.samples[0] - clean) < np.std(CZ / 10) / 2
