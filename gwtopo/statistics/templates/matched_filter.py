"""A baseline that knows the waveforms: a coherent matched filter for LIGO's two detectors."""

import numpy as np

from gwtopo.common.compiled import kernel
from gwtopo.common.compiled.arrays import zeroed_array
from gwtopo.spectral.views import longest_delay
from gwtopo.statistics.templates.series import SnrSeries

#: The detectors see nearly opposite signals, so their sum counts for less than their difference.
SUM_WEIGHT = 0.4

#: The factor on ``SNR^2 / 2`` that a Gaussian prior on the amplitude gives near threshold.
SHARPNESS = 0.8

_LEAST_EXPONENT = -60


class MatchedFilter:
    """The mean likelihood over templates and merger times, at the best delay for each.

    It reads the first two detectors of `series`.
    """

    def __init__(self, series: SnrSeries) -> None:
        self.series = series
        self.reach = min(longest_delay(series.rate), series.margin)  #: in samples, either way

    def measure(self, correlations: np.ndarray) -> np.ndarray:
        """The logarithm of that mean, for each event's correlations."""
        values = np.empty(len(correlations))
        unused = self.series.margin - self.reach
        for event, own in enumerate(correlations):
            pair = self.series(own[:2])[..., unused : own.shape[2] - unused]
            peaks = SHARPNESS * _coherent_power(pair.real.copy(), pair.imag.copy(), self.reach)
            ratios = np.exp(np.maximum(peaks - peaks.max(), _LEAST_EXPONENT))
            values[event] = peaks.max() + np.log(ratios.mean(axis=1) @ self.series.weights)
        return values


@kernel
def _coherent_power(real: np.ndarray, imag: np.ndarray, reach: int) -> np.ndarray:
    """Per template and time, the largest ``(|a - b|^2 + w |a + b|^2) / 4`` over the delays.

    ``a = x + iy`` and ``b = u + iv`` are the two detectors' SNR series, whose parts come as
    ``(2, templates, times)``, and ``w`` is `SUM_WEIGHT`. Delays run to `reach` samples either way.
    """
    peaks = zeroed_array((real.shape[1], real.shape[2] - 2 * reach), np.float32)
    own = np.float32((1 + SUM_WEIGHT) / 4)
    cross = np.float32((1 - SUM_WEIGHT) / 2)
    for template in range(len(peaks)):
        x = real[0, template, reach:]
        y = imag[0, template, reach:]
        best = peaks[template]
        for shift in range(2 * reach + 1):
            u = real[1, template, shift:]
            v = imag[1, template, shift:]
            for k in range(len(best)):
                both = x[k] * x[k] + y[k] * y[k] + u[k] * u[k] + v[k] * v[k]
                power = own * both - cross * (x[k] * u[k] + y[k] * v[k])
                best[k] = power if power > best[k] else best[k]
    return peaks
