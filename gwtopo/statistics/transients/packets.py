"""A compact seed's waveform, smoothed to one Gaussian wave packet.

A faint volume's waveform is a quarter noise, and lacks the part of the signal that lies outside it.
A packet has few parameters, so it takes in little noise, and it reaches beyond the volume. It is a
Gaussian in the strain's own spectrum, which each detector hears through its noise curve.

In a plain view a packet has any centre and width. In a de-chirped view it is a pulse, and may keep
a little of the sweep, so as to reach the chirp masses between the views.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
import scipy.fft

from gwtopo.spectral.tapers import rise
from gwtopo.spectral.views import chirp_phase
from gwtopo.statistics.transients.planes import GAUSSIAN_RATE, Seed, alike_band
from gwtopo.statistics.transients.views import SAMPLE_STRIDE, ViewTables, chirp_lags
from gwtopo.statistics.transients.waveforms import Packet, fill_overlaps, normalised

#: The widths of a plain view's packets, in units of its window's.
_WIDTHS = 2.0 ** np.arange(-2.5, 2, 0.5)

#: Their centres lie so far from the seed's frequency, in units of one over their width.
_SPACING = 0.3
_OFFSETS = _SPACING * np.arange(-2, 3)

#: The widths of a de-chirped view's pulses, in periods of its highest frequency.
_PULSE_WIDTHS = np.array([0.4, 0.55, 0.8])

#: Their chirp masses differ from the view's by up to this in the logarithm, and so many steps.
_MASS_REACH = 0.2
_MASS_STEPS = 8

#: A step adds so many radians to the sweep, at a quarter of the view's highest frequency.
_STEP_IN_PHASE = 0.6

#: Packets are made in a buffer of so many of the view's widths, and at least so many seconds.
_BUFFER_WIDTHS = 8
_SHORTEST_BUFFER = 0.5

#: A packet fades in up to this many times the view's lowest frequency.
_FADE = 1.2

#: A waveform leaves out this share of the packet's energy at either end.
_TAIL = 0.001


def gain_of(response: Callable[[np.ndarray], np.ndarray], tables: ViewTables) -> np.ndarray:
    """A detector's `response` to signals, as the packets of a view need it.

    They fade in from the view's lowest frequency, but may reach beyond its highest.
    """
    frequency, lowest = _frequencies(tables.view.width, tables.rate), tables.view.band[0]
    return (response(frequency) * rise(frequency, lowest, _FADE * lowest)).astype(np.float32)


def fit_packet(seed: Seed, gain: np.ndarray) -> Packet:
    """The likeliest of the packets near a seed, given its detector's `gain`.

    Its loudness comes from the likelihood of all of them, averaged over their shapes and integrated
    over time. Gaussian noise exceeds a value ``B`` of that about once in ``B`` seconds.
    """
    tables = seed.plane.tables
    length = SAMPLE_STRIDE * len(gain)
    shapes, chances = _shapes_near(seed)
    spectra = _spectra(tables, *shapes.T) * gain
    norms = np.linalg.norm(spectra.view(np.float32), axis=1, keepdims=True)

    first = round(seed.view_time * tables.rate) - length // 2
    series = seed.plane.series.take(first + np.arange(length), mode="wrap")
    transform = scipy.fft.fft(series)[: len(gain)] * math.sqrt(length / SAMPLE_STRIDE)
    overlaps = scipy.fft.ifft(spectra.conj() * transform, length)
    seconds = np.ptp(seed.view_span) / 2 + tables.view.width
    reach = min(round(seconds * tables.rate), length // 4)
    near = overlaps[:, length // 2 - reach : length // 2 + reach + 1] / norms.clip(1e-30)
    power = near.real.astype(np.float64) ** 2 + near.imag**2

    shape, place = np.unravel_index(power.argmax(), power.shape)
    highest = power[shape, place]
    likelihood = chances @ np.exp(power - highest).sum(axis=1) / tables.rate
    loudness = highest + math.log(likelihood * GAUSSIAN_RATE * alike_band(seed.frequency))
    time = (first + length // 2 - reach + place) / tables.rate
    width, centre, sweep = shapes[shape].tolist()
    return Packet(time, width, centre, sweep, loudness)


def with_packet(seed: Seed, packet: Packet, gain: np.ndarray) -> Seed:
    """The seed with the packet's waveform in place of its volume's."""
    first, (samples,) = heard(packet, seed.plane.tables, gain[None])
    waveform = normalised(first, samples)
    overlap = np.empty(1, np.complex64)
    fill_overlaps(waveform.unit, seed.plane.series, first, overlap)
    return seed._replace(packet=packet, waveform=waveform, overlap=complex(overlap[0]))


def heard(packet: Packet, tables: ViewTables, gains: np.ndarray) -> tuple[int, np.ndarray]:
    """The sample at which a packet's waveform starts, and a row of it for each of `gains`.

    All rows are as long as the first needs to be.
    """
    shape = np.array([[packet.width], [packet.centre], [packet.sweep]])
    spectra = _spectra(tables, *shape) * gains
    samples = scipy.fft.fftshift(scipy.fft.ifft(spectra), axes=1)
    energy = np.cumsum(np.abs(samples[0]) ** 2)
    start, last = np.searchsorted(energy, energy[-1] * np.array([_TAIL, 1 - _TAIL])).tolist()
    first = round(packet.time * tables.rate) + SAMPLE_STRIDE * (start - len(energy) // 2)
    return first, samples[:, start : last + 1].astype(np.complex64, order="C")


def _shapes_near(seed: Seed) -> tuple[np.ndarray, np.ndarray]:
    """Rows of width, centre and sweep; and each one's chance among signals like the seed."""
    tables = seed.plane.tables
    if tables.view.chirp_mass:
        shapes = _pulses(tables.view.chirp_mass, tables.view.band[1])
        return shapes, np.full(len(shapes), 1 / len(shapes))
    width = np.repeat(tables.view.width * _WIDTHS, len(_OFFSETS))
    centre = seed.frequency + np.tile(_OFFSETS, len(_WIDTHS)) / width
    share_of_band = np.minimum(_SPACING / width / alike_band(seed.frequency), 1 / len(_OFFSETS))
    return np.column_stack([width, centre, np.zeros(len(width))]), share_of_band / len(_WIDTHS)


