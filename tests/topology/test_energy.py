"""The energy in boxes and triangles, against the overlap of each with every cell."""

import numpy as np
import pytest
from scipy.spatial import ConvexHull, Delaunay

from gwtopo.topology.build import build, unpack
from gwtopo.topology.energy import box_energy, cumulate, energy_within, triangle_energies

CELLS = 40


def plane(seed):
    """Points, some of which lie on the cells' borders; the cells' side; and their power."""
    rng = np.random.default_rng(seed)
    step = rng.choice([0.125, 0.2, 0.37])
    places = rng.uniform(0.5, CELLS - 1.5, (rng.integers(4, 25), 2))
    places[::3, 1] = np.ceil(places[::3, 1])
    return step * places, step, rng.exponential(size=(CELLS, CELLS)).astype(np.float32)


def clipped(polygon, axis, bound, side):
    """The part of a convex polygon that is above `bound` if `side` is 1, or below it if -1."""
    kept = []
    for start, end in zip(polygon, [*polygon[1:], *polygon[:1]], strict=True):
        before, after = side * (start[axis] - bound), side * (end[axis] - bound)
        if before >= 0:
            kept.append(start)
        if before * after < 0:
            kept.append(start + (end - start) * before / (before - after))
    return kept


def areas_by_band(corners):
    """The area of a triangle within each row of cells. All are in units of cells."""
    areas = np.zeros(CELLS)
    for band in range(CELLS):
        if part := clipped(clipped(list(corners), 1, band, 1), 1, band + 1, -1):
            u, v = np.transpose(part)
            areas[band] = (u @ np.roll(v, -1) - v @ np.roll(u, -1)) / 2
    return areas


@pytest.mark.parametrize("seed", range(10))
def test_a_box_holds_each_cell_by_the_share_that_it_covers(seed):
    points, step, power = plane(seed)
    (u0, v0), (u1, v1) = points.min(axis=0), points.max(axis=0)
    borders = step * np.arange(CELLS + 1)
    expected = np.diff(np.clip(borders, u0, u1)) @ power @ np.diff(np.clip(borders, v0, v1))
    found = box_energy(cumulate(power[None])[0], (u0, u1, v0, v1), step)
    assert found == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_a_triangles_energy_is_exact_where_power_varies_with_frequency_alone(seed):
    points, step, power = plane(seed)
    cumulative = cumulate(np.tile(power[0], (1, CELLS, 1)))[0]
    filtration, _ = unpack(*build(points))
    triangles = filtration.triangles
    expected = np.array([step**2 * areas_by_band(points[t] / step) @ power[0] for t in triangles])
    assert len(triangles) >= len(points) - 2

    found = triangle_energies(filtration, points, cumulative, step)
    np.testing.assert_allclose(found[:-1], expected, rtol=1e-9, atol=1e-9)
    volume = np.arange(0, len(triangles), 2, dtype=np.uint32)
    within = energy_within(volume, triangles, points, cumulative, step)
    assert within == pytest.approx(expected[volume].sum(), rel=1e-9)
    edges = filtration.edges
    around = edges[np.isin(edges["left"], volume) != np.isin(edges["right"], volume)]
    some = triangle_energies(filtration._replace(edges=around), points, cumulative, step)
    assert some[volume].sum() == pytest.approx(within, rel=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_the_triangles_are_scipys_and_fill_the_hull_anticlockwise(seed):
    rng = np.random.default_rng(seed)
    points = rng.standard_t(3, (3 * 2**seed, 2)) * rng.uniform(0.1, 10, 2)
    triangles = unpack(*build(points))[0].triangles
    expected = Delaunay(points).simplices
    assert sorted(np.sort(triangles).tolist()) == sorted(np.sort(expected).tolist())
    sides = points[triangles[:, 1:]] - points[triangles[:, :1]]
    assert np.linalg.det(sides).sum() / 2 == pytest.approx(ConvexHull(points).volume)


def test_a_long_plane_is_integrated_whole():
    """It has several blocks of points. At unit power, each triangle's energy is its area."""
    points = np.random.default_rng(0).uniform((0, 0), (1000, 5), (5000, 2))
    filtration, _ = unpack(*build(points))
    (ax, ay), (bx, by), (cx, cy) = points[filtration.triangles].transpose(1, 2, 0)
    areas = ((bx - ax) * (cy - ay) - (by - ay) * (cx - ax)) / 2
    found = triangle_energies(filtration, points, cumulate(np.ones((1, 1000, 5)))[0], 1.0)
    np.testing.assert_allclose(found[:-1], areas, atol=1e-9)
