"""The persistence tree: which triangle hangs from which, and at what radius."""

from typing import NamedTuple

import numpy as np

from gwtopo.compiled import inline, kernel
from gwtopo.topology.filtration import Filtration
from gwtopo.topology.ordering import sort_in_place

NONE = 0xFFFFFFFF

#: Cocircular points give pairs of zero length, which rounding can stretch by this fraction.
ROUNDING = 1e-12


class Tree(NamedTuple):
    """A tree over the triangles of a filtration, with the outside as its root.

    A node stands for the pair (`birth`, `death`) of the H1 diagram. It joins its parent at the
    radius `birth`, after all of its own children have joined it.
    """

    parent: np.ndarray
    birth: np.ndarray
    death: np.ndarray
    joined: np.ndarray  #: every node but the root, in the order of joining: by falling birth
    first_child: np.ndarray  #: the child with the smallest birth, or NONE
    next_sibling: np.ndarray  #: the sibling with the next larger birth, or NONE
    spanning: np.ndarray  #: falling radii of the edges that joined no nodes: the deaths in H0


@inline
def _find(leader: np.ndarray, node: int) -> int:
    while leader[node] != node:
        leader[node] = leader[leader[node]]
        node = leader[node]
    return node


@kernel
def build_tree(filtration: Filtration) -> Tree:
    """Walk the filtration backwards, with union-find over the triangles and the outside."""
    death, edges = filtration.triangle_radius, filtration.edges
    nodes = len(death)
    leader, parent = np.empty(nodes, np.uint32), np.empty(nodes, np.uint32)
    first_child, next_sibling = np.empty(nodes, np.uint32), np.empty(nodes, np.uint32)
    birth, joined = np.zeros(nodes), np.empty(nodes - 1, np.uint32)
    spanning = np.empty(len(edges))
    for node in range(nodes):
        leader[node] = node
        parent[node] = first_child[node] = next_sibling[node] = NONE

    radius = filtration.edge_radius.copy()
    order = sort_in_place(radius.view(np.int64))  # positive floats sort as their bits do
    sides = np.empty((len(order), 2), np.uint32)
    for i in range(len(order)):
        sides[i, 0], sides[i, 1] = edges[order[i], 2], edges[order[i], 3]

    count = unjoined = 0
    for i in range(len(order) - 1, -1, -1):
        left, right = _find(leader, sides[i, 0]), _find(leader, sides[i, 1])
        spanning[unjoined] = radius[i]
        unjoined += left == right
        if left == right:
            continue
        # The leader of each set is its largest triangle, with ties settled by number.
        low, high = min(left, right), max(left, right)
        elder = low if death[low] > death[high] else high
        child = low ^ high ^ elder
        leader[child] = parent[child] = elder
        birth[child] = radius[i]
        next_sibling[child], first_child[elder] = first_child[elder], child
        joined[count] = child
        count += 1
    return Tree(parent, birth, death, joined, first_child, next_sibling, spanning[:unjoined])


@kernel
def ranked_holes(tree: Tree, outermost: bool) -> np.ndarray:
    """Nodes whose pair has a length, most persistent first; if `outermost`, the root's children."""
    root = len(tree.joined)
    holes, keys = np.empty(root + 1, np.uint32), np.empty(root + 1)
    count = 0
    for node in range(root):
        length = tree.death[node] - tree.birth[node]
        holes[count], keys[count] = node, length
        eligible = (tree.parent[node] == root) | (not outermost)
        count += eligible & (length > ROUNDING * tree.death[node])
    order = sort_in_place(keys[:count].view(np.int64))
    ranked = np.empty(count, np.uint32)
    for i in range(count):
        ranked[i] = holes[order[count - 1 - i]]
    return ranked
