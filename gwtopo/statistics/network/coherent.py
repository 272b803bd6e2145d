"""The Bayes factor of a signal in several detectors against Gaussian noise.

Correlating a waveform with each detector's whitened data gives a complex series ``z_d(t)``, with
``E|z|^2 = 2`` in noise. A source gives delays ``tau_d`` and a unit vector ``a``, and with them the
coherent SNR ``x = |sum_d conj(a_d) z_d(t + tau_d)|``. The Bayes factor is the mean of ``f(x)`` (see
`loudness`) over the waveforms, the times and the sources (see `sky`). `sampling` says which of
these many terms are evaluated.
"""

import math
from typing import NamedTuple

import numpy as np

from gwtopo.common.compiled import inline, inline_allocating, kernel, largest, unsigned, vectorised
from gwtopo.common.compiled.arrays import unset_array, zeroed_array
from gwtopo.common.compiled.lanes import (
    LANES,
    Complex,
    add_product,
    complex_from,
    complex_zeros,
    last_lane,
    load,
    look_up,
    running_sum,
    spread,
    squared_modulus,
    store,
)
from gwtopo.common.compiled.primitives import prefetch
from gwtopo.statistics.network.loudness import log_likelihood
from gwtopo.statistics.network.sampling import Choices, choose
from gwtopo.statistics.network.sequences import even_points
from gwtopo.statistics.network.sky import GROUP, SkyPrior

#: ``f`` is tabulated over this span of ``x^2`` below the largest term. The rest are negligible.
SPAN = 64.0
ENTRIES = 1024
_STEP = SPAN / (ENTRIES - 2)

_LOOK_AHEAD = 4  # choices
_FLOATS_PER_LINE = 16  # of the cache


class Evidence(NamedTuple):
    """The Bayes factor, and the posterior means that come with it."""

    log_bayes: float
    waveforms: np.ndarray  #: the probability of each
    arrival: np.ndarray  #: (detectors,): in samples of the series
    snr: np.ndarray  #: (detectors,): the modulus of each series at the arrival


class CoherentSum(NamedTuple):
    """Tables that turn the SNR series of one event into its `evidence`."""

    sky: SkyPrior
    table: np.ndarray  #: from `log_likelihood_table`
    points: np.ndarray  #: (choices, detectors): see `choose`
    from_zero: tuple[float, np.ndarray]  #: from `_tabulate`; it serves all but loud events


def plan_sum(sky: SkyPrior, table: np.ndarray, choices: int) -> CoherentSum:
    """For so many `choices` of waveform, time and delays, each with one group of sources."""
    points = even_points(choices, len(sky.reaches)).astype(np.float32)
    return CoherentSum(sky, table, points, _tabulate(0.0, table))


@kernel
def evidence(series: np.ndarray, prior: np.ndarray, plan: CoherentSum) -> Evidence:
    """The evidence in contiguous, complex64 ``(detectors, waveforms, samples)`` `series`.

    `prior` has the probability of each waveform. The signal reaches the first detector at any
    sample but the sky prior's `reach` at each end, with equal chances.
    """
    sky, table, points, from_zero = plan
    choices = choose(series, prior, sky, points)
    power = unset_array((len(points), GROUP), np.float32)
    _coherent_power(series, sky.directions, points, choices, power)

    bottom = max(float(largest(power)) - SPAN, 0.0)
    log_top, ratio = _tabulate(bottom, table) if bottom else from_zero
    waveforms = zeroed_array(len(prior), np.float64)
    moments = zeroed_array((2, len(series)), np.float64)
    total = _add_up(series, choices, power, bottom, ratio, waveforms, moments)
    for sums in (waveforms, moments[0], moments[1]):
        for i in range(len(sums)):
            sums[i] /= total
    return Evidence(log_top + math.log(total / GROUP), waveforms, moments[0], moments[1])


@inline_allocating
def _tabulate(bottom: float, table: np.ndarray) -> tuple[float, np.ndarray]:
    """``log f`` at the top of the span from `bottom`, and ``f`` in each step, over that."""
    log_top = log_likelihood(bottom + (ENTRIES - 0.5) * _STEP, table)
    ratio = unset_array(ENTRIES, np.float32)
    for i in range(ENTRIES):
        ratio[i] = math.exp(log_likelihood(bottom + (i + 0.5) * _STEP, table) - log_top)
    return log_top, ratio


@vectorised
def _coherent_power(
    series: np.ndarray,
    directions: np.ndarray,
    points: np.ndarray,
    choices: Choices,
    power: np.ndarray,
) -> None:
    """``x^2`` for each choice, and each source in one group of its cell."""
    groups = directions.shape[1]
    for choice in range(len(power)):
        # The sky prior is too large for the cache, and the choices leap about in it.
        later = min(choice + _LOOK_AHEAD, len(power) - 1)
        upcoming = directions[choices.cell[later], _group(points, later, groups)]
        for k in range(0, upcoming.size, _FLOATS_PER_LINE):
            prefetch(upcoming, k)
        waveform = choices.waveform[choice]
        sources = directions[choices.cell[choice], _group(points, choice, groups)]
        for k in range(0, GROUP, 2 * LANES):  # two vectors at a time, which share each `z`
            early = late = complex_zeros()
            for detector in range(len(series)):
                z = series[detector, waveform, choices.sample[choice, detector]]
                early = add_product(early, _conjugate(sources[detector], k), z)
                late = add_product(late, _conjugate(sources[detector], k + LANES), z)
            store(power[choice], k, squared_modulus(early))
            store(power[choice], k + LANES, squared_modulus(late))


@inline
def _conjugate(parts: np.ndarray, k: int) -> Complex:
    """Of a vector of sources from `k` on, whose real and imaginary `parts` are rows."""
    return complex_from(load(parts, k), load(parts, GROUP + k) * np.float32(-1))


@inline
def _group(points: np.ndarray, choice: int, groups: int) -> int:
    """Which of its cell's groups of sources is tried for a choice."""
    return unsigned(min(points[choice, 0] * groups, groups - 1))


@vectorised
def _add_up(
    series: np.ndarray,
    choices: Choices,
    power: np.ndarray,
    bottom: float,
    ratio: np.ndarray,
    waveforms: np.ndarray,
    moments: np.ndarray,
) -> float:
    """Add each choice's terms to its waveform, and to the `moments` of arrival and SNR.

    ``ratio[i]`` is ``f`` in the step of ``x^2`` that starts at ``bottom + i _STEP``. Returns the
    sum of all terms.
    """
    total = 0.0
    for choice in range(len(power)):
        terms = spread(np.float32(0))
        for k in range(0, GROUP, LANES):
            places = (load(power[choice], k) - np.float32(bottom)) * np.float32(1 / _STEP)
            terms += look_up(ratio, places)
        share = last_lane(running_sum(terms)) * choices.weight[choice]
        waveform = choices.waveform[choice]
        waveforms[waveform] += share
        total += share
        for detector in range(len(series)):
            sample = choices.sample[choice, detector]
            z = series[detector, waveform, sample]
            moments[0, detector] += share * sample
            moments[1, detector] += share * np.sqrt(z.real * z.real + z.imag * z.imag)
    return total
