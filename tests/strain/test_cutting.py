"""Corpora that are cut from continuous strain."""

import json
import shutil

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.signal

import gwtopo
from gwtopo.errors import InputError
from gwtopo.io.events.corpus import open_corpus
from tests.simulated_strain import GPS, harsh_asd, harsh_noise, write_gwosc, write_mlgwsc

RATE = 1024
SECONDS = 80
QUICK = {"off_source": 0, "workers": 1, "progress": False}
SMALL_NULL = {"null.size": 99, "components.enabled": False}


@pytest.fixture(scope="module")
def raw():
    return {name: harsh_noise(SECONDS, seed, RATE) for seed, name in enumerate(("H1", "L1", "V1"))}


@pytest.fixture(scope="module")
def pair(raw, tmp_path_factory):
    path = tmp_path_factory.mktemp("strain") / "pair.hdf"
    return write_mlgwsc(path, GPS, RATE, H1=raw["H1"], L1=raw["L1"])


def cut(strain, out, times=None, **options):
    if isinstance(strain, dict):
        options = {"sample_rate": RATE, "gps_start": GPS} | options
    return gwtopo.cut(strain, out, times, **QUICK | options)


def array(corpus, name="strain"):
    with h5py.File(corpus.path) as file:
        return file[name][()]


def burst(time, snr, rate=RATE):
    """A sine-Gaussian at 130 Hz, so many seconds into the strain."""
    t = np.arange(SECONDS * rate) / rate - time
    wave = np.exp(-((t / 0.01) ** 2)) * np.cos(2 * np.pi * 130 * t)
    white = np.fft.rfft(wave) / harsh_asd(np.fft.rfftfreq(len(t), 1 / rate))
    return wave * snr / np.linalg.norm(np.fft.irfft(white)) / np.sqrt(2 / rate)


def test_lines_a_wall_and_a_drift_leave_white_noise(pair, tmp_path):
    corpus = cut(pair, tmp_path / "a.h5", random=36)
    strain = array(corpus)
    frequency, power = scipy.signal.periodogram(strain, RATE, "hann")
    power = power.mean(axis=(0, 1)) * RATE / 2
    for low, high in (18, 30), (30, 65), (65, 300), (300, 480), (480, 512):
        assert power[(low <= frequency) & (frequency < high)].mean() == pytest.approx(1, abs=0.1)
    assert power.max() < 2.2
    assert strain.var(axis=2).std() < 0.07  # the drift alone would give 0.4
    recorded = np.median(array(corpus, "asd")[..., 160:320], axis=(0, 1))
    assert np.median(recorded / harsh_asd(frequency[160:320])) == pytest.approx(1, abs=0.15)
    assert np.diff(corpus.events["gps_start"]).min() >= 2


@pytest.mark.parametrize(("snr", "rate", "start"), [(20, 1000, GPS + 0.3), (3000, 4096, GPS)])
def test_a_loud_transient_is_kept_whole_and_changes_no_spectrum(snr, rate, start, tmp_path):
    noise = harsh_noise(SECONDS, 5, rate, drift=0)
    options = {"times": [start + 40.123], "sample_rate": rate, "gps_start": start}
    quiet = cut({"H1": noise}, tmp_path / "quiet.h5", **options)
    loud = cut({"H1": noise + burst(40.123, snr, rate)}, tmp_path / "loud.h5", **options)
    (signal,) = (array(loud) - array(quiet))[0]
    assert len(signal) == 2 * min(rate, 2048)
    assert np.linalg.norm(signal) == pytest.approx(snr, rel=0.05)
    peak = loud.events["gps_start"][0] + signal.argmax() / (len(signal) / 2)
    assert peak == pytest.approx(start + 40.123, abs=1e-3, rel=0)
    assert 2 * signal.argmax() / len(signal) == pytest.approx(1.65, abs=2e-3)
    np.testing.assert_allclose(array(loud, "asd"), array(quiet, "asd"), rtol=0.01)


def test_a_glitch_nearby_raises_no_spectrum(tmp_path):
    noise = harsh_noise(SECONDS, 5, RATE, drift=0)
    strains = noise[: 24 * RATE], (noise + burst(15.5, 3000))[: 24 * RATE]
    corpora = [cut({"H1": x}, tmp_path / f"{i}.h5", [GPS + 8.5]) for i, x in enumerate(strains)]
    quiet, loud = (array(corpus, "asd")[0, 0, 200:320] for corpus in corpora)
    assert np.median(loud / quiet) == pytest.approx(1, abs=0.04)


