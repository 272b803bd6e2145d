import lal
import lalsimulation
import numpy as np
import pytest

from gwtopo.io.spectra import g2net_spectrum
from gwtopo.simulation.events import Simulation
from gwtopo.simulation.waveforms import Sky
from gwtopo.spectral.whitening import plan_whitening, whiten
from tests.helpers import assert_same_events, gwtopo, run


def test_a_corpus_depends_on_neither_format_nor_workers(quick, finished, tmp_path):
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
