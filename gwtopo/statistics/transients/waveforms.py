"""A volume's waveform: the sum of its cells' windows, each times its value of the STFT."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from gwtopo.common.compiled import inline, kernel, unsigned64, vectorised
from gwtopo.common.compiled.arrays import unset_array, zeroed_array
from gwtopo.common.compiled.elementary import exp32
from gwtopo.common.compiled.lanes import (
    LANES,
    add_product,
    complex_from,
    complex_zeros,
    load,
    store,
)
from gwtopo.common.compiled.primitives import flat_view
from gwtopo.statistics.transients.views import (
    CELL_STRIDE,
    SAMPLE_STRIDE,
    Atoms,
    ViewTables,
    dechirping_filter,
)

#: Waveforms are brought back to the strain in spans of a few lengths, again and again.
_filter_of_a_span = lru_cache(maxsize=128)(dechirping_filter)


class Waveform(NamedTuple):
    """A complex waveform in a view's own time, at every `SAMPLE_STRIDE`-th sample."""

    first: int  #: the sample of the series at which it starts
    unit: np.ndarray  #: of unit norm; or zero, if there is nothing of it
    norm: float  #: what it was divided by

    def bandwidth(self, tables: ViewTables) -> float:
        """The hertz that its energy fills, if it were spread evenly at its mean density."""
        bins = scipy.fft.next_fast_len(2 * len(self.unit))
        power = np.abs(scipy.fft.fft(self.unit, bins)).astype(np.float64) ** 2
        return float(power.sum() ** 2 / (power @ power) * tables.atoms.rate / bins)

    def as_strain(
        self, tables: ViewTables, first: int, length: int, gain: np.ndarray | float = 1.0
    ) -> np.ndarray:
        """The analytic signal in true time, for an even `length` of samples from sample `first`.

        Its real part is the whitened strain that has an `overlap` of 1. The span is periodic.
        `gain` is for each frequency of the span, below the Nyquist frequency.
        """
        bins = length // SAMPLE_STRIDE
        whole_steps, samples = divmod(self.first - first, SAMPLE_STRIDE)
        placed = np.zeros(bins, np.complex64)
        placed[: len(self.unit)] = self.unit[:bins]
        transform = scipy.fft.fft(np.roll(placed, whole_steps))
        transform *= 2 * np.sqrt(2) * gain
        if samples:
            angle = np.arange(bins, dtype=np.float32) * np.float32(2 * np.pi * samples / length)
            transform *= np.cos(angle) - 1j * np.sin(angle)
        if tables.view.chirp_mass:
            transform *= _filter_of_a_span(tables.view.chirp_mass, length, tables.rate)[
                :bins
            ].conj()
        return scipy.fft.ifft(transform, length)


class Packet(NamedTuple):
    """A waveform whose spectrum, before whitening, is ``exp(-pi (width (f - centre))^2)``."""

    time: float  #: seconds from the start of the series, in its view's own time
    width: float  #: seconds
    centre: float  #: hertz
    sweep: float  #: the logarithm of its chirp mass over its view's; 0 in a plain view
    loudness: float  #: on the same scale as a volume's


@kernel
def normalised(first: int, samples: np.ndarray) -> Waveform:
    """The complex64 `samples` are left as they are."""
    unit = unset_array(len(samples), np.complex64)
    for k in range(len(samples)):
        unit[k] = samples[k]
    return Waveform(first, unit, _normalise(unit))


@kernel
def fill_overlaps(unit: np.ndarray, series: np.ndarray, first: int, out: np.ndarray) -> None:
    """The inner products of a waveform with a periodic `series`, from each sample after `first`."""
    count = len(out)
    overlaps = unset_array(count + LANES, np.complex64)
    real = unset_array(SAMPLE_STRIDE * len(unit) + len(overlaps), np.float32)
    imag = unset_array(len(real), np.float32)
    place = first % len(series)
    for k in range(len(real)):
        value = series[unsigned64(place)]
        real[k], imag[k] = value.real, value.imag
        place = place + 1 if place + 1 < len(series) else 0
    for delay in range(0, count, LANES):
        total = complex_zeros()
        for k in range(len(unit)):
            sample = delay + SAMPLE_STRIDE * k
            seen = complex_from(load(real, sample), load(imag, sample))
            total = add_product(total, seen, unit[k].conjugate())
        store(overlaps, delay, total)
    for delay in range(count):
        out[delay] = overlaps[delay]


@kernel
def synthesise(atoms: Atoms, values: np.ndarray, cells: np.ndarray, tilt: np.ndarray) -> Waveform:
    """The waveform whose STFT has the `values` in ``(n, 2)`` `cells`, up to a factor.

    `tilt` has a further factor for each column. Each row is summed, and then windowed.
    """
    taps = atoms.carriers.shape[1]
    earliest = latest = cells[0, 0]
    for k in range(len(cells)):
        earliest, latest = min(earliest, cells[k, 0]), max(latest, cells[k, 0])
    frames = zeroed_array(((latest - earliest) // CELL_STRIDE + 1, taps), np.complex64)
    for k in range(len(cells)):
        row, column = cells[k, 0], cells[k, 1]
        # A frame is centred on the nearest sample, where the carrier has turned a little.
        angle = 2 * np.pi * atoms.frequencies[column] * _nearest_sample(atoms, row)[1] / atoms.rate
        factor = atoms.unshift[row] * tilt[column] * complex(np.cos(angle), np.sin(angle))
        frame = frames[(row - earliest) // CELL_STRIDE]
        _add_multiple(frame, np.complex64(values[row, column] * factor), atoms.carriers[column])

    first = _nearest_sample(atoms, earliest)[0]
    samples = zeroed_array(_nearest_sample(atoms, latest)[0] - first + taps, np.complex64)
    for number in range(len(frames)):
        centre, offset = _nearest_sample(atoms, earliest + number * CELL_STRIDE)
        start = np.float32(offset - taps // 2)
        _add_windowed(samples[centre - first :], frames[number], start, atoms.width * atoms.rate)
    return Waveform(SAMPLE_STRIDE * (first - taps // 2), samples, _normalise(samples))


@inline
def _nearest_sample(atoms: Atoms, row: int) -> tuple[int, float]:
    """At a waveform's rate, and how many samples it lies after the row's time."""
    exact = atoms.times[row] * atoms.rate
    return round(exact), round(exact) - exact


@vectorised
def _add_multiple(total: np.ndarray, factor: np.complex64, values: np.ndarray) -> None:
    for k in range(len(total)):
        total[k] += factor * values[k]


@vectorised
def _add_windowed(total: np.ndarray, frame: np.ndarray, start: np.float32, width: float) -> None:
    """The `frame` begins so many samples from the centre of a window of so many samples."""
    curvature = np.float32(-np.pi / width**2)
    for k in range(len(frame)):
        lag = start + np.float32(np.int32(k))
        window = exp32(curvature * lag * lag)
        total[k] += complex(frame[k].real * window, frame[k].imag * window)


@inline
def _normalise(samples: np.ndarray) -> float:
    """Returns the norm that they had. Zeros stay as they are."""
    parts = flat_view(samples, np.float32)
    energy = 0.0
    for k in range(len(parts)):
        energy += np.float64(parts[k]) * parts[k]
    norm = np.sqrt(energy)
    for k in range(len(parts) if norm else 0):
        parts[k] /= np.float32(norm)
    return float(norm)
