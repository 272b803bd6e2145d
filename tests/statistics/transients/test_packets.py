"""Wave packets, fitted to the seeds of white series."""

import numpy as np
import pytest
import scipy.fft

from gwtopo.spectral.views import chirp_phase
from gwtopo.statistics.transients.follow_up import Detector, FollowUp, FollowUpPlan
from gwtopo.statistics.transients.packets import fit_packet, with_packet
from gwtopo.statistics.transients.planes import GAUSSIAN_RATE, KINDS
from gwtopo.statistics.transients.reconstruction import reconstruct
from gwtopo.statistics.transients.slides import Slides
from gwtopo.statistics.transients.views import SeedView

RATE = 1024
LENGTH = 8 * RATE
FREQUENCY = scipy.fft.rfftfreq(LENGTH, 1 / RATE)

#: The second detector is deafer, and more so at high frequencies.
CURVES = np.array([1 + (50 / FREQUENCY.clip(1)) ** 4, 1 + (50 / FREQUENCY.clip(1)) ** 4])
CURVES[1] *= 1 + FREQUENCY / 400


def follow(strain, width=0.014, chirp_mass=None, curves=CURVES, least=1.0):
    length = strain.shape[1]
    transforms = scipy.fft.rfft(strain.astype(np.float32))
    detectors = [
        Detector(name, x, np.ones(length, bool), FREQUENCY, asd, np.ones(len(asd)))
        for name, x, asd in zip(("H1", "L1"), transforms, curves, strict=True)
    ]
    band = 20, 190 if chirp_mass else 480
    view = SeedView("view", width, band, (0, length / RATE), 0.25, chirp_mass)
    return FollowUp(FollowUpPlan.of(view, detectors, RATE, Slides(1, length)), detectors, least)


def blobs(follow_up):
    """Each, and the same with its packet."""
    for seed in follow_up.seeds:
        if KINDS[seed.volume.kind].name == "blob":
            gain = follow_up.matchers[seed.detector].others.gains[0]
            yield seed, with_packet(seed, fit_packet(seed, gain), gain)


def loudest(follow_up):
    return max(blobs(follow_up), key=lambda pair: pair[0].loudness)


def whitened(width, centre, snr, chirp_mass=None):
    """In both detectors, at 4 s. The first has that `snr`."""
    exponent = -np.pi * (width * (FREQUENCY - centre)) ** 2 - 2j * np.pi * FREQUENCY * 4
    sweep = np.exp(-1j * chirp_phase(FREQUENCY, chirp_mass)) if chirp_mass else 1
    signals = scipy.fft.irfft(np.exp(exponent) * sweep / CURVES * [[1], [-1]])
    return signals * snr / np.linalg.norm(signals[0])


def noise(seed, length=LENGTH):
    return np.random.default_rng(seed).standard_normal((2, length))


@pytest.mark.parametrize(
    ("width", "centre", "true_mass", "view"),
    [
        (0.007, 150, None, {}),
        (0.18, 230, None, {"width": 0.09}),
        (0.0029, 0, 31.0, {"width": 0.012, "chirp_mass": 28.0}),
    ],
)
def test_a_packet_is_recovered_in_each_detector(width, centre, true_mass, view):
    signals = whitened(width, centre, 40, true_mass)
    follow_up = follow(signals + noise(0), **view)
    _, seed = loudest(follow_up)
    assert seed.packet.width == pytest.approx(width, rel=0.05)
    assert seed.packet.centre == pytest.approx(centre, abs=0.15 / width)
    if true_mass:
        assert 28 * np.exp(seed.packet.sweep) == pytest.approx(true_mass, rel=0.04)
    found = reconstruct(seed, follow_up.match(seed))
    np.testing.assert_allclose(found.snrs, np.linalg.norm(signals, axis=1), rtol=0.1)
    for rebuilt, signal in zip(found.waveforms, signals, strict=True):
        true = signal[found.first :][: len(rebuilt)]
        assert np.linalg.norm(rebuilt - true) < 0.25 * np.linalg.norm(signal)


def test_a_faint_packet_is_closer_to_the_signal_than_its_volume():
    signals = whitened(0.004, 100, 7)

    def match(seed, follow_up):
        found = reconstruct(seed, follow_up.match(seed))
        rebuilt, signal = found.waveforms[seed.detector], signals[seed.detector]
        overlap = rebuilt @ signal[found.first :][: len(rebuilt)]
        return overlap**2 / (rebuilt @ rebuilt) / (signal @ signal)

    follow_ups = (follow(signals + noise(number)) for number in range(12))
    volume, packet = np.mean([[match(s, each) for s in loudest(each)] for each in follow_ups], 0)
    assert packet > volume + 0.05


@pytest.mark.parametrize("phase", [0, 1.5, 3])
def test_the_evidence_for_a_packet_does_not_depend_on_its_phase(phase):
    turned = scipy.fft.irfft(scipy.fft.rfft(whitened(0.004, 100, 20)) * np.exp(1j * phase))
    follow_up = follow(turned + noise(0))
    matches = follow_up.match(loudest(follow_up)[1])
    assert matches.evidence[0] > matches.coherent[0] - 8
    assert matches.partners["delay"][0, 0] == pytest.approx(0, abs=0.6)


def test_a_track_is_no_packet():
    time = np.arange(LENGTH) / RATE - 4
    track = np.cos(2 * np.pi * (150 * time - 300 * time**3)) * np.exp(-((time / 0.2) ** 4))
    volume, packet = loudest(follow(20 * track / np.linalg.norm(track) + noise(0), width=0.04))
    assert volume.loudness > packet.loudness + 20


def test_noise_gives_packets_about_as_often_as_volumes_that_are_as_loud():
    seconds = 240
    follow_up = follow(noise(0, seconds * RATE), curves=np.ones_like(CURVES), least=-1)
    loudness = np.array([packet.loudness for _, packet in blobs(follow_up)])
    expected = GAUSSIAN_RATE * 460 * 2 * seconds * np.exp(-2)
    assert 0.5 * expected < np.sum(loudness > 2) < 2 * expected
