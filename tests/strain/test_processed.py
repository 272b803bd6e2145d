"""Strain that users have processed gives about the volumes of the untouched strain."""

import json

import numpy as np
import pytest
from scipy import signal

from gwtopo.io.strain import open_network
from gwtopo.strain.chunks import Span
from gwtopo.strain.methods import load_method
from gwtopo.strain.methods.coherent.seeds import find_seeds
from gwtopo.strain.slides import close_circle
from tests.helpers import gwtopo, search
from tests.simulated_strain import GPS, inject, noise, write_mlgwsc

SECONDS = 64
TIME = np.arange(SECONDS * 2048) / 2048
STRAIN = noise(SECONDS, 1)
inject(STRAIN, 30.0, 14)


def kept_band(low, high):
    frequency = np.fft.rfftfreq(len(TIME), 1 / 2048)
    return np.fft.irfft(np.fft.rfft(STRAIN) * ((low < frequency) & (frequency < high)))


def low_passed(x, cutoff):
    return signal.sosfiltfilt(signal.butter(12, cutoff, fs=2048, output="sos"), x)


#: The processed strain, and the kinds of trace that it must leave.
PROCESSED = {
    "band-passed": (lambda: kept_band(30, 250), {"band"}),
    "low-passed": (lambda: low_passed(STRAIN, 150).astype(np.float32), {"band"}),
    "upsampled": (lambda: signal.resample_poly(signal.resample_poly(STRAIN, 1, 4), 4, 1), {"band"}),
    "padded": (lambda: np.where((TIME < 5.3) | (TIME > 55.6), 0, STRAIN), {"silence"}),
    "dropout": (lambda: np.where(np.abs(TIME - 45.4) < 0.05, 0, STRAIN), {"silence"}),
    "padded and filtered": (lambda: low_passed(STRAIN * (TIME < 45.5), 600), {"silence"}),
    "tapered": (lambda: STRAIN * signal.windows.hann(len(TIME)), {"silence", "time"}),
    "two scales": (lambda: STRAIN * np.where(TIME > 45, 3, 1), {"silence"}),
    "offset and rescaled": (lambda: (1e21 * STRAIN + 100).astype(np.float32), set()),
}


def scan(strain, path):
    """The signal's excess, the other volumes for each second of live time, and the traces."""
    config = load_method({"search.least_loudness": 0}).config
    span = Span(config, open_network([write_mlgwsc(path, H1=strain)]), GPS, GPS + SECONDS)
    white = span.whiten("H1")
    circle = close_circle({"H1": white}, span.start, span.end, 1024, 0, True)
    seeds = find_seeds(circle, config, lambda share: None).to_pandas().query("40 < frequency < 140")
    is_signal = np.abs(seeds["time"] - GPS - 30) < 1
    others = seeds["loudness"][~is_signal]
    assert others.max() < 10
    kinds = {trace.kind for trace in span.traces("H1", white)}
    return seeds["excess"][is_signal].max(), len(others) / circle.clock.live_time, kinds


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return scan(STRAIN, tmp_path_factory.mktemp("clean") / "strain")


@pytest.mark.parametrize("name", PROCESSED)
def test_the_signal_and_the_rate_of_noise_volumes_are_kept(clean, tmp_path, name):
    process, expected_kinds = PROCESSED[name]
    excess, rate, kinds = scan(process(), tmp_path / "strain")
    assert excess == pytest.approx(clean[0], rel=0.35)  # two of its volumes may join or part
    assert rate == pytest.approx(clean[1], rel=0.5)  # they come in bunches
    assert (clean[2], kinds) == (set(), expected_kinds)


def test_one_detectors_background_follows_its_band_and_the_user_is_told(tmp_path):
    (tmp_path / "c.toml").write_text(
        'base = "search"\nnull.size = 240\nsearch.least_loudness = 1.1'
    )
    options = ("--config", tmp_path / "c.toml")
    whole = search(tmp_path / "whole", write_mlgwsc(tmp_path / "a", H1=STRAIN), *options)
    path = write_mlgwsc(tmp_path / "b", H1=kept_band(35, 100))
    narrow = search(tmp_path / "run", path, *options)
    assert 35 <= narrow["frequency"].min() <= narrow["frequency"].max() <= 100
    # The quietest trigger's rate is near that of all the background's triggers.
    assert narrow["far"].max() < 0.75 * whole["far"].max()
    (finding,) = json.loads((tmp_path / "run" / "manifest.json").read_text())["noise"]
    assert "H1 holds no noise at 24 to 36, 100 to 480 Hz" in finding["cause"]
    assert finding["cause"] in (tmp_path / "run" / "report" / "report.html").read_text()
    assert finding["cause"] in gwtopo("status", tmp_path / "run")
