"""`simulate` with the user's detectors, noise, SNRs and glitches."""

import shutil

import h5py
import lal
import lalsimulation
import numpy as np
import pytest
import scipy.signal

import gwtopo as api
from gwtopo.errors import InputError
from gwtopo.io.events.corpus import open_corpus
from gwtopo.io.spectra import g2net_spectrum, read_spectrum
from gwtopo.simulation.glitches import KINDS
from gwtopo.simulation.noise import gaussian_scene, read_curves
from gwtopo.simulation.signals import Signals
from tests.helpers import gwtopo

RATE = 1024
FREQUENCY = np.fft.rfftfreq(2 * RATE, 1 / RATE)
QUICK = {"base": "paper", "null.size": 39}


def simulate(events, out=None, **options):
    return api.simulate(events, out, workers=1, progress=False, **options)


def steep(frequency):
    """An ASD with a seismic wall and a line."""
    wall = (40 / np.maximum(frequency, 12)) ** 5
    return 5e-24 * (1 + wall + 20 * np.exp(-(((frequency - 180) / 1.5) ** 2)))


def integral(strain, asd):
    """The optimal SNR of a transient that lies within its event."""
    rate = strain.shape[-1] / 2
    transform = np.fft.rfft(strain * scipy.signal.windows.tukey(strain.shape[-1], 0.05)) / rate
    return np.sqrt(4 * 0.5 * np.sum(np.abs(transform / asd) ** 2, axis=-1))


@pytest.fixture(scope="module")
def curves(tmp_path_factory):
    """A bare PSD for K1 as text, and twice the ASD for H1 as PyCBC saves a PSD."""
    folder = tmp_path_factory.mktemp("curves")
    frequency = np.arange(0, 1024, 0.25)
    np.savetxt(folder / "k1.txt", np.column_stack([frequency, steep(frequency) ** 2]))
    with h5py.File(folder / "h1.hdf", "w") as file:
        file["data"] = (2 * steep(frequency)) ** 2
        file["data"].attrs["delta_f"] = 0.25
    return {"K1": folder / "k1.txt", "H1": folder / "h1.hdf"}


@pytest.fixture(scope="module")
def noise(curves):
    return simulate(80, spectrum=curves, sample_rate=RATE, signal_fraction=0)


def test_the_noise_has_each_detectors_curve(noise):
    assert noise.detectors == ("K1", "H1")
    _, psd = scipy.signal.welch(noise.strain, RATE, ("kaiser", 10), 2 * RATE)
    ratio = psd.mean(axis=0) / np.outer([1, 2], steep(FREQUENCY)) ** 2
    for low, high in ((20, 40), (40, 170), (190, 500)):
        band = (low < FREQUENCY) & (high > FREQUENCY)
        assert ratio[:, band].mean(axis=1) == pytest.approx([1, 1], abs=0.1)


def test_the_snr_is_the_integral_and_lies_in_its_range(curves, noise):
    options = {"population": "ringdowns", "snr": (8, 12), "signal_fraction": 1}
    corpus = simulate(80, spectrum=curves, sample_rate=RATE, **options)
    snr = integral(corpus.strain - noise.strain, np.outer([1, 2], steep(FREQUENCY)))
    truth = corpus.truth
    np.testing.assert_allclose(truth[["true_snr_K1", "true_snr_H1"]], snr, rtol=0.02)
    np.testing.assert_allclose(truth["true_snr"], np.hypot(*snr.T), rtol=0.02)
    assert 8 <= truth["true_snr"].min() < 8.5
    assert 11.5 < truth["true_snr"].max() <= 12


def test_a_binary_is_seen_as_lal_sees_it():
    detectors = ("V1", "K1", "I1")
    scene = gaussian_scene(detectors, ["aLIGOZeroDetHighPower"], 1024.0, 8192)
    signal, truth = Signals("g2net", (20, 20)).draw(np.random.default_rng(1), scene)
    assert 7.5 < truth["true_time"] < 7.8
    psd = lal.CreateREAL8FrequencySeries("", 0, 0, 1 / 8, lal.StrainUnit**2 * lal.SecondUnit, 4097)
    lalsimulation.SimNoisePSD(psd, 10.0, lalsimulation.SimNoisePSDaLIGOZeroDetHighPowerPtr)
    series = lal.CreateREAL8TimeSeries("h", 0, 0.0, 1 / 1024, lal.StrainUnit, 8192)
    for name, row in zip(detectors, signal, strict=True):
        series.data.data = row * np.minimum(np.arange(8192) / 200, 1)
        measured = lalsimulation.MeasureSNR(series, psd, 12.0, 510.0)
        assert truth[f"true_snr_{name}"] == pytest.approx(measured, rel=0.01)


