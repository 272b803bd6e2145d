"""Time slides around a periodic series, and a waveform's correlation in each of them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft

from gwtopo.common.compiled import fused, kernel
from gwtopo.common.compiled.arrays import unset_array
from gwtopo.common.compiled.lanes import LANES, complex_from, complex_zeros, load, spread, store
from gwtopo.common.compiled.primitives import flat_view
from gwtopo.statistics.transients.views import SAMPLE_STRIDE
from gwtopo.statistics.transients.waveforms import Waveform, fill_overlaps

#: A step is a whole number of this many samples.
_GRAIN = 8

#: So many delays are correlated at once. Their sums fill the processor's registers.
_DELAYS = 3 * LANES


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

    @cached_property
    def numbers(self) -> np.ndarray:
        """`used`, as an array."""
        return np.array(self.used)

    def moves(self, own: int, other: int) -> np.ndarray:
        """In each used slide, the steps by which `other` is read later than `own`."""
        return (other - own) * self.numbers % self.steps


@kernel
def correlate(waveform: Waveform, series: np.ndarray, later: np.ndarray, reach: int) -> np.ndarray:
    """``(shifts, delays)``: the overlap with a periodic `series` that is read later by both.

    The shifts are `later`, and the delays run to `reach` either way. All are in samples.
    """
    delays = 2 * reach + 1
    z = unset_array((len(later), delays), np.complex64)
    parts = flat_view(series, np.float32)
    sums = unset_array(2 * _DELAYS, np.complex64)
    read = SAMPLE_STRIDE * len(waveform.unit) + delays + _DELAYS
    for row in range(len(later)):
        first = (waveform.first - reach + later[row]) % len(series)
        if later[row] == 0 or first + read > len(series):  # zero lag is summed as it is in a run
            fill_overlaps(waveform.unit, series, first, z[row])
            continue
        for start in range(0, delays, _DELAYS):
            _sum_parts(waveform.unit, parts, 2 * (first + start), sums)
            for k in range(min(_DELAYS, delays - start)):
                of_real, of_imag = sums[2 * k], sums[2 * k + 1]
                z[row, start + k] = complex(
                    of_real.real - of_imag.imag, of_real.imag + of_imag.real
                )
    return z


@fused
def _sum_parts(unit: np.ndarray, parts: np.ndarray, first: int, sums: np.ndarray) -> None:
    """A waveform's overlaps with the real and the imaginary `parts` of a series, which alternate.

    They are left so, for to sort them would take as long as the products.
    """
    a = b = c = d = e = f = complex_zeros()
    for k in range(len(unit)):
        weight = complex_from(spread(unit[k].real), spread(-unit[k].imag))
        place = first + 2 * SAMPLE_STRIDE * k
        a += weight * load(parts, place)
        b += weight * load(parts, place + LANES)
        c += weight * load(parts, place + 2 * LANES)
        d += weight * load(parts, place + 3 * LANES)
        e += weight * load(parts, place + 4 * LANES)
        f += weight * load(parts, place + 5 * LANES)
    for number, total in enumerate((a, b, c, d, e, f)):
        store(sums, number * LANES, total)
