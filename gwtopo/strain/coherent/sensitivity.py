"""How sensitive the detectors of a chunk are, relative to each other, at each frequency."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gwtopo.spectral.spectrum import without_lines
from gwtopo.strain.conditioning import Segment, White

#: No detector's noise falls below this frequency, in hertz, more slowly than by this power. If it
#: seems to, the strain has been high-passed, and the signal with it.
_WALL = 50.0
_LEAST_SLOPE = 1.5

#: A detector's level is the median of its noise between these frequencies, in hertz.
_BUCKET = (60.0, 250.0)

#: Levels in strain per root hertz lie between these. In any other unit, they must lie within this
#: factor of each other, or the detectors were scaled one by one.
_LEVELS_OF_STRAIN = (1e-26, 1e-19)
_UNEQUAL_UNITS = 3.5


class Curve(NamedTuple):
    frequency: np.ndarray
    asd: np.ndarray
    kept: np.ndarray  #: 1, or 0 where a filter has emptied the band


def noise_curves(whites: Sequence[White], start: int, end: int) -> list[Curve]:
    """Smooth curves for the chunk between two GPS seconds. In unequal units, all get one level."""
    curves = [_curve(longest_segment(white, start, end)) for white in whites]
    levels = np.array([_level(curve) for curve in curves])
    is_strain = np.all((_LEVELS_OF_STRAIN[0] < levels) & (levels < _LEVELS_OF_STRAIN[1]))
    if is_strain or levels.max() < _UNEQUAL_UNITS * levels.min():
        return [curve._replace(asd=curve.asd / levels.min()) for curve in curves]
    return [c._replace(asd=c.asd / own) for c, own in zip(curves, levels, strict=True)]


def longest_segment(white: White, start: int, end: int) -> Segment | None:
    """Within the chunk. Simulated white noise has none."""
    return max(white.segments, key=lambda s: min(s.end, end) - max(s.start, start), default=None)


def _curve(segment: Segment | None) -> Curve:
    if segment is None:
        return Curve(np.zeros(1), np.ones(1), np.ones(1))
    frequency = segment.frequency
    asd = without_lines(segment.asd, frequency[1])
    if segment.kept.max() > 0.5 > segment.kept.min():  # an emptied band tells nothing of the noise
        asd = np.interp(frequency, frequency[segment.kept > 0.5], asd[segment.kept > 0.5])
    wall = np.interp(_WALL, frequency, asd) * (_WALL / np.maximum(frequency, 1)) ** _LEAST_SLOPE
    return Curve(frequency, np.maximum(asd, wall * (frequency < _WALL)), segment.kept)


def _level(curve: Curve) -> float:
    return float(np.median(np.interp(np.linspace(*_BUCKET, 50), curve.frequency, curve.asd)))
