"""Folders of recordings: their channels, rates and lengths."""

import json
import logging
import re
import shutil

import h5py
import numpy as np
import pandas as pd
import pytest
import soundfile
from scipy.signal import butter, lfilter, sosfilt, windows

import gwtopo as package
from gwtopo import InputError, InputWarning
from gwtopo.events.settings.inputs import configure, open_input
from gwtopo.io.recordings.channels import ReadOptions
from tests.edf import write_edf
from tests.helpers import events, forget_training_events, gwtopo, run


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


def test_recordings_are_cut_and_resampled_on_request(tmp_path, notes):
    folder = tmp_path / "clips"
    folder.mkdir()
    for name, rate, seconds in (("a", 8000, 1), ("b", 44100, 1), ("c", 16000, 2)):
        soundfile.write(folder / f"{name}.wav", tone(rate, seconds), rate, "FLOAT")
    (tmp_path / "cut.toml").write_text('base = "series"\ndata.duration = 1')
    (tmp_path / "both.toml").write_text('base = "series"\ndata = {duration=1, sample_rate=2000}')
    for rate, choice in ((2000, "cut.toml"), (None, "both.toml")):
        _, read = taken(folder, rate, tmp_path / choice)
        np.testing.assert_allclose(np.vstack(read), [tone(2000, 1)] * 3, atol=0.03)
    assert "longer ones are cut" in notes.text


def clip(seed, seconds=4, rate=256, call=None):
    """White noise, with a loud call at a time and a frequency."""
    time = np.arange(round(seconds * rate)) / rate
    x = np.random.default_rng(seed).standard_normal(len(time))
    if call:
        wave = np.exp(-(((time - call[0]) / 0.2) ** 2)) * np.cos(2 * np.pi * call[1] * time)
        x += 15 * wave / np.linalg.norm(wave)
    return 0.05 * x, rate


def run_clips(folder, clips, **options):
    folder.mkdir(exist_ok=True)
    for name, (x, rate) in clips.items():
        soundfile.write(folder / f"{name}.wav", x, rate, "FLOAT")
    config = {"base": "series", "null.size": 39}
    return package.run(folder, f"{folder}-run", config, workers=1, progress=False, **options)


def test_an_odd_file_is_analysed_whole_at_its_rate_and_moves_no_other(tmp_path):
    usual = {f"r{n:02}": clip(n, call=(3, 90) if n % 2 else None) for n in range(12)}
    odd = {
        "a-short": clip(20, 2, call=(1, 90)),
        "r05-slow": clip(21, rate=128, call=(3, 40)),
        "z-fast": clip(22, rate=512, call=(3, 200)),
    }
    even = run_clips(tmp_path / "even", usual).events.set_index("id")
    finished = run_clips(tmp_path / "odd", usual | odd | {"tiny": clip(23, 0.1)})
    table = finished.events.set_index("id")
    pd.testing.assert_frame_equal(table.loc[even.index], even)
    assert table.index.is_monotonic_increasing
    assert table.loc[list(odd), "detected"].all()
    np.testing.assert_allclose(table.loc[list(odd), "frequency_1_long_C1"], [90, 40, 200], atol=3)
    assert "26 samples" in finished.unreadable.set_index("id")["reason"]["tiny"]

    assert finished.waveform("z-fast").shape == (1, 2048)
    finished.reconstruct(tmp_path / "waves.h5", progress=False)
    with h5py.File(tmp_path / "waves.h5") as file:
        row = file["id"].asstr()[:].tolist().index("r05-slow")
        assert (file["sample_rate"][row], np.isfinite(file["waveform"][row]).sum()) == (128, 512)

    assert len(run_clips(tmp_path / "odd", {}).events) == len(table)
    with pytest.raises(InputError, match="'a-short' have changed"):
        run_clips(tmp_path / "odd", {"a-short": clip(24, 2)})


@pytest.mark.parametrize("colour", [[1], [1, -1.9, 0.97]])
def test_a_call_at_either_end_is_found(colour):
    time = np.arange(1024) / 256
    x = np.random.default_rng(0).standard_normal((64, 2048))
    for row, centre in enumerate([0.04, 0.15, 3.85, 3.96]):
        x[row, 1024:] += 3 * np.exp(-(((time - centre) / 0.05) ** 2)) * np.cos(400 * time)
    recordings = lfilter([1], colour, x)[:, None, 1024:]
    config = {"base": "series", "null.size": 199}
    table = package.run(recordings, config=config, sample_rate=256, workers=1).events
    assert table["detected"][:4].all()
    assert table["detected"][4:].sum() <= 8


LOW_PASS = butter(8, 40, fs=256, output="sos")
BAND_PASS = butter(6, [3, 40], "band", fs=256, output="sos")


def with_bursts(count, sos):
    """Filtered recordings of 4 s. The first three hold an SNR of 9: in mid-file and at each end."""
    time = np.arange(3072) / 256 - 8
    x = np.random.default_rng(0).standard_normal((count, len(time)))
    for row, centre in enumerate([2, 0.05, 3.95]):
        wave = np.exp(-(((time - centre) / 0.04) ** 2)) * np.cos(140 * (time - centre))
        x[row] += 9 * wave / np.linalg.norm(wave)
    return (x if sos is None else sosfilt(sos, x))[:, None, -1024:]


def run_series(recordings, **options):
    config = {"base": "series", "null.size": 199}
    return package.run(recordings, config=config, sample_rate=256, workers=1, **options)


