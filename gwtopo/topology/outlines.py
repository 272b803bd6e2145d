"""The triangles of scan volumes, and the outline of any set of triangles."""

import numpy as np

from gwtopo.compiled import kernel
from gwtopo.topology.energy import cumulate, triangle_energies
from gwtopo.topology.filtration import alpha_filtration
from gwtopo.topology.scan import all_volumes, triangle_terms
from gwtopo.topology.tree import build_tree
from gwtopo.topology.volumes import collect_above


def best_volume(points: np.ndarray, power: np.ndarray, step: float, cost: float) -> np.ndarray:
    """The ``(m, 3, 2)`` corners of the volume with the largest excess."""
    return points[_best_triangles(points, power, step, cost)]


@kernel
def _best_triangles(points: np.ndarray, power: np.ndarray, step: float, cost: float) -> np.ndarray:
    filtration, sums = alpha_filtration(points), np.empty((len(power) + 1, power.shape[1]))
    tree = build_tree(filtration)
    cumulate(power, sums)
    energy = triangle_energies(filtration, points, sums, step)
    terms, nodes, radii = all_volumes(
        tree, triangle_terms(filtration.triangles, points, energy, cost)
    )
    best, members = np.argmax(terms[:, 0]), np.empty(len(energy), np.uint32)
    return filtration.triangles[members[: collect_above(tree, nodes[best], radii[best], members)]]


def outline(corners: np.ndarray) -> np.ndarray:
    """The ``(k, 2, 2)`` edges that belong to only one of some anticlockwise triangles."""
    edges = np.stack([corners, np.roll(corners, -1, axis=1)], axis=2).reshape(-1, 2, 2)
    reversed_edges = {edge[::-1].tobytes() for edge in edges}
    return edges[[edge.tobytes() not in reversed_edges for edge in edges]]
