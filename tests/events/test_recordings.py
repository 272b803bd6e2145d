"""Folders of recordings: their channels, rates and lengths."""

import logging

import numpy as np
import pandas as pd
import pytest
import soundfile

from gwtopo import InputError, InputWarning
from gwtopo.events.settings.inputs import configure, open_input
from gwtopo.io.recordings.channels import ReadOptions
from tests.edf import write_edf
from tests.helpers import events, gwtopo, run


def taken(folder, sample_rate=None, choice="series", **selection):
    """The fitted [data], and the events as a worker reads them."""
    data = configure(str(choice), folder, None, sample_rate, ReadOptions(**selection)).data
    source, listing = open_input(folder, None, data)
    return data, list(source.read(listing.locations, data.shape))


def tone(rate, seconds):
    return 0.5 * np.sin(2 * np.pi * 101.3 * np.arange(round(rate * seconds)) / rate)


@pytest.fixture
def notes(caplog):
    caplog.set_level(logging.INFO, "gwtopo")
    return caplog


def test_mixed_rates_are_brought_to_the_lowest_and_cuts_are_told(tmp_path, notes):
    for name, rate, seconds in (("a", 8000, 1), ("b", 44100, 1), ("c", 16000, 2)):
        soundfile.write(tmp_path / f"{name}.wav", tone(rate, seconds), rate, "FLOAT")
    with pytest.warns(InputWarning, match="16,000 samples in c.wav, and are cut: 25 %"):
        data, read = taken(tmp_path)
    assert (data.sample_rate, data.shape) == (8000, (1, 8000))
    np.testing.assert_allclose(np.vstack(read), [tone(8000, 1)] * 3, atol=0.01)
    assert "resampled to 8000 Hz" in notes.text

    (tmp_path / "mine.toml").write_text('base = "series"\ndata.sample_rate = 2000')
    for data, read in (taken(tmp_path, 2000), taken(tmp_path, choice=tmp_path / "mine.toml")):
        assert data.duration == 1
        np.testing.assert_allclose(np.vstack(read), [tone(2000, 1)] * 3, atol=0.03)


def test_the_given_rate_wins_over_files_that_agree(tmp_path):
    for name in "ab":
        soundfile.write(tmp_path / f"{name}.wav", tone(8000, 1), 8000, "DOUBLE")
    with pytest.warns(InputWarning, match="say 8000 Hz"):
        data, read = taken(tmp_path, 4000)
    assert data.duration == 2
    np.testing.assert_array_equal(read[0], [tone(8000, 1)])


def test_channels_in_another_order_are_matched_by_name(tmp_path):
    table = pd.DataFrame(np.random.default_rng(0).integers(0, 99, (200, 2)), columns=["Cz", "Oz"])
    for name, order in {"a": ["Cz", "Oz"], "b": ["Cz", "Oz"], "c": ["Oz", "Cz"]}.items():
        table[order].to_csv(tmp_path / f"{name}.csv")
    np.testing.assert_array_equal(taken(tmp_path, 100)[1], [table.T] * 3)


def test_ten_seconds_of_stereo_are_within_the_limits(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.c_[tone(48000, 10), tone(48000, 10)], 48000)
    assert taken(tmp_path)[1][0].shape == (2, 480_000)


def test_a_choice_of_channels_needs_recordings(tmp_path):
    np.save(tmp_path / "event.npy", np.zeros((3, 4096)))
    with pytest.raises(InputError, match="--channels is for a folder of recordings"):
        taken(tmp_path, choice="g2net", channels=("1",))


def test_a_run_of_eeg_records_its_channels(tmp_path):
    rng = np.random.default_rng(0)
    folder = tmp_path / "eeg"
    folder.mkdir()
    burst = np.round(400 * np.hanning(256) ** 8 * np.sin(np.arange(256)))
    for i in range(12):
        channels = {f"E{k + 1}": rng.normal(0, 100, 256).round() for k in range(19)}
        channels["E17"] += burst * (i == 3)
        write_edf(folder / f"{i:02}.edf", channels, seconds=2)
    config = tmp_path / "quick.toml"
    config.write_text('base = "series"\nnull.size = 39')

    assert "C19 = E19" in run(folder, tmp_path / "all", config)
    assert events(tmp_path / "all").filter(like="nsm_").loc[3].idxmax() == "nsm_C17"
    run(folder, tmp_path / "two", config, "--channels", "2,E17")
    assert events(tmp_path / "two")["nsm_C2"].idxmax() == 3
    run(folder, tmp_path / "two", config, "--channels", "2,E17")
    assert "data.channels" in run(folder, tmp_path / "two", config, "--channels", "2,3", status=2)

    options = ("--config", config, "--cluster", "slurm-cpu", "--channels", "2,E17", "--dry-run")
    assert "--channels=2,E17" in gwtopo("submit", folder, "-o", tmp_path / "jobs", *options)
