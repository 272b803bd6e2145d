"""A baseline with no topology: the scan's own statistic, on rectangular tiles of the same views."""

import math
from collections.abc import Sequence

import numpy as np

from gwtopo.common.compiled import kernel
from gwtopo.inference.scan import ScannedView, combine
from gwtopo.spectral.backend import Planes
from gwtopo.spectral.grid import MARGIN

#: The sides of the tiles, in cells. Every pair of them is tried, overlapping by a half or more.
_SIDES = np.array([3, 5, 8, 12, 18, 27, 40])


def excess_power(views: Sequence[ScannedView], batch: Sequence[Planes]) -> np.ndarray:
    evidence = []
    for scanned, planes in zip(views, batch, strict=True):
        if not scanned.scored:
            continue
        power = planes.decoded_power()[:, MARGIN:-MARGIN, MARGIN:-MARGIN]
        sums = np.pad(power.cumsum(axis=1, dtype=float).cumsum(axis=2), ((0, 0), (1, 0), (1, 0)))
        scan = scanned.scan
        v = scan.v_offset + scan.step * (MARGIN + np.arange(2 * sums.shape[2]) / 2)
        off_centre = np.log(np.maximum(v, 1e-3) / scan.prior_centre)
        weight = -0.5 * (scan.prior_precision * off_centre) ** 2
        found = _tile_evidence(sums, weight, scan.step**2, scan.cost, scan.sharpness)
        evidence.append(found.reshape(-1, len(scanned.labels)) + scanned.offset)
    return combine(evidence)


@kernel
def _tile_evidence(
    sums: np.ndarray, weight: np.ndarray, cell: float, cost: float, sharpness: float
) -> np.ndarray:
    """`weight` is the logarithm of the prior at each half cell of frequency."""
    evidence = np.empty(len(sums))
    for plane in range(len(sums)):
        s = sums[plane]
        highest = -1e300
        total = 0.0
        for length in _SIDES:
            for height in _SIDES:
                for i in range(0, s.shape[0] - length, (length + 2) // 3):
                    for j in range(0, s.shape[1] - height, (height + 2) // 3):
                        inside = s[i + length, j + height] - s[i, j + height] - s[i + length, j]
                        excess = cell * (inside + s[i, j] - cost * length * height)
                        exponent = sharpness * excess + weight[2 * j + height]
                        if exponent > highest:
                            highest, total = exponent, 1 + total * math.exp(highest - exponent)
                        elif exponent > highest - 8:
                            total += math.exp(exponent - highest)
        evidence[plane] = highest + math.log(max(total, 1.0))
    return evidence
