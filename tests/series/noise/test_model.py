"""The noise model of one series, and its check."""

import re
import warnings

import numpy as np
import pytest
import scipy.io
from scipy import signal
from scipy.stats import binomtest

import gwtopo
from gwtopo.series.prepare import prepare_series

N = 512
TIME = np.arange(N)
CHIRP = np.hanning(N) * signal.chirp(TIME, 0.08, N, 0.2)

pytestmark = pytest.mark.filterwarnings("error::gwtopo.NoiseWarning")


def noise(seed, *shape):
    return np.random.default_rng(seed).standard_normal(shape or N)


def red(x):
    return signal.lfilter([1], [1, -0.8], x)


def qrf(estimate, truth):
    return 10 * np.log10(np.sum(truth**2) / np.sum((estimate - truth) ** 2))


def kinds(result):
    return {finding.kind for finding in result.findings}


def assert_level_holds(series, **options):
    """At a level of 0.1, and without hiding behind warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = [gwtopo.detect(x, alpha=0.1, null_size=59, **options) for x in series]
    assert binomtest(sum(r.detected for r in results), len(results), 0.1, "greater").pvalue > 0.002
    assert np.mean([any(f.warning for f in r.findings) for r in results]) < 0.15


@pytest.mark.parametrize(
    "pad",
    [
        lambda x: np.pad(x, (0, 2000)),
        lambda x: np.pad(x, (300, 40), constant_values=7.0),
        lambda x: np.insert(x, 100, np.zeros(300)),
    ],
)
def test_silence_changes_neither_the_test_nor_the_reconstruction(pad):
    x = noise(0) + 2 * CHIRP
    plain = gwtopo.detect(x, null_size=59)
    padded = gwtopo.detect(pad(x), null_size=59)
    assert (padded.value, padded.p_value) == (plain.value, plain.p_value)
    assert kinds(padded) == {"silence"}

    places = np.flatnonzero(np.isin(pad(x), x))
    assert padded.candidates[0].time == places[int(plain.candidates[0].time)]
    denoised = gwtopo.denoise(pad(x))
    np.testing.assert_array_equal(denoised.signal[places], gwtopo.denoise(x).signal)
    assert not np.delete(denoised.signal, places).any()
    parts = sum(component.waveform for component in denoised.components)
    np.testing.assert_allclose(parts, denoised.signal, atol=1e-4)


CHANGES = {
    "offset": lambda x: x + 0.5,
    "fade": lambda x: x * signal.windows.tukey(N, 0.4),
    "passband": lambda x: signal.sosfilt(signal.butter(8, 0.6, output="sos"), x),
    "quantisation": lambda x: np.round(0.4 * x),
}


@pytest.mark.parametrize("kind", CHANGES)
def test_processed_noise_holds_the_level_and_keeps_its_signal(kind):
    change = CHANGES[kind]
    assert_level_holds(map(change, noise(1, 60, N)))
    assert kind in kinds(gwtopo.detect(change(noise(2)), null_size=59))
    assert gwtopo.detect(change(noise(2) + 2 * CHIRP), null_size=59).detected


def test_an_offset_is_kept_but_is_no_component():
    x = noise(11) + 2 * CHIRP
    plain = gwtopo.denoise(x)
    raised = gwtopo.denoise(x + 100)
    assert raised.offset == pytest.approx(100, abs=0.15)
    assert raised.n_components == plain.n_components
    np.testing.assert_allclose(raised.signal - raised.offset, plain.signal, atol=0.1)


def test_an_upsampled_series_is_denoised_as_well_as_the_original():
    truth = np.tile(2 * CHIRP, 4)
    noisy = truth + noise(3, 4 * N)
    upsampled = gwtopo.denoise(signal.resample_poly(noisy, 3, 1)).signal
    assert qrf(upsampled[::3], truth) > qrf(gwtopo.denoise(noisy).signal, truth) - 0.5


def test_a_tone_where_there_is_no_noise_is_still_found():
    x = CHANGES["passband"](noise(4)) + np.hanning(N) * np.cos(2 * np.pi * 0.45 * TIME)
    (tone,) = gwtopo.detect(x, null_size=59).candidates
    assert tone.frequency == pytest.approx(0.45, abs=0.02)


def test_a_short_sample_of_noise_holds_the_level():
    results = []
    for sample, x in zip(red(noise(5, 100, 300)), red(noise(6, 100, N)), strict=True):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            results.append(gwtopo.detect(x, alpha=0.1, noise=sample, null_size=99).detected)
    assert binomtest(sum(results), 100, 0.1).pvalue > 0.002


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (red(noise(7)), 'coloured.*leave out noise="white"'),
        (noise(7) + 0.5 * noise(8).cumsum(), "coloured"),
        (noise(7) * np.linspace(1, 3, N), "level drifts.*steadier stretch"),
    ],
)
def test_noise_that_is_declared_white_and_is_not_is_named(x, message):
    with pytest.warns(gwtopo.NoiseWarning, match=message):
        found = gwtopo.detect(x, noise="white", null_size=59)
    assert any(finding.warning for finding in found.findings)
    assert np.isfinite(found.p_value)


def whitened_levels(series):
    """The mean periodogram of whitened series in six bands, which make up the passband."""
    levels = []
    for x in series:
        cleaned = prepare_series(x, 1.0, 64.0, None, "white")
        model = cleaned.noise_model()
        if model.passband is None:
            continue  # the filter was not recognised, and the check warns instead
        frequency, power = signal.periodogram(model.whiten(cleaned.samples))
        low, high = model.passband
        power = power[(low < frequency) & (frequency < high)]
        levels.append([part.mean() / power.mean() for part in np.array_split(power, 6)])
    return np.mean(levels, axis=0)


def test_the_rounded_top_of_a_moving_average_is_whitened():
    smoothed = signal.lfilter([1, 2, 1], [1], noise(12, 30, 2048))
    np.testing.assert_allclose(whitened_levels(smoothed), 1, atol=0.06)


def test_a_sharp_peak_at_zero_is_searched_only_for_what_is_loud():
    series = signal.lfilter([1], [1, -0.99], noise(13, 20, 2048))
    for x in series:
        assert prepare_series(x, 1.0, None, None, "coloured").noise_model().searched.band[0] > 0
    pulse = 200 * np.exp(-(((np.arange(2048) - 900) / 30) ** 2))
    found = gwtopo.detect(series[0] + pulse, noise="coloured", null_size=19)
    assert "peak" in kinds(found)
    assert any(each.tstart < 900 < each.tend for each in found.candidates)


def test_the_worst_band_is_the_one_that_is_named():
    time = np.arange(4096)
    rumble = 1000 * np.sin(2 * np.pi * 12 * time / 2048)  # steady, as a narrow seismic peak is
    rumble += 300 * signal.sosfilt(signal.butter(8, 15, fs=2048, output="sos"), noise(14, 4096))
    x = rumble + signal.lfilter([1, -0.3], [1], noise(15, 4096))
    with pytest.warns(gwtopo.NoiseWarning, match="coloured") as caught:
        gwtopo.detect(x, sample_rate=2048, noise="white", null_size=19)
    factor, top = re.search(
        r"with (\S+) times the power from 0 to (\S+)", str(caught[0].message)
    ).groups()
    assert float(factor.replace(",", "")) > 1e5
    assert 15 < float(top) < 60


@pytest.mark.parametrize("samples", [64, 200, 1024])
def test_clean_noise_is_seldom_corrected_or_warned_of(samples):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = [gwtopo.detect(x, null_size=19) for x in noise(9, 150, samples)]
    assert sum(bool(result.findings) for result in results) <= 2


@pytest.mark.parametrize("loudness", [3, 100, 1e4])
def test_signals_do_not_set_off_the_check(loudness):
    for wave in (CHIRP, np.cos(TIME), np.exp(-(((TIME - 200) / 20) ** 2)), 10 * (TIME == 99)):
        found = gwtopo.detect(noise(10) + loudness * wave, null_size=59)
        assert found.detected
        assert not found.findings


@pytest.mark.parametrize("wave", [np.pad(CHIRP, 700), np.cos(TIME) * (TIME < 200), TIME == 99])
def test_noiseless_signals_in_silence_are_detected_and_kept(wave):
    wave = wave.astype(float)
    assert gwtopo.detect(wave, null_size=59).detected
    assert qrf(gwtopo.denoise(wave).signal, wave) > 60


def test_real_signals_pass_the_check_and_raw_strain_does_not(data):
    for path, name in (("bat/batsig.mat", "batsig"), ("cello/cello.mat", "signal")):
        assert gwtopo.detect(scipy.io.loadmat(data / path)[name].ravel(), null_size=19).detected
    for strain in np.load(min((data / "g2net").rglob("*.npy"))):
        with pytest.warns(gwtopo.NoiseWarning, match=r"coloured.*power from 0 to [23]\d\.\d+ Hz"):
            gwtopo.detect(strain, sample_rate=2048, noise="white", null_size=19)
