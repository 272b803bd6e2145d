"""Minimum and stable volumes, and the plateau rule that picks a bandwidth.

A volume is the set of triangles that fills a hole. The minimum volume is the hole's whole subtree.
The stable volume leaves out the children that joined within a relative *bandwidth* of the hole's
birth, since a slight move of the points could hand those to another hole.
"""

import numpy as np

from gwtopo.common.compiled import inline, kernel
from gwtopo.topology.tree import NONE, Tree

PLATEAU_RANGE = 0.15  #: the plateau rule looks at the bandwidths up to this
PLATEAU_STEPS = 10  #: and further, if it needs to in order to see this many steps

#: A few roundings above one, so that a radius which is turned into a bandwidth and back has grown.
JUST_ABOVE_ONE = 1.0 + 2.0**-50


@kernel
def collect_volume(tree: Tree, node: int, bandwidth: float, members: np.ndarray) -> int:
    """Write a stable volume's triangles to `members`, and return how many there are.

    They are the node, each child that joined at ``(1 + bandwidth) * birth`` or above, and the
    descendants of those children. A bandwidth of zero gives the minimum volume.
    """
    return collect_above(tree, node, (1.0 + bandwidth) * tree.birth[node], members)


@kernel
def collect_above(tree: Tree, node: int, threshold: float, members: np.ndarray) -> int:
    """Like `collect_volume`, with the least radius at which a child may have joined.

    The search is breadth first, and `members` is its queue. A node's descendants all joined at
    larger radii than it did, so the one test serves at every depth.
    """
    members[0] = node
    count = 1
    visited = 0
    while visited < count:
        child = tree.first_child[members[visited]]
        while child != NONE:
            if tree.birth[child] >= threshold:
                members[count] = child
                count += 1
            child = tree.next_sibling[child]
        visited += 1
    return count


@inline
def _bandwidth_above(radius: float, birth: float) -> float:
    """The least bandwidth, to within rounding, that drops a child which joined at `radius`."""
    return radius / birth * JUST_ABOVE_ONE - 1.0


@kernel
def plateau_bandwidth(tree: Tree, node: int) -> float:
    """The bandwidth at which the longest plateau of the stable volume's size begins.

    As the bandwidth grows, the volume drops its children one by one, so its size is a staircase.
    Steps are measured between the bandwidths 0 and 0.15. If fewer than ten end there, the range
    runs on to the end of the tenth. Once the last child has gone the size never changes again, and
    that final step, which has no end, is not a candidate.
    """
    birth = tree.birth[node]
    limit = (1.0 + PLATEAU_RANGE) * birth
    best_bandwidth = 0.0
    longest = 0.0
    steps = 0
    start = birth  # where the current step begins, as a radius
    bandwidth = 0.0  # and as a bandwidth
    child = tree.first_child[node]
    while child != NONE and (steps < PLATEAU_STEPS or start < limit):
        end = tree.birth[child]
        length = (end if steps < PLATEAU_STEPS else min(end, limit)) - start
        if length > longest:
            longest = length
            best_bandwidth = bandwidth
        steps += end > start  # children that joined together make one step
        start = end
        bandwidth = _bandwidth_above(end, birth)
        child = tree.next_sibling[child]
    return best_bandwidth