def test_a_long_inspiral_does_not_wrap_around():
    scene = gaussian_scene(("E1",), [], 512.0, 1024)
    signal, _ = Signals("light-binaries").draw(np.random.default_rng(0), scene, time=0.5)
    assert np.abs(signal[0, 512:]).max() < 0.02 * np.abs(signal).max()


def test_no_signal_lies_where_the_curve_has_ended(tmp_path):
    np.savetxt(tmp_path / "asd.txt", [[30, 1e-23], [200, 1e-23]])
    options = {"detectors": "H1", "spectrum": tmp_path / "asd.txt", "sample_rate": RATE}
    noise = simulate(1, signal_fraction=0, **options).strain
    signal = simulate(1, signal_fraction=1, **options).strain - noise
    assert noise.std() == pytest.approx(1e-23 * np.sqrt(RATE / 2), rel=0.1, abs=0)
    amplitude = np.abs(np.fft.rfft(signal[0, 0] * scipy.signal.windows.tukey(2 * RATE, 0.2)))
    assert amplitude[(FREQUENCY < 22) | (FREQUENCY > 210)].max() < 0.01 * amplitude.max()
    with pytest.raises(InputError, match="covers 30 to 200 Hz"):
        simulate(1, population="bursts", **options)


def test_a_glitch_is_as_its_columns_say_and_changes_nothing_else():
    clean, glitchy = simulate(60, seed=2), simulate(60, seed=2, glitch_fraction=0.7)
    truth = glitchy.truth
    assert truth[clean.truth.columns].equals(clean.truth)
    assert set(truth["true_glitch"]) == set(range(len(KINDS) + 1))
    assert truth["true_glitch"].gt(0).groupby(truth["label"]).mean().between(0.5, 0.9).all()
    asd = g2net_spectrum().at(np.arange(2049) / 2)
    asd[:, :24] = np.inf
    for added, row in zip(glitchy.strain - clean.strain, truth.itertuples(), strict=True):
        detectors = [row.true_glitch_detector] if row.true_glitch else []
        assert np.flatnonzero(added.any(axis=1)).tolist() == detectors
        is_within = 0.5 < row.true_glitch_time < 1.7
        if is_within and list(KINDS)[int(row.true_glitch) - 1] != "scattering":
            assert integral(added, asd).max() == pytest.approx(row.true_glitch_snr, rel=0.02)
            power = np.sum(np.fft.irfft(np.fft.rfft(added) / asd) ** 2, axis=0)
            centre = np.average(np.arange(4096) / 2048, weights=power)
            assert centre == pytest.approx(row.true_glitch_time, abs=0.03)


def test_a_seed_gives_the_events_that_it_gave_when_these_options_were_new():
    options = {"signal_fraction": 1, "glitch_fraction": 1, "snr": (8, 20)}
    corpus = simulate(3, seed=1, detectors="L1,K1", **options)
    assert corpus.truth["true_glitch"].tolist() == [3, 4, 4]
    assert corpus.truth["true_snr"].tolist() == pytest.approx([16.694877, 9.053084, 18.623946])
    assert corpus.strain[:, 1, 3300] * 1e21 == pytest.approx([11.148298, -10.319359, -20.080801])


