"""Seeds, their waveforms and their slides, on white series."""

import numpy as np
import pytest
import scipy.fft

from gwtopo.statistics.transients.follow_up import Detector, FollowUp, FollowUpPlan
from gwtopo.statistics.transients.reconstruction import reconstruct
from gwtopo.statistics.transients.slides import Slides, correlate
from gwtopo.statistics.transients.views import SeedView
from gwtopo.statistics.transients.waveforms import Waveform

RATE = 1024
SLIDES = Slides.plan(8 * RATE, 20, 2, 100)
TIME = np.arange(SLIDES.length) / RATE


def track(snr, centre=4.0, swing=60.0):
    """An arch of half a second."""
    time = TIME - centre
    x = np.cos(2 * np.pi * (150 * time - swing * time**3 / 0.1875)) * np.exp(-((time / 0.2) ** 4))
    return snr * x / np.linalg.norm(x)


def follow(*signals, chirp_mass=None, screen=None, width=0.04, levels=(1, 1)):
    noise = np.random.default_rng(0).standard_normal((len(signals), len(TIME)))
    transforms = scipy.fft.rfft((noise + signals).astype(np.float32))
    detectors = [
        Detector(name, x, TIME >= 0, np.zeros(1), np.full(1, level), np.ones(1))
        for name, x, level in zip(("H1", "L1"), transforms, levels, strict=True)
    ]
    view = SeedView("view", width, (20, 400), (0, TIME[-1]), 0.25, chirp_mass, screen)
    return FollowUp(FollowUpPlan.of(view, detectors, RATE, SLIDES), detectors, 1.0)


def loudest(follow_up):
    seed = max(follow_up.seeds, key=lambda seed: seed.volume.excess)
    return seed, follow_up.match(seed)


@pytest.mark.parametrize("options", [{}, {"chirp_mass": 20.0}, {"screen": 8.8}])
def test_a_track_is_reconstructed_in_both_detectors(options):
    signals = track(40), -np.roll(track(30), 6)
    seed, matches = loudest(follow(*signals, **options))
    found = reconstruct(seed, matches)
    for rebuilt, signal in zip(found.waveforms, signals, strict=True):
        true = signal[found.first :][: len(rebuilt)]
        assert np.linalg.norm(rebuilt - true) < 0.25 * np.linalg.norm(signal)
    np.testing.assert_allclose(found.snrs, [40, 30], rtol=0.08)
    assert np.diff(found.arrivals) == pytest.approx(6 / RATE, abs=0.6 / RATE)
    assert found.span == pytest.approx((3.83, 4.17), abs=0.03)
    assert 110 < found.band[0] < found.band[1] < 160
    assert found.coherence > 0.9
    assert matches.slide[matches.evidence.argmax()] == 0


def test_two_unrelated_glitches_leave_energy_unexplained():
    seed, matches = loudest(follow(track(40), track(30, swing=-200)))
    assert reconstruct(seed, matches).coherence < 0.6
    assert matches.rival[0] > 1.5 * matches.coherent[0]


def test_the_evidence_is_less_where_the_sensitivities_do_not_allow_it():
    signals = track(12), -track(11)
    alike, deaf = (loudest(follow(*signals, levels=levels))[1] for levels in ((1, 1), (1, 30)))
    assert alike.evidence[0] > 25
    assert deaf.evidence[0] < alike.evidence[0] - 8


def test_loud_transients_seconds_apart_stay_apart():
    seeds = follow(track(300, 2) + track(300, 6), 0 * TIME).seeds
    loud = sorted(seed.time for seed in seeds if seed.volume.excess > 1000 and not seed.volume.kind)
    assert loud == pytest.approx([2, 6], abs=0.02)


@pytest.mark.parametrize("slides", [SLIDES, Slides(1, SLIDES.length)], ids=["slides", "zero lag"])
@pytest.mark.parametrize(("first", "length"), [(-30, 50), (SLIDES.length - 400, 700)])
def test_every_slide_is_the_plain_inner_product(slides, first, length):
    rng = np.random.default_rng(1)
    series = (rng.standard_normal((slides.length, 2)) @ [1, 1j]).astype(np.complex64)
    unit = series[:length].copy()
    later = slides.step * np.arange(slides.steps)
    starts = first + np.add.outer(later, np.arange(-15, 16))
    expected = series.take(starts[..., None] + 2 * np.arange(length), mode="wrap") @ unit.conj()
    found = correlate(Waveform(first, unit, 1.0), series, later, 15)
    np.testing.assert_allclose(found, expected, atol=2e-3)


@pytest.mark.parametrize("detectors", [2, 3, 4])
@pytest.mark.parametrize("wanted", [1, 10, 200])
def test_no_two_detectors_stay_together_in_a_slide(detectors, wanted):
    slides = Slides.plan(130 * RATE, wanted, detectors, 100)
    assert len(slides.used) == 1 + wanted
    assert slides.length >= 130 * RATE
    for other in range(1, detectors):
        assert np.flatnonzero(slides.moves(0, other) == 0).tolist() == [0]
        assert len(slides.moves(0, other)) > wanted
