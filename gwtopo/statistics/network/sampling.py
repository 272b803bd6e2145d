"""Choose where to evaluate the coherent sum: which waveforms, times and delays.

Nearly all of the sum lies where each detector's own SNR is high. So every detector's series gives
a *promise*, a cheap stand-in for its likelihood ratio, and places are chosen in proportion to the
product of the promises. Each choice carries the weight that undoes this preference, so the promises
affect only the sum's precision. Nothing is random: choices follow an even sequence.
"""

from typing import NamedTuple

import numpy as np

from gwtopo.common.compiled import kernel, unsigned, vectorised
from gwtopo.common.compiled.arrays import unset_array, zeroed_array
from gwtopo.common.compiled.lanes import LANES, count_below, load, running_sum, spread, store
from gwtopo.common.compiled.primitives import flat_view
from gwtopo.statistics.network.sky import SkyPrior

#: A promise is ``(1 + |z|^2 / 64)^32``, which is nearly ``exp(|z|^2 / 2)`` but far cheaper.
SQUARINGS = 5
_SLOPE = 0.5 / 2**SQUARINGS

#: The bracket stays below this, so that a promise fits in single precision. A loud signal's
#: promises are thus flatter than its likelihood, which spreads the choices over its whole peak.
LARGEST_BRACKET = 8.0


class Choices(NamedTuple):
    waveform: np.ndarray  #: (choices,)
    sample: np.ndarray  #: (choices, detectors): where each detector's series is read
    cell: np.ndarray  #: (choices,): of the sky prior
    weight: np.ndarray  #: (choices,): the prior probability that each stands for


@kernel
def choose(series: np.ndarray, prior: np.ndarray, sky: SkyPrior, points: np.ndarray) -> Choices:
    """One choice for each of the ``(choices, detectors)`` `points` in the unit cube.

    `series` is complex64 ``(detectors, waveforms, samples)``, and `prior` has the probability of
    each waveform.
    """
    detectors, waveforms, samples = series.shape
    padded = unset_array(series.size + LANES, np.float32)  # the last vector may reach past the end
    store(padded, series.size, spread(np.float32(0)))
    promise = padded[: series.size].reshape(series.shape)
    for detector in range(detectors):
        _promise(
            flat_view(series[detector], np.complex64), flat_view(promise[detector], np.float32)
        )
    outlook = unset_array((waveforms, samples - 2 * sky.reach), np.float64)
    total = _outlook(promise, prior, sky, outlook)
    count = len(points)
    choices = Choices(
        unset_array(count, np.uint32),
        unset_array((count, detectors), np.uint32),
        unset_array(count, np.uint32),
        unset_array(count, np.float64),
    )
    _choose_times(outlook, total, prior, sky.reach, choices)
    _choose_delays(promise, sky, points, choices)
    return choices


@vectorised
def _promise(z: np.ndarray, promise: np.ndarray) -> None:
    peak = _fill_promises(z, np.float32(_SLOPE), promise)
    if _SLOPE * peak > LARGEST_BRACKET - 1:
        _fill_promises(z, np.float32((LARGEST_BRACKET - 1) / peak), promise)


@vectorised
def _fill_promises(z: np.ndarray, slope: np.float32, promise: np.ndarray) -> np.float32:
    """With the bracket ``1 + slope |z|^2``. Returns the largest ``|z|^2``, as `largest` would."""
    peak = np.int32(0)
    for k in range(len(promise)):
        power = z[k].real * z[k].real + z[k].imag * z[k].imag
        peak = max(peak, np.float32(power).view(np.int32))
        value = np.float32(1) + slope * power
        for _ in range(SQUARINGS):
            value *= value
        promise[k] = value
    return np.int32(peak).view(np.float32)