def test_a_band_that_a_filter_has_emptied_is_filled(raw, tmp_path, caplog):
    lowpass = scipy.signal.butter(24, 200, fs=RATE, output="sos")
    strain = {"H1": scipy.signal.sosfiltfilt(lowpass, raw["H1"])[5 * RATE : 45 * RATE]}
    with caplog.at_level("INFO", "gwtopo"):
        corpus = cut(strain, tmp_path / "a.h5", random=8)
    assert "to 512 Hz in some of the strain" in caplog.text
    assert array(corpus).var() == pytest.approx(1, abs=0.08)
    assert np.isnan(array(corpus, "asd")[..., 2 * 300 :]).all()
    assert open_corpus(corpus.path)[1].spectrum.asd.min() > 0


def test_labels_and_injections_change_nothing_else(pair, tmp_path):
    times = GPS + np.array([50.5, 10.5, 30.5, 20.5, 60.5, 40.5])
    plain = cut(pair, tmp_path / "a.h5", {"time": times, "label": [1, 0, 0, 0, 0, 0]})
    injected = cut(pair, tmp_path / "b.h5", times[::-1], snr=(10, 20), glitch_fraction=0.4, seed=2)
    events = injected.events
    assert plain.events["gps_time"].tolist() == sorted(times)
    assert plain.events["id"].equals(events["id"])
    np.testing.assert_array_equal(array(plain, "asd"), array(injected, "asd"))

    assert 0 < events["label"].sum() < 6
    assert events["label"].eq(1).equals(events["true_snr"].between(10, 20))
    added = np.linalg.norm(array(injected) - array(plain), axis=2)
    is_clean = events["true_glitch"] == 0
    assert 0 < is_clean.sum() < 6
    expected = events[["true_snr_H1", "true_snr_L1"]].fillna(0)[is_clean]
    np.testing.assert_allclose(added[is_clean], expected, rtol=1e-4)


def test_an_injection_is_whitened_as_a_signal_in_the_strain_is(raw, tmp_path):
    from gwtopo.simulation.scene import Scene
    from gwtopo.simulation.signals import Signals
    from gwtopo.spectral.spectrum import Spectrum

    options = {"times": [GPS + 41.625], "position": 1.625}
    quiet = cut({"H1": raw["H1"]}, tmp_path / "a.h5", **options)
    injected = cut({"H1": raw["H1"]}, tmp_path / "b.h5", signal_fraction=1, snr=30, **options)
    rng = np.random.default_rng([6, 0, (GPS + 40) * RATE])
    rng.random()
    frequency = np.linspace(0, RATE / 2, 1025)
    scene = Scene(("H1",), Spectrum(frequency, harsh_asd(frequency)[None]), RATE, 4 * RATE)
    (wave,), _ = Signals(snr=(30, 30)).draw(rng, scene, 2.625)  # it starts a second earlier
    strain = raw["H1"].copy()
    strain[39 * RATE : 43 * RATE] += wave * scipy.signal.windows.tukey(len(wave), 0.4)
    real = cut({"H1": strain}, tmp_path / "c.h5", **options)
    ours, theirs = ((array(corpus) - array(quiet)).ravel() for corpus in (injected, real))
    assert np.corrcoef(ours, theirs)[0, 1] > 0.99


def test_each_time_that_cannot_be_cut_has_its_reason(raw, tmp_path):
    h1 = raw["H1"].copy()
    h1[20 * RATE + 5] = np.nan
    h1[int(50.2 * RATE) : int(50.6 * RATE)] = 0
    passing = np.arange(SECONDS) != 70
    files = [
        write_gwosc(tmp_path / "h.hdf5", "H1", h1, GPS, RATE),
        write_gwosc(tmp_path / "l.hdf5", "L1", raw["L1"], GPS, RATE, {"CBC_CAT1": passing}),
    ]
    rows = [
        ("edge", 2.5, 0, "H1 starts or ends too near it"),
        ("fine", 10.5, 0, ""),
        ("twice", 10.5, 0, "repeats the time of 'fine'"),
        ("gap", 22.5, 0, "H1 has a gap within 2 s of it"),
        ("signal", 35.5, 1, ""),
        ("mislabelled", 36.5, 0, "is labelled as noise, but holds the signal 'signal'"),
        ("gated", 51.1, 0, "H1 has been gated"),
        ("beside a gate", 53.1, 0, ""),
        ("flagged", 70.5, 0, "L1 is left out from .* CBC_CAT1"),
        ("outside", 500.5, 0, "H1 has no strain at that time"),
    ]
    table = pd.DataFrame(rows, columns=["id", "time", "label", "why"]).eval(f"time = time + {GPS}")
    corpus = cut(files, tmp_path / "a.h5", table)
    expected = table[table["why"] != ""]
    assert corpus.skipped["id"].tolist() == expected["id"].tolist()
    for reason, pattern in zip(corpus.skipped["reason"], expected["why"], strict=True):
        assert pd.Series(reason).str.match(pattern).item(), reason
    assert corpus.events["id"].tolist() == ["fine", "signal", "beside a gate"]
    assert np.abs(array(corpus)).max() < 5.5
    with pytest.raises(InputError, match=r"none of the 1 times .* no strain at that time"):
        cut(files, tmp_path / "b.h5", [5.5])
    assert not (tmp_path / "b.h5").exists()


