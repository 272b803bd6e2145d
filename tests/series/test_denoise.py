import numpy as np
import pytest
from scipy.signal import lfilter

import gwtopo
from gwtopo.io.recordings.reader import read_recording
from gwtopo.series.masks import MaskedSpectrogram


def qrf(estimate, truth):
    return 10 * np.log10(np.sum(np.abs(truth) ** 2) / np.sum(np.abs(estimate - truth) ** 2))


def atom(centre, frequency, length=1024):
    time = np.arange(length)
    return np.exp(-np.pi * ((time - centre) / 130) ** 2) * np.cos(2 * np.pi * frequency * time)


ATOMS = 5 * atom(300, 0.12), 3 * atom(700, 0.33)
NOISE = np.random.default_rng(0).standard_normal(1024)


@pytest.mark.parametrize("length", [64, 1001, 30_000])
@pytest.mark.parametrize("kind", [float, complex])
def test_an_all_pass_mask_returns_the_input_across_blocks(monkeypatch, length, kind):
    monkeypatch.setattr(MaskedSpectrogram, "waveform", MaskedSpectrogram.in_band)
    x = 1e-21 * np.random.default_rng(1).standard_normal(2 * length).view(kind)[:length]
    # Only a real series is reflected so that whitening can be undone exactly at its ends.
    passed = gwtopo.denoise(x, width=12, noise="coloured" if kind is float else "white").signal
    np.testing.assert_allclose(passed, x, rtol=0, atol=1e-26)


def test_the_default_beats_the_papers_masks_which_beat_the_input():
    truth, gains = sum(ATOMS), {}
    for method in ("scan", "sv", "mv", "delaunay"):
        noisy = truth + np.random.default_rng(2).standard_normal((8, 1024))
        results = [
            gwtopo.denoise(x, method, n_components=2 if "v" in method else None) for x in noisy
        ]
        gains[method] = np.mean(
            [qrf(r.signal, truth) - qrf(x, truth) for r, x in zip(results, noisy, strict=True)]
        )
    assert gains.pop("scan") > max(gains.values()) + 1
    assert min(gains.values()) > 2


@pytest.mark.parametrize("method", ["scan", "sv"])
def test_components_are_the_signals_parts_and_add_up(method):
    x = sum(ATOMS) + 0.3 * NOISE
    result = gwtopo.denoise(x, method, sample_rate=100.0, alpha=0.15, null_size=199)
    np.testing.assert_allclose(sum(c.waveform for c in result.components), result.signal, atol=1e-4)
    early, late = sorted(result.components[:2], key=lambda c: c.region[..., 0].mean())
    assert min(qrf(early.waveform, ATOMS[0]), qrf(late.waveform, ATOMS[1])) > 15
    assert late.region.mean(axis=(0, 1)) == pytest.approx([7.0, 33.0], rel=0.1)


def test_a_long_tone_has_no_seams():
    tone = np.cos(0.9 * np.arange(40_000))
    noisy = tone + 0.1 * np.random.default_rng(3).standard_normal(len(tone))
    error = (gwtopo.denoise(noisy, width=40).signal - tone)[200:-200].reshape(-1, 200).std(axis=1)
    assert error.max() < 0.07


def test_coloured_noise_is_removed_too():
    noisy = sum(ATOMS) + lfilter([1], [1, -0.9], NOISE)
    with pytest.warns(gwtopo.NoiseWarning, match="coloured"):
        plain = gwtopo.denoise(noisy, noise="white").signal
    aware = gwtopo.denoise(noisy).signal
    assert qrf(aware, sum(ATOMS)) > qrf(plain, sum(ATOMS)) + 5


@pytest.mark.parametrize("method", ["scan", "sv", "delaunay"])
def test_silence_stays_silent(method):
    result = gwtopo.denoise(np.zeros(1024), method, count=3, null_size=59)
    assert not result.signal.any()
    assert result.components == []


def test_noise_is_removed_and_a_clean_signal_kept():
    assert np.sum(gwtopo.denoise(NOISE).signal ** 2) < 0.01 * np.sum(NOISE**2)
    assert qrf(gwtopo.denoise(sum(ATOMS)).signal, sum(ATOMS)) > 40


def test_the_bat_call_has_three_harmonics(data):
    bat = read_recording(data / "bat" / "batsig.mat")
    found = gwtopo.denoise(bat.samples[0], sample_rate=bat.sample_rate, n_components=3)
    spectra = [
        np.abs(np.fft.rfft(c.waveform[170:230] * np.hanning(60), 2048)) for c in found.components
    ]
    pitches = np.sort(np.argmax(spectra, axis=1))
    np.testing.assert_allclose(pitches / pitches[0], [1, 2, 3], rtol=0.1)


@pytest.mark.filterwarnings("error::gwtopo.NoiseWarning")
def test_noise_that_no_model_fits_is_removed_without_a_warning():
    resonance = lfilter([1], [1, -1, 0.98], np.random.default_rng(5).standard_normal(1024))
    result = gwtopo.denoise(2 * ATOMS[1] + NOISE + resonance)
    assert any("narrow-band noise" in finding.cause for finding in result.findings)
    assert qrf(result.signal, 2 * ATOMS[1]) > 12


def test_too_little_noise_to_measure_is_refused():
    with pytest.raises(gwtopo.InputError, match="too little lies between the silences"):
        gwtopo.denoise(np.pad(NOISE[:40], 300))


@pytest.mark.parametrize("waver", [0, 3])
def test_harmonics_are_taken_for_neither_spikes_nor_colour(waver):
    time = np.arange(1024)
    phase = 0.4 * time + 5e-5 * time**2 + waver * np.sin(time / 60)
    truth = 3 * sum(np.cos(order * phase) for order in range(1, 5))
    white, default = (gwtopo.denoise(truth + NOISE, noise=n).signal for n in ("white", "coloured"))
    assert qrf(default, truth) > qrf(white, truth) - 0.5