@kernel
def _outlook(promise: np.ndarray, prior: np.ndarray, sky: SkyPrior, outlook: np.ndarray) -> float:
    """The promise of each waveform and time: the product of every detector's, at any delay.

    Returns their sum.
    """
    detectors, waveforms, samples = promise.shape
    work = unset_array((2, samples + 2 * LANES), np.float32)
    by_time = zeroed_array(outlook.shape[1], np.float64)
    for waveform in range(waveforms):
        row = outlook[waveform]
        for time in range(len(row)):
            row[time] = prior[waveform]
        for detector in range(detectors):
            reach = sky.reaches[detector]
            _scale_by_sums(
                row, promise[detector, waveform, sky.reach - reach :], 2 * reach + 1, work
            )
        for time in range(len(row)):
            by_time[time] += row[time]
    total = 0.0
    for time in range(len(by_time)):
        total += by_time[time]
    return total


@vectorised
def _scale_by_sums(row: np.ndarray, values: np.ndarray, width: int, work: np.ndarray) -> None:
    """Multiply by sums of `width` values, reached by doubling. A few in the middle count twice."""
    covered = 1
    turn = 0
    while covered < width:
        step = min(covered, width - covered)
        covered += step
        doubled = work[turn % 2]
        for k in range(0, len(row) + width - covered, LANES):
            store(doubled, k, load(values, k) + load(values, k + step))
        values = doubled
        turn += 1
    for time in range(len(row)):
        row[time] *= values[time]


def window_counts(width: int) -> np.ndarray:
    """How often `_scale_by_sums` counts each of `width` values."""
    counts = np.ones(1)
    while len(counts) < width:
        step = min(len(counts), width - len(counts))
        counts = np.pad(counts, (0, step)) + np.pad(counts, (step, 0))
    return counts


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
    """Walk down the tree of delays. A branch is taken in proportion to its chance and promise.

    `choices.cell` holds each choice's node on the way. Each step is a loop of its own over all the
    choices, which lets the processor work on many of them at once.
    """
    nodes = choices.cell
    running = unset_array((len(points), sky.chance.shape[1]), np.float32)
    branches = unset_array(len(points), np.uint32)
    for choice in range(len(points)):
        nodes[choice] = 0
    for detector in range(1, len(promise)):
        reach = sky.reaches[detector]
        _sum_branches(promise[detector], sky.chance, reach, choices, running)
        _pick_branches(running, 2 * reach, points[:, detector], branches)
        for choice in range(len(points)):
            node = sky.child[nodes[choice], branches[choice]]
            sample = unsigned(choices.sample[choice, 0] - sky.reach + sky.delay[node])
            nodes[choice] = node
            choices.sample[choice, detector] = sample
            total = running[choice, unsigned(2 * reach)]
            choices.weight[choice] *= total / promise[detector, choices.waveform[choice], sample]
    for choice in range(len(points)):
        nodes[choice] -= len(sky.chance)  # the cells come after all other nodes


@vectorised
def _sum_branches(
    promise: np.ndarray, chance: np.ndarray, reach: int, choices: Choices, running: np.ndarray
) -> None:
    """For each choice, the running sum of chance times promise over one detector's delays."""
    width = running.shape[1]
    for k in range(0, 2 * reach + 1, LANES):
        for choice in range(len(running)):
            earliest = (
                choices.waveform[choice] * promise.shape[1] + choices.sample[choice, 0] - reach
            )
            terms = load(chance, choices.cell[choice] * width + k) * load(promise, earliest + k)
            before = running[choice, unsigned(k - 1)] if k else np.float32(0)
            store(running, choice * width + k, running_sum(terms) + before)


@vectorised
def _pick_branches(
    running: np.ndarray, last: int, points: np.ndarray, branches: np.ndarray
) -> None:
    """Where each running sum passes the share `points` of its total, which it has at `last`."""
    for choice in range(len(running)):
        mark = running[choice, unsigned(last)] * points[choice]
        passed = 0
        for vector in range(last // LANES + 1):
            passed += count_below(load(running[choice], LANES * vector), mark)
        branches[choice] = min(passed, last)