def test_a_file_is_written_and_run_with_no_flags(curves, tmp_path):
    path = tmp_path / "new" / "corpus.h5"
    spectra = [word for name in curves for word in ("--spectrum", f"{name}={curves[name]}")]
    command = ("simulate", "-o", path, "-n", 12, "--workers", 1, "--sample-rate", RATE, *spectra)
    gwtopo(*command, "--glitch-fraction", 0.2, "--glitches", "blip,tomte", "--snr", 9, 9)
    before = path.read_bytes()
    assert "already exists" in gwtopo(*command, status=2)
    assert path.read_bytes() == before

    options = {"glitch_fraction": 0.2, "glitches": ["blip", "tomte"], "snr": 9}
    in_memory = simulate(12, spectrum=curves, sample_rate=RATE, **options)
    runs = [
        api.run(corpus, tmp_path / name, QUICK, workers=1, progress=False)
        for name, corpus in (("file", path), ("memory", in_memory))
    ]
    assert runs[0].events.equals(runs[1].events)
    assert runs[0]._results.manifest.simulated
    used = read_spectrum(tmp_path / "file" / "spectrum.csv", ["K1", "H1"]).at(FREQUENCY)
    np.testing.assert_allclose(used, np.outer([1, 2], steep(FREQUENCY)), rtol=1e-6)


def test_a_folder_states_its_world_and_is_not_reused_for_another(tmp_path):
    simulate(2, tmp_path, detectors="L1,K1", glitch_fraction=1)
    assert open_corpus(tmp_path)[1].detectors == ("L1", "K1")
    simulate(2, tmp_path, detectors="L1,K1", glitch_fraction=1)
    for other in ({"detectors": "L1,K1"}, {"detectors": "K1,L1", "glitch_fraction": 1}):
        with pytest.raises(InputError, match="already holds"):
            simulate(2, tmp_path, **other)


def recorded(path, strain, whitened=False, **arrays):
    with h5py.File(path, "w") as file:
        file.attrs.update(sample_rate=RATE, detectors=["K1", "H1"], whitened=whitened)
        file.update(strain=strain, **arrays)
    return path


def test_only_distinct_whole_events_of_noise_serve(noise, tmp_path):
    strain, labels, starts = noise.strain[:30].copy(), np.zeros(30, int), 1e9 + 2 * np.arange(30)
    labels[:2] = 1, -1
    strain[2, 1] = np.nan
    strain[3, 0, 500:900] = 0
    starts[4] = starts[0] - 1  # it overlaps the signal
    starts[5] = starts[29] + 1
    strain[6] = strain[7]
    path = recorded(tmp_path / "noise.h5", strain, label=labels, gps_start=starts)
    corpus = simulate(23, noise=path, signal_fraction=0)
    rows = corpus.truth["id"].astype(int).tolist()
    assert rows[0] in (6, 7)
    assert rows[1:] == list(range(8, 30))
    assert np.array_equal(corpus.strain, strain[rows])
    assert np.array_equal(corpus.truth["gps_start"], starts[rows])
    with pytest.raises(InputError, match="has noise for 23 events, not 24"):
        simulate(24, noise=path)


def test_other_noise_gets_other_signals_from_the_same_seed(noise, tmp_path):
    paths = [recorded(tmp_path / f"{at}.h5", noise.strain[at : at + 16]) for at in (0, 16)]
    options = {"population": "ringdowns", "signal_fraction": 1, "glitch_fraction": 1}
    one, other = (simulate(16, noise=path, **options).truth for path in paths)
    for name in ("true_snr", "true_glitch_snr"):
        assert set(one[name]).isdisjoint(other[name])
    with pytest.raises(InputError, match="must be the only source of noise"):
        simulate(16, noise=paths)


def test_some_detectors_of_a_corpus_serve(noise, tmp_path):
    path = recorded(tmp_path / "noise.h5", noise.strain[:16])
    corpus = simulate(16, tmp_path / "some.h5", noise=path, detectors="H1", signal_fraction=0)
    assert corpus.detectors == ("H1",)
    assert np.array_equal(corpus.strain, noise.strain[:16, 1:])
    with pytest.raises(InputError, match="detector of the noise 'L1'"):
        simulate(16, noise=path, detectors="L1")


def test_too_small_a_disk_is_refused_at_once(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: (10**9, 10**9, 10**5))
    for name in ("new/corpus.h5", "folder"):
        with pytest.raises(InputError, match="its disk has"):
            simulate(2, tmp_path / name)
    assert not any(tmp_path.iterdir())


