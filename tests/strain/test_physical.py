"""Waveforms in strain, hrss and spectra, against the signals and the noise that were put in."""

import numpy as np
import pandas as pd
import pytest
from gwpy.timeseries import TimeSeries
from scipy import signal

import gwtopo
from gwtopo.io.spectra import g2net_spectrum
from gwtopo.io.strain import open_network
from gwtopo.strain.conditioning import condition
from gwtopo.strain.methods import load_method
from gwtopo.strain.physical import Colouring, hrss
from tests.compatibility.record_searches import SEARCHES
from tests.simulated_strain import GPS, harsh_noise, noise, write_mlgwsc
from tests.strain.loud_searches import (
    RATE,
    SETTINGS,
    in_band,
    loud_search,
    search_of,
    signals,
    sine_gaussian,
)

pytestmark = pytest.mark.filterwarnings("ignore::gwtopo.NoiseWarning")

CONFIG = load_method().config
SECONDS = 48
TIME = np.arange(SECONDS * RATE) / RATE
NOISE = noise(SECONDS, 1)


def error(found, true):
    return np.linalg.norm(found - true) / np.linalg.norm(true)


def band_passed(strain, low, high):
    frequency = np.fft.rfftfreq(len(strain), 1 / RATE)
    return np.fft.irfft(np.fft.rfft(strain) * ((low < frequency) & (frequency < high)))


def conditioned(strain, wave, folder, rate=RATE):
    """What conditioning makes of a `wave` within the `strain`, for 2 s; and the noise there."""
    faint = 0.01 * band_passed(strain, 100, 150).std() / wave.max()
    whites = []
    for number, samples in enumerate((strain, strain + faint * wave)):
        path = write_mlgwsc(folder / f"{number}.h5", rate=rate, H1=samples)
        whites.append(condition(open_network([path])["H1"], GPS, GPS + SECONDS, CONFIG))
    (segment,) = (each for each in whites[0].segments if each.start < GPS + 36 < each.end)
    difference = (whites[1].samples - whites[0].samples) / faint
    return difference[35 * 1024 : 37 * 1024], segment


#: The noise, and whether its level is to be evened out in time, and in bands.
NOISES = {
    "plain": (lambda: NOISE, (False, False)),
    "in another unit": (lambda: 1e21 * NOISE + 100, (False, False)),
    "a wall and lines": (lambda: harsh_noise(SECONDS, 1, drift=0), (False, False)),
    "rising": (lambda: NOISE * np.interp(TIME, (26, 44), (1, 3)), (True, False)),
    "tapered": (lambda: NOISE * signal.windows.tukey(len(TIME), 0.8), (True, False)),
    "a band comes on": (
        lambda: NOISE + 3 * band_passed(noise(SECONDS, 2), 70, 170) * (TIME > 26),
        (True, True),
    ),
    "band-passed": (lambda: band_passed(NOISE, 45, 250), (False, False)),
}


@pytest.mark.parametrize("name", NOISES)
def test_colouring_undoes_conditioning(name, tmp_path):
    strain, evened = NOISES[name]
    wave = sine_gaussian(120, 9, 36, TIME)
    whitened, segment = conditioned(strain(), wave, tmp_path)
    assert tuple(count > 1 for count in segment.levels.shape) == evened

    colouring = Colouring(whitened, segment.noise_at(GPS + 36), CONFIG)
    true = in_band(wave, colouring.band)[35 * 1024 : 37 * 1024]
    assert colouring.waveform @ true / (true @ true) == pytest.approx(1, abs=0.05)
    assert error(colouring.waveform, true) < 0.2
    if name == "band-passed":
        assert colouring.band == pytest.approx((45, 250), abs=8)  # the spectrum leaks so far


def test_the_gain_is_that_of_conditioning_after_resampling_and_on_a_line(tmp_path):
    rate = 4096
    wave = sine_gaussian(60, 60, 36, np.arange(SECONDS * rate) / rate)
    whitened, segment = conditioned(harsh_noise(SECONDS, 1, rate, drift=0), wave, tmp_path, rate)
    slow = in_band(wave, (0, 512), rate)
    gain = segment.noise_at(GPS + 36).gain(np.fft.rfftfreq(len(slow), 1 / 1024))
    assert error(np.fft.irfft(np.fft.rfft(slow) * gain)[35 * 1024 : 37 * 1024], whitened) < 0.1


