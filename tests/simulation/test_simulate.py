import lal
import lalsimulation
import numpy as np
import pytest

from gwtopo.io.spectra import g2net_spectrum
from gwtopo.simulation.events import Simulation
from gwtopo.simulation.waveforms import Sky
from gwtopo.spectral.whitening import plan_whitening, whiten
from tests.helpers import assert_same_events, gwtopo, run


def test_a_corpus_depends_on_neither_format_nor_workers(
    quick, finished, tmp_path, eager_workers, monkeypatch
):
    monkeypatch.setattr("gwtopo.simulation.corpus._BLOCK", 32)
    options = ("-n", 80, "--seed", 3, "--format", "hdf5", "--workers", 2)
    gwtopo("simulate", "-o", tmp_path / "corpus", *options)
    run(tmp_path / "corpus", tmp_path / "run", quick)
    assert_same_events(tmp_path / "run", finished)


def test_seeds_differ():
    assert not np.array_equal(Simulation(0).event(1)[0], Simulation(1).event(1)[0])
    assert not np.array_equal(Simulation(0).event(1)[0], Simulation(1).event(0)[0])


def test_other_files_are_never_overwritten(corpus_copy):
    assert "already holds" in gwtopo("simulate", "-o", corpus_copy, "-n", 5, status=2)


@pytest.mark.parametrize("seed", range(4))
def test_the_stored_snr_and_time_are_those_of_the_signal(seed):
    signal, truth = Simulation().signal(np.random.default_rng(seed))
    frequency = np.arange(2049) / 2
    psd = lal.CreateREAL8FrequencySeries(
        "psd", 0, 0.0, 0.5, lal.StrainUnit**2 * lal.SecondUnit, 2049
    )
    series = lal.CreateREAL8TimeSeries("h", 0, 0.0, 1 / 2048, lal.StrainUnit, 4096)
    for row, detector in enumerate(("H1", "L1", "V1")):
        psd.data.data = g2net_spectrum().at(frequency)[row] ** 2
        series.data.data = signal[row] * np.minimum(np.arange(4096) / 400, 1)
        measured = lalsimulation.MeasureSNR(series, psd, 16.0, 1000.0)
        assert truth[f"snr_{detector}"] == pytest.approx(measured, rel=0.02)
    whitener = plan_whitening(g2net_spectrum(), 2048.0, 4096, (16.0, 24.0))
    white = np.fft.irfft(whiten(signal[None], whitener))[0, 0, 2048:-2048]
    assert np.argmax(np.abs(white)) / 2048 == pytest.approx(truth["time"], abs=0.03)


def test_delays_are_lals():
    time = lal.LIGOTimeGPS(1_000_000_000)
    ascension = 0.8 + lal.GreenwichMeanSiderealTime(time)
    for name in ("H1", "V1"):
        site = lal.cached_detector_by_prefix[name]
        expected = lal.TimeDelayFromEarthCenter(site.location, ascension, -0.4, time)
        assert Sky(0.8, -0.4, 1.0).response(name)[2] == pytest.approx(expected, abs=1e-9)


def test_g2net_differs_from_binaries_in_loudness_alone():
    def signals(population):
        simulation = Simulation(population=population)
        return [simulation.signal(np.random.default_rng(seed)) for seed in range(5)]

    for (loud, ours), (faint, theirs) in zip(signals("g2net"), signals("binaries"), strict=True):
        np.testing.assert_allclose(loud / ours["snr"], faint / theirs["snr"], atol=1e-32)
        snr = [np.hypot(truth["snr_H1"], truth["snr_L1"]) for truth in (ours, theirs)]
        assert np.log(snr[0] / 6.3) / 0.55 == pytest.approx(np.log(snr[1] / 5.3) / 0.72)


def test_light_and_precessing_binaries_lie_outside_g2net():
    for seed in range(5):
        _, light = Simulation(population="light-binaries").signal(np.random.default_rng(seed))
        assert light["mass_1"] + light["mass_2"] <= 24
        rng = np.random.default_rng(seed)
        _, wobbling = Simulation(population="precessing-binaries").signal(rng)
        assert wobbling["mass_2"] / wobbling["mass_1"] <= 0.33
        assert wobbling["chi_eff"] == 0