def test_the_snr_in_recorded_noise_is_the_integral(noise, tmp_path):
    path = recorded(tmp_path / "noise.h5", noise.strain * [[1e21], [1e23]])
    corpus = simulate(80, noise=path, population="ringdowns", signal_fraction=1)
    signals = corpus.strain / [[1e21], [1e23]] - noise.strain
    snr = integral(signals, np.outer([1, 2], steep(FREQUENCY)))
    ratio = corpus.truth[["true_snr_K1", "true_snr_H1"]].to_numpy() / snr
    assert np.median(ratio) == pytest.approx(1, abs=0.02)
    assert ratio == pytest.approx(1, abs=0.12)  # the scatter of 80 events' spectrum


def test_signals_are_whitened_as_the_noise_was(curves, tmp_path):
    white = 3 * np.random.default_rng(0).standard_normal((40, 2, 2 * RATE))
    path = recorded(tmp_path / "noise.h5", white, whitened=True)
    with pytest.raises(InputError, match="are whitened"):
        simulate(4, noise=path)
    corpus = simulate(40, noise=path, spectrum=curves, signal_fraction=1)
    signals = (corpus.strain - white) / 3
    snr = np.linalg.norm(signals, axis=(1, 2))
    np.testing.assert_allclose(corpus.truth["true_snr"], snr, rtol=0.03)
    power = np.sum(np.abs(np.fft.rfft(signals)) ** 2, axis=(0, 1))
    assert power[FREQUENCY < 22].sum() < 0.01 * power.sum()


def test_continuous_strain_is_cut_and_its_cuts_serve_as_noise(tmp_path):
    with h5py.File(tmp_path / "strain.hdf", "w") as file:
        file["L1/1000"] = np.random.default_rng(0).standard_normal(64 * RATE)
        file["L1/1000"].attrs.update(start_time=1000, delta_t=1 / RATE)
    cuts = simulate(20, tmp_path / "cuts.h5", noise=tmp_path / "strain.hdf", signal_fraction=0)
    assert (cuts.detectors, cuts.sample_rate) == (("L1",), RATE)
    assert np.diff(cuts.truth["gps_start"]).min() >= 2
    for noise in (tmp_path / "strain.hdf", cuts):
        corpus = simulate(20, noise=noise, signal_fraction=1, snr=10)
        snr = np.linalg.norm(corpus.strain - cuts.strain, axis=(1, 2))
        np.testing.assert_allclose(snr, 10, rtol=0.04)


def test_lals_curves_are_found_by_name():
    spectrum = read_curves(["SimNoisePSDAdvVirgo", "aLIGOO3LowT1800545"], ["V1", "H1"])
    virgo, ligo = spectrum.at(np.array([100.0]))[:, 0]
    assert virgo**2 / lalsimulation.SimNoisePSDAdvVirgo(100.0) == pytest.approx(1)
    assert 4e-24 < ligo < 7e-24


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"detectors": "H1,Q7"}, "knows no detector 'Q7'"),
        ({"detectors": "E0"}, "knows no detector 'E0'"),
        ({"detectors": "H1,H1"}, "distinct"),
        ({"spectrum": "AdvVirga"}, "Did you mean 'AdvVirgo'"),
        ({"spectrum": ["g2net", "KAGRA"]}, "2 noise curves for H1, L1, V1"),
        ({"spectrum": {"H1": "KAGRA"}, "detectors": "L1"}, "not for L1"),
        ({"snr": (9, 8)}, "lower end first"),
        ({"snr": 1e30}, "at most 100,000"),
        ({"snr": (1, 2, 3)}, "a pair"),
        ({"glitch_fraction": 2}, "between 0 and 1"),
        ({"glitches": "blip"}, "--glitch-fraction"),
        ({"glitches": "blop", "glitch_fraction": 1}, "Did you mean 'blip'"),
        ({"sample_rate": 512, "population": "bursts"}, "800 Hz or more"),
        ({"duration": 0.25}, "longer than 0.25 s"),
        ({"duration": 1.0001}, "no whole number"),
        ({"duration": 1e12}, "an event must have"),
        ({"detectors": "H1", "format": "g2net"}, "cannot state"),
        ({"noise": __file__}, "neither a corpus nor continuous strain"),
    ],
)
def test_what_cannot_be_simulated_is_refused(options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        simulate(2, tmp_path / "corpus", **options)
    assert not any(tmp_path.iterdir())
