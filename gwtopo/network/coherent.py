"""The Bayes factor of a signal in several detectors against Gaussian noise.

Correlating a waveform with each detector's whitened data gives a complex series ``z_d(t)``, with
``E|z|^2 = 2`` in noise. A source gives delays ``tau_d`` and a unit vector ``a``, and with them the
coherent SNR ``x = |sum_d conj(a_d) z_d(t + tau_d)|``. The Bayes factor is the mean of ``f(x)`` (see
`loudness`) over the waveforms, the times and the sources (see `sky`). `sampling` says which of
these many terms are evaluated.
"""

from dataclasses import dataclass

import numpy as np

from gwtopo.common.compiled import kernel, unsigned, vectorised
from gwtopo.network.loudness import log_likelihood
from gwtopo.network.sampling import Choices, choose
from gwtopo.network.sequences import even_points
from gwtopo.network.sky import GROUP, SkyPrior

#: ``f`` is tabulated over this span of ``x^2`` below the largest term. The rest are negligible.
_SPAN = 64.0
_ENTRIES = 1024


@dataclass(frozen=True, eq=False)
class Evidence:
    """The Bayes factor, and the posterior means that come with it."""

    log_bayes: float
    waveforms: np.ndarray  #: the probability of each
    arrival: np.ndarray  #: (detectors,): in samples of the series
    snr: np.ndarray  #: (detectors,): the modulus of each series at the arrival


class CoherentSum:
    """Turns the SNR series of one event into `Evidence`.

    `table` is from `log_likelihood_table`. The sum is evaluated at so many `choices` of waveform,
    time and delays, each for one group of sources.
    """

    def __init__(self, sky: SkyPrior, table: np.ndarray, choices: int) -> None:
        self._sky = sky
        self._table = table
        self._points = even_points(choices, len(sky.reaches)).astype(np.float32)

    def __call__(self, series: np.ndarray, prior: np.ndarray) -> Evidence:
        """The evidence in complex64 ``(detectors, waveforms, samples)`` `series`.

        `prior` has the probability of each waveform. The signal reaches the first detector at any
        sample but the sky prior's `reach` at each end, with equal chances.
        """
        choices = choose(series, prior, self._sky, self._points)
        power = np.empty((len(self._points), GROUP), np.float32)
        _coherent_power(series, self._sky.directions, self._points, choices, power)

        bottom = max(float(power.max()) - _SPAN, 0.0)
        step = _SPAN / (_ENTRIES - 2)
        log_ratio = log_likelihood(bottom + (np.arange(_ENTRIES) + 0.5) * step, self._table)
        ratio = np.exp(log_ratio - log_ratio[-1]).astype(np.float32)
        waveforms = np.zeros(len(prior))
        moments = np.zeros((2, len(series)))
        _add_up(series, choices, power, bottom, step, ratio, waveforms, moments)
        total = waveforms.sum()
        arrival, snr = moments / total
        return Evidence(log_ratio[-1] + np.log(total / GROUP), waveforms / total, arrival, snr)


@kernel
def _coherent_power(
    series: np.ndarray,
    directions: np.ndarray,
    points: np.ndarray,
    choices: Choices,
    power: np.ndarray,
) -> None:
    """``x^2`` for each choice, and each source in one group of its cell."""
    _, groups, _, _, size = (
        directions.shape
    )  # were the size a constant, no loop would be vectorised
    real = np.empty(size, np.float32)
    imag = np.empty(size, np.float32)
    for choice in range(len(power)):
        waveform = choices.waveform[choice]
        group = unsigned(min(points[choice, 0] * groups, groups - 1))
        sources = directions[choices.cell[choice], group]
        for k in range(size):
            real[k] = 0
            imag[k] = 0
        for detector in range(len(series)):
            z = series[detector, waveform, choices.sample[choice, detector]]
            for k in range(size):
                a = sources[detector, 0, k]
                b = sources[detector, 1, k]
                real[k] += a * z.real + b * z.imag
                imag[k] += a * z.imag - b * z.real
        for k in range(size):
            power[choice, k] = real[k] * real[k] + imag[k] * imag[k]


@vectorised
def _add_up(
    series: np.ndarray,
    choices: Choices,
    power: np.ndarray,
    bottom: float,
    step: float,
    ratio: np.ndarray,
    waveforms: np.ndarray,
    moments: np.ndarray,
) -> None:
    """Add each choice's terms to its waveform, and to the `moments` of arrival and SNR.

    ``ratio[i]`` is ``f`` in the step of ``x^2`` that starts at ``bottom + i step``.
    """
    per_unit = 1 / step
    last = len(ratio) - 1.0
    for choice in range(len(power)):
        terms = np.float32(0)
        for k in range(GROUP):
            place = (power[choice, k] - bottom) * per_unit
            terms += ratio[unsigned(min(max(place, 0.0), last))]
        share = terms * choices.weight[choice]
        waveform = choices.waveform[choice]
        waveforms[waveform] += share
        for detector in range(len(series)):
            sample = choices.sample[choice, detector]
            z = series[detector, waveform, sample]
            moments[0, detector] += share * sample
            moments[1, detector] += share * np.sqrt(z.real * z.real + z.imag * z.imag)
