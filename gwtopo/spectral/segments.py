"""The long transforms of one unbroken segment of strain, all in double precision."""

from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from gwtopo.spectral.spectrum import row_medians
from gwtopo.spectral.tapers import rise

#: About so many samples are transformed at a time, for more would leave the cache. SciPy's FFT
#: takes several frames side by side, so their number is a multiple of the second.
_BLOCK = 2**16
_LANES = 4

#: A periodogram counts up to this many times the mean, which is found anew so many times.
CLIP = 4.0
CLIP_ROUNDS = 2


class SegmentPlan(NamedTuple):
    """How a segment is to be transformed."""

    seconds: int
    raw_rate: int  #: in hertz, of the strain as it was given
    rate: int  #: of the whitened strain
    fftlength: int  #: the seconds of each frame of its spectrum
    delay: float  #: the seconds by which its first sample is later than a whole second

    @property
    def frame(self) -> int:
        """The raw samples in a frame. Frames overlap by half."""
        return self.fftlength * self.raw_rate

    @property
    def frames(self) -> int:
        return (self.seconds - self.fftlength) * 2 // self.fftlength + 1

    @property
    def bins(self) -> int:
        """Of the spectrum, up to the new Nyquist frequency."""
        return self.fftlength * self.rate // 2 + 1

    @property
    def padded(self) -> int:
        """The seconds of the whole segment's transform."""
        return scipy.fft.next_fast_len(self.seconds, real=True)


@cache
def hann(length: int) -> np.ndarray:
    """The periodic window. It is shared, so do not write to it."""
    return np.hanning(length + 1)[:-1]


def frame_powers(x: np.ndarray, length: int, bins: int) -> np.ndarray:
    """``(frames, bins)``: the first `bins` of half-overlapping Hann frames of `length`."""
    frames = sliding_window_view(x, length)[:: length // 2]
    step = _LANES * max(_BLOCK // (_LANES * length), 1)
    powers = np.empty((len(frames), bins))
    for first in range(0, len(frames), step):
        transforms = scipy.fft.rfft(frames[first : first + step] * hann(length))[:, :bins]
        powers[first : first + step] = transforms.real**2 + transforms.imag**2
    return powers


def clipped_mean(powers: np.ndarray) -> np.ndarray:
    """Of some `frame_powers`. A loud frame counts only a few times as much as any other."""
    mean = row_medians(powers.T) / np.log(2)
    for _ in range(CLIP_ROUNDS):
        mean = np.minimum(powers, CLIP * mean).mean(axis=0) / -np.expm1(-CLIP)
    return mean


def tapered_transform(x: np.ndarray, rate: int, seconds: int, delay: float) -> np.ndarray:
    """Of `x`, padded to so many `seconds`. Its first and its last second are faded, in place."""
    ramp = rise(np.arange(rate), 0, rate - 1)
    x[:rate] *= ramp
    x[-rate:] *= ramp[::-1]
    transform = scipy.fft.rfft(x, seconds * rate)
    if delay:
        transform *= np.exp(-2j * np.pi * delay * np.arange(len(transform)) / seconds)
    return transform
