"""Presets follow the events' sample rate, duration and detectors."""

import json
import logging

import h5py
import numpy as np
import pytest
from scipy import signal

from gwtopo import InputError
from gwtopo.events.settings.inputs import configure
from gwtopo.events.settings.presets import load_config
from gwtopo.io.spectra import g2net_spectrum
from gwtopo.simulation.events import Simulation
from gwtopo.spectral.spectrum import NoiseSource
from tests.helpers import events, run

BURST = 'base = "burst"\nwhitening.spectrum = "white"\nnull.size = 39\n'


def stack(tmp_path, *shape):
    np.save(tmp_path / "stack.npy", np.zeros((10, *shape), np.float32))
    return tmp_path / "stack.npy"


def config_file(tmp_path, text):
    (tmp_path / "mine.toml").write_text(text)
    return str(tmp_path / "mine.toml")


@pytest.mark.parametrize("preset", ["g2net", "paper", "paper-g2net", "burst", "series"])
@pytest.mark.parametrize(
    ("samples", "rate"), [(4096, 4096), (8192, 2048), (1024, 512), (256, 1024)]
)
def test_every_preset_takes_a_sample_rate(tmp_path, preset, samples, rate):
    data = configure(preset, stack(tmp_path, 3, samples), sample_rate=rate).data
    assert (data.sample_rate, data.duration) == (rate, samples / rate)


def test_views_keep_their_distance_from_the_end_or_span_the_event(tmp_path, caplog):
    caplog.set_level(logging.INFO, "gwtopo")
    config = configure("g2net", stack(tmp_path, 3, 4096), duration=1)
    assert config.data.sample_rate == 4096
    assert config.views["chirp"].time == (0.48, 0.82)
    assert "0.48 to 0.82 s only" in caplog.text
    short = configure("paper", stack(tmp_path, 3, 1024), sample_rate=2048)
    assert short.region.time == (0.05, 0.44)
    long = configure("paper-g2net", stack(tmp_path, 3, 8192), sample_rate=2048)
    assert long.region.time == (3.35, 3.85)
    slow = configure("burst", stack(tmp_path, 3, 4096), sample_rate=1024)
    assert (slow.first_view.time, slow.first_view.band) == ((0.1, 3.9), (20, 512))
    assert "Nyquist, 512 Hz" in caplog.text
    assert configure("g2net", stack(tmp_path, 3, 4096)) == load_config("g2net")


def test_a_file_is_fitted_too_but_for_its_own_values(tmp_path):
    config = load_config(
        config_file(tmp_path, BURST + "data.duration = 4\nviews.short.time = [1, 2]")
    )
    assert (config.views["long"].time, config.views["short"].time) == ((0.1, 3.9), (1, 2))
    with pytest.raises(InputError, match="Nyquist"):
        load_config(
            config_file(tmp_path, BURST + "data.sample_rate = 512\nviews.long.band = [20, 600]")
        )


def test_what_a_corpus_states_is_taken(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["strain"] = np.zeros((2, 2, 1024))
        file["id"] = [1, 2]
        file.attrs.update(sample_rate=1024, detectors=["L1", "V1"])
    config = configure("g2net", tmp_path / "a.h5")
    assert (config.data.detectors, config.data.duration) == (("L1", "V1"), 1)
    assert list(config.scanned_views()) == ["plain", "solo15", "solo26"]
    assert configure("g2net", stack(tmp_path, 4096)).data.detectors == ("H1",)


@pytest.mark.parametrize(
    ("shape", "flags", "message"),
    [
        ((3, 8192), {}, "8,192 samples.*--sample-rate"),
        ((3, 8192), {"sample_rate": 2048, "duration": 1}, "Leave out the duration"),
        ((2, 4096), {}, "data.detectors"),
    ],
)
def test_what_cannot_be_settled_is_refused_with_the_remedy(tmp_path, shape, flags, message):
    with pytest.raises(InputError, match=message):
        configure("g2net", stack(tmp_path, *shape), **flags)


@pytest.fixture
def long_events(tmp_path):
    """Six events of 4 s. The last has a burst at 3.3 s."""
    strain = np.random.default_rng(1).standard_normal((6, 3, 8192))
    time = np.arange(8192) / 2048 - 3.3
    strain[5] += 3 * np.sin(2 * np.pi * 150 * time) * np.exp(-((time / 0.02) ** 2))
    np.save(tmp_path / "long.npy", strain)
    return tmp_path / "long.npy"


def test_a_burst_late_in_a_long_event_is_found(long_events, tmp_path):
    printed = run(
        long_events, tmp_path / "run", config_file(tmp_path, BURST), "--sample-rate", 2048
    )
    assert "4 s at 2048 Hz" in printed
    last = events(tmp_path / "run").iloc[5]
    assert last["detected"]
    assert last["time_1_short_H1"] == pytest.approx(3.3, abs=0.02)


def test_a_merger_near_the_end_of_a_long_event_is_not_faded_out(tmp_path):
    strain = NoiseSource(g2net_spectrum(), 2048.0, 16 * 2048).draw(np.random.default_rng(0), 2)
    wave, truth = Simulation().signal(np.random.default_rng(1))
    strain[1, :, -4096:] += wave * signal.windows.tukey(4096, 0.1) * 20 / truth["snr"]
    np.save(tmp_path / "long.npy", strain)
    choice = config_file(tmp_path, "null.size = 19")
    run(tmp_path / "long.npy", tmp_path / "run", choice, "--sample-rate", 2048)
    quiet, loud = events(tmp_path / "run")["score"]
    assert quiet < 10 < 40 < loud


def test_a_run_that_began_with_unfitted_views_keeps_them(long_events, tmp_path, monkeypatch):
    def unfitted(preset, changes, data):
        return preset

    choice = config_file(tmp_path, BURST + "data.duration = 4")
    with monkeypatch.context() as earlier:
        earlier.setattr("gwtopo.events.settings.presets.fit_preset", unfitted)
        run(long_events, tmp_path / "run", choice, "--chunk-size", 3, "--shard", "0/2")
    assert "other settings for 'views.long.time'" in run(long_events, tmp_path / "run", choice)
    manifest = json.loads((tmp_path / "run" / "manifest.json").read_text())
    assert manifest["config"]["views"]["long"]["time"] == [0.1, 1.9]
    assert len(events(tmp_path / "run")) == 6
