"""From points to their filtration and tree, which share one block of memory."""

import math
from typing import Literal

import numpy as np

from gwtopo.common.compiled import inline_allocating, kernel, nonallocating
from gwtopo.topology.arena import take
from gwtopo.topology.filtration import EDGE, Filtration, fill_filtration
from gwtopo.topology.tree import Tree, fill_tree

Engine = Literal["native", "gudhi"]
Sizes = tuple[int, int, int]  #: the numbers of points, triangles and edges

# Bytes for each point: of the finished filtration and tree, and of the work of building them.
_RESULT_BYTES = 160
_SCRATCH_BYTES = 200


@inline_allocating
def reserve(points: int) -> tuple[np.ndarray, np.ndarray]:
    """Two blocks of bytes for so many `points`: one to hold the result, and one to work in."""
    result = np.empty(_RESULT_BYTES * (points + 2), np.uint8)
    scratch = np.empty(_SCRATCH_BYTES * (points + 8), np.uint8)
    return result, scratch


@inline_allocating
def unpack(memory: np.ndarray, sizes: Sizes) -> tuple[Filtration, Tree]:
    """The filtration and the tree, as views of the block `memory`.

    Each array has space for the most that n points can give, 2n triangles and 3n edges, so where
    it starts depends only on n. A pickled `PersistenceTree` holds such a block, so the order and
    the sizes of the arrays must not change.
    """
    n, triangles, edges = sizes
    most_nodes = 2 * n + 1
    corners, memory = take(memory, 6 * n, np.uint32)
    edge_list, memory = take(memory, 3 * n, EDGE)
    edge_radius, memory = take(memory, 3 * n, np.float64)
    birth, memory = take(memory, most_nodes, np.float64)
    death, memory = take(memory, most_nodes, np.float64)
    parent, memory = take(memory, most_nodes, np.uint32)
    joined, memory = take(memory, most_nodes, np.uint32)
    first_child, memory = take(memory, most_nodes, np.uint32)
    next_sibling, memory = take(memory, most_nodes, np.uint32)
    nodes = triangles + 1  # the outside is a node too
    filtration = Filtration(
        triangles=corners.reshape(-1, 3)[:triangles],
        triangle_radius=death[:nodes],  # a hole dies when its largest triangle appears
        edges=edge_list[:edges],
        edge_radius=edge_radius[:edges],
    )
    tree = Tree(
        parent=parent[:nodes],
        birth=birth[:nodes],
        death=death[:nodes],
        joined=joined[:triangles],
        first_child=first_child[:nodes],
        next_sibling=next_sibling[:nodes],
    )
    return filtration, tree


@kernel
def build(points: np.ndarray) -> tuple[np.ndarray, Sizes]:
    """Build the filtration and the tree of ``(n, 2)`` points. Returns the arguments of `unpack`.

    Handing the ten arrays themselves to Python would add a tenth to the time of a small tree.
    """
    memory, scratch = reserve(len(points))
    return memory, _fill(points, memory, scratch)


@nonallocating
def _fill(points: np.ndarray, memory: np.ndarray, scratch: np.ndarray) -> Sizes:
    n = len(points)
    finite = True
    for i in range(n):
        finite &= math.isfinite(points[i, 0]) & math.isfinite(points[i, 1])
    if not finite:
        raise FloatingPointError("points must be finite")
    largest_filtration, _ = unpack(memory, (n, 2 * n, 3 * n))
    triangles, edges = fill_filtration(points, largest_filtration, scratch)
    filtration, tree = unpack(memory, (n, triangles, edges))
    fill_tree(filtration, tree, scratch)
    return n, triangles, edges
