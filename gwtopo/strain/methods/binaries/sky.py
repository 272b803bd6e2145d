"""The prior over the directions and the loudness of binaries that fill space."""

from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from gwtopo.statistics.network.coherent import CoherentSum, plan_sum
from gwtopo.statistics.network.loudness import log_likelihood_table
from gwtopo.statistics.network.sky import Sources, draw_sources, tabulate_sky
from gwtopo.strain.methods.binaries.correlation import FINE_RATE
from gwtopo.strain.methods.binaries.sides import Side

#: The prior of the network's SNR: a median, and the scatter of the logarithm. Where signals become
#: detectable, it falls as that of sources which fill space.
_LOUDNESS = (5.0, 0.4)

#: So many sources are drawn, and so many of them are heard.
_DRAWN = 2**15
_HEARD = 2**12

#: Networks share a prior if they agree to these steps: in the logarithm of each detector's
#: sensitivity, and in hertz.
_SENSITIVITY_STEP = 0.1
_FREQUENCY_STEP = 10.0

#: Evaluations of the sum, for each detector after the first.
_CHOICES = 64


def sum_for(sides: Sequence[Side], members: Sequence[int]) -> CoherentSum:
    """For those `members` of the `sides`, in that order."""
    live = [sides[d].strain for d in members]
    ratios = np.log([each.sensitivity / live[0].sensitivity for each in live])
    frequency = np.mean([each.frequency for each in live])
    return _sum(
        tuple(side.name for side in sides),
        tuple(members),
        tuple(np.exp(np.rint(ratios / _SENSITIVITY_STEP) * _SENSITIVITY_STEP).tolist()),
        round(frequency / _FREQUENCY_STEP) * _FREQUENCY_STEP,
    )


@lru_cache(maxsize=32)
def _sum(
    names: tuple[str, ...], members: tuple[int, ...], ratios: tuple[float, ...], frequency: float
) -> CoherentSum:
    sensitivity = np.array(ratios)
    delay, amplitude = (values[:, members] for values in _sources(names))
    # Each source is taken in proportion to the volume within which these detectors hear it.
    volume = np.cumsum((np.abs(amplitude) ** 2 @ sensitivity**2) ** 1.5)
    taken = np.searchsorted(volume, (np.arange(_HEARD) + 0.5) / _HEARD * volume[-1])
    heard = Sources(delay[taken] - delay[taken, :1], amplitude[taken])
    groups = 6 if len(members) == 2 else 1  # more detectors leave each cell few sources
    sky = tabulate_sky(heard, sensitivity, np.full(len(members), frequency), FINE_RATE, groups)
    return plan_sum(sky, _loudness(), _CHOICES * max(len(members) - 1, 1))


@lru_cache(maxsize=4)
def _sources(names: tuple[str, ...]) -> Sources:
    return draw_sources(names, _DRAWN)


@cache
def _loudness() -> np.ndarray:
    return log_likelihood_table(*_LOUDNESS)
