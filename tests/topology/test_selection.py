"""The volumes that are chosen and painted, against every stable volume listed by brute force."""

import numpy as np
import pytest
from matplotlib.path import Path
from scipy.optimize import LinearConstraint, milp

from gwtopo.topology.selection import Holes, paint
from tests.references import dual_graph, every_stable_volume, naive_tree, naive_volume

STEP, COST = 0.2, 1.0


def scattered(seed):
    return np.random.default_rng(seed).uniform(1, 7, (40, 2))


def triangles_of(volume, points):
    """As sets of the points' numbers."""
    numbers = {tuple(point): number for number, point in enumerate(points)}
    return frozenset(frozenset(numbers[tuple(c)] for c in corners) for corners in volume.corners)


@pytest.mark.parametrize("seed", range(8))
def test_the_disjoint_volumes_are_the_optimum_of_an_integer_programme(seed):
    """The power rises evenly with frequency, so a triangle's mean is nearly its centre's."""
    points, penalty = scattered(seed), 0.02 + 0.05 * seed
    slope = 0.25 * (-1) ** seed
    power = np.tile(1.1 + slope * ((np.arange(40) + 0.5) * STEP - 4), (40, 1)).astype(np.float32)

    def gain(volume):
        corners = points[np.array([list(triangle) for triangle in volume])]
        areas = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 2
        return areas @ (1.1 + slope * (corners[..., 1].mean(axis=1) - 4) - COST) - penalty

    volumes = list(every_stable_volume(points))
    holds = [[triangle in volume for volume in volumes] for triangle in frozenset.union(*volumes)]
    best = milp(
        [-gain(volume) for volume in volumes],
        constraints=LinearConstraint(holds, ub=1),
        integrality=np.ones(len(volumes)),
    )

    found = Holes(points).most_energetic(power, STEP, COST, penalty)
    chosen = [triangles_of(volume, points) for volume in found]
    assert len(chosen) >= 2
    assert set(chosen) <= set(volumes)
    assert sum(map(len, chosen)) == len(frozenset.union(*chosen))
    assert sum(map(gain, chosen)) == pytest.approx(-best.fun, abs=0.005)


@pytest.mark.parametrize("seed", range(4))
def test_a_volumes_sizes_are_those_at_each_bandwidth(seed):
    points = scattered(seed)
    triangles, links = dual_graph(points)
    up = naive_tree(triangles, links)
    volumes = Holes(points).most_persistent(5, bandwidth=0.0)
    assert max(len(volume.sizes) for volume in volumes) > 1
    for volume in volumes:
        node = min(triangles, key=lambda t: abs(triangles[t] - volume.death))
        assert triangles_of(volume, points) == naive_volume(up, node, 0)
        expected = [len(naive_volume(up, node, step + 1e-9)) for step in volume.sizes[:, 0]]
        assert volume.sizes[:, 1].tolist() == expected
        assert expected[-1] == 1


@pytest.mark.parametrize("seed", range(4))
def test_long_edged_triangles_are_grouped_where_they_touch(seed):
    points, length = scattered(seed), 1.8 + 0.1 * seed
    groups = []
    for triangle in dual_graph(points)[0]:
        corners = points[list(triangle)]
        if np.linalg.norm(corners[:, None] - corners, axis=2).max() > length:
            touched = [group for group in groups if any(len(t & triangle) == 2 for t in group)]
            groups = [group for group in groups if group not in touched]
            groups.append(frozenset({triangle}).union(*touched))
    found = [triangles_of(volume, points) for volume in Holes(points).long_edged(length)]
    assert len(groups) >= 2
    assert set(found) == set(groups)


@pytest.mark.parametrize("seed", range(4))
def test_a_cell_is_painted_if_matplotlib_finds_its_centre_in_the_volume(seed):
    volumes = Holes(scattered(seed)).most_persistent(4, bandwidth=0.0)
    centres = (np.mgrid[:40, :45].reshape(2, -1).T + 0.5) * STEP
    expected = np.zeros(len(centres), int)
    for number, volume in enumerate(volumes, 1):
        for corners in volume.corners:
            expected[Path(corners).contains_points(centres)] = number
    assert expected.max() >= 2
    np.testing.assert_array_equal(paint(volumes, (40, 45), STEP), expected.reshape(40, 45))
