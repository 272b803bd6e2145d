"""From points to their filtration and tree, which share one block of memory."""

import math
from typing import Literal

import numpy as np

from gwtopo.common.compiled import borrowing, either, kernel
from gwtopo.topology.arena import take
from gwtopo.topology.filtration import EDGE, Filtration, fill_filtration
from gwtopo.topology.tree import Tree, fill_tree

Engine = Literal["native", "gudhi"]
Sizes = tuple[int, int, int]  #: points, triangles, edges

#: Bytes for each point: of the filtration and the tree, and of the work on them.
_KEPT, _SCRATCH = 160, 200


@either
def reserve(points: int) -> tuple[np.ndarray, np.ndarray]:
    """A block for `unpack`, and one to work in."""
    return np.empty(_KEPT * (points + 2), np.uint8), np.empty(_SCRATCH * (points + 8), np.uint8)


@either
def unpack(memory: np.ndarray, sizes: Sizes) -> tuple[Filtration, Tree]:
    """The arrays within a block. Where each starts depends only on the number of points."""
    n, m, e = sizes
    nodes = 2 * n + 1
    corners, memory = take(memory, 6 * n, np.uint32)
    edges, memory = take(memory, 3 * n, EDGE)
    edge_radius, memory = take(memory, 3 * n, np.float64)
    birth, memory = take(memory, nodes, np.float64)
    death, memory = take(memory, nodes, np.float64)
    parent, memory = take(memory, nodes, np.uint32)
    joined, memory = take(memory, nodes, np.uint32)
    child, memory = take(memory, nodes, np.uint32)
    sibling, memory = take(memory, nodes, np.uint32)
    k = m + 1
    return (
        Filtration(corners.reshape(-1, 3)[:m], death[:k], edges[:e], edge_radius[:e]),
        Tree(parent[:k], birth[:k], death[:k], joined[:m], child[:k], sibling[:k]),
    )


@kernel
def build(points: np.ndarray) -> tuple[np.ndarray, Sizes]:
    """What `unpack` needs. Passing the arrays themselves to Python would cost a tenth of a tree."""
    memory, scratch = reserve(len(points))
    return memory, _fill(points, memory, scratch)


@borrowing
def _fill(points: np.ndarray, memory: np.ndarray, scratch: np.ndarray) -> Sizes:
    n, finite = len(points), True
    for i in range(n):
        finite &= math.isfinite(points[i, 0]) & math.isfinite(points[i, 1])
    if not finite:
        raise FloatingPointError("points must be finite")
    m, e = fill_filtration(points, unpack(memory, (n, 2 * n, 3 * n))[0], scratch)
    filtration, tree = unpack(memory, (n, m, e))
    fill_tree(filtration, tree, scratch)
    return n, m, e
