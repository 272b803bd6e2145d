"""Continue noise past the ends of an event, by linear prediction.

A reflection breaks the phase of every spectral line, and of the seismic wall. Whitening turns that
break into a transient. The expected continuation has no break, so the whole band can be used.
"""

import numpy as np
import scipy.fft

from gwtopo.spectral.spectrum import Spectrum

#: These shares of the peak power are added to a spectrum in turn, until rounding no longer makes
#: its filter unstable.
_FLOORS = (1e-12, 1e-10, 1e-8, 1e-6)


def error_filters(spectrum: Spectrum, sample_rate: float, order: int) -> np.ndarray:
    """``(detectors, order + 1)``: the filters that leave of each sample what is unpredictable.

    They solve the Yule-Walker equations of noise that has `spectrum`.
    """
    bins = 4 * max(len(spectrum.frequency), order)
    asd = spectrum.at(np.linspace(0, sample_rate / 2, bins + 1))
    covariances = scipy.fft.irfft((asd / asd.max(axis=1, keepdims=True)) ** 2)
    return np.array([_stable_filter(lags[: order + 1]) for lags in covariances])


def _stable_filter(covariance: np.ndarray) -> np.ndarray:
    from scipy.linalg import solve_toeplitz  # slow to import, and seldom needed

    for floor in _FLOORS:
        column = np.r_[covariance[0] + floor, covariance[1:-1]]
        taps = np.r_[1, -solve_toeplitz(column, covariance[1:])]
        # It is stable if it has minimum phase, which then does not wind around the origin.
        phase = np.unwrap(np.angle(scipy.fft.rfft(taps, 256 * len(column))))
        if abs(phase[-1]) < np.pi / 2:
            break
    return taps


class Predictor:
    """Continues series of at most `samples`. They should be longer than its filter."""

    def __init__(self, error_filter: np.ndarray, samples: int) -> None:
        from scipy.signal import lfilter, unit_impulse  # slow to import, and seldom needed

        self.order = len(error_filter) - 1
        self._filter = error_filter
        self._impulse_response = lfilter([1.0], error_filter, unit_impulse(samples // 2))

    def padded(self, x: np.ndarray) -> np.ndarray:
        """`x` between two predictions of half its length. Noise is the same backwards in time."""
        return np.r_[self._after(x[::-1])[::-1], x, self._after(x)]

    def _after(self, x: np.ndarray) -> np.ndarray:
        """Zeros after `x` would leave errors of prediction. These samples cancel them."""
        from scipy.signal import fftconvolve

        recent = x[1 - len(self._filter) :]
        errors = np.convolve(recent, self._filter)[len(recent) :]
        return -fftconvolve(errors, self._impulse_response)[: len(x) // 2]
