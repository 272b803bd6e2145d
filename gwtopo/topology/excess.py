"""The excess energy of every stable volume, in one pass over the tree.

A volume's excess is ``E - c A``: its energy in units of the noise's mean, less a cost per unit of
area. Each time that a child joins a node, the node's running sums are those of one stable volume.
"""

import numpy as np

from gwtopo.compiled import kernel
from gwtopo.topology.energy import triangle_area
from gwtopo.topology.tree import Tree


@kernel
def triangle_terms(
    triangles: np.ndarray, points: np.ndarray, energy: np.ndarray, cost: float
) -> np.ndarray:
    """What adds up over a volume: the excess, the energy, and the energy times v."""
    terms = np.empty((len(triangles), 3))
    for t in range(len(triangles)):
        a, b, c = triangles[t, 0], triangles[t, 1], triangles[t, 2]
        terms[t, 0] = energy[t] - cost * triangle_area(points, a, b, c)
        terms[t, 1] = energy[t]
        terms[t, 2] = energy[t] * (points[a, 1] + points[b, 1] + points[c, 1]) / 3
    return terms


@kernel
def all_volumes(tree: Tree, own: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The sums of `own` over every stable volume, with its node and its least child's radius."""
    root = len(own)
    terms, nodes, radii = np.empty((2 * root, 3)), np.empty(2 * root, np.uint32), np.empty(2 * root)
    latest = np.empty(root, np.uint32)  # the row of each node's largest volume so far
    for t in range(root):
        terms[t, 0], terms[t, 1], terms[t, 2] = own[t, 0], own[t, 1], own[t, 2]
        nodes[t], radii[t], latest[t] = t, np.inf, t
    count = root
    for i in range(root):
        child = tree.joined[i]
        parent = tree.parent[child]
        if parent != root:
            for column in range(3):
                terms[count, column] = terms[latest[parent], column] + terms[latest[child], column]
            nodes[count], radii[count], latest[parent] = parent, tree.birth[child], count
            count += 1
    return terms[:count], nodes, radii


@kernel
def select_volumes(tree: Tree, own: np.ndarray, penalty: float) -> tuple:
    """Every stable volume's node, radius and excess, and which of them make the best disjoint set.

    Each volume is the union of two earlier ones, so the best within it is itself or their bests.
    """
    root = len(own)
    nodes, radii = np.empty(2 * root, np.uint32), np.empty(2 * root)
    excess, best = np.empty(2 * root), np.empty(2 * root)
    within, latest = np.empty(2 * root, np.int64), np.empty(root, np.int64)
    for t in range(root):
        nodes[t], radii[t], excess[t], within[t], latest[t] = t, np.inf, own[t, 0], -1, t
        best[t] = max(own[t, 0] - penalty, 0.0)
    count = root
    for i in range(root):
        child = tree.joined[i]
        parent = tree.parent[child]
        if parent != root:
            a, b = latest[parent], latest[child]
            nodes[count], radii[count], excess[count] = (
                parent,
                tree.birth[child],
                excess[a] + excess[b],
            )
            best[count] = max(excess[count] - penalty, best[a] + best[b])
            within[a], within[b], within[count], latest[parent] = count, count, -1, count
            count += 1
    chosen, covered = np.empty(count, np.bool_), np.empty(count, np.bool_)
    for row in range(count - 1, -1, -1):
        inside = within[row] >= 0 and covered[within[row]]
        chosen[row] = not inside and best[row] > 0 and best[row] == excess[row] - penalty
        covered[row] = inside or chosen[row]
    return nodes, radii, excess[:count], chosen
