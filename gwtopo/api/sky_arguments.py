"""Turn the arguments ``sky`` and ``sky_radius`` into settings, whose angles are in degrees."""

import math
from collections.abc import Mapping
from typing import Any

from gwtopo.errors import InputError
from gwtopo.io.settings import flatten

_EXAMPLES = "as in 197.45, 197.45deg, 3.446rad, 13h09m48s or -23d22m53s"


def with_sky(keys: Mapping[str, Any] | None, sky: Any, radius: Any) -> Any:
    """The argument ``set``. One that is no dict is left to be refused with the others' faults."""
    aim = {} if sky is None else dict(zip(("sky.ra", "sky.dec"), _position(sky), strict=True))
    if radius is not None:
        if sky is None:
            raise InputError("--sky-radius needs --sky RA DEC, around which it lies")
        aim["sky.radius"] = as_degrees("--sky-radius", radius)
    if not aim or not isinstance(keys, Mapping | None):
        return keys
    if twice := sorted(aim.keys() & flatten(keys or {})):
        raise InputError(f"give either --sky or --set {twice[0]}, not both")
    return {**(keys or {}), **aim}


def as_degrees(what: str, angle: Any) -> float:
    """From a number of degrees, or from text or a quantity that states its unit."""
    if (number := _bare(angle)) is not None:
        return number
    from astropy.coordinates import Angle  # it is slow to import
    from astropy.units import UnitsError

    try:
        return float(Angle(angle).degree)
    except (ValueError, TypeError, UnitsError):
        raise InputError(f"{what}: {angle!r} is no angle of a known unit, {_EXAMPLES}") from None


def _position(sky: Any) -> tuple[float, float]:
    if hasattr(sky, "icrs"):  # astropy's SkyCoord, in any frame
        sky = sky.icrs.ra, sky.icrs.dec
    if isinstance(sky, str | Mapping) or not hasattr(sky, "__len__") or len(sky) != 2:
        raise InputError(f"sky is a right ascension and a declination in degrees, not {sky!r}")
    ra, dec = (as_degrees("--sky", angle) for angle in sky)
    if not (0 <= ra <= 360 and abs(dec) <= 90):
        raise InputError(
            "--sky takes a right ascension of 0 to 360 degrees and then a declination of -90 to "
            f"90, not {ra:g} and {dec:g}"
        )
    has_no_unit = all(_bare(angle) is not None for angle in sky)
    if has_no_unit and (ra or dec) and ra <= 2 * math.pi and abs(dec) <= math.pi / 2:
        raise InputError(
            f"--sky {ra:g} {dec:g} may be in degrees or, as LAL and PyCBC have it, in radians. "
            f"Say which: {ra:g}deg {dec:g}deg, or {ra:g}rad {dec:g}rad"
        )
    return ra, dec


def _bare(angle: Any) -> float | None:
    """The number, unless it has a unit."""
    try:
        return None if hasattr(angle, "unit") else float(angle)
    except (ValueError, TypeError):
        return None
