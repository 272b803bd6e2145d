import numpy as np
import pytest

import gwtopo
from tests.references import dual_graph, gudhi_diagram, naive_tree, naive_volume


def lattice(columns, rows):
    return np.mgrid[:columns, :rows].reshape(2, -1).T.astype(float)


def ring(n, radius=1.0):
    angle = 2 * np.pi * np.arange(n) / n
    return radius * np.column_stack([np.cos(angle), np.sin(angle)])


def uniform(seed, n):
    return np.random.default_rng(seed).uniform(0, np.sqrt(n), (n, 2))


def holed_lattice(seed):
    rng = np.random.default_rng(seed)
    return rng.integers(0, 9, (rng.integers(3, 90), 2)).astype(float)


POINTS = {
    "none": np.empty((0, 2)),
    "one": np.array([[1.0, 2.0]]),
    "two": np.array([[0.0, 0.0], [3.0, 4.0]]),
    "all equal": np.ones((7, 2)),
    "acute": np.array([[0, 0], [1, 0], [0.5, 0.9]]),
    "obtuse": np.array([[0, 0], [1, 0], [0.5, 0.1]]),
    "collinear": np.outer([3, 0, 7, 1, 1, 20], [1.0, -2.0]),
    "vertical": np.outer([3, 0, 7, 1], [0.0, 1.0]),
    "nearly collinear": np.outer(np.random.default_rng(0).random(60), [0.1, 0.3]),
    "line and apex": np.r_[np.outer(np.arange(40), [1.0, 0.0]), [[20.5, 30.0]]],
    "duplicates": np.repeat(uniform(1, 40), 3, axis=0),
    "lattice": lattice(12, 9),
    "inexact lattice": lattice(12, 9) * 0.1 + 0.7,
    "rotated lattice": lattice(9, 9) @ np.array([[0.6, 0.8], [-0.8, 0.6]]),
    "cocircular": np.array([(x, y) for x, y in lattice(51, 51) - 25 if x * x + y * y == 625]),
    "rings": np.r_[ring(48), ring(24, 0.4)],
    "GPS times": uniform(2, 200) + np.array([1126259462.0, 0.0]),
    "clusters": np.r_[uniform(3, 50) * 1e-9, uniform(4, 50) + 1e3],
    "long strip": uniform(6, 400) * (1e5, 1),
    "thin strip": uniform(7, 300) * (1, 1e-12),
    "parabola": np.linspace(-1, 1, 300)[:, None] ** [1, 2],
    "large": uniform(5, 10_000),
    **{f"uniform {seed}": uniform(seed, 3 + 17 * seed) for seed in range(15)},
    **{f"holed lattice {seed}": holed_lattice(seed) for seed in range(25)},
}


def comparable(diagram):
    """Sorted, and without the pairs that are of zero length but for rounding."""
    diagram = diagram[diagram[:, 0] < (1 - 1e-11) * diagram[:, 1]]
    return diagram[np.argsort(diagram @ [1, np.pi])]


@pytest.mark.parametrize("engine", ["native", "gudhi"])
@pytest.mark.parametrize("name", POINTS)
def test_diagrams_equal_gudhis(name, engine):
    tree = gwtopo.persistence_tree(POINTS[name], engine=engine)
    for dim in (0, 1):
        ours, theirs = tree.diagram(dim), comparable(gudhi_diagram(POINTS[name], dim))
        lengths = ours[:, 1] - ours[:, 0]
        assert (lengths > 0).all()
        assert (lengths[:-1] >= lengths[1:]).all()
        assert comparable(ours).shape == theirs.shape
        np.testing.assert_allclose(comparable(ours), theirs, rtol=1e-11, atol=0)


@pytest.mark.parametrize("scale", [1e-200, 1e-21, 1e200])
def test_diagrams_scale_with_the_points(scale):
    points = uniform(0, 80)
    scaled = gwtopo.persistence_tree(points * scale).diagram()
    np.testing.assert_allclose(scaled / scale, gwtopo.persistence_tree(points).diagram(), 1e-9)


def as_sets(volume):
    return {frozenset(triangle) for triangle in volume.tolist()}


@pytest.mark.parametrize("seed", range(6))
def test_volumes_equal_the_definition(seed):
    points = uniform(seed, 70)
    tree = gwtopo.persistence_tree(points)
    triangles, links = dual_graph(points)
    up = naive_tree(triangles, links)
    outermost = []
    assert len(tree.diagram()) > 20
    for k, (_, death) in enumerate(tree.diagram()):
        node = min(triangles, key=lambda t: abs(triangles[t] - death))
        for epsilon in (0.0, 0.03, 0.15, 0.6, 50.0):
            assert as_sets(tree.volume(k, epsilon)) == naive_volume(up, node, epsilon)
        if up[node][0] is None:
            outermost.append(k)
    assert tree.outermost().tolist() == outermost