@lru_cache(maxsize=16)
def _pulses(chirp_mass: float, highest: float) -> np.ndarray:
    step = _STEP_IN_PHASE / abs(_sweep(np.array([highest / 4]), chirp_mass, highest)[0])
    steps = min(math.ceil(_MASS_REACH / step), _MASS_STEPS)
    sweeps = min(step, _MASS_REACH / steps) * np.arange(-steps, steps + 1)
    return np.array([(width, 0, sweep) for width in _PULSE_WIDTHS / highest for sweep in sweeps])


def _sweep(frequency: np.ndarray, chirp_mass: float, highest: float) -> np.ndarray:
    """The phase that de-chirping leaves, for each unit in the logarithm of the chirp mass.

    It is without a shift in phase or time at the middle of the view's band.
    """
    middle = np.array([highest / 2])

    def phase(mass: float) -> np.ndarray:
        shift = chirp_phase(middle, mass) - 2 * np.pi * chirp_lags(middle, mass) * (
            frequency - middle
        )
        return chirp_phase(frequency, mass) - shift

    lighter, heavier = chirp_mass * np.exp([-_MASS_REACH, _MASS_REACH])
    return (phase(lighter) - phase(heavier)) / (2 * _MASS_REACH)


@lru_cache(maxsize=16)
def _sweep_in_buffer(chirp_mass: float, highest: float, width: float, rate: float) -> np.ndarray:
    return _sweep(_frequencies(width, rate), chirp_mass, highest)


@lru_cache(maxsize=16)
def _frequencies(width: float, rate: float) -> np.ndarray:
    """Those of a buffer's transform, for a view's `width` and its series' `rate`."""
    seconds = max(_BUFFER_WIDTHS * width, _SHORTEST_BUFFER)
    bins = 2 * scipy.fft.next_fast_len(math.ceil(seconds * rate / SAMPLE_STRIDE / 2))
    return np.arange(bins, dtype=np.float32) * (rate / SAMPLE_STRIDE / bins)


def _spectra(
    tables: ViewTables, width: np.ndarray, centre: np.ndarray, sweep: np.ndarray
) -> np.ndarray:
    """``(packets, frequencies)``, at time zero."""
    view, frequency = tables.view, _frequencies(tables.view.width, tables.rate)
    exponent = -np.pi * (width[:, None] * (frequency - centre[:, None])) ** 2
    spectra = np.exp(exponent.clip(-30).astype(np.float32)).astype(np.complex64)
    if view.chirp_mass:
        each_unit = _sweep_in_buffer(view.chirp_mass, view.band[1], view.width, tables.rate)
        phase = np.outer(sweep, each_unit).astype(np.float32)
        spectra *= np.cos(phase) + 1j * np.sin(phase)
    return spectra
