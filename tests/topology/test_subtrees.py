import itertools

import numpy as np
import pytest
from matplotlib.path import Path
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from gwtopo.topology.build import build, unpack
from gwtopo.topology.subtrees import heaviest_subtrees, lattice_within, spanning_tree


def tree_of(seed, count):
    rng = np.random.default_rng(seed)
    points = rng.uniform(0.5, 3.5, (count, 2))
    return points, spanning_tree(points, rng.exponential(size=(8, 8)).astype(np.float32) ** 2, 0.5)


@pytest.mark.parametrize("seed", range(5))
def test_the_tree_is_scipys_of_the_largest_edges(seed):
    points, tree = tree_of(seed, 60)
    filtration, _ = unpack(*build(points))
    count = len(tree.triangles)
    edges = filtration.edges
    is_inner = np.maximum(edges["left"], edges["right"]) < count
    ends = edges["left"][is_inner], edges["right"][is_inner]
    graph = coo_array((1 / filtration.edge_radius[is_inner], ends), (count, count)).tocsr()
    branches = np.flatnonzero(tree.inner >= 0)
    ours = (graph + graph.T).toarray()[branches, tree.inner[branches]]
    assert (len(branches), ours.all()) == (count - 1, True)
    assert ours.sum() == pytest.approx(minimum_spanning_tree(graph).sum())
    place = np.argsort(tree.order)
    assert np.all(place[branches] < place[tree.inner[branches]])


@pytest.mark.parametrize("seed", range(12))
def test_no_other_choice_of_triangles_is_heavier(seed):
    _, tree = tree_of(seed, 9)
    count = len(tree.triangles)
    weight = tree.energy - 1.2 * tree.area
    branches = np.flatnonzero(tree.inner >= 0)

    def total(chosen):
        """A forest has as many parts as it has triangles, less its joins."""
        joins = np.sum(chosen[branches] & chosen[tree.inner[branches]])
        return weight[chosen].sum() - 0.15 * (chosen.sum() - joins)

    subtree, found = heaviest_subtrees(tree, 1.2, 0.15)
    best = max(total(np.array(bits)) for bits in itertools.product((False, True), repeat=count))
    assert weight[subtree >= 0].sum() - 0.15 * found == pytest.approx(best)
    joined = branches[
        (subtree[branches] >= 0) & (subtree[branches] == subtree[tree.inner[branches]])
    ]
    links = coo_array((np.ones(len(joined)), (joined, tree.inner[joined])), (count, count))
    assert connected_components(links)[0] == found + np.sum(subtree < 0)


def test_the_lattice_points_are_those_inside():
    points, tree = tree_of(0, 12)
    corners = 7 * points[tree.triangles]
    found, owners = lattice_within(corners)
    lattice = np.array(list(itertools.product(range(30), repeat=2)))
    assert len(found) > len(corners) > 0
    for number, triangle in enumerate(corners):
        expected = lattice[Path(triangle).contains_points(lattice)]
        np.testing.assert_array_equal(found[owners == number], expected)
