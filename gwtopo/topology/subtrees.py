"""Volumes of any shape: connected sets of triangles within a spanning tree.

The filtration joins triangles across their edges, the largest edges first. Those joins form a
spanning tree of the triangles. A stable volume is a subtree that is cut at one radius throughout.
Here each branch is cut where it stops paying for its area, so a volume can follow a curved track.
"""

from typing import NamedTuple

import numpy as np

from gwtopo.common.compiled import inline, kernel, unsigned
from gwtopo.common.compiled.arrays import unset_array, zeroed_array
from gwtopo.common.compiled.primitives import flat_view
from gwtopo.topology.build import Built, build_planes, unpack_plane
from gwtopo.topology.energy import cumulate, triangle_area, triangle_energies
from gwtopo.topology.ordering import FLOAT_BITS, sort_memory, sort_order
from gwtopo.topology.tree import find_leader


class SpanningTree(NamedTuple):
    """The Delaunay triangles of a plane's zeros. The outside takes no part."""

    triangles: np.ndarray  #: (m, 3) indices of points, anticlockwise
    energy: np.ndarray
    area: np.ndarray
    order: np.ndarray  #: the triangles from the leaves inwards; a root comes after its whole tree
    inner: np.ndarray  #: each one's neighbour on the way to its root; -1 for a root


def spanning_tree(points: np.ndarray, power: np.ndarray, step: float) -> SpanningTree:
    """For ``(n, 2)`` points on a plane of `power`, whose cells have the side `step`."""
    built = build_planes(points, np.array([0, len(points)]), with_trees=False)
    return _span(built, cumulate(power[None])[0], step)


@kernel
def _span(built: Built, cumulative: np.ndarray, step: float) -> SpanningTree:
    points, filtration, _ = unpack_plane(built, 0)
    triangles = filtration.triangles
    energy = triangle_energies(filtration, points, cumulative, step)
    degree, neighbours = _join(filtration.edges, filtration.edge_radius, len(triangles))
    order = _peel(degree, neighbours)
    return SpanningTree(triangles, energy[:-1], _areas(points, triangles), order, neighbours)


@kernel
def _areas(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    area = unset_array(len(triangles), np.float64)
    for t in range(len(area)):
        area[t] = triangle_area(points, triangles[t, 0], triangles[t, 1], triangles[t, 2])
    return area


@kernel
def _join(edges: np.ndarray, radius: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Kruskal's algorithm. For each triangle: how many neighbours it gets, and their exclusive or.

    Once all but one of the neighbours are taken out of it, that number is the last neighbour.
    """
    rising = unset_array(len(edges), np.uint32)
    sort_order(flat_view(radius, FLOAT_BITS), rising, sort_memory(len(edges)))
    # In a loop of its own, the processor can wait for many of these scattered reads at once.
    sides = unset_array((len(edges), 2), np.uint32)
    for k in range(len(edges)):
        edge = edges[rising[unsigned(len(edges) - 1 - k)]]
        sides[k, 0], sides[k, 1] = edge.left, edge.right
    leaders = unset_array(count, np.uint32)
    for triangle in range(count):
        leaders[triangle] = triangle
    degree = zeroed_array(count, np.int32)
    neighbours = zeroed_array(count, np.int32)
    for k in range(len(edges)):
        left, right = sides[k, 0], sides[k, 1]
        if max(left, right) == count:  # the outside
            continue
        one, other = find_leader(leaders, left), find_leader(leaders, right)
        leaders[max(one, other)] = min(one, other)
        joins = np.int32(one != other)  # too random to branch on
        degree[left] += joins
        degree[right] += joins
        neighbours[left] ^= joins * right
        neighbours[right] ^= joins * left
    return degree, neighbours


@kernel
def _peel(degree: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """The order in which leaves can be taken off. `neighbours` is left as `SpanningTree.inner`.

    The order is also a queue of the leaves. To spare a branch, a triangle is always written to its
    end. If it is not counted, the next one overwrites it.
    """
    order = unset_array(len(degree) + 1, np.int32)
    queued = 0
    for triangle in range(len(degree)):
        order[unsigned(queued)] = triangle
        queued += degree[triangle] <= 1
    for k in range(len(degree)):
        leaf = unsigned(order[k])
        if not degree[leaf]:  # all that is left of its tree
            neighbours[leaf] = -1
            continue
        inner = unsigned(neighbours[leaf])
        neighbours[inner] ^= leaf
        degree[inner] -= 1
        order[unsigned(queued)] = inner
        queued += degree[inner] == 1
    return order[:-1]


@kernel
def heaviest_subtrees(tree: SpanningTree, cost: float, penalty: float) -> tuple[np.ndarray, int]:
    """The disjoint subtrees with the largest total of ``E - cost A - penalty``.

    Returns each triangle's subtree, or -1, and the number of subtrees. To join a branch gains at
    most the penalty that it would pay on its own. So two loud volumes that lie far apart stay
    apart, although either could pay for a bridge through the noise.
    """
    gain = unset_array(len(tree.order), np.float64)
    subtree = unset_array(len(gain), np.int32)
    for triangle in range(len(gain)):
        gain[triangle] = tree.energy[triangle] - cost * tree.area[triangle]
        subtree[triangle] = -1
    highest = 0.0
    for triangle in tree.order:
        highest = max(highest, gain[triangle])
        if tree.inner[triangle] >= 0:
            gain[tree.inner[triangle]] += min(max(gain[triangle], 0.0), penalty)
    count = 0
    if highest <= penalty:
        return subtree, count
    for triangle in tree.order[::-1]:
        inner = tree.inner[triangle]
        if inner >= 0 and subtree[inner] >= 0 and gain[triangle] > 0:
            subtree[triangle] = subtree[inner]
        elif gain[triangle] > penalty:
            subtree[triangle] = count
            count += 1
    return subtree, count


@kernel
def sorted_members(subtree: np.ndarray, count: int) -> np.ndarray:
    """The triangles of all `count` subtrees: those of the first, then of the second, and so on."""
    places = zeroed_array(count + 1, np.int64)
    for number in subtree:
        if number >= 0:
            places[number + 1] += 1
    for number in range(count):
        places[number + 1] += places[number]
    members = unset_array(places[count], np.int64)
    for triangle, number in enumerate(subtree):
        if number >= 0:
            members[places[number]] = triangle
            places[number] += 1
    return members


@kernel
def lattice_within(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The whole-numbered points in some anticlockwise triangles, given as ``(triangles, 3, 2)``.

    Returns the ``(n, 2)`` points, none of them negative, and the triangle of each.
    """
    most = 0
    for number in range(len(corners)):
        most += len(_spanned(corners[number, :, 0])) * len(_spanned(corners[number, :, 1]))
    points = unset_array((most, 2), np.int32)
    owners = unset_array(most, np.int32)
    count = 0
    for number in range(len(corners)):
        x = corners[number, :, 0]
        y = corners[number, :, 1]
        for i in _spanned(x):
            for j in _spanned(y):
                is_inside = True
                for b in range(3):
                    a = b - 1
                    is_inside &= (x[b] - x[a]) * (j - y[a]) >= (y[b] - y[a]) * (i - x[a])
                if is_inside:
                    points[count, 0] = i
                    points[count, 1] = j
                    owners[count] = number
                    count += 1
    return points[:count], owners[:count]


@inline
def _spanned(x: np.ndarray) -> range:
    """The whole numbers that may lie between three coordinates, none of them negative."""
    return range(int(max(min(x[0], x[1], x[2]), 0.0)), int(max(x[0], x[1], x[2], 0.0)) + 1)
