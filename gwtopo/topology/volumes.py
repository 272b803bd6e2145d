"""Minimum and stable volumes, and the plateau rule that picks a bandwidth."""

import numpy as np

from gwtopo.common.compiled import inline, kernel
from gwtopo.topology.tree import NONE, Tree

PLATEAU_RANGE = 0.15
PLATEAU_STEPS = 10


@kernel
def collect_volume(tree: Tree, node: int, bandwidth: float, members: np.ndarray) -> int:
    """Write a stable volume's triangles to `members`, and return how many there are.

    They are the node, each child that joined at ``(1 + bandwidth) * birth`` or above, and the
    descendants of those children. A bandwidth of zero gives the minimum volume.
    """
    return collect_above(tree, node, (1.0 + bandwidth) * tree.birth[node], members)


@kernel
def collect_above(tree: Tree, node: int, threshold: float, members: np.ndarray) -> int:
    members[0] = node
    visited, count = 0, 1
    while visited < count:
        child = tree.first_child[members[visited]]
        while child != NONE:
            if tree.birth[child] >= threshold:  # whatever hangs from a child joined above it
                members[count] = child
                count += 1
            child = tree.next_sibling[child]
        visited += 1
    return count


@inline
def _bandwidth_above(radius: float, birth: float) -> float:
    """The least bandwidth, to within rounding, that drops a child which joined at `radius`."""
    return radius / birth * (1.0 + 2.0**-50) - 1.0


@kernel
def plateau_bandwidth(tree: Tree, node: int) -> float:
    """The start of the longest step of the stable volume's size against bandwidth.

    Steps are measured within [0, 0.15]. If fewer than ten end there, the range runs on to the end
    of the tenth, or of the last. The endless step after the last child does not count.
    """
    birth = tree.birth[node]
    limit = (1.0 + PLATEAU_RANGE) * birth
    best, longest = 0.0, 0.0
    start, bandwidth, steps = birth, 0.0, 0
    child = tree.first_child[node]
    while child != NONE and (steps < PLATEAU_STEPS or start < limit):
        end = tree.birth[child]
        length = (end if steps < PLATEAU_STEPS else min(end, limit)) - start
        if length > longest:
            best, longest = bandwidth, length
        steps += end > start
        start, bandwidth = end, _bandwidth_above(end, birth)
        child = tree.next_sibling[child]
    return best