@pytest.mark.parametrize(("count", "sos"), [(100, LOW_PASS), (100, BAND_PASS), (7, None)])
def test_corrected_recordings_are_searched_from_end_to_end(count, sos):
    done = run_series(with_bursts(count, sos))
    assert done.events["detected"][:3].all()
    assert done.events["detected"][3:].sum() <= 1 + count / 10
    assert "loss" not in {finding.kind for finding in done.findings}


def test_filtered_recordings_keep_their_own_levels():
    recordings = with_bursts(40, LOW_PASS) * np.linspace(1, 4, 40)[:, None, None]
    with pytest.warns(package.NoiseWarning, match="differ in level"):
        done = run_series(recordings)
    assert done.events["p_value"].isna().all()
    corrected, doubt = done.findings
    assert "Corrected" in corrected.action
    assert "level" not in corrected.action
    assert doubt.kind == "event levels"


def test_several_doubts_name_their_remedy_once():
    recordings = with_bursts(40, None) * np.linspace(1, 4, 40)[:, None, None]
    recordings[::2] = lfilter([1], [1, -0.8], recordings[::2])
    with pytest.warns(package.NoiseWarning) as caught:
        doubts = run_series(recordings).findings
    (message,) = (str(warning.message) for warning in caught)
    assert len(doubts) > 1
    assert all(doubt.cause in message for doubt in doubts)
    assert message.count("--null") == 1


def test_a_user_is_told_how_much_of_the_ends_a_taper_has_spoilt():
    done = run_series(with_bursts(40, None) * windows.tukey(1024, 0.2))
    (loss,) = (finding.cause for finding in done.findings if finding.kind == "loss")
    assert re.search(r"the first 0\.\d+ s and the last 0\.\d+ s", loss)


def test_no_tail_is_left_out_where_all_lengths_differ(tmp_path):
    lengths = np.linspace(3, 8, 12)
    clips = {f"r{n:02}": clip(n, s, call=(s - 1, 60) * (n % 2)) for n, s in enumerate(lengths)}
    table = run_clips(tmp_path / "clips", clips).events
    np.testing.assert_allclose(table["duration"], lengths, atol=0.01)
    np.testing.assert_allclose(table["time_1_long_C1"][1::2], lengths[1::2] - 1, atol=0.1)
    assert table["detected"][1::2].all()
    assert table["detected"][::2].sum() <= 1


def test_real_noise_is_no_null_for_another_length(tmp_path):
    run_clips(tmp_path / "quiet", {f"q{n}": clip(100 + n) for n in range(20)})
    clips = {f"r{n}": clip(n) for n in range(9)} | {"long": clip(9, 24, call=(23.4, 60))}
    table = run_clips(tmp_path / "clips", clips, null=tmp_path / "quiet").events.set_index("id")
    assert table.index[table["p_value"].isna()].tolist() == ["long"]
    assert table["time_1_long_C1"]["long"] == pytest.approx(23.4, abs=0.1)
    assert (table["score"].idxmax(), table["detected"]["long"]) == ("long", False)


@pytest.mark.filterwarnings("ignore::gwtopo.NoiseWarning")
def test_a_prediction_does_not_depend_on_the_other_files(tmp_path):
    def hum(seed, seconds=2):
        """The classes differ in spectrum alone."""
        x, rate = clip(seed, seconds)
        return lfilter([1], [1, -0.8 * (seed % 2)], x), rate

    labels = {f"r{n}": n % 2 for n in range(40)}
    training = run_clips(tmp_path / "train", {f"r{n}": hum(n) for n in range(40)}, labels=labels)
    package.train(training, progress=False).save(tmp_path / "model.json")
    assert str(tmp_path) not in (tmp_path / "model.json").read_text()
    model = package.load_model(forget_training_events(tmp_path / "model.json"))
    expected = model.predict(training).set_index("id")["target"]
    assert expected["r1"] > 0.6 > 0.4 > expected["r0"]

    ones = {f"r{n}": hum(n) for n in range(1, 20, 2)}
    alone = run_clips(tmp_path / "ones", ones)
    found = model.predict(alone).set_index("id")["target"]
    pd.testing.assert_series_equal(found, expected[found.index])
    among_longer = run_clips(tmp_path / "long", {f"x{n}": hum(n, 5) for n in range(11)} | ones)
    with pytest.warns(InputWarning, match="cannot take 11 .* only recordings of 2 to 2 s"):
        pd.testing.assert_series_equal(
            model.predict(among_longer).set_index("id")["target"][found.index], found
        )

    # An earlier release kept the level in 16 bands, and the path of the spectrum.
    older = json.loads((tmp_path / "model.json").read_text()) | {"format_version": 2}
    kept = older.pop("whitening")
    band = np.linspace(*training.config["views"]["long"]["band"], 1024)
    levels = np.interp(band, kept["frequency"], np.log(kept["asd"][0])).reshape(1, 16, 64)
    outline = {"file": f"{training.folder}/spectrum.csv", "asd": np.exp(levels.mean(2)).tolist()}
    older["training"]["whitening"] = outline
    (tmp_path / "older.json").write_text(json.dumps(older))
    model = package.load_model(tmp_path / "older.json")
    pd.testing.assert_series_equal(model.predict(alone).set_index("id")["target"], found)
    model.save(tmp_path / "again.json")
    assert str(tmp_path) not in (tmp_path / "again.json").read_text()
    shutil.rmtree(training.folder)
    with pytest.raises(InputError, match="Train it again"):
        model.predict(alone)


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
