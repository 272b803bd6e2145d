"""What the other detector's support is worth, for signals of any polarisation and for glitches."""

import numpy as np
import pytest
from scipy.signal import hilbert

from gwtopo.strain.conditioning import White
from gwtopo.strain.methods import load_method
from gwtopo.strain.slides import close_circle

RATE = 1024
TIME = np.arange(8 * RATE) / RATE - 4


def packet(snr, seconds=0.01, frequency=150):
    x = np.cos(2 * np.pi * frequency * TIME) * np.exp(-((TIME / seconds) ** 2))
    return snr * x / np.linalg.norm(x)


@pytest.fixture(scope="module")
def support():
    """At zero lag, of the loudest plain seed that is a candidate there."""
    method = load_method()
    noise = np.random.default_rng(2).standard_normal((2, len(TIME)))

    def of(*signals):
        strain = zip(("H1", "L1"), noise + signals, strict=True)
        whites = {name: White(0, x, np.ones(len(x), bool)) for name, x in strain}
        circle = close_circle(whites, 0, 8, RATE, slides=0, alone=False)
        seeds = method.analyse(circle, lambda share: None).to_pandas()
        kept = seeds[seeds["view"].isin(["short", "long"]) & (seeds["support"].map(len) > 0)]
        return kept.loc[kept["loudness"].idxmax(), "support"][0]

    return of


def test_a_signal_may_be_far_fainter_in_the_other_detector(support):
    assert support(packet(40), packet(6)) > 4
    assert support(packet(40), 0 * TIME) < -2


def test_a_loud_signal_may_give_each_detector_another_waveform(support):
    """Two polarisations of noise, which the detectors mix in other shares."""
    rng = np.random.default_rng(0)
    is_in_band = np.abs(np.fft.rfftfreq(len(TIME), 1 / RATE) - 200) < 100
    waves = np.fft.irfft(np.fft.rfft(rng.standard_normal((2, len(TIME)))) * is_in_band)
    waves *= np.exp(-((TIME / 0.05) ** 2))
    plus, cross = 40 * waves / np.linalg.norm(waves, axis=1, keepdims=True)
    assert support(plus, -0.5 * plus + 0.6 * cross) > 3


def test_two_glitches_count_for_less_at_a_phase_that_no_source_gives(support):
    """LIGO's detectors see nearly opposite signals. No delay makes up for a phase in a click."""
    click = packet(30, seconds=0.002, frequency=0)
    assert support(click, hilbert(click).imag) < support(click, -click) - 2


def test_a_narrow_band_leaves_a_glitch_longer_in_which_to_match(support):
    broad, narrow = (packet(15, seconds) for seconds in (0.005, 0.1))
    assert support(narrow, -narrow) < support(broad, -broad) - 1
