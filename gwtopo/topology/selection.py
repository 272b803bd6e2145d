"""Choose volumes to keep, and paint them on a grid."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gwtopo.common.compiled import kernel
from gwtopo.common.compiled.arrays import zeroed_array
from gwtopo.topology.build import build, unpack
from gwtopo.topology.energy import cumulate, triangle_energies
from gwtopo.topology.excess import all_volumes, disjoint_volumes
from gwtopo.topology.rasters import paint_triangle
from gwtopo.topology.tree import NONE, Tree, ranked_holes
from gwtopo.topology.volumes import collect_above, plateau_bandwidth

# A hole within a volume is split off as a component of its own if it persists for longer than the
# first of these, and both it and the rest have more excess than the second. Noise seldom does.
_OWN_PERSISTENCE = 0.38
_OWN_EXCESS = 50.0


@dataclass(frozen=True, eq=False)
class Volume:
    """The triangles that fill one hole, with the hole's pair in the diagram."""

    corners: np.ndarray  #: (m, 3, 2): anticlockwise triangles
    birth: float
    death: float
    bandwidth: float
    sizes: np.ndarray  #: (steps, 2): a bandwidth, and the number of triangles from there on

    def outline(self) -> np.ndarray:
        """The ``(k, 2, 2)`` edges that belong to only one of the triangles."""
        pairs = np.stack([self.corners, np.roll(self.corners, -1, axis=1)], axis=2)
        edges = pairs.reshape(-1, 2, 2)
        reversed_edges = {edge[::-1].tobytes() for edge in edges}
        return edges[[edge.tobytes() not in reversed_edges for edge in edges]]


class _Part(NamedTuple):
    """A volume, or a piece of one, as the arguments of `Holes._volume`."""

    node: int
    threshold: float  #: the least radius at which one of its children joined
    triangles: np.ndarray


class Holes:
    """The tree of one plane, and the ways to pick volumes from it."""

    def __init__(self, points: np.ndarray) -> None:
        self._points = points
        self._filtration, self._tree = unpack(*build(points))
        self._members = np.empty(len(self._tree.parent), np.uint32)

    def diagram(self) -> np.ndarray:
        """``(holes, 2)`` birth and death radii, most persistent first."""
        nodes = ranked_holes(self._tree, False)
        return np.column_stack([self._tree.birth[nodes], self._tree.death[nodes]])

    def most_persistent(
        self, count: int, bandwidth: float | None = None, outermost: bool = True
    ) -> list[Volume]:
        """The paper's choice, by default of holes that lie in no other.

        A `bandwidth` of 0 gives minimum volumes, and None stable ones by the plateau rule.
        """
        tree = self._tree
        nodes = ranked_holes(tree, outermost)[:count]
        widths = {n: plateau_bandwidth(tree, n) if bandwidth is None else bandwidth for n in nodes}
        return [self._volume(node, (1 + widths[node]) * tree.birth[node]) for node in nodes]

    def most_energetic(
        self, power: np.ndarray, step: float, cost: float, penalty: float | None
    ) -> list[Volume]:
        """The disjoint volumes with the largest total excess, less `penalty` for each, best first.

        With no penalty, only the one best volume.
        """
        energy = triangle_energies(self._filtration, self._points, cumulate(power[None])[0], step)
        rows = all_volumes(self._filtration, self._tree, self._points, energy, cost)
        excess = rows["excess"]  # its first rows are those of the single triangles
        if penalty is None:
            best = rows[excess.argmax()]
            return [self._volume(best["node"], best["radius"])]
        chosen = rows[disjoint_volumes(rows, penalty)]
        parts = [part for row in chosen for part in self._parts(row["node"], row["radius"], excess)]
        parts.sort(key=lambda part: -excess[part.triangles].sum())
        return [self._volume(*part) for part in parts]

    def _parts(self, node: int, threshold: float, excess: np.ndarray) -> Iterator[_Part]:
        """The loud holes within a volume that persist by themselves, and then the rest of it."""
        tree = self._tree
        rest = self._triangles(node, threshold)
        descendants = rest[1:]
        inner = descendants[tree.death[descendants] - tree.birth[descendants] > _OWN_PERSISTENCE]
        for hole in inner[np.argsort(-tree.birth[inner])]:
            inside = np.isin(rest, self._triangles(hole, 0.0))
            if min(excess[rest[inside]].sum(), excess[rest[~inside]].sum()) > _OWN_EXCESS:
                yield _Part(hole, tree.birth[hole], rest[inside])
                rest = rest[~inside]
        yield _Part(node, threshold, rest)

    def long_edged(self, length: float) -> list[Volume]:
        """Flandrin's rule: triangles with an edge over `length`, grouped where they touch."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        corners = self._points[self._filtration.triangles]
        sides = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)
        kept = np.r_[(sides > length).any(axis=1), False]  # the last is the outside
        edges = self._filtration.edges
        links = edges[kept[edges["left"]] & kept[edges["right"]]]
        graph = coo_array((np.ones(len(links)), (links["left"], links["right"])), (len(kept),) * 2)
        _, group = connected_components(graph)
        members = [np.flatnonzero(group == g) for g in np.unique(group[kept])]
        members.sort(key=len, reverse=True)
        return [Volume(corners[m], np.nan, np.nan, np.nan, np.empty((0, 2))) for m in members]

    def _triangles(self, node: int, threshold: float) -> np.ndarray:
        return self._members[: collect_above(self._tree, node, threshold, self._members)].copy()

    def _volume(self, node: int, threshold: float, triangles: np.ndarray | None = None) -> Volume:
        tree = self._tree
        triangles = self._triangles(node, threshold) if triangles is None else triangles
        corners = self._points[self._filtration.triangles[triangles]]
        sizes = _size_steps(tree, node, self._members)
        bandwidth = min(threshold / tree.birth[node] - 1, sizes[-1, 0])
        return Volume(corners, tree.birth[node], tree.death[node], bandwidth, sizes)


@kernel
def _size_steps(tree: Tree, node: int, members: np.ndarray) -> np.ndarray:
    """The staircase of a stable volume's size against its bandwidth: see `Volume.sizes`."""
    size = collect_above(tree, node, 0.0, members)
    steps = zeroed_array((size, 2), np.float64)
    steps[0, 1] = size
    count = 1
    child = tree.first_child[node]
    while child != NONE:
        size -= collect_above(tree, child, 0.0, members)
        steps[count, 0] = tree.birth[child] / tree.birth[node] - 1
        steps[count, 1] = size
        count += 1
        child = tree.next_sibling[child]
    return steps[:count]


def paint(volumes: list[Volume], shape: tuple[int, int], step: float) -> np.ndarray:
    """For each cell, the volume that holds its centre, counted from 1, or 0 if there is none."""
    labels = np.zeros(shape, np.int32)
    for number, volume in enumerate(volumes, 1):
        _paint(volume.corners / step - 0.5, number, labels)
    return labels


@kernel
def _paint(corners: np.ndarray, number: int, labels: np.ndarray) -> None:
    for t in range(len(corners)):
        x, y = corners[t, :, 0], corners[t, :, 1]
        paint_triangle((x[0], y[0]), (x[1], y[1]), (x[2], y[2]), number, labels)
