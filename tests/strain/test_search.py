import gzip

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.signal import resample
from scipy.stats import poisson

import gwtopo as package
from gwtopo.io.strain import open_network
from tests.helpers import gwtopo, optional, run, search, summary
from tests.simulated_strain import GPS, inject, noise, open_strain, write_gwosc, write_mlgwsc


@pytest.fixture(scope="module")
def pair():
    """Three mergers: the second on the border of two chunks, and the third of SNR 200."""
    h1, l1 = noise(200, 1), noise(200, 2)
    for time, snr in ((30.0, 14), (100.0, 14), (170.3, 200)):
        inject(h1, time, snr)
        inject(l1, time + 0.004, -snr)
    return h1, l1


@pytest.fixture(scope="module")
def found(pair, tmp_path_factory):
    folder = tmp_path_factory.mktemp("search")
    search(folder / "run", write_mlgwsc(folder / "in.hdf", H1=pair[0], L1=pair[1]))
    return folder / "run"


def test_each_signal_is_found_once(found):
    triggers = pd.read_parquet(found / "triggers.parquet")
    loud = triggers.query("confident").sort_values("time")
    np.testing.assert_allclose(loud["time"] - GPS, [30, 100, 170.3], atol=0.08)
    assert ((loud["tstart"] < loud["time"]) & (loud["time"] < loud["tend"])).all()
    times = summary(found)
    assert times["live_time"] == 196
    assert times["background_time"] == pytest.approx(196**2 * 32 / 3, rel=0.06)
    assert triggers["far_is_limit"][0]
    assert triggers["far"][0] == pytest.approx(1 / times["background_time"])
    assert triggers["far"].is_monotonic_increasing
    with h5py.File(found / "mlgwsc.hdf") as file:
        assert {name: file[name].shape for name in file} == dict.fromkeys(
            ("time", "stat", "var"), (len(triggers),)
        )
        assert file["time"].dtype == triggers["time"].dtype == np.float64
    assert "Row 2, sky map" in (found / "report" / "report.html").read_text()


def test_shards_order_and_split_files_change_nothing(pair, found, tmp_path):
    cut = 77 * 2048
    files = [
        write_gwosc(tmp_path / "a.txt", "L1", pair[1]),
        write_gwosc(tmp_path / "b.gwf", "H1", pair[0][cut:], GPS + 77),
        write_gwosc(tmp_path / "c", "H1", pair[0][:cut]),
    ]
    assert "left to other shards" in search(tmp_path / "run", *files, "--shard", "1/2")
    assert "missing chunks: 0" in gwtopo("status", tmp_path / "run")
    again = search(tmp_path / "run", *files[::-1], "--workers", 2)
    pd.testing.assert_frame_equal(again, pd.read_parquet(found / "triggers.parquet"))
    assert "other work" in search(tmp_path / "run", *files[:2], status=2)


def test_gaps_vetoes_and_glitches_leave_the_live_time(pair, tmp_path):
    h1, l1 = (strain[: 110 * 2048].copy() for strain in pair)
    h1[50 * 2048 + 5 : 55 * 2048] = np.nan
    h1[100 * 2048] += 1e-17
    on, seconds = np.ones(110, bool), np.arange(110)
    flags = {"CBC_CAT3": ~on, "DATA": on, "BURST_CAT1": (seconds < 70) | (seconds >= 80)}
    files = (
        write_gwosc(tmp_path / "h", "H1", h1),
        write_gwosc(tmp_path / "l", "L1", l1, flags=flags),
    )
    triggers = search(tmp_path / "run", *files)
    assert triggers["time"][0] - GPS == pytest.approx(30, abs=0.08)
    assert triggers["score"][1] < 15
    assert 106 - 9 - 14 - 5 < summary(tmp_path / "run")["live_time"] < 106 - 9 - 14


def test_three_detectors_at_three_rates(pair, tmp_path):
    h1, l1 = (strain[: 40 * 2048] for strain in pair)
    fast = resample(l1, 8 * len(l1)) + 1e-19 * np.sin(
        2 * np.pi * 1124 * np.arange(8 * len(l1)) / 16384
    )
    late = np.fft.irfft(np.fft.rfft(h1) * np.exp(1j * np.pi * np.fft.rfftfreq(len(h1))))
    files = [
        write_mlgwsc(tmp_path / "l", rate=16384, L1=fast),
        write_mlgwsc(tmp_path / "v", GPS + 20, 1024, V1=noise(40, 3, 1024)),
        write_mlgwsc(tmp_path / "h", GPS + 0.5 / 2048, H1=late),
    ]
    top = search(tmp_path / "run", *files).iloc[0]
    usual = search(tmp_path / "usual", write_mlgwsc(tmp_path / "both", H1=h1, L1=l1)).iloc[0]
    assert (top["detectors"], usual["detectors"]) == ("H1,L1,V1", "H1,L1")
    assert top["snr_V1"] < 3
    for name in ("snr_H1", "snr_L1"):
        assert top[name] == pytest.approx(usual[name], rel=0.1)
    assert top["delay_L1"] == pytest.approx(0.004, abs=5e-4)


def test_one_detector_says_what_its_rates_rest_on(pair, tmp_path):
    (tmp_path / "c.toml").write_text('base = "search"\nnull.size = 240')
    header = "# Strain for H1\n# This file has 2048 samples per second\n"
    header += f"# starting GPS {GPS} duration 40"
    with gzip.open(tmp_path / "h.txt.gz", "wt") as file:
        np.savetxt(file, pair[0][: 40 * 2048], header=header, comments="")
    printed = gwtopo(
        "search", tmp_path / "h.txt.gz", "-o", tmp_path / "run", "--config", tmp_path / "c.toml"
    )
    assert "simulated Gaussian noise" in printed
    top = pd.read_parquet(tmp_path / "run" / "triggers.parquet").iloc[0]
    assert (top["time"] - GPS, top["far"]) == pytest.approx((30, 1 / 36), rel=0.003)


