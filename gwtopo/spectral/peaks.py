"""The SNR of each template along one detector's strain.

For a template with some `taps`, and the strain as an analytic `series` round a circle, it is

    z[m] = sum over j of conj(taps[j]) * series[m - MERGER + j]

Noise gives ``|z|^2`` a mean of 2. All of ``z`` would be too large to keep. So `peak_powers` says
where it is loud, and `snr_windows` computes it again in the few places that matter.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from gwtopo.common.compiled import vectorised
from gwtopo.common.compiled.lanes import (
    LANES,
    PACKED,
    complex_from,
    complex_zeros,
    larger,
    load,
    squared_modulus,
    store,
)
from gwtopo.spectral.bands import BandFilter
from gwtopo.spectral.packed.fft import InversePlan, filtered_series, plan_inverse

#: Hertz: of the series, which thus holds the band from 0 to this frequency.
RATE = 512

#: A template has so many taps, and merges at this one.
TAPS = 2048
MERGER = 1792

#: The samples in a *cell*, of which `peak_powers` keeps the loudest.
CELL = 8

#: `snr_windows` computes so many samples at a time.
GRAIN = 2 * LANES

#: Templates that fill at most half of a short block are correlated in those, which stay in the
#: fastest caches. These two lengths suit the packed FFT.
_BLOCKS = (1280, 3072)

#: So many templates' series are held at once.
_TOGETHER = 4

#: The shares of a template's energy at which it is cut off. The faint start would be long.
_KEPT = (0.003, 0.9995)


class Filters(NamedTuple):
    """A bank as one detector's whitened strain shows it."""

    taps: np.ndarray  #: complex64 (templates, `TAPS`), each of unit norm, or all zeros
    spans: np.ndarray  #: (templates, 2): the taps are zero but from the first to before the second

    @classmethod
    def of(cls, white: np.ndarray) -> "Filters":
        """From ``(templates, TAPS)`` transforms from 0 Hz up, which merge at time zero."""
        taps = np.roll(scipy.fft.ifft(white.astype(np.complex64, copy=False)), MERGER, axis=1)
        spans = np.empty((len(taps), 2), np.int64)
        _cut(taps, spans)
        return cls(taps, spans)


@vectorised
def _cut(templates: np.ndarray, spans: np.ndarray) -> None:
    """Keep the span of each that lies between the shares `_KEPT`, and scale that to unit norm."""
    for number in range(len(templates)):
        taps = templates[number]
        total = 0.0
        for tap in taps:
            total += tap.real**2 + tap.imag**2
        first = last = 0
        passed = kept = 0.0
        for j in range(len(taps)):
            energy = taps[j].real ** 2 + taps[j].imag ** 2
            if passed + energy < _KEPT[0] * total:
                first = j + 1
            elif passed < _KEPT[1] * total:
                last = j + 1
                kept += energy
            passed += energy
        scale = np.float32(1 / np.sqrt(kept))
        for j in range(len(taps)):
            taps[j] = taps[j] * scale if first <= j < last else 0
        spans[number, 0], spans[number, 1] = (first, last) if total else (MERGER, MERGER + 1)


def analytic(transform: np.ndarray, sample_rate: int) -> np.ndarray:
    """The series at `RATE`, from the real transform of white strain of unit variance."""
    samples = 2 * (len(transform) - 1)
    length = samples * RATE // sample_rate
    return scipy.fft.ifft(transform[:length] * np.float32(np.sqrt(2 * length / samples)), length)


