"""The persistence tree, which records how the holes of a filtration lie within one another.

Read backwards, from large radii to small, a filtration loses its triangles and edges. Each triangle
that goes opens a hole, and each edge that goes may merge the two holes beside it. By the elder
rule, the hole that opened first lives on, and the other becomes its child in the tree.
"""

from typing import NamedTuple

import numpy as np

from gwtopo.common.compiled import inline, inline_allocating, kernel, nonallocating, unsigned
from gwtopo.common.compiled.arrays import unset_array
from gwtopo.common.compiled.primitives import flat_view
from gwtopo.topology.arena import take
from gwtopo.topology.filtration import Filtration
from gwtopo.topology.ordering import FLOAT_BITS, sort_memory, sort_order

NONE = 0xFFFFFFFF  #: in place of a node, where there is none

#: Cocircular points give pairs of zero length, which rounding can stretch by this fraction.
ROUNDING = 1e-12

#: An edge, as the triangles on its two sides and its radius.
_LINK = np.dtype([("one", np.uint32), ("other", np.uint32), ("radius", np.float64)], align=True)


class Tree(NamedTuple):
    """A tree over the triangles of a filtration, with the outside as its root.

    A node stands for the pair (`birth`, `death`) of the H1 diagram. It joins its parent at the
    radius `birth`, after all of its own children have joined it.
    """

    parent: np.ndarray  #: NONE for the root, which is the last node
    birth: np.ndarray  #: the radius of the edge that joins the node to its parent
    death: np.ndarray  #: the radius of the node's own triangle
    joined: np.ndarray  #: every node but the root, in the order of joining: by falling birth
    first_child: np.ndarray  #: the child with the smallest birth, or NONE
    next_sibling: np.ndarray  #: the sibling with the next larger birth, or NONE


@inline
def find_leader(leader: np.ndarray, node: int) -> int:
    """The leader of a node's set, in a union-find forest in which a leader points to itself.

    Most paths are short, and a step beyond the leader is harmless, so the first three steps are
    taken without a test. The path is shortened on the way, for later searches.
    """
    top = leader[leader[leader[node]]]
    while leader[top] != top:
        leader[top] = leader[leader[top]]
        top = leader[top]
    leader[leader[node]] = top
    leader[node] = top
    return top


@inline
def _select(condition: bool, if_true: int, if_false: int) -> int:
    """``if_true if condition else if_false``, for a condition too random to branch on."""
    mask = -int(condition)  # all bits set, or none
    return unsigned(if_false ^ ((if_true ^ if_false) & mask))


@inline
def _other_of(one: int, other: int, known: int) -> int:
    """Of two nodes, the one that is not `known`. Under exclusive or, equal numbers cancel."""
    return unsigned(one ^ other ^ known)


@nonallocating
def fill_tree(filtration: Filtration, tree: Tree, memory: np.ndarray) -> None:
    """Write the tree of a filtration, by union-find over its triangles and the outside.

    Reading the edges, merging and writing the tree are separate loops. That lets the processor
    wait for several of their scattered reads at once.
    """
    links, memory = take(memory, len(filtration.edges), _LINK)
    _list_by_falling_radius(filtration, links, memory)
    leader, memory = take(memory, len(tree.parent), np.uint32)
    _merge_holes(links, tree.death, leader)
    _write_joins(links, tree)


@inline
def _list_by_falling_radius(filtration: Filtration, links: np.ndarray, memory: np.ndarray) -> None:
    edges = filtration.edges
    radius = filtration.edge_radius
    order, memory = take(memory, len(edges), np.uint32)
    sort_order(flat_view(radius, FLOAT_BITS), order, memory)
    for i in range(len(edges)):
        edge = order[unsigned(len(edges) - 1 - i)]
        link = links[i]
        link.one, link.other = edges[edge].left, edges[edge].right
        link.radius = radius[edge]


@inline
def _merge_holes(links: np.ndarray, death: np.ndarray, leader: np.ndarray) -> None:
    """Overwrite the first `links` with the joins, each as (elder, child, radius).

    The leader of each hole is its largest triangle, with ties settled by number. There are never
    more joins than links read, so only links that are finished with are overwritten.
    """
    for node in range(len(leader)):
        leader[node] = node
    joins = unsigned(0)
    for i in range(len(links)):
        if joins == len(leader) - 1:
            break
        one = find_leader(leader, links[i].one)
        other = find_leader(leader, links[i].other)
        low, high = min(one, other), max(one, other)
        elder = _select(death[low] > death[high], low, high)
        child = _other_of(low, high, elder)
        # An edge within one hole needs no branch: it leaves its leader pointing to itself, and its
        # join is not counted, so the next one overwrites it.
        join = links[joins]
        join.radius = links[i].radius
        join.one, join.other = elder, child
        leader[child] = elder
        joins = unsigned(joins + (one != other))


@inline
def _write_joins(joins: np.ndarray, tree: Tree) -> None:
    """Each child goes to the front of its parent's list, which so ends up by rising birth."""
    root = len(tree.joined)
    for node in range(root + 1):
        tree.first_child[node] = NONE
    tree.parent[root] = NONE
    tree.birth[root] = 0.0
    tree.next_sibling[root] = NONE
    for i in range(root):
        elder, child = joins[i].one, joins[i].other
        tree.birth[child] = joins[i].radius
        tree.joined[i] = child
        tree.parent[child] = elder
        tree.next_sibling[child] = tree.first_child[elder]
        tree.first_child[elder] = child


@kernel
def ranked_holes(tree: Tree, outermost: bool) -> np.ndarray:
    """The nodes that die later than they are born, most persistent first.

    With `outermost`, only those that lie in no other hole: the children of the root.
    """
    holes, lifetimes = _eligible_holes(tree, outermost)
    count = len(holes)
    order = unset_array(count, np.uint32)
    sort_order(lifetimes, order, sort_memory(count))
    ranked = unset_array(count, np.uint32)
    for i in range(count):
        ranked[i] = holes[order[count - 1 - i]]
    return ranked


@kernel
def top_holes(tree: Tree, outermost: bool, count: int) -> np.ndarray:
    """The first `count` of `ranked_holes`. For a few, to pick each is quicker than to sort."""
    holes, lifetimes = _eligible_holes(tree, outermost)
    ranked = unset_array(min(count, len(holes)), np.uint32)
    for k in range(len(ranked)):
        longest = -1
        for i in range(len(lifetimes)):
            longest = max(longest, lifetimes[i])
        last = 0
        for i in range(len(lifetimes)):
            last = max(last, i * (lifetimes[i] == longest))
        ranked[k] = holes[last]
        lifetimes[last] = -1
    return ranked


@inline_allocating
def _eligible_holes(tree: Tree, outermost: bool) -> tuple[np.ndarray, np.ndarray]:
    """Their nodes, and their lifetimes as `FLOAT_BITS`."""
    root = len(tree.joined)
    holes = unset_array(root + 1, np.uint32)
    lifetimes = unset_array(root + 1, np.float64)
    count = 0
    for node in range(root):
        # To spare a branch every node is written. One that is not counted is overwritten.
        lifetime = tree.death[node] - tree.birth[node]
        holes[count] = node
        lifetimes[count] = lifetime
        eligible = (tree.parent[node] == root) | (not outermost)
        count += eligible & (lifetime > ROUNDING * tree.death[node])
    return holes[:count], lifetimes[:count].view(FLOAT_BITS)
