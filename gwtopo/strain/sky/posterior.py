"""A probability on the sky, in HEALPix pixels that are finer where there is more of it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import astropy_healpix as healpix
import numpy as np
from astropy.units import Quantity, deg
from numpy.typing import ArrayLike

from gwtopo.errors import InputError

#: Pixels of order ``k`` number ``12 * 4**k``. A map begins with this order, whose are 1.8 degrees
#: wide. In each of so many rounds, so many of its likeliest pixels are then split in four.
_FIRST_ORDER = 5
_ROUNDS = 6
_SPLIT = 768

#: No pixel has a higher order than this.
_FINEST = _FIRST_ORDER + _ROUNDS

_SQUARE_DEGREES = (180 / np.pi) ** 2


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """Its pixels cover the sky once, and are sorted by their place in HEALPix's nested scheme."""

    uniq: np.ndarray  #: of each pixel: ``4 * 4**order`` plus its nested index
    density: np.ndarray  #: its probability per steradian
    detectors: tuple[str, ...]
    time: float  #: GPS
    note: str = ""  #: what the map could not use, and why

    @property
    def area_50(self) -> float:
        """In square degrees."""
        return self.area(0.5)

    @property
    def area_90(self) -> float:
        """In square degrees."""
        return self.area(0.9)

    def area(self, level: float) -> float:
        """The square degrees of the smallest region that holds the probability `level`."""
        if not 0 <= level <= 1:
            raise InputError(f"a credible level lies between 0 and 1, unlike {level!r}")
        probability = np.r_[0, self._levels[self._ranking]]
        steradians = np.r_[0, np.cumsum(self._steradians[self._ranking])]
        return float(np.interp(level, probability, steradians) * _SQUARE_DEGREES)

    @property
    def peak(self) -> tuple[float, float]:
        """The right ascension and the declination of the highest density, in degrees."""
        (ra,), (dec,) = np.degrees(_centres(self.uniq[self._ranking[:1]]))
        return float(ra), float(dec)

    def region(self, level: float) -> np.ndarray:
        """The right ascensions and the declinations of the pixels within a `level`, in degrees."""
        return np.degrees(_centres(self.uniq[self._levels <= level]))

    def credible_level(self, ra: ArrayLike, dec: ArrayLike) -> np.ndarray:
        """The probability in the smallest region that holds a direction, or each of several.

        A direction lies in the 90 % region if this is at most 0.9. Numbers are in degrees, and
        astropy's quantities in their own unit.
        """
        ra, dec = np.broadcast_arrays(Quantity(ra, deg), Quantity(dec, deg), subok=True)
        if not np.all(np.isfinite(ra) & (np.abs(dec) <= 90 * deg)):
            raise InputError("a direction needs a finite ra, and a dec between -90 and 90 degrees")
        finest = healpix.lonlat_to_healpix(ra, dec, 2**_FINEST, order="nested")
        return self._levels[np.searchsorted(_first_finest(self.uniq), finest, side="right") - 1]

    def flat(self, nside: int) -> np.ndarray:
        """The probability in each of ``12 * nside**2`` equal pixels, in the nested scheme."""
        if nside not in (2**order for order in range(_FINEST + 1)):
            raise InputError(f"nside must be a power of two up to {2**_FINEST:,}, not {nside!r}")
        finest_in_each = 4**_FINEST // nside**2
        edges = np.r_[_first_finest(self.uniq), 12 * 4**_FINEST] / finest_in_each
        below = np.r_[0, np.cumsum(self.density * self._steradians)]
        return np.diff(np.interp(np.arange(12 * nside**2 + 1), edges, below)).clip(0)

    @cached_property
    def _steradians(self) -> np.ndarray:
        return _steradians(self.uniq)

    @cached_property
    def _ranking(self) -> np.ndarray:
        """The pixels, from the highest density down."""
        return np.argsort(-self.density, kind="stable")

    @cached_property
    def _levels(self) -> np.ndarray:
        """The credible level of each pixel."""
        levels = np.empty(len(self.uniq))
        levels[self._ranking] = np.cumsum((self.density * self._steradians)[self._ranking])
        return levels.clip(max=1)


def refined(
    log_density: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """`Posterior.uniq` and `Posterior.density`, for a function of equatorial angles in radians."""
    uniq = 4 * 4**_FIRST_ORDER + np.arange(12 * 4**_FIRST_ORDER)
    values = log_density(*_centres(uniq))
    for _ in range(_ROUNDS):
        by_probability = np.argsort(-(values + np.log(_steradians(uniq))), kind="stable")
        split, whole = np.split(by_probability, [_SPLIT])
        children = np.ravel(4 * uniq[split, None] + np.arange(4))
        uniq = np.r_[uniq[whole], children]
        values = np.r_[values[whole], log_density(*_centres(children))]
    density = np.exp(values - values.max())
    density /= density @ _steradians(uniq)
    in_order = np.argsort(_first_finest(uniq))
    return uniq[in_order], density[in_order]


def _centres(uniq: np.ndarray) -> np.ndarray:
    """Right ascensions and declinations, in radians."""
    order, index = healpix.uniq_to_level_ipix(uniq)
    return np.array(
        [each.rad for each in healpix.healpix_to_lonlat(index, 2**order, order="nested")]
    )


def _steradians(uniq: np.ndarray) -> np.ndarray:
    order, _ = healpix.uniq_to_level_ipix(uniq)
    return np.pi / 3 / 4.0**order


def _first_finest(uniq: np.ndarray) -> np.ndarray:
    """The nested index of the first of the finest pixels within each."""
    order, index = healpix.uniq_to_level_ipix(uniq)
    return index << 2 * (_FINEST - order)
