"""The prior over the directions and the loudness of binaries that fill space."""

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from gwtopo.statistics.network.coherent import CoherentSum, plan_sum
from gwtopo.statistics.network.geometry import Patch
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

#: Likewise for a patch, whose prior is made anew for each chunk.
_DRAWN_IN_A_PATCH = 2**12
_HEARD_IN_A_PATCH = 2**11

#: Networks share a prior if they agree to these steps: in the logarithm of each detector's
#: sensitivity, and in hertz.
_SENSITIVITY_STEP = 0.1
_FREQUENCY_STEP = 10.0

#: Evaluations of the sum, for each detector after the first.
_CHOICES = 64


class Sums(NamedTuple):
    anywhere: CoherentSum
    aimed: CoherentSum | None  #: over the patch at which the search is aimed, if it is

    @property
    def reaches(self) -> np.ndarray:
        """The largest delay of each detector in either, in fine samples."""
        return np.max([each.sky.reaches for each in self if each], axis=0)


def sums_for(sides: Sequence[Side], members: Sequence[int]) -> Sums:
    """For those `members` of the `sides`, in that order. The first leads, and gives the patch."""
    live = [sides[d].strain for d in members]
    ratios = np.log([each.sensitivity / live[0].sensitivity for each in live])
    frequency = np.mean([each.frequency for each in live])
    network = (
        tuple(side.name for side in sides),
        tuple(members),
        tuple(np.exp(np.rint(ratios / _SENSITIVITY_STEP) * _SENSITIVITY_STEP).tolist()),
        round(frequency / _FREQUENCY_STEP) * _FREQUENCY_STEP,
    )
    patch = sides[members[0]].patch
    return Sums(_sum(*network, None), _sum(*network, patch) if patch else None)


@lru_cache(maxsize=128)
def _sum(
    names: tuple[str, ...],
    members: tuple[int, ...],
    ratios: tuple[float, ...],
    frequency: float,
    patch: Patch | None,
) -> CoherentSum:
    sensitivity = np.array(ratios)
    delay, amplitude = (values[:, members] for values in _sources(names, patch))
    # Each source is taken in proportion to the volume within which these detectors hear it.
    volume = np.cumsum((np.abs(amplitude) ** 2 @ sensitivity**2) ** 1.5)
    count = _HEARD_IN_A_PATCH if patch else _HEARD
    taken = np.searchsorted(volume, (np.arange(count) + 0.5) / count * volume[-1])
    heard = Sources(delay[taken] - delay[taken, :1], amplitude[taken])
    groups = 6 if patch or len(members) == 2 else 1  # otherwise each cell has few sources
    sky = tabulate_sky(heard, sensitivity, np.full(len(members), frequency), FINE_RATE, groups)
    return plan_sum(sky, _loudness(), _CHOICES * max(len(members) - 1, 1))


@lru_cache(maxsize=16)
def _sources(names: tuple[str, ...], patch: Patch | None) -> Sources:
    return draw_sources(names, _DRAWN_IN_A_PATCH if patch else _DRAWN, patch)


@cache
def _loudness() -> np.ndarray:
    return log_likelihood_table(*_LOUDNESS)