def test_bad_input_is_named(pair, tmp_path):
    x = pair[0][: 20 * 2048]
    good = write_gwosc(tmp_path / "good", "H1", x)
    (tmp_path / "notes").write_text("1\n2\n")
    with h5py.File(tmp_path / "other", "w") as file:
        file["model/weights"] = [1.0]
    for path, cause in {
        write_gwosc(tmp_path / "twin", "H1", x): "the same detector, H1, twice",
        tmp_path / "other": "'model/weights'",
        tmp_path / "notes": "not GWOSC text",
    }.items():
        printed = search(tmp_path / f"{path.name}-run", good, path, status=2)
        assert str(path) in printed
        assert cause in printed
    for path, cause in {
        write_gwosc(tmp_path / "short", "L1", x[:9000]): "too short to whiten",
        write_gwosc(tmp_path / "nan", "L1", x * np.nan): "NaN",
    }.items():
        printed = search(tmp_path / f"{path.name}-run", path, status=2)
        assert str(path) in printed
        assert cause in printed


GW150914, GW151226 = 1126259462.42, 1135136350.65


def test_gw150914_is_the_same_trigger_in_every_release(data, tmp_path):
    optional("gwpy")
    patterns = "*LOSC*1126259446-32.hdf5", "*GWOSC*1126259447-32.hdf5", "*1126259446-32.gwf"
    files = [sorted((data / "gwosc").glob(pattern)) for pattern in patterns]
    old, new, frame = (search(tmp_path / str(i), *pair).iloc[0] for i, pair in enumerate(files))
    assert abs(old["time"] - GW150914) < 0.1
    assert abs(new["time"] - old["time"]) < 0.01
    assert new["snr"] == pytest.approx(old["snr"], rel=0.1)
    # The published figures: an SNR of 24, and L1 earlier by 6.9 ms.
    assert (old["snr"], old["delay_L1"]) == (
        pytest.approx(24, abs=2),
        pytest.approx(-0.0069, abs=6e-4),
    )
    assert (frame["time"], frame["score"]) == (old["time"], old["score"])


def test_gw151226_is_the_loudest_in_its_files(data, tmp_path):
    triggers = search(tmp_path, *(data / "gwosc").glob("*1135136334*"))
    assert abs(triggers["time"][0] - GW151226) < 0.1


def test_in_real_noise_the_foreground_agrees_with_the_background(data, tmp_path):
    (whole,) = open_strain(data / "noise" / "real_noise.hdf")
    first, second = whole.read(whole, 0, whole.length).reshape(2, -1)
    triggers = search(tmp_path / "run", write_mlgwsc(tmp_path / "halves", H1=first, L1=second))
    for expected in (1, 5):
        low, high = poisson.interval(0.99, expected)
        assert (
            low
            <= np.sum(triggers["far"] * summary(tmp_path / "run")["live_time"] <= expected)
            <= high
        )
    assert len(triggers) > 5


def test_a_frame_has_a_choice_of_channels_and_brings_its_masks(pair, tmp_path):
    timeseries = optional("gwpy.timeseries")
    quality, injections = np.full(40, 127, np.uint32), np.full(40, 31, np.uint32)
    quality[3:5], quality[9], injections[30] = 127 - 16, 127 - 8, 30
    content = {"GWOSC_STRAIN": pair[0][: 40 * 2048], "CLEAN_STRAIN": pair[1][: 40 * 2048]}
    content |= {"GWOSC_DQMASK": quality, "GWOSC_INJMASK": injections}
    channels = timeseries.TimeSeriesDict()
    for name, values in content.items():
        place = {"t0": GPS, "sample_rate": len(values) // 40}
        channels[f"H1:{name}"] = timeseries.TimeSeries(values, name=f"H1:{name}", **place)
    channels.write(path := tmp_path / "frame.gwf")
    assert "--channel: 'H1:CLEAN_STRAIN', 'H1:GWOSC" in search(tmp_path / "a", path, status=2)
    assert "Did you mean" in search(tmp_path / "a", path, "--channel", "H1:GWOSC", status=2)
    (stretch,) = open_network([path], channels=["H1:GWOSC_STRAIN"])["H1"]
    assert (stretch.vetoed, stretch.injections) == (((GPS + 3, GPS + 5),), ((GPS + 30, GPS + 31),))


def test_a_run_and_a_search_are_not_mistaken_for_each_other(found, corpus, quick, finished):
    strain = found.parent / "in.hdf"
    assert "it is a search" in run(corpus, found, quick, status=2)
    assert "it is a run" in search(finished, strain, status=2)
    assert "for 'gwtopo run'" in search(found, strain, "--config", "paper", status=2)
    assert "for 'gwtopo search'" in run(corpus, found, "search", status=2)
    assert "is a search" in gwtopo("inspect", found, status=2)


def test_a_gwpy_series_works_in_the_functions():
    x = np.random.default_rng(0).standard_normal(512) + 4 * np.hanning(512) * np.sin(np.arange(512))
    series = optional("gwpy.timeseries").TimeSeries(x, t0=GPS, sample_rate=256)
    np.testing.assert_array_equal(package.find_zeros(series), package.find_zeros(x, 256))
    assert package.detect(series, band=(20, 60)) == package.detect(
        x, sample_rate=256, band=(20, 60)
    )
    signal = package.denoise(series).signal
    assert (signal.t0, signal.dt) == (series.t0, series.dt)
