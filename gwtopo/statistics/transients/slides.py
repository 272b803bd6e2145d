"""Time slides around a periodic series, and a waveform's correlation in all of them at once."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from gwtopo.common.compiled import kernel, unsigned, vectorised
from gwtopo.common.compiled.arrays import unset_array, zeroed_array
from gwtopo.statistics.transients.views import SAMPLE_STRIDE
from gwtopo.statistics.transients.waveforms import Waveform, fill_overlaps

#: A step is a whole number of this many samples.
_GRAIN = 8


@dataclass(frozen=True)
class Slides:
    """The series is `steps` steps long. In slide ``s``, detector ``d`` is read ``d s`` steps later.

    Slide 0 is *zero lag*: the data as they were taken.
    """

    steps: int
    step: int  #: samples
    used: tuple[int, ...] = (0,)  #: zero lag, then slides in which no two detectors stay together

    @classmethod
    def plan(cls, samples: int, wanted: int, detectors: int, shortest: int) -> "Slides":
        """Up to `wanted` slides for at least so many `samples`, at least `shortest` apart."""
        most = max(1, samples // shortest) if detectors > 1 else 1
        spare = detectors**2 if wanted else 0  # for those that cannot be used
        steps = scipy.fft.next_fast_len(min(1 + wanted + spare, most))
        step = _GRAIN * scipy.fft.next_fast_len(math.ceil(samples / steps / _GRAIN))
        apart = [s for s in range(1, steps) if all(d * s % steps for d in range(1, detectors))]
        # The slides next to zero lag are the first to be left out.
        first = max(0, (len(apart) - wanted) // 2)
        return cls(steps, step, (0, *apart[first : first + wanted]))

    @property
    def length(self) -> int:
        """In samples."""
        return self.steps * self.step

    def moves(self, own: int, other: int) -> np.ndarray:
        """In each used slide, the steps by which `other` is read later than `own`."""
        return (other - own) * np.array(self.used) % self.steps

    def lay_out(self, series: np.ndarray) -> np.ndarray:
        """``(detectors, real and imaginary part, sample within a step, step)``, for two turns.

        What all the slides need of one sample is then adjacent in memory. Zero lag alone needs none
        of it.
        """
        table = np.empty((len(series), 2, self.step * (self.steps > 1), 2, self.steps), np.float32)
        if table.size:
            by_step = series.view(np.float32).reshape(-1, self.steps, self.step, 2)
            table[...] = by_step.transpose(0, 3, 2, 1)[:, :, :, None]
        return table.reshape(*table.shape[:3], 2 * self.steps)


@kernel
def correlate(waveform: Waveform, series: np.ndarray, table: np.ndarray, reach: int) -> np.ndarray:
    """``(steps, delays)``: the overlap with a `series` that is read later by both.

    Its `table` is from `Slides.lay_out`, and the delays run to `reach` samples either way.
    """
    steps = table.shape[2] // 2
    delays = 2 * reach + 1
    z = unset_array((steps, delays), np.complex64)
    first = (waveform.first - reach) % len(series)
    if steps == 1:
        fill_overlaps(waveform.unit, series, first, z[0])
        return z
    parts = zeroed_array((2, delays, steps), np.float32)
    _correlate(waveform.unit, first, table, parts)
    for step in range(steps):
        for delay in range(delays):
            z[step, delay] = complex(parts[0, delay, step], parts[1, delay, step])
    return z


@vectorised
def _correlate(waveform: np.ndarray, first: int, table: np.ndarray, parts: np.ndarray) -> None:
    step = table.shape[1]
    steps = parts.shape[2]
    for delay in range(parts.shape[1]):
        real = parts[0, delay]
        imag = parts[1, delay]
        row = (first + delay) % step
        column = (first + delay) // step % steps
        for sample in waveform:
            x = table[0, unsigned(row), column:]
            y = table[1, unsigned(row), column:]
            for s in range(steps):
                real[s] += sample.real * x[s] + sample.imag * y[s]
                imag[s] += sample.real * y[s] - sample.imag * x[s]
            row += SAMPLE_STRIDE
            if row >= step:
                row -= step
                column = (column + 1) % steps