def test_a_packet_on_a_line_gets_back_what_the_line_took(tmp_path):
    wave = sine_gaussian(60, 30, 36, TIME)
    whitened, segment = conditioned(harsh_noise(SECONDS, 1, drift=0), wave, tmp_path)
    true = in_band(wave, (0, 512))[35 * 1024 : 37 * 1024]
    packet = true * (true @ whitened) / (true @ true)  # as a fit that knows no lines
    local = segment.noise_at(GPS + 36)
    expected = np.linalg.norm(true) / 32
    assert np.linalg.norm(Colouring(packet, local, CONFIG)(packet)) / 32 < 0.7 * expected
    assert hrss(packet, local, CONFIG) == pytest.approx(expected, rel=0.1)


def test_a_wide_cluster_of_lines_does_not_make_a_reconstruction_ring(tmp_path):
    wave = sine_gaussian(250, 3, 36, TIME)
    violins = NOISE + 100 * band_passed(noise(SECONDS, 2), 303, 317)
    whitened, segment = conditioned(violins, wave, tmp_path)
    fitted = whitened * (np.abs(np.arange(2048) - 1024) < 20)  # as short as a reconstruction is
    coloured = Colouring(fitted, segment.noise_at(GPS + 36), CONFIG)
    true = in_band(wave, coloured.band)[35 * 1024 : 37 * 1024]
    assert error(coloured.waveform, true) < 0.4
    assert np.linalg.norm(coloured.waveform) / np.linalg.norm(true) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("centre", "wall", "lowest"), [(120, 50, 39.5), (30, 50, 24), (22, 15, 20)]
)
def test_the_band_begins_at_the_wall_or_below_a_signal_there(centre, wall, lowest, tmp_path):
    frequency = np.fft.rfftfreq(len(TIME), 1 / RATE)
    steep = np.fft.irfft(np.fft.rfft(NOISE) * (1 + (wall / frequency.clip(15)) ** 6))
    wave = sine_gaussian(centre, 20, 36, TIME)
    whitened, segment = conditioned(steep, wave, tmp_path)
    local = segment.noise_at(GPS + 36)
    assert Colouring(whitened, local, CONFIG).band[0] == pytest.approx(lowest, abs=2)
    expected = np.linalg.norm(wave) / np.sqrt(RATE)
    assert hrss(whitened, local, CONFIG) == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("preset", SETTINGS)
def test_a_trigger_has_the_strain_that_was_put_in(preset):
    found = loud_search(preset)
    trigger, waveform = found.triggers.iloc[0], found.waveform(0, whitened=False)
    assert waveform.columns.equals(found.waveform(0).columns)
    assert waveform.index.equals(found.waveform(0).index)
    samples = np.rint((waveform.index - GPS) * 1024).astype(int)
    for name, injected in signals(preset).items():
        true = in_band(injected, waveform.attrs["band"][name])
        assert error(waveform[name].to_numpy(), true[samples]) < 0.3
        assert trigger[f"hrss_{name}"] / (np.linalg.norm(true) / 32) == pytest.approx(1, abs=0.1)
        own = np.linalg.norm(waveform[name]) / 32
        assert trigger[f"hrss_{name}"] == pytest.approx(own, rel=1e-6, abs=0)
    both = np.hypot(trigger["hrss_H1"], trigger["hrss_L1"])
    assert trigger["hrss"] == pytest.approx(both, abs=0)

    lone = found.triggers.query("detectors == 'H1'").iloc[0]
    assert lone["hrss"] == lone["hrss_H1"] > 0
    assert np.isnan(lone["hrss_L1"])
    assert found.spectrum(lone.name).columns.tolist() == ["H1"]


def test_the_data_in_strain_are_the_given_samples_in_the_band():
    waveform = loud_search("search").waveform(0, whitened=False)
    given = in_band(noise(32, 0) + signals("search")["H1"], waveform.attrs["band"]["H1"])
    samples = np.rint((waveform.index - GPS) * 1024).astype(int)
    assert error(waveform["whitened_H1"].to_numpy()[100:-100], given[samples][100:-100]) < 0.25


