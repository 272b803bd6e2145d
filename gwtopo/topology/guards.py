"""Guard points: artificial zeros along the edge of a region, which let a hole there close."""

import math
from itertools import pairwise

import numpy as np

from gwtopo.common.compiled import nonallocating
from gwtopo.common.sharing import shared

# Evenly spaced points would often be cocircular, which takes exact arithmetic to triangulate. So
# each is moved along its side by a sine of its number, in a pattern that does not repeat.
_JITTER = 0.1  # the largest move, in gaps
_JITTER_TURN = 2.4  # radians from one point to the next; near the golden angle

NO_GUARDS = np.empty((0, 2))


@shared
def place_guards(box: tuple[float, float, float, float], spacing: float) -> np.ndarray:
    """``(n, 2)`` points around the box ``(u0, u1, v0, v1)``, about `spacing` apart."""
    u0, u1, v0, v1 = box
    corners = np.array([(u0, v0), (u1, v0), (u1, v1), (u0, v1), (u0, v0)])
    guards = []
    for side, (start, end) in enumerate(pairwise(corners)):
        count = max(1, round(math.dist(start, end) / spacing))
        place = np.arange(count, dtype=float)
        place[1:] += _JITTER * np.sin(_JITTER_TURN * place[1:] + side)
        guards.append(start + np.outer(place / count, end - start))
    return np.concatenate(guards)


@shared
def with_guards(
    zeros: np.ndarray, offsets: np.ndarray, guards: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The points and the offsets of some planes, with `guards` after each plane's own `zeros`."""
    widened = offsets + len(guards) * np.arange(len(offsets))
    points = np.empty((widened[-1], 2))
    _interleave(zeros.ravel(), 2 * offsets, guards.ravel(), points.ravel())
    return points, widened


@nonallocating
def _interleave(
    zeros: np.ndarray, offsets: np.ndarray, guards: np.ndarray, out: np.ndarray
) -> None:
    for plane in range(len(offsets) - 1):
        own = zeros[offsets[plane] : offsets[plane + 1]]
        target = out[offsets[plane] + plane * len(guards) :]
        for k in range(len(own)):
            target[k] = own[k]
        target = target[len(own) :]
        for k in range(len(guards)):
            target[k] = guards[k]
