"""The sum over polarisations, against normal densities at LAL's own responses."""

import numpy as np
import pytest
from scipy.special import logsumexp

from gwtopo.common.lalsuite import lal
from gwtopo.strain.sky.likelihood import Caution, Observation, SkyLikelihood
from gwtopo.strain.sky.modes import burst_modes, template_modes
from gwtopo.strain.sky.polarisations import Prior

NAMES = ("H1", "L1", "V1")
SITES = [lal.cached_detector_by_prefix[name] for name in NAMES]
GAINS = np.array([1.0, 1.2, 0.6])
FREQUENCY = np.linspace(0, 512, 257)
PACKET = np.exp(-(((FREQUENCY - 120) / 40) ** 2) - 0.5j * np.pi * FREQUENCY)
PACKET /= np.linalg.norm(PACKET)


def noise(rng, rows):
    return rng.standard_normal((rows, len(FREQUENCY), 2)) @ [1, 1j] / 2**0.5


def responses(longitude, declination, angle):
    each = [lal.ComputeDetAMResponse(s.response, longitude, declination, angle, 0) for s in SITES]
    return np.array(each) * GAINS[:, None]


def delays(longitude, declination):
    time = 1e9
    ra = longitude + lal.GreenwichMeanSiderealTime(time)
    each = np.array(
        [lal.TimeDelayFromEarthCenter(s.location, ra, declination, time) for s in SITES]
    )
    return each - each[0]


def amplitudes(kind, direction):
    """``(sources, detectors, independent waveforms)``, for equally likely sources."""
    patterns = np.array([responses(*direction, a) for a in np.arange(24) * np.pi / 48])
    if kind == "unpolarised":
        return patterns[:1]
    cosines = np.linspace(-1, 1, 81)[1::2] if kind == "elliptical" else np.zeros(1)
    each = patterns @ [(1 + cosines**2) / 2, 1j * cosines]
    return each.transpose(0, 2, 1).reshape(-1, len(NAMES), 1)


def brute_force(kind, direction, strain, modes, reach):
    advanced = strain * np.exp(2j * np.pi * np.outer(delays(*direction), FREQUENCY))
    snrs = modes.spectra.conj() @ advanced.T
    heard = amplitudes(kind, direction)
    response = np.sum(np.abs(heard) ** 2, axis=(1, 2))
    shape = heard @ heard.conj().mT / response[:, None, None]
    terms = reach / 2 * np.log(response)
    for z, energy in zip(snrs, modes.energies, strict=True):
        covariance = np.eye(len(NAMES)) + energy * shape
        explained = z.conj() @ (np.eye(len(NAMES)) - np.linalg.inv(covariance)) @ z
        terms = terms + explained.real - np.linalg.slogdet(covariance)[1]
    return logsumexp(terms)


@pytest.mark.parametrize("kind", ["elliptical", "linear", "unpolarised"])
def test_it_is_the_mean_of_normal_densities(kind):
    rng = np.random.default_rng(1)
    source = np.array([4.0, 0.5])
    heard = responses(*source, 0.3) @ [0.8, 0.5j]
    delayed = PACKET * np.exp(-2j * np.pi * np.outer(delays(*source), FREQUENCY))
    strain = noise(rng, 3) + 7 * heard[:, None] / np.linalg.norm(heard) * delayed
    modes = template_modes(PACKET, FREQUENCY, 49.0)
    chances = dict.fromkeys(Prior._fields[:3], 1e-30) | {kind: 1.0}
    seen = Observation(NAMES, FREQUENCY, strain, np.outer(GAINS, FREQUENCY**0), has_gains=True)
    likelihood = SkyLikelihood(seen, modes, Prior(**chances, reach=3), Caution(0, np.inf))

    directions = source + 0.08 * rng.standard_normal((12, 2))
    expected = np.array([brute_force(kind, each, strain, modes, 3) for each in directions])
    assert np.ptp(expected) > 3
    assert np.ptp(likelihood(*directions.T) - expected) < 0.25


@pytest.mark.parametrize("seed", range(4))
def test_a_bursts_modes_hold_what_its_waveform_has_missed(seed):
    """The waveform is only the first of two packets that touch."""
    rng = np.random.default_rng(seed)
    later = PACKET * np.exp(2j * np.pi * (rng.random() - 0.02 * FREQUENCY))
    signal = 9 * PACKET + 7 * later
    strain = noise(rng, 2) + signal / 2**0.5
    modes = burst_modes(6 * PACKET, strain, np.full(2, 0.5), FREQUENCY)
    overlaps = modes.spectra @ modes.spectra.conj().T
    np.testing.assert_allclose(overlaps, np.eye(len(overlaps)), atol=1e-9)
    assert np.linalg.norm(modes.spectra.conj() @ signal) > 0.98 * np.linalg.norm(signal)
    assert modes.shares.sum() < 15
    assert not modes.is_chirp