def test_the_spectrum_is_that_of_the_noise():
    spectrum = loud_search("search").spectrum(0).loc[24:480]
    ratio = spectrum / g2net_spectrum(["H1"]).at(spectrum.index.to_numpy()).T
    np.testing.assert_allclose(ratio.median(), 1, atol=0.03)
    assert ((ratio - 1).abs().quantile(0.95) < 0.25).all()


def test_a_detector_in_another_unit_keeps_it_in_its_waveform_and_has_no_hrss():
    usual, scaled = loud_search("search"), search_of("search", scales=(1, 1e21))
    trigger = scaled.triggers.iloc[0]
    assert trigger[["hrss", "hrss_L1"]].isna().all()
    assert trigger["hrss_H1"] / usual.triggers["hrss_H1"][0] == pytest.approx(1, abs=0.02)
    peaks = [found.waveform(0, whitened=False)[["H1", "L1"]].max() for found in (scaled, usual)]
    np.testing.assert_allclose(peaks[0] / peaks[1], (1, 1e21), rtol=0.02)
    assert gwtopo.to_gwpy(scaled.waveform(0, whitened=False))["L1"].unit == ""


def test_an_earlier_release_s_search_refuses_with_the_remedy():
    found = gwtopo.open_search(SEARCHES / "coherent")
    for method in (found.spectrum, lambda: found.waveform(whitened=False)):
        with pytest.raises(gwtopo.InputError, match="no noise spectra; search again into a new"):
            method()


@pytest.mark.slow
def test_gw150914_peaks_near_1e_21_in_a_folder_as_in_memory(data, tmp_path):
    files = sorted((data / "gwosc").glob("*_GWOSC_4KHZ_R1-1126259447-32.hdf5"))
    options = {"workers": 1, "background": 0, "progress": False}
    stored, in_memory = gwtopo.search(files, tmp_path, **options), gwtopo.search(files, **options)
    waveform = stored.waveform(0, whitened=False)
    assert waveform[["H1", "L1"]].abs().max().between(0.7e-21, 1.5e-21).all()
    pd.testing.assert_frame_equal(waveform, in_memory.waveform(0, False), check_exact=True)
    welch = TimeSeries.read(files[0], format="hdf5.gwosc").asd(2, 1, method="median")
    ratio = stored.spectrum(0)["H1"].loc[24:480] / welch.crop(24, 480.5).value
    assert ratio.median() == pytest.approx(1, abs=0.05)


def test_waveforms_and_spectra_become_gwpy_s_series():
    found = loud_search("search")
    waveform = found.waveform(0, whitened=False)
    series = gwtopo.to_gwpy(waveform)
    assert list(series) == list(waveform)
    h1 = series["H1"]
    assert (h1.t0.value, h1.sample_rate.value, h1.unit) == (waveform.index[0], 1024, "strain")
    np.testing.assert_array_equal(h1.value, waveform["H1"])
    assert gwtopo.to_gwpy(found.waveform(0))["H1"].unit == ""

    asd = gwtopo.to_gwpy(found.spectrum(0))["L1"]
    assert (asd.df.value, asd.unit**2) == (0.5, "strain2 / Hz")
    assert asd.value_at(100).value == found.spectrum(0)["L1"][100.0]


def test_triggers_and_segments_become_gwpy_s_tables_and_flags():
    found = loud_search("search")
    events = gwtopo.to_gwpy(found.triggers.set_index("time"))
    np.testing.assert_array_equal(events["time"], found.triggers["time"])
    assert len(events.filter("snr > 25", "detectors == 'H1,L1'")) == 1
    flags = gwtopo.to_gwpy(found.segments)
    assert flags.intersection().livetime == found.live_time == 28
    assert abs(gwtopo.to_gwpy(found.segments["H1"])) == found.live_time + found.lone_time
    with pytest.raises(gwtopo.InputError, match="not a Search"):
        gwtopo.to_gwpy(found)
