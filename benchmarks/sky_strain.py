"""Simulated strain with signals from known directions, made with LAL and none of gwtopo's code.

The noise is Gaussian, with LAL's curves of the third observing run. Virgo's has another shape than
LIGO's, and about half the reach. Binaries precess and have higher modes, which no template has.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import lal
import lalsimulation
import numpy as np
import pandas as pd
import scipy.fft

RATE = 1024
START = 1_238_205_077

#: Seconds: between signals, of strain without any at each end, and from a slot's start to its peak.
SLOT = 8
_MARGIN = 16
_PEAK = 6.0

FREQUENCY = scipy.fft.rfftfreq(SLOT * RATE, 1 / RATE)
_TIME = scipy.fft.fftfreq(SLOT * RATE) * SLOT

_CURVES = {
    "H1": lalsimulation.SimNoisePSDaLIGOaLIGOO3LowT1800545,
    "L1": lalsimulation.SimNoisePSDaLIGOaLIGO140MpcT1800545,
    "V1": lalsimulation.SimNoisePSDAdVO3LowT1800545,
}
_LOWEST = 12.0  # Hz

#: From a generator and an inclination, the transforms of the plus and cross polarisations.
Shape = Callable[[np.random.Generator, float], np.ndarray]


def binary(rng: np.random.Generator, inclination: float) -> np.ndarray:
    """Each hole has 7 to 50 solar masses, by the volume in which they are heard, and any spin."""
    while True:
        light, heavy = np.sort(rng.uniform(7, 50, 2))
        chirp_mass = (light * heavy) ** 0.6 / (light + heavy) ** 0.2
        if rng.random() < (chirp_mass / (50 / 2**0.2)) ** 2.5:
            break
    spins = rng.standard_normal((2, 3))
    spins *= rng.uniform(0, 0.99, (2, 1)) / np.linalg.norm(spins, axis=1, keepdims=True)
    polarisations = lalsimulation.SimInspiralChooseFDWaveform(
        *(heavy * lal.MSUN_SI, light * lal.MSUN_SI, *spins.ravel(), 1e9 * lal.PC_SI),
        *(inclination, rng.uniform(0, 2 * np.pi), 0, 0, 0),
        *(1 / SLOT, 20.0, RATE / 2, 20.0, None, lalsimulation.IMRPhenomXPHM),
    )
    return np.array([each.data.data for each in polarisations])


def _gaussian(rng: np.random.Generator, inclination: float) -> np.ndarray:
    return scipy.fft.rfft([np.exp(-((_TIME / 0.0025) ** 2)), 0 * _TIME])


def _sine_gaussian(frequency: float, quality: float) -> Shape:
    def shape(rng: np.random.Generator, inclination: float) -> np.ndarray:
        phase = 2 * np.pi * (frequency * _TIME + rng.random())
        wave = np.exp(-2 * (np.pi * frequency * _TIME / quality) ** 2 + 1j * phase)
        cosine = np.cos(inclination)
        return scipy.fft.rfft([(1 + cosine**2) / 2 * wave.real, cosine * wave.imag])

    return shape


def _noise_burst(lowest: float, bandwidth: float, duration: float) -> Shape:
    def shape(rng: np.random.Generator, inclination: float) -> np.ndarray:
        band = np.abs(FREQUENCY - lowest - bandwidth / 2) <= bandwidth / 2
        noise = scipy.fft.irfft(scipy.fft.rfft(rng.standard_normal((2, len(_TIME)))) * band)
        return scipy.fft.rfft(noise * np.exp(-2 * (_TIME / duration) ** 2))

    return shape


def _tone(duration: float, law: Callable[[np.ndarray], np.ndarray]) -> Shape:
    """Its hertz are `law` of the share of its `duration` that has passed. It ends at time zero."""

    def shape(rng: np.random.Generator, inclination: float) -> np.ndarray:
        passed = np.clip(1 + scipy.fft.fftshift(_TIME) / duration, 0, 1)
        phase = 2 * np.pi * (rng.random() + np.cumsum(law(passed)) / RATE)
        wave = scipy.fft.ifftshift(np.sin(np.pi * passed) * np.exp(1j * phase))
        cosine = np.cos(inclination)
        return scipy.fft.rfft([(1 + cosine**2) / 2 * wave.real, cosine * wave.imag])

    return shape


#: Those that LIGO's searches for short bursts quote.
BURSTS = {
    "GA2.5ms": _gaussian,
    "SG70Q3": _sine_gaussian(70, 3),
    "SG153Q9": _sine_gaussian(153, 8.9),
    "SG361Q9": _sine_gaussian(361, 8.9),
    "SG235Q100": _sine_gaussian(235, 100),
    "WNB100": _noise_burst(100, 100, 0.1),
    "WNB250": _noise_burst(250, 100, 0.1),
}
TRACKS = {
    "rising tone": _tone(0.5, lambda passed: 80 + 150 * passed),
    "arch": _tone(0.6, lambda passed: 120 + 400 * passed * (1 - passed)),
    "long tone": _tone(3.0, lambda passed: 300 - 80 * passed),
}
SHAPES: dict[str, Shape] = {"binary": binary, **BURSTS, **TRACKS}


class Population(NamedTuple):
    shapes: Sequence[str]
    snr: tuple[float, float]  #: of the network; uniform in the logarithm
    #: Whether sources fill space, so that the detectors hear more of them where they are keener.
    #: Otherwise all directions and inclinations are alike at any SNR.
    fills_space: bool = True
    direction: tuple[float, float] | None = None  #: of all sources, in degrees


def simulate(
    detectors: Sequence[str], population: Population, count: int, seed: int
) -> tuple[np.ndarray, pd.DataFrame]:
    """``(detectors, samples)`` from `START`, and a row for each signal, with angles in degrees."""
    rng = np.random.default_rng(seed)
    samples = (count * SLOT + 2 * _MARGIN) * RATE
    colour = _asd(detectors, scipy.fft.rfftfreq(samples, 1 / RATE)) * np.sqrt(RATE / 2)
    white = scipy.fft.rfft(rng.standard_normal((len(detectors), samples)))
    strain = scipy.fft.irfft(white * colour)
    asd = _asd(detectors, FREQUENCY)
    rows = []
    for number in range(count):
        slot, within = _MARGIN + number * SLOT, _PEAK + rng.random()
        time = START + slot + within
        shape = population.shapes[number % len(population.shapes)]
        signal, ra, dec = _draw(rng, detectors, population, SHAPES[shape], time, asd)
        snr = np.exp(rng.uniform(*np.log(population.snr)))
        signal *= snr / np.sqrt(4 / SLOT * np.sum(np.abs(signal / asd) ** 2))
        moved = signal * np.exp(-2j * np.pi * FREQUENCY * within)
        strain[:, slot * RATE : (slot + SLOT) * RATE] += scipy.fft.irfft(moved) * RATE
        rows.append((time, shape, snr, *np.degrees([ra, dec])))
    return strain, pd.DataFrame(rows, columns=["time", "shape", "snr", "ra", "dec"])


def _asd(detectors: Sequence[str], frequency: np.ndarray) -> np.ndarray:
    curves = []
    for name in detectors:
        psd = lal.CreateREAL8FrequencySeries(name, 0, 0, 0.25, lal.DimensionlessUnit, 4 * RATE)
        _CURVES[name](psd, 10.0)
        curves.append(np.interp(frequency.clip(_LOWEST), np.arange(4 * RATE) / 4, psd.data.data))
    return np.sqrt(curves)


def _draw(
    rng: np.random.Generator,
    detectors: Sequence[str],
    population: Population,
    shape: Shape,
    time: float,
    asd: np.ndarray,
) -> tuple[np.ndarray, float, float]:
    """A signal's transform in each detector, and its right ascension and declination in radians."""
    sites = [lal.cached_detector_by_prefix[name] for name in detectors]
    sidereal = lal.GreenwichMeanSiderealTime(time)
    shape_seed = rng.integers(2**32)
    face_on = shape(np.random.default_rng(shape_seed), 0.0)
    keenness = np.sum(np.abs(face_on / np.abs(face_on).max()) ** 2 / asd[:, None] ** 2, axis=(1, 2))
    has_inclination = not np.array_equal(face_on, shape(np.random.default_rng(shape_seed), 1.0))
    shares = np.linalg.norm(face_on, axis=1) / np.linalg.norm(face_on, axis=1).max()
    while True:
        ra, dec = rng.uniform(0, 2 * np.pi), np.arcsin(rng.uniform(-1, 1))
        if population.direction:
            ra, dec = np.radians(population.direction)
        angle, cosine = rng.uniform(0, np.pi), rng.uniform(-1, 1)
        patterns = [lal.ComputeDetAMResponse(s.response, ra, dec, angle, sidereal) for s in sites]
        if has_inclination:
            shares = np.array([(1 + cosine**2) / 2, cosine])
        heard = np.average(np.square(patterns) @ shares**2, weights=keenness)
        if not population.fills_space or rng.random() < heard**1.5:
            break
    wave = shape(np.random.default_rng(shape_seed), np.arccos(cosine)) * (FREQUENCY >= 15)
    delays = [lal.TimeDelayFromEarthCenter(site.location, ra, dec, time) for site in sites]
    return patterns @ wave * np.exp(-2j * np.pi * np.outer(delays, FREQUENCY)), ra, dec
