"""The sum over tiles of the excess-power baseline, against one that adds up each tile's cells."""

import numpy as np
import pytest
from scipy.special import logsumexp

from gwtopo.statistics.excess_power import SIDES, _tile_evidence, list_tiles

CELL_AREA, COST, SHARPNESS = 0.04, 1.35, 0.7


def tiles_in(times, columns):
    """Each pair of sides, moved in steps of a third of the side, rounded up."""
    return [
        (i, j, length, height)
        for length in SIDES
        for height in SIDES
        for i in range(0, times - length + 1, int(np.ceil(length / 3)))
        for j in range(0, columns - height + 1, int(np.ceil(height / 3)))
    ]


@pytest.mark.parametrize("loudness", [0, 30, 1e6])
@pytest.mark.parametrize("shape", [(3, 3), (12, 41), (45, 20)], ids=str)
def test_the_evidence_is_the_sum_over_every_tile(shape, loudness):
    rng = np.random.default_rng(shape)
    power = rng.exponential(size=shape)
    power[tuple(rng.integers(shape))] += loudness
    weight = -rng.exponential(size=2 * shape[1] + 2)  # at each half cell
    tiles = tiles_in(*shape)
    terms = np.array(
        [
            SHARPNESS * CELL_AREA * np.sum(power[i : i + length, j : j + height] - COST)
            + weight[2 * j + height]
            for i, j, length, height in tiles
        ]
    )
    sums = np.pad(power.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))
    (found,) = _tile_evidence(sums[None], weight, CELL_AREA, COST, SHARPNESS)
    assert logsumexp(terms[terms > terms.max() - 8]) - 1e-6 < found < logsumexp(terms) + 1e-6
    assert sorted(map(tuple, list_tiles(*shape))) == sorted(tiles)