def peak_powers(series: np.ndarray, filters: Filters) -> np.ndarray:
    """Float32 ``(templates, cells)``: the largest ``|z|^2`` in each cell of the circle."""
    powers = np.empty((len(filters.taps), -(-len(series) // CELL)), np.float32)
    is_short = 2 * (filters.spans[:, 1].max() - filters.spans[:, 0]) <= _BLOCKS[0]
    for length, is_taken in zip(_BLOCKS, (is_short, ~is_short), strict=True):
        if is_taken.any():
            _correlate_in_blocks(series, filters, np.flatnonzero(is_taken), length, powers)
    return powers


def _correlate_in_blocks(
    series: np.ndarray, filters: Filters, rows: np.ndarray, length: int, powers: np.ndarray
) -> None:
    """Fill some `rows` of the `powers`, by overlap and save. Each lane takes another block."""
    first = filters.spans[rows, 0].min()
    last = filters.spans[rows, 1].max()
    hop = (length - (last - first) + 1) // CELL * CELL
    packs = -(-len(series) // (hop * LANES))
    padded = np.resize(np.roll(series, MERGER - first), packs * LANES * hop + length)
    blocks = np.lib.stride_tricks.sliding_window_view(padded, length)[::hop][: packs * LANES]
    transforms = scipy.fft.fft(blocks, norm="forward").reshape(packs, LANES, length).mT
    packed = np.empty((packs, length), PACKED)
    packed["real"], packed["imag"] = transforms.real, transforms.imag

    plan = _plan(length, int(hop))
    # The plan takes its gains in its own order, and times -i.
    gains = (
        scipy.fft.fft(filters.taps[rows, first:last] * 1j, length).conj().take(plan.bins, axis=1)
    )
    peaks = np.empty((_TOGETHER, packs, hop // CELL, LANES), np.float32)
    for start in range(0, len(rows), _TOGETHER):
        some = slice(start, start + _TOGETHER)
        _find_peaks(filtered_series(packed, plan._replace(gains=gains[some])), peaks)
        in_order = peaks.mT.reshape(_TOGETHER, -1)
        powers[rows[some]] = in_order[: len(rows[some]), : powers.shape[1]]


@lru_cache(maxsize=16)
def _plan(length: int, kept: int) -> InversePlan:
    ones = np.ones(length, np.float32)
    return plan_inverse(
        BandFilter(np.arange(length), ones, ones.astype(np.complex64), length), kept
    )


@vectorised
def _find_peaks(z: np.ndarray, peaks: np.ndarray) -> None:
    """From `PACKED` ``(packs, templates, samples)`` to ``(templates, packs, cells, lanes)``."""
    for pack in range(len(z)):
        for template in range(z.shape[1]):
            samples = z[pack, template]
            found = peaks[template, pack]
            for cell in range(len(found)):
                peak = squared_modulus(load(samples, CELL * cell))
                for k in range(1, CELL):
                    peak = larger(peak, squared_modulus(load(samples, CELL * cell + k)))
                store(found, LANES * cell, peak)


def snr_windows(
    series: np.ndarray, filters: Filters, templates: np.ndarray, starts: np.ndarray, width: int
) -> np.ndarray:
    """``z`` of each of the `templates`, in `width` samples from its own of the `starts`.

    `width` is a multiple of `GRAIN`, and adds an axis. A negative template gives zeros.
    """
    around = np.pad(series, (MERGER, TAPS - MERGER + width), "wrap")
    parts = np.array([around.real, around.imag])
    z = np.zeros((*templates.shape, width), np.complex64)
    _fill_windows(
        parts, filters, templates.ravel(), starts.ravel() % len(series), z.reshape(-1, width)
    )
    return z


@vectorised
def _fill_windows(
    parts: np.ndarray, filters: Filters, templates: np.ndarray, starts: np.ndarray, z: np.ndarray
) -> None:
    real, imag = parts[0], parts[1]
    for window in range(len(z)):
        template = templates[window]
        if template < 0:
            continue
        taps = filters.taps[template]
        first, last = filters.spans[template, 0], filters.spans[template, 1]
        for k in range(0, z.shape[1], GRAIN):
            early = late = complex_zeros()
            for j in range(first, last):
                i = starts[window] + k + j
                tap = taps[j].conjugate()
                early += complex_from(load(real, i), load(imag, i)) * tap
                late += complex_from(load(real, i + LANES), load(imag, i + LANES)) * tap
            store(z[window], k, early)
            store(z[window], k + LANES, late)