def area(points, triangles):
    a, b, c = np.moveaxis(points[np.array([list(t) for t in triangles])], 1, 0)
    return np.abs(np.linalg.det(np.stack([b - a, c - a], axis=1))).sum() / 2


@pytest.mark.parametrize("name", [name for name in POINTS if "lattice" in name] + ["cocircular"])
def test_volumes_of_degenerate_points_are_components_of_the_complement(name):
    """With ties, compare areas: the triangulation of cocircular points is not unique."""
    points = POINTS[name]
    tree = gwtopo.persistence_tree(points)
    triangles, links = dual_graph(points)
    assert len(comparable(tree.diagram())) == len(comparable(gudhi_diagram(points, 1)))
    for k, (birth, death) in enumerate(tree.diagram()):
        for epsilon in (1e-6, 0.437 * (death / birth - 1)):
            volume = tree.volume(k, epsilon)
            inside = np.array([0.31, 0.33, 0.36]) @ points[volume[0]]
            reached = {next(t for t in triangles if covers(points[list(t)], inside))}
            wide = [{a, b} for radius, a, b in links if radius >= (1 + epsilon) * birth]
            while grown := [pair for pair in wide if len(pair & reached) == 1]:
                reached = reached.union(*grown)
            assert area(points, volume) == pytest.approx(area(points, reached))
            assert as_sets(volume) <= as_sets(tree.volume(k))


def covers(corners, point):
    matrix = np.vstack([corners.T, np.ones(3)])
    if abs(np.linalg.det(matrix)) < 1e-9:
        return False
    return (np.linalg.solve(matrix, [*point, 1]) >= -1e-12).all()


@pytest.mark.parametrize("seed", range(4))
def test_plateau_rule_equals_the_definition(seed):
    points = uniform(seed, 400)
    points = points[np.abs(points - 10).max(axis=1) > 3]  # a hole with many children
    tree = gwtopo.persistence_tree(points)
    triangles, links = dual_graph(points)
    up = naive_tree(triangles, links)
    assert any(tree.plateau(k) > 0 for k in range(40))
    for k, (birth, death) in enumerate(tree.diagram()[:40]):
        node = min(triangles, key=lambda t: abs(triangles[t] - death))
        drops = sorted({radius / birth - 1 for parent, radius in up.values() if parent == node})
        if not drops:
            assert tree.plateau(k) == 0
            continue
        bounds = np.minimum([0, *drops], max(0.15, drops[:10][-1]))
        longest = np.argmax(np.diff(bounds))
        assert tree.plateau(k) == pytest.approx(bounds[longest], abs=1e-12)
        on_plateau = naive_volume(up, node, bounds[longest : longest + 2].mean())
        assert as_sets(tree.volume(k, tree.plateau(k))) == on_plateau


@pytest.mark.parametrize(
    ("points", "message"),
    [
        (np.zeros((2, 9)), "transpose"),
        (np.zeros((4, 3)), "shape"),
        ([[0, 0], [1, np.nan]], "row 1"),
        (np.ones((3, 2), complex), "real"),
        ([[0, 0], [1]], "rows differ"),
        ([["a", "b"]], "must be numbers"),
    ],
)
def test_bad_points_are_named(points, message):
    with pytest.raises(gwtopo.InputError, match=message):
        gwtopo.persistence_tree(points)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda tree: tree.diagram(2), "dim 0 and 1"),
        (lambda tree: tree.diagram(np.array([0, 1])), "dim 0 and 1"),
        (lambda tree: tree.volume(1), "no row 1"),
        (lambda tree: tree.volume(0.0), "integer"),
        (lambda tree: tree.volume(0, np.nan), "epsilon"),
        (lambda tree: tree.volume(0, "plateau"), "epsilon"),
        (lambda tree: tree.plateau(-2), "no row -2"),
        (lambda tree: gwtopo.persistence_tree(tree.points, None), "unknown engine"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(gwtopo.InputError, match=message):
        call(gwtopo.persistence_tree(POINTS["acute"]))


def test_a_missing_row_is_an_index_error():
    with pytest.raises(IndexError, match="1 rows"):
        gwtopo.persistence_tree(POINTS["acute"]).volume(1)
