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


class Patch(NamedTuple):
    """A disc on the sky, which drifts west as the Earth turns. Angles are Earth-fixed radians."""

    longitude: float  #: of its centre, at first
    declination: float
    radius: float
    drift: float  #: by which the longitude has fallen in the end

    def directions(
        self, around: np.ndarray, outwards: np.ndarray, later: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Longitudes and declinations that are even in it, from numbers that are even in 0 to 1."""
        distance = 2 * np.arcsin(np.sqrt(outwards) * np.sin(self.radius / 2))
        aside = np.sin(distance) * np.exp(2j * np.pi * around)  # north + i east
        # The plane of the centre's meridian is complex, with the pole as its imaginary axis.
        in_meridian = (np.cos(distance) + 1j * aside.real) * np.exp(1j * self.declination)
        longitude = self.longitude + np.arctan2(aside.imag, in_meridian.real) - self.drift * later
        return longitude, np.arcsin(in_meridian.imag.clip(-1, 1))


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
