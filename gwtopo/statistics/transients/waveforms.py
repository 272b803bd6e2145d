"""A volume's waveform: the sum of its cells' windows, each times its value of the STFT."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from gwtopo.common.compiled import kernel
from gwtopo.common.compiled.arrays import zeroed_array
from gwtopo.statistics.transients.views import (
    CELL_STRIDE,
    SAMPLE_STRIDE,
    ViewTables,
    dechirping_filter,
)


class Waveform(NamedTuple):
    """A complex waveform in a view's own time, at every `SAMPLE_STRIDE`-th sample."""

    first: int  #: the sample of the series at which it starts
    unit: np.ndarray  #: of unit norm; or zero, if there is nothing of it
    norm: float  #: what it was divided by

    def overlap(self, series: np.ndarray) -> complex:
        """The inner product with a periodic complex `series`."""
        samples = self.first + SAMPLE_STRIDE * np.arange(len(self.unit))
        return complex(np.vdot(self.unit, series.take(samples, mode="wrap")))

    def as_strain(
        self, tables: ViewTables, first: int, length: int, gain: np.ndarray | float = 1.0
    ) -> np.ndarray:
        """The analytic signal in true time, for an even `length` of samples from sample `first`.

        Its real part is the whitened strain that has an `overlap` of 1. The span is periodic.
        `gain` is for each frequency of the span, below the Nyquist frequency.
        """
        bins = length // SAMPLE_STRIDE
        transform = 2 * np.sqrt(2) * gain * scipy.fft.fft(self.unit, bins)
        transform *= np.exp(-2j * np.pi * np.arange(bins) * (self.first - first) / length)
        transform /= dechirping_filter(tables.view.chirp_mass, length, tables.rate)[:bins]
        return scipy.fft.ifft(transform, length)


def synthesise(tables: ViewTables, cells: np.ndarray, amplitudes: np.ndarray) -> Waveform:
    """The waveform whose STFT has the `amplitudes` in ``(n, 2)`` `cells`, up to a factor."""
    rows = cells[:, 0]
    first, samples = _overlap_add(
        cells,
        amplitudes * tables.unshift[rows],
        tables.times,
        tables.frequencies,
        tables.carriers,
        tables.rate / SAMPLE_STRIDE,
        tables.grid.width,
    )
    norm = float(np.sqrt(np.vdot(samples, samples).real))
    return Waveform(SAMPLE_STRIDE * first, samples / np.float32(norm or 1), norm)


@kernel
def _overlap_add(
    cells: np.ndarray,
    amplitudes: np.ndarray,
    times: np.ndarray,
    frequencies: np.ndarray,
    carriers: np.ndarray,
    rate: float,
    width: float,
) -> tuple[int, np.ndarray]:
    """The first sample at `rate`, and the samples. Each row is summed, and then windowed."""
    taps = carriers.shape[1]
    earliest = cells[:, 0].min()
    latest = cells[:, 0].max()
    frames = zeroed_array(((latest - earliest) // CELL_STRIDE + 1, taps), np.complex64)
    for k in range(len(cells)):
        time = times[cells[k, 0]]
        # A frame is centred on the nearest sample, where the carrier has turned a little.
        angle = 2 * np.pi * frequencies[cells[k, 1]] * (round(time * rate) / rate - time)
        amplitude = np.complex64(amplitudes[k] * complex(np.cos(angle), np.sin(angle)))
        frame = frames[(cells[k, 0] - earliest) // CELL_STRIDE]
        carrier = carriers[cells[k, 1]]
        for tap in range(taps):
            frame[tap] += amplitude * carrier[tap]

    first = round(times[earliest] * rate) - taps // 2
    samples = zeroed_array(round(times[latest] * rate) - taps // 2 + taps - first, np.complex64)
    for number in range(len(frames)):
        time = times[earliest + number * CELL_STRIDE]
        start = round(time * rate) - taps // 2
        for tap in range(taps):
            window = np.exp(-np.pi * (((start + tap) / rate - time) / width) ** 2)
            samples[start - first + tap] += frames[number, tap] * window
    return first, samples
