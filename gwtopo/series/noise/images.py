"""The mirror images of its own spectrum that upsampling leaves in a real series.

Linear interpolation and the repetition of samples remove little of them. Whitened, they have the
right level, but they repeat every fluctuation of the noise below, which no null does.
"""

import numpy as np
import scipy.fft

#: The chance that noise without images is taken to have them.
_ACCIDENT = 1e-4


def find_mirror(x: np.ndarray, lowest: float, highest: float) -> float | None:
    """The Nyquist frequency that `x` had before it was upsampled, if it lies in the given range.

    Frequencies are in cycles per sample. Two that lie equally far on either side of the mirror
    have phases of a constant sum, so the square of the analytic signal has a line at twice the
    mirror. Only phases are used, which keeps a tone from making such a line.
    """
    phases = np.exp(1j * np.angle(scipy.fft.rfft(x)))
    square = scipy.fft.ifft(phases, len(x)) ** 2  # of the positive frequencies alone
    size = 2 * scipy.fft.next_fast_len(len(x))  # finely enough for a line between two bins
    power = np.abs(scipy.fft.fft(square, size)) ** 2
    mirrors = np.arange(size) / size / 2
    tried = np.flatnonzero((lowest <= mirrors) & (mirrors <= highest))
    if not len(tried):
        return None
    best = tried[power[tried].argmax()]
    mean = np.median(power[tried]) / np.log(2)  # as for exponential power
    # Some mirrors have up to twice as many pairs of frequencies as the median one.
    return float(mirrors[best]) if power[best] > 2 * np.log(len(tried) / _ACCIDENT) * mean else None
