import numpy as np
import pytest

from gwtopo.events.analysis import Analysis
from gwtopo.events.settings.presets import load_config
from gwtopo.io.spectra import g2net_spectrum
from gwtopo.simulation.waveforms import merger
from gwtopo.spectral.views import chirp_phase


@pytest.fixture(scope="module")
def analysis():
    return Analysis(load_config("g2net"), g2net_spectrum())


@pytest.mark.parametrize("total", [30, 50, 85])
def test_the_dechirp_folds_lals_waveform_into_a_pulse_at_its_merger(total):
    frequency, masses = np.arange(4097) / 8, (total / 1.7, total * 0.7 / 1.7)
    white = merger(frequency, masses)[0] / g2net_spectrum().at(frequency)[0] * (frequency > 20)
    phase = chirp_phase(frequency, np.prod(masses) ** 0.6 / total**0.2)
    assert abs(np.sum(abs(white) * white * np.exp(1j * phase))) > 0.99 * np.sum(abs(white) ** 2)


def test_views_leave_white_noise_white(analysis):
    batch = analysis.backend.transform(analysis.probe(100)).views
    for view, planes in zip(analysis.plan.views, batch, strict=True):
        rows = view.grid.frequency((np.arange(view.grid.shape[1]) + 0.5) * view.grid.step)
        clear = planes.power[..., rows > 24 + 1 / view.grid.width]
        assert clear.mean() == pytest.approx(1, abs=0.06 if view.coherence else 0.03)


@pytest.mark.parametrize("delay", [-0.008, 0.003])
def test_a_coherent_view_finds_the_delay_and_the_merger(analysis, delay):
    frequency = np.arange(8193) / 8
    wave = merger(frequency, (28.6, 20.0))[0] * 2048 / 1500
    arrivals = np.exp(-2j * np.pi * np.outer([1.7, 1.7 + delay, 0], frequency))
    signal = np.fft.irfft(wave * arrivals * [[1], [-1], [0]])[:, :4096]
    found = analysis.measure([analysis.transform(analysis.probe()[:1] + signal)])
    assert found["delay_chirp21"][0] == pytest.approx(delay, abs=0.001)
    assert found["time_1_chirp21"][0] == pytest.approx(1.7, abs=0.005)
    assert found["excess_1_chirp21"][0] > 1.5 * found["excess_1_plain_H1"][0]
    assert found["slope_1_plain_H1"][0] > 0
