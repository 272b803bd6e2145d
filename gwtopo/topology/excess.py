"""The excess energy of every stable volume, in one pass over the tree.

A volume's excess is ``E - c A``: its energy in units of the noise's mean, less a cost per unit of
area. Each time that a child joins a node, the node's running sums are those of one stable volume.
"""

import numpy as np

from gwtopo.common.compiled import inline, kernel
from gwtopo.topology.energy import triangle_area
from gwtopo.topology.filtration import Filtration
from gwtopo.topology.tree import NONE, Tree

#: One stable volume. The first three add up over its triangles; `moment` is the energy times v.
#: It is `node` with the children that joined at `radius` or above, and is half of the row `within`.
SUMS = np.dtype(
    [
        *((name, np.float64) for name in ("excess", "energy", "moment", "radius")),
        *((name, np.uint32) for name in ("node", "within")),
    ],
    align=True,
)


@kernel
def all_volumes(
    filtration: Filtration, tree: Tree, points: np.ndarray, energy: np.ndarray, cost: float
) -> np.ndarray:
    """A row of `SUMS` for each triangle alone, and then one for each join, after its two halves."""
    triangles, root = filtration.triangles, len(tree.joined)
    rows, latest = np.empty(2 * root, SUMS), np.empty(root, np.uint32)
    for t in range(root):
        a, b, c, row = triangles[t, 0], triangles[t, 1], triangles[t, 2], rows[t]
        row.excess, row.energy = energy[t] - cost * triangle_area(points, a, b, c), energy[t]
        row.moment = energy[t] * (points[a, 1] + points[b, 1] + points[c, 1]) / 3
        row.radius, row.node, row.within, latest[t] = np.inf, t, NONE, t
    count = root
    for i in range(root):
        child = tree.joined[i]
        parent = tree.parent[child]
        if parent != root:
            one, other, row = rows[latest[parent]], rows[latest[child]], rows[count]
            row.excess, row.energy = one.excess + other.excess, one.energy + other.energy
            row.moment, row.radius = one.moment + other.moment, tree.birth[child]
            row.node, row.within = parent, NONE
            one.within = other.within = latest[parent] = count
            count += 1
    return rows[:count]


@inline
def best_volume(rows: np.ndarray) -> int:
    best, highest = 0, -np.inf
    for i in range(len(rows)):
        if rows[i].excess > highest:
            best, highest = i, rows[i].excess
    return best


@inline
def rule_out(rows: np.ndarray, triangles: np.ndarray) -> None:
    """Give every volume that holds one of `triangles` an excess of minus infinity."""
    for i in range(len(triangles)):
        row = triangles[i]
        while row != NONE and rows[row].excess > -np.inf:
            rows[row].excess, row = -np.inf, rows[row].within


@kernel
def disjoint_volumes(rows: np.ndarray, penalty: float) -> np.ndarray:
    """The rows that do not overlap and have the largest total excess, less `penalty` for each.

    The best within a volume is either itself, or the bests within its two halves.
    """
    halves, whole = np.zeros(len(rows)), np.empty(len(rows), np.bool_)
    for i in range(len(rows)):
        own = rows[i].excess - penalty
        whole[i] = own > 0 and own >= halves[i]
        if rows[i].within != NONE:
            halves[rows[i].within] += max(own, halves[i])
    chosen, count = np.empty(len(rows), np.uint32), len(rows)
    for i in range(len(rows) - 1, -1, -1):
        if rows[i].within != NONE and whole[rows[i].within]:
            whole[i] = True  # as part of a chosen one
        elif whole[i]:
            count -= 1
            chosen[count] = i
    return chosen[count:]
