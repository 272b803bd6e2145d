"""EDF and BDF files, written here byte by byte from the specification."""

import numpy as np
import pytest

from gwtopo import InputError
from gwtopo.io.recordings.channels import ReadOptions
from gwtopo.io.recordings.reader import read_recording
from tests.edf import write_edf
from tests.helpers import gwtopo

RNG = np.random.default_rng(0)
FP1, CZ = RNG.integers(-2000, 2000, (2, 1024))
SLOW = RNG.integers(-2000, 2000, 512)
CHANNELS = {"Resp": SLOW, "EEG Fp1-REF": FP1, "Cz..": CZ}


@pytest.mark.parametrize("name", ["a.edf", "A.BDF"])
def test_the_commonest_rate_is_read_in_physical_units(tmp_path, name):
    write_edf(tmp_path / name, CHANNELS, seconds=4)
    recording = read_recording(tmp_path / name)
    np.testing.assert_allclose(recording.samples, [FP1 / 10, CZ / 10], atol=1e-9)
    assert (recording.sample_rate, recording.numbers) == (256, (2, 3))
    assert "Resp at 128 Hz" in recording.findings[0].cause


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
    write_edf(path, CHANNELS, seconds=4, onsets=[0, 1, 2, 3])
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