def test_random_events_keep_clear_of_listed_ones(raw, tmp_path):
    strain = {"H1": raw["H1"][: 30 * RATE]}
    # Of GPS 2 to 28, the signal takes 11.5 to 16.5.
    corpus = cut(strain, tmp_path / "a.h5", [GPS + 15.5], random=9)
    starts = corpus.events.query("label == 0")["gps_start"] - GPS
    assert len(starts) == 9
    assert (starts.between(2, 9.5) | starts.between(16.5, 26)).all()
    with pytest.raises(InputError, match="room for 9 random events"):
        cut(strain, tmp_path / "a.h5", [GPS + 15.5], random=10)


def test_off_source_cuts_are_the_nearest_noise_and_no_events(raw, tmp_path):
    strain = {"H1": raw["H1"][: 30 * RATE]}
    options = {"times": [GPS + 15.5], "signal_fraction": 1, "snr": 50}
    corpus = cut(strain, tmp_path / "a.h5", off_source=4, **options)
    starts = array(corpus, "off_source/gps_start")
    # Of GPS 2 to 28, the event takes 13.85 to 15.85.
    assert starts - GPS == pytest.approx([8, 10, 15.85, 17.85], abs=1e-3)
    assert (len(corpus.events), len(corpus.skipped)) == (1, 0)
    as_events = cut(strain, tmp_path / "b.h5", starts + 1.65)
    np.testing.assert_array_equal(array(corpus, "off_source/strain"), array(as_events))


def test_shards_make_up_the_whole(pair, tmp_path):
    options = {"times": {"time": [GPS + 30.5], "true_mass": [3]}, "random": 6, "inject": True}
    options["off_source"] = 3
    whole = cut(pair, tmp_path / "whole.h5", **options)
    folder = tmp_path / "shards"
    last = cut(pair, folder, shard=(2, 3), **options)
    with pytest.raises(InputError, match="lacks the shards '0/3', '1/3'"):
        open_corpus(folder)
    with pytest.raises(InputError, match="holds the shard 2/3"):
        cut(pair, last.path, shard="1/3", **options)
    for shard in "1/3", "0/3":
        cut(pair, folder, shard=shard, **options)

    (_, one), (source, joined) = open_corpus(whole.path), open_corpus(folder)
    assert joined.ids == one.ids
    np.testing.assert_equal(joined.truth, one.truth)
    np.testing.assert_array_equal(joined.spectrum.asd, one.spectrum.asd)
    events = list(source.read(joined.locations[::-1], (2, 2 * RATE)))
    np.testing.assert_array_equal(events[::-1], array(whole))
    packed = tmp_path / "packed.h5"
    gwtopo.pack(folder, packed, progress=False)
    for source, listing in map(open_corpus, (folder, packed)):
        cuts = list(source.read(listing.off_source, (2, 2 * RATE)))
        np.testing.assert_array_equal(cuts, array(whole, "off_source/strain"))
        assert len(cuts) == 3

    cut(pair, folder, shard="1/3", random=3)
    with pytest.raises(InputError, match="shards of different cuts"):
        open_corpus(folder)


def test_provenance_is_recorded_and_no_other_file_is_replaced(pair, tmp_path):
    table = tmp_path / "times.csv"
    table.write_text(f"time\n{GPS + 30.5}\n")
    other = shutil.copy(pair, tmp_path / "other.h5")
    for out, why in (pair, "the strain"), (table, "the table of times"), (other, "already exists"):
        with pytest.raises(InputError, match=why):
            cut(pair, out, table)
    with h5py.File(cut(pair, tmp_path / "a.h5", table, seed=7).path) as file:
        assert file["sources/file"].asstr()[()].tolist() == [str(pair)] * 2
        settings = json.loads(file.attrs["settings"])
    assert settings.items() >= {"seed": 7, "times": str(table), "position": 1.65}.items()


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ({"random": 0}, "--times or --random"),
        ({"rate": 2048}, "sampled at 1024 Hz, below 2048 Hz"),
        ({"duration": 1e6}, "at most 256 s"),
        ({"duration": 0.01}, "64 to"),
        ({"position": 2.5}, "within the event"),
        ({"signal_fraction": 2}, "between 0 and 1"),
    ],
)
def test_bad_settings_are_refused(options, why, pair, tmp_path):
    with pytest.raises(InputError, match=why):
        cut(pair, tmp_path / "a.h5", **{"random": 1} | options)


