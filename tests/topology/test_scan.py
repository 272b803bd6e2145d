import numpy as np
import pytest
from scipy.special import logsumexp

from gwtopo.topology.guards import place_guards
from gwtopo.topology.scan import ScanParameters, scan_planes
from gwtopo.topology.selection import Holes
from tests.references import every_stable_volume

STEP, COST = 0.2, 1.5


def integrals(corners, density):
    """A triangle's area and energy. The midpoints of the sides integrate a quadratic exactly."""
    area = abs(np.linalg.det(corners[1:] - corners[0])) / 2
    return area, area * density(*((corners + np.roll(corners, 1, axis=0)) / 2).T).mean()


@pytest.mark.parametrize("engine", ["native", "gudhi"])
@pytest.mark.parametrize("seed", range(3))
def test_the_scan_equals_brute_force(seed, engine):
    def density(u, v):
        return 2.3 - 0.12 * ((u - 4) ** 2 + (v - 3.5) ** 2) / 2

    zeros = np.random.default_rng(seed).uniform(1, 7, (36, 2))
    guards = place_guards((1, 7, 1, 7), 1.0)
    points = np.r_[zeros, guards]
    grid = density(*(np.mgrid[:40, :40] + 0.5) * STEP)
    power = np.array([[grid, np.full_like(grid, 3)]], np.float32)
    scan = ScanParameters(STEP, COST, 0.7, 0.0, 1.0, 0.0)
    found = np.r_[zeros, zeros], np.array([0, 36, 72]), power, guards, scan, 2, engine
    evidence, volumes = scan_planes(*found)

    sums = {
        volume: np.sum([integrals(points[list(t)], density) for t in volume], axis=0)
        for volume in every_stable_volume(points)
    }
    excess = {volume: energy - COST * area for volume, (area, energy) in sums.items()}
    best = max(excess, key=excess.get)
    second = max((volume for volume in excess if not volume & best), key=excess.get)
    assert evidence[0, 0] == pytest.approx(logsumexp(0.7 * np.array([*excess.values()])), abs=0.02)
    for ours, volume in zip(volumes[0, 0], (best, second), strict=True):
        assert ours["excess"] == pytest.approx(excess[volume], abs=0.03)
        assert ours["area"] == pytest.approx(sums[volume][0])
        assert ours["shared"] == pytest.approx(2 * ours["area"])

    edges = Holes(points).most_energetic(power[0, 0], STEP, COST, None)[0].outline()
    assert np.linalg.det(edges).sum() / 2 == pytest.approx(sums[best][0])  # the shoelace formula
