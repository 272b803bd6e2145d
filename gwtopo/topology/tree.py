"""The persistence tree: which triangle hangs from which, and at what radius."""

from typing import NamedTuple

import numpy as np

from gwtopo.common.compiled import borrowing, inline, kernel
from gwtopo.topology.arena import take
from gwtopo.topology.filtration import Filtration
from gwtopo.topology.ordering import sort_order

NONE = 0xFFFFFFFF

#: Cocircular points give pairs of zero length, which rounding can stretch by this fraction.
ROUNDING = 1e-12

_LINK = np.dtype([("one", np.uint32), ("other", np.uint32), ("radius", np.float64)], align=True)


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


@inline
def _find(leader: np.ndarray, node: int) -> int:
    """Most paths are short, so the first steps are taken without a test to mispredict."""
    top = leader[leader[leader[node]]]
    while leader[top] != top:
        leader[top] = leader[leader[top]]
        top = leader[top]
    leader[leader[node]] = top
    leader[node] = top
    return top


@borrowing
def fill_tree(filtration: Filtration, tree: Tree, memory: np.ndarray) -> None:
    """Walk the filtration backwards, with union-find over the triangles and the outside.

    Reading the edges and writing the tree are loops of their own, in which cache misses overlap.
    """
    edges, radius, root = filtration.edges, filtration.edge_radius, len(tree.joined)
    order, memory = take(memory, len(edges), np.uint32)
    sort_order(radius.view(np.int64), order, memory)  # positive floats sort as their bits do
    links, memory = take(memory, len(edges), _LINK)
    for i in range(len(edges)):
        edge, link = order[np.uint32(len(edges) - 1 - i)], links[i]
        link.one, link.other, link.radius = edges[edge].left, edges[edge].right, radius[edge]
    leader, memory = take(memory, root + 1, np.uint32)
    for node in range(root + 1):
        leader[node], tree.first_child[node] = node, NONE

    # Each join overwrites a spent link with the elder and the child. An edge within one set makes
    # its leader its own child, and is not counted.
    count = np.uint32(0)
    for i in range(len(links)):
        if count == root:
            break
        one, other = _find(leader, links[i].one), _find(leader, links[i].other)
        # The leader of each set is its largest triangle, with ties settled by number.
        low, high = min(one, other), max(one, other)
        elder = np.uint32(high ^ ((low ^ high) & -int(tree.death[low] > tree.death[high])))
        child, join = np.uint32(low ^ high ^ elder), links[count]
        join.one, join.other, join.radius = elder, child, links[i].radius
        leader[child], count = elder, np.uint32(count + (one != other))

    tree.parent[root], tree.birth[root], tree.next_sibling[root] = NONE, 0.0, NONE
    for i in range(root):
        elder, child = links[i].one, links[i].other
        tree.joined[i], tree.parent[child], tree.birth[child] = child, elder, links[i].radius
        tree.next_sibling[child], tree.first_child[elder] = tree.first_child[elder], child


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
    order = np.empty(count, np.uint32)
    sort_order(keys[:count].view(np.int64), order, np.empty(32 * count + 128, np.uint8))
    ranked = np.empty(count, np.uint32)
    for i in range(count):
        ranked[i] = holes[order[count - 1 - i]]
    return ranked
