"""The evidence that other detectors hold a waveform at any phase, and perhaps much fainter.

The sky's sources are elliptically polarised, and nearly all give two aligned detectors the same
amplitude. A linearly polarised wave is often much fainter in one of them, and an unpolarised one
gives each a somewhat different waveform. So here only the delay is the sky's. Given it, each other
detector's SNR ``z`` is complex normal about zero. That also describes a glitch of the seed's shape.
"""

import numpy as np

from gwtopo.common.compiled import fused, kernel, vectorised
from gwtopo.common.compiled.arrays import unset_array, zeroed_array
from gwtopo.common.compiled.elementary import exp32
from gwtopo.common.compiled.lanes import LANES, last_lane, load, running_sum, spread
from gwtopo.spectral.polynomials import abs_squared
from gwtopo.statistics.network.follow_up import SkyFrom

#: The mean energy along the waveform in another detector, over that in the seed's, if they are
#: equally sensitive. These are equally likely, and the last is the largest.
ENERGY_RATIOS = (0.04, 0.2, 1.0)

#: An exponent is kept within these. Only rounding can lift it above zero.
_LOWEST_EXPONENT = np.float32(-50)
_HIGHEST_EXPONENT = np.float32(0)


@kernel
def loose_evidence(
    z: np.ndarray, sky: SkyFrom, sensitivity: np.ndarray, energy: float
) -> tuple[np.ndarray, np.ndarray]:
    """The log Bayes factor of each trial, and the place of each other detector's best delay.

    `z` and `sensitivity` are as for `follow_up_evidence`. `energy` is the signal's along the
    waveform, in the detector that supplied it.
    """
    trials, others, delays = z.shape
    evidence = zeroed_array(trials, np.float64)
    best = unset_array((trials, others), np.int64)
    # These fill whole lanes. A delay that has no chance keeps a power of zero.
    power = zeroed_array(delays + -delays % LANES, np.float32)
    terms = unset_array(len(power), np.float32)
    for other in range(others):
        chances = delay_chances(sky, other, len(power))
        for trial in range(trials):
            loudest = int(sky.place[other, 0])
            for k in range(delays):
                power[k] = abs_squared(z[trial, other, k]) * (chances[k] > 0)
            for k in range(delays):
                if power[k] > power[loudest]:
                    loudest = k
            expected = energy * sensitivity[trial, other] ** 2
            evidence[trial] += _log_mean(power, power[loudest], chances, expected, terms)
            best[trial, other] = loudest
    return evidence, best


@kernel
def delay_chances(sky: SkyFrom, other: int, places: int) -> np.ndarray:
    """The share of the sources that are sought, at each of so many `places` of one detector."""
    chances = zeroed_array(places, np.float32)
    for source in range(sky.aimed):
        chances[sky.place[other, source]] += 1 / sky.aimed
    return chances


@vectorised
def _log_mean(
    power: np.ndarray, highest: np.float32, chances: np.ndarray, expected: float, terms: np.ndarray
) -> float:
    """Over delays and ratios, of one detector's likelihood ratio ``(1 - w) exp(w power)``.

    ``w`` is the signal's share of the variance. The exponents are taken relative to the largest,
    so that none overflows. `terms` is working space.
    """
    largest = np.float32(highest * _share(ENERGY_RATIOS[-1] * expected))
    totals = spread(np.float32(0))
    for ratio in ENERGY_RATIOS:
        share = _share(ratio * expected)
        for k in range(len(terms)):
            exponent = max(np.float32(share) * power[k] - largest, _LOWEST_EXPONENT)
            terms[k] = chances[k] * exp32(min(exponent, _HIGHEST_EXPONENT))
        for k in range(0, len(terms), LANES):
            totals += load(terms, k) * np.float32(1 - share)
    return largest + np.log(last_lane(running_sum(totals)) / len(ENERGY_RATIOS))


@fused
def _share(variance: float) -> float:
    return variance / (1 + variance)
