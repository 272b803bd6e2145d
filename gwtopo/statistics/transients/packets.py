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
from typing import NamedTuple

import numpy as np
import scipy.fft

from gwtopo.common.compiled import kernel
from gwtopo.common.compiled.arrays import unset_array
from gwtopo.common.compiled.elementary import exp32
from gwtopo.spectral.polynomials import abs_squared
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

#: A likelihood this far below the highest, in its logarithm, is left out of their sum.
_NEGLIGIBLE = 20.0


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
    shapes, chances, spectra = _pulses(tables) if tables.view.chirp_mass else _packets_near(seed)
    norms = np.sqrt(np.square(np.abs(spectra)) @ np.square(gain)).clip(1e-30)

    first = round(seed.view_time * tables.rate) - length // 2
    series = seed.plane.series.take(first + np.arange(length), mode="wrap")
    transform = scipy.fft.fft(series)[: len(gain)] * math.sqrt(length / SAMPLE_STRIDE)
    overlaps = scipy.fft.ifft(spectra.conj() * (transform * gain), length)
    seconds = (seed.view_span[1] - seed.view_span[0]) / 2 + tables.view.width
    reach = min(round(seconds * tables.rate), length // 4)
    shape, place, log_sum = _likeliest(overlaps, norms, chances, reach)

    loudness = log_sum + math.log(GAUSSIAN_RATE * alike_band(seed.frequency) / tables.rate)
    width, centre, sweep = shapes[shape].tolist()
    return Packet((first + place) / tables.rate, width, centre, sweep, loudness)


@kernel
def _likeliest(
    overlaps: np.ndarray, norms: np.ndarray, chances: np.ndarray, reach: int
) -> tuple[int, int, float]:
    """The best of ``(shapes, places)`` of `overlaps`, within `reach` of the middle place.

    With its shape and its place comes the logarithm of the sum of all their likelihoods.
    """
    first = overlaps.shape[1] // 2 - reach
    power = unset_array((len(overlaps), 2 * reach + 1), np.float64)
    best_shape = best_place = 0
    for shape in range(len(power)):
        scale = 1 / np.float64(norms[shape]) ** 2
        for place in range(power.shape[1]):
            power[shape, place] = abs_squared(np.complex128(overlaps[shape, first + place])) * scale
            if power[shape, place] > power[best_shape, best_place]:
                best_shape, best_place = shape, place
    highest = power[best_shape, best_place]
    total = 0.0
    for shape in range(len(power)):
        for place in range(power.shape[1]):
            if power[shape, place] > highest - _NEGLIGIBLE:
                total += chances[shape] * exp32(np.float32(power[shape, place] - highest))
    return best_shape, first + best_place, highest + np.log(total)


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


class _Choices(NamedTuple):
    """The packets that are tried. Each array has a row for each."""

    shapes: np.ndarray  #: width, centre and sweep
    chances: np.ndarray  #: among signals like the seed
    spectra: np.ndarray  #: as from `_spectra`


def _packets_near(seed: Seed) -> _Choices:
    """In a plain view."""
    tables = seed.plane.tables
    width = np.repeat(tables.view.width * _WIDTHS, len(_OFFSETS))
    centre = seed.frequency + np.tile(_OFFSETS, len(_WIDTHS)) / width
    share_of_band = np.minimum(_SPACING / width / alike_band(seed.frequency), 1 / len(_OFFSETS))
    shapes = np.column_stack([width, centre, np.zeros(len(width))])
    return _Choices(shapes, share_of_band / len(_WIDTHS), _spectra(tables, *shapes.T))


@lru_cache(maxsize=16)
def _pulses(tables: ViewTables) -> _Choices:
    """In a de-chirped view. They are the same for every seed."""
    chirp_mass, highest = tables.view.chirp_mass, tables.view.band[1]
    assert chirp_mass
    step = _STEP_IN_PHASE / abs(_sweep(np.array([highest / 4]), chirp_mass, highest)[0])
    steps = min(math.ceil(_MASS_REACH / step), _MASS_STEPS)
    sweeps = min(step, _MASS_REACH / steps) * np.arange(-steps, steps + 1)
    shapes = np.array([(width, 0, sweep) for width in _PULSE_WIDTHS / highest for sweep in sweeps])
    return _Choices(shapes, np.full(len(shapes), 1 / len(shapes)), _spectra(tables, *shapes.T))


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
    """``(packets, frequencies)``, at time zero. In a plain view they are real."""
    view, frequency = tables.view, _frequencies(tables.view.width, tables.rate)
    exponent = -np.pi * (width[:, None] * (frequency - centre[:, None])) ** 2
    spectra = np.exp(exponent.clip(-30).astype(np.float32))
    if not view.chirp_mass:
        return spectra
    each_unit = _sweep_in_buffer(view.chirp_mass, view.band[1], view.width, tables.rate)
    phase = np.outer(sweep, each_unit).astype(np.float32)
    return spectra * (np.cos(phase) + 1j * np.sin(phase))
