"""The direction at which a search is aimed, and where that lies over the turning Earth."""

import math
from collections.abc import Sequence

import numpy as np
from pydantic import Field

from gwtopo.common.utc import EARLIEST_STRAIN
from gwtopo.errors import InputError
from gwtopo.io.settings import SettingsModel
from gwtopo.statistics.network.geometry import SITES, Patch

#: Seconds in which the Earth turns once against the stars.
_SIDEREAL_DAY = 86164.0905

#: The GPS times at which strain can have been taken, up to the end of LAL's in 2048.
_GPS_TIMES = (EARLIEST_STRAIN, 2**31 - 1e6)


class Direction(SettingsModel):
    """A disc on the sky, in degrees of the equatorial frame. Its points are equally likely."""

    ra: float = Field(ge=0, le=360)
    dec: float = Field(ge=-90, le=90)
    radius: float = Field(0.0, ge=0, le=90)

    def __str__(self) -> str:
        within = f", within {self.radius:g} degrees" if self.radius else ""
        return f"RA {self.ra:.3f} and Dec {self.dec:+.3f} degrees{within}"

    def draw(self, rng: np.random.Generator) -> tuple[float, float]:
        """The right ascension and the declination of one of its points, in radians."""
        disc = Patch(math.radians(self.ra), math.radians(self.dec), math.radians(self.radius), 0.0)
        (ra,), (dec,) = disc.directions(*rng.random((3, 1)))
        return float(ra % (2 * np.pi)), float(dec)

    def patch(self, start: float, seconds: float) -> Patch:
        """All the places over which it stands, for so many `seconds` from a GPS time."""
        return Patch(
            longitude=math.radians(self.ra) - sidereal_angle(start),
            declination=math.radians(self.dec),
            radius=math.radians(self.radius),
            drift=2 * math.pi * seconds / _SIDEREAL_DAY,
        )


def sidereal_angle(time: float) -> float:
    """The right ascension that stands over Greenwich at a GPS time, in radians."""
    from gwtopo.common.lalsuite import lal

    return float(lal.GreenwichMeanSiderealTime(float(time)) % (2 * math.pi))


def require_bearings(what: str, detectors: Sequence[str], times: Sequence[float]) -> None:
    """Refuse `what` unless these detectors can tell a direction on the sky at those GPS times."""
    if len(detectors) < 2:
        raise InputError(
            f"{what} needs two or more detectors: {detectors[0]} alone cannot tell a direction"
        )
    if unknown := [name for name in detectors if name not in SITES]:
        raise InputError(
            f"{what} needs to know where {unknown[0]} is: name it as one of {', '.join(SITES)}"
        )
    if false := [time for time in times if not _GPS_TIMES[0] <= time <= _GPS_TIMES[1]]:
        raise InputError(
            f"{what} needs true GPS times, to know how the Earth was turned, and {false[0]:.0f} "
            "is none at which a detector ran. Give the strain its times, as with --gps-start"
        )
