"""A detector's own noise curve, from the spectrum of strain that may have been filtered or scaled.

The curve says how whitening shapes a signal, which has passed through the same filter as the noise.
"""

from collections.abc import Sequence

import numpy as np

from gwtopo.spectral.spectrum import Spectrum, without_lines

#: No detector's noise falls below this frequency, in hertz, more slowly than by this power. If it
#: seems to, the strain has been high-passed, and the signal with it.
_WALL = 50.0
_LEAST_SLOPE = 1.5

#: Nor does it fall by this factor between these frequencies. If it seems to, it was low-passed.
_MOST_FALL = 3.0
_SHOT_NOISE = (150.0, 400.0)

#: A detector's level is the median of its noise between these frequencies, in hertz.
_BUCKET = (60.0, 250.0)

#: Levels in strain per root hertz lie between these. In any other unit, they must lie within this
#: factor of each other, or the detectors were scaled one by one.
_LEVELS_OF_STRAIN = (1e-26, 1e-19)
_UNEQUAL_UNITS = 3.5

#: An amplitude density above this is certainly not in strain per root hertz.
LARGEST_ASD = 1e-16


def with_wall(frequency: np.ndarray, asd: np.ndarray) -> np.ndarray:
    """One detector's `asd` without lines, raised to the lowest seismic wall that it can have."""
    wall = np.interp(_WALL, frequency, asd) * (_WALL / np.maximum(frequency, 1)) ** _LEAST_SLOPE
    return np.maximum(asd, wall * (frequency < _WALL))


def with_floor(frequency: np.ndarray, asd: np.ndarray) -> np.ndarray:
    """One detector's `asd` without lines, raised to be level where a low-pass filter lowers it."""
    floor, beyond = np.interp(_SHOT_NOISE, frequency, asd)
    if beyond * _MOST_FALL > floor:
        return asd
    return np.maximum(asd, floor * (frequency > _SHOT_NOISE[0]))


def level(frequency: np.ndarray, asd: np.ndarray) -> float:
    return float(np.median(np.interp(np.linspace(*_BUCKET, 50), frequency, asd)))


def are_strain(levels: Sequence[float]) -> bool:
    """Whether each `level` is one that a detector can have, in strain per root hertz."""
    return all(_LEVELS_OF_STRAIN[0] < own < _LEVELS_OF_STRAIN[1] for own in levels)


def units(levels: Sequence[float]) -> np.ndarray:
    """A divisor for each detector's curve. In unequal units, they all get one level."""
    own = np.array(levels)
    is_one_unit = are_strain(levels) or own.max() < _UNEQUAL_UNITS * own.min()
    return np.full(len(own), own.min()) if is_one_unit else own


def own_curves(measured: Spectrum) -> Spectrum:
    """Those of all the detectors, up to a common factor. The frequencies must be evenly spaced."""
    frequency = measured.frequency
    smooth = [with_wall(frequency, without_lines(row, frequency[1])) for row in measured.asd]
    asd = np.maximum(measured.asd, smooth)
    return Spectrum(frequency, asd / units([level(frequency, row) for row in asd])[:, None])


def bridged(asd: np.ndarray) -> np.ndarray:
    """One detector's `asd`, interpolated where it is NaN. It is flat if nothing is known."""
    known = np.flatnonzero(~np.isnan(asd))
    return np.interp(np.arange(len(asd)), known, asd[known]) if len(known) else np.ones(len(asd))
