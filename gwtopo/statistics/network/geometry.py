"""Where the detectors are, and how each responds to a wave from any direction."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

#: The detectors whose places and orientations are known.
SITES = ("H1", "L1", "V1", "K1")

#: Seconds: no two of them are further apart than this.
LONGEST_DELAY = 0.035


def is_network(names: Sequence[str]) -> bool:
    """Whether these are several observatories. Their noise is independent, unlike channels'."""
    return len(names) > 1 and set(names) <= set(SITES)


def light_time(first: str, second: str) -> float:
    """The seconds that a wave takes from one detector to another, at most."""
    from gwtopo.common.lalsuite import lal

    ends = [lal.cached_detector_by_prefix[name].location for name in (first, second)]
    return float(np.linalg.norm(ends[0] - ends[1]) / lal.C_SI)


class Antennas(NamedTuple):
    """How some detectors see some sources. Each array is ``(sources, detectors)``."""

    plus: np.ndarray
    cross: np.ndarray
    delay: np.ndarray  #: seconds by which the wave arrives later than at the first detector


def antennas(
    detectors: Sequence[str],
    longitude: np.ndarray,
    declination: np.ndarray,
    polarisation: np.ndarray,
) -> Antennas:
    """The antenna patterns and delays for sources at Earth-fixed angles, in radians."""
    from gwtopo.common.lalsuite import lal  # slow, and needed only while a table is made

    sites = [lal.cached_detector_by_prefix[name] for name in detectors]
    towards = np.stack(
        [
            np.cos(declination) * np.cos(longitude),
            np.cos(declination) * np.sin(longitude),
            np.sin(declination),
        ],
        axis=1,
    )
    west = np.stack([np.sin(longitude), -np.cos(longitude), np.zeros_like(longitude)], axis=1)
    north = np.cross(west, towards)
    # With the wave's axes as m = x + iy, a detector's tensor D gives m.D.m = plus + i cross.
    axes = (west + 1j * north) * np.exp(-1j * polarisation)[:, None]
    patterns = np.stack([np.sum(axes @ site.response * axes, axis=1) for site in sites], axis=1)
    baselines = np.array([site.location - sites[0].location for site in sites])
    return Antennas(patterns.real, patterns.imag, -towards @ baselines.T / lal.C_SI)