def test_a_detector_that_is_seldom_on_is_not_taken_for_deaf(raw, tmp_path):
    corpus = cut(raw, tmp_path / "a.h5", [GPS + 40.5])
    with h5py.File(corpus.path, "r+") as file:
        file["asd"][:, 2] = np.nan
    h1, l1, v1 = open_corpus(corpus.path)[1].spectrum.at(np.array([100.0, 200.0]))
    assert v1 == pytest.approx((h1 + l1) / 2, rel=0.01, abs=0)


def test_a_run_takes_a_handful_with_its_times_and_curves(raw, tmp_path):
    """One detector's glitch must not pass for a signal at another time, and change the preset."""
    strain = {"L1": raw["L1"] + burst(19.3, 60) + burst(40.123456, 25)}
    times = GPS + np.array([20.5, 40.123456, 60.5])
    corpus = cut(strain, tmp_path / "a.h5", times, off_source=24)
    run = gwtopo.run(corpus, set={"null.size": 99}, workers=1, progress=False)
    assert run.events["gps_time"].tolist() == times.tolist()
    assert (run.events["p_value"] <= 0.05).tolist() == [False, True, False]
    assert run.events["p_value"].min() >= 1 / 25  # it is a rank among the off-source cuts
    assert run._results.config.base == "g2net"
    assert not [name for name in run.features().columns if "gps" in name]
    run.export(tmp_path / "a.csv", gps=True)
    assert pd.read_csv(tmp_path / "a.csv")["gps_time"].tolist() == times.tolist()
    run.export(tmp_path / "a.npz", gps=True)
    with np.load(tmp_path / "a.npz") as exported:
        assert exported["gps_start"].tolist() == corpus.events["gps_start"].tolist()
        assert exported["feature_names"].tolist() == run.features().columns.tolist()
    curve = run._results.noise.curves.at(np.array([25.0, 130.0]))[0]
    assert curve[0] / curve[1] == pytest.approx(np.divide(*harsh_asd(np.array([25, 130]))), rel=0.3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*p-values are withheld")
@pytest.mark.parametrize(
    ("detectors", "seconds", "times", "expected"),
    [
        (("H1", "L1"), 32, [15.5], "slides"),
        (("L1",), 32, [15.5], "withheld"),
        (("L1",), 80, np.arange(5.5, 77, 2.5), "labelled noise"),  # these leave no room
    ],
)
def test_a_glitch_among_few_cuts_is_ranked_in_real_noise(
    detectors, seconds, times, expected, raw, tmp_path
):
    louder = sum(burst(time, 25) for time in (20.15, 30.5, 40.5))
    glitchy = raw | {"L1": raw["L1"] + burst(15.5, 12) + louder}
    strain = {name: glitchy[name][: seconds * RATE] for name in detectors}
    corpus = cut(strain, tmp_path / "a.h5", GPS + np.array(times), off_source=None)
    run = gwtopo.run(corpus, config="g2net", set=SMALL_NULL, workers=1, progress=False)
    assert run._results.manifest.null.substitute == expected
    assert len(run.events) == len(times)
    p_value = run.events.set_index("gps_time")["p_value"][GPS + 15.5]
    assert np.isnan(p_value) if expected == "withheld" else p_value > 0.02  # Gaussian: 0.01


@pytest.mark.slow
def test_a_network_that_changes_gets_a_null_from_its_own_noise(raw, tmp_path):
    """No event has all three detectors, and a glitch rules out the Gaussian null."""
    files = [
        write_mlgwsc(tmp_path / "a.hdf", GPS, RATE, H1=raw["H1"] + burst(30, 80), L1=raw["L1"]),
        write_mlgwsc(tmp_path / "b.hdf", GPS + 900, RATE, L1=raw["H1"], V1=raw["V1"]),
    ]
    corpus = cut(files, tmp_path / "a.h5", random=76)
    assert np.isnan(array(corpus)[..., 0]).sum(axis=0).tolist() == [38, 0, 38]
    assert corpus.events["left_out"][0] == "V1 has no strain at that time"
    run = gwtopo.run(corpus, config="g2net", set=SMALL_NULL, workers=1, progress=False)
    assert run._results.manifest.null.substitute
    assert run.events["p_odds"].notna().all()
    assert (run.events["p_odds"] <= 0.05).mean() < 0.12
    with pytest.raises(InputError, match="room for 0"):
        cut(files, tmp_path / "a.h5", random=1, all_detectors=True)


@pytest.mark.slow
@pytest.mark.usefixtures("eager_workers")
def test_workers_give_the_same_corpus(pair, tmp_path):
    one = cut(pair, tmp_path / "one.h5", random=12, inject=True)
    two = cut(pair, tmp_path / "two.h5", random=12, inject=True, workers=2)
    np.testing.assert_array_equal(array(one), array(two))
    assert one.events.equals(two.events)
