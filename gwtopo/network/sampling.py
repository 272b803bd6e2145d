"""Choose where to evaluate the coherent sum: which waveforms, times and delays.

Nearly all of the sum lies where each detector's own SNR is high. So every detector's series gives
a *promise*, a cheap stand-in for its likelihood ratio, and places are chosen in proportion to the
product of the promises. Each choice carries the weight that undoes this preference, so the promises
affect only the sum's precision. Nothing is random: choices follow an even sequence.
"""

from typing import NamedTuple

import numpy as np

from gwtopo.common.compiled import kernel, largest, unsigned, vectorised
from gwtopo.network.sky import SkyPrior

#: A promise is ``(1 + |z|^2 / 64)^32``, which is nearly ``exp(|z|^2 / 2)`` but far cheaper.
_SQUARINGS = 5

#: The bracket stays below this, so that a promise fits in single precision. A loud signal's
#: promises are thus flatter than its likelihood, which spreads the choices over its whole peak.
_LARGEST_BRACKET = 8.0


class Choices(NamedTuple):
    waveform: np.ndarray  #: (choices,)
    sample: np.ndarray  #: (choices, detectors): where each detector's series is read
    cell: np.ndarray  #: (choices,): of the sky prior
    weight: np.ndarray  #: (choices,): the prior probability that each stands for


def choose(series: np.ndarray, prior: np.ndarray, sky: SkyPrior, points: np.ndarray) -> Choices:
    """One choice for each of the ``(choices, detectors)`` `points` in the unit cube.

    `series` is complex64 ``(detectors, waveforms, samples)``, and `prior` has the probability of
    each waveform.
    """
    detectors, waveforms, samples = series.shape
    promise = np.empty(series.shape, np.float32)
    _promise(series.reshape(detectors, -1), promise.reshape(detectors, -1))
    outlook = np.empty((waveforms, samples - 2 * sky.reach))
    _outlook(promise, prior, sky, outlook)
    choices = Choices(
        waveform=np.empty(len(points), np.uint32),
        sample=np.empty(points.shape, np.uint32),
        cell=np.empty(len(points), np.uint32),
        weight=np.empty(len(points)),
    )
    _choose_times(outlook, outlook.sum(), prior, sky.reach, choices)
    _choose_delays(promise, sky, points, choices)
    return choices


@vectorised
def _promise(series: np.ndarray, promise: np.ndarray) -> None:
    for detector in range(len(series)):
        z = series[detector]
        row = promise[detector]
        for k in range(len(row)):
            row[k] = z[k].real * z[k].real + z[k].imag * z[k].imag
        slope = np.float32(min(0.5 / 2**_SQUARINGS, (_LARGEST_BRACKET - 1) / largest(row)))
        for k in range(len(row)):
            value = np.float32(1) + slope * row[k]
            for _ in range(_SQUARINGS):
                value *= value
            row[k] = value


@kernel
def _outlook(promise: np.ndarray, prior: np.ndarray, sky: SkyPrior, outlook: np.ndarray) -> None:
    """The promise of each waveform and time: the product of every detector's, at any delay."""
    detectors, waveforms, samples = promise.shape
    for waveform in range(waveforms):
        outlook[waveform] = prior[waveform]
    for detector in range(detectors):
        # The waveforms are laid end to end, to make the loops long. The seams are never read.
        reach = sky.reaches[detector]
        sums = _moving_sum(promise[detector].reshape(-1), 2 * reach + 1)
        for waveform in range(waveforms):
            row = outlook[waveform]
            factor = sums[waveform * samples + sky.reach - reach :]
            for time in range(len(row)):
                row[time] *= factor[time]


@kernel
def _moving_sum(values: np.ndarray, width: int) -> np.ndarray:
    """Sums over `width` values, which is reached by doubling. A few in the middle count twice."""
    covered = 1
    while covered < width:
        step = min(covered, width - covered)
        later = values[step:]
        sums = np.empty(len(later), np.float32)
        for k in range(len(sums)):
            sums[k] = values[k] + later[k]
        values = sums
        covered += step
    return values


@vectorised
def _choose_times(
    outlook: np.ndarray, total: float, prior: np.ndarray, reach: int, choices: Choices
) -> None:
    """Lay the outlooks end to end, and choose at equal steps along them."""
    waveforms, times = outlook.shape
    count = len(choices.weight)
    step = total / count
    chosen = 0
    passed = step / 2
    for waveform in range(waveforms):
        for time in range(times):
            passed += outlook[waveform, time]
            while chosen < count and passed >= (chosen + 1) * step:
                choices.waveform[chosen] = waveform
                choices.sample[chosen, 0] = time + reach
                choices.weight[chosen] = prior[waveform] / times * step / outlook[waveform, time]
                chosen += 1


@kernel
def _choose_delays(
    promise: np.ndarray, sky: SkyPrior, points: np.ndarray, choices: Choices
) -> None:
    """Walk down the tree of delays. A branch is taken in proportion to its chance and promise."""
    first_cell = len(sky.delay) - len(sky.directions)
    running = np.empty(2 * sky.reach + 1, np.float32)
    for choice in range(len(points)):
        waveform = choices.waveform[choice]
        earliest = unsigned(choices.sample[choice, 0] - sky.reach)
        node = unsigned(0)
        for detector in range(1, len(promise)):
            first = sky.first_child[node]
            branches = unsigned(sky.first_child[unsigned(node + 1)] - first)
            total = np.float32(0)
            for k in range(branches):
                child = unsigned(first + k)
                sample = unsigned(earliest + sky.delay[child])
                total += sky.chance[child] * promise[detector, waveform, sample]
                running[unsigned(k)] = total
            mark = points[choice, detector] * total
            passed = 0
            for k in range(branches - 1):
                passed += running[unsigned(k)] < mark
            node = unsigned(first + passed)
            sample = unsigned(earliest + sky.delay[node])
            choices.sample[choice, detector] = sample
            choices.weight[choice] *= total / promise[detector, waveform, sample]
        choices.cell[choice] = node - first_cell
