"""The alpha filtration as GUDHI computes it, in exact arithmetic: the second engine."""

from fractions import Fraction

import numpy as np

from gwtopo.topology.build import Sizes, reserve, unpack
from gwtopo.topology.tree import fill_tree


def build_with_gudhi(points: np.ndarray) -> tuple[np.ndarray, Sizes]:
    """The same result as `build`, up to the order of the simplices and to ties."""
    import gudhi

    if not np.isfinite(points).all():
        raise FloatingPointError("points must be finite")
    simplices = gudhi.AlphaComplex(points=points, precision="exact").create_simplex_tree()
    squared_radius = {tuple(simplex): value for simplex, value in simplices.get_simplices()}
    faces = [simplex for simplex in squared_radius if len(simplex) == 3]
    edges = [simplex for simplex in squared_radius if len(simplex) == 2] if faces else []
    triangles = [_anticlockwise(points, *face) for face in faces]
    # The triangle to the left of each directed edge. A hull edge has the outside on one side.
    left = {(t[i - 1], t[i]): number for number, t in enumerate(triangles) for i in range(3)}
    outside = len(faces)

    sizes = (len(points), len(faces), len(edges))
    memory, scratch = reserve(len(points))
    filtration, tree = unpack(memory, sizes)
    filtration.triangles[:] = np.reshape(triangles, (-1, 3))
    filtration.triangle_radius[:] = np.sqrt([*(squared_radius[face] for face in faces), np.inf])
    filtration.edges[:] = [
        (a, b, left.get((a, b), outside), left.get((b, a), outside)) for a, b in edges
    ]
    filtration.edge_radius[:] = np.sqrt([squared_radius[edge] for edge in edges])
    fill_tree(filtration, tree, scratch)
    return memory, sizes


def _anticlockwise(points: np.ndarray, a: int, b: int, c: int) -> tuple[int, int, int]:
    """The corners of a triangle in anticlockwise order, decided in rational arithmetic."""
    ax, ay, bx, by, cx, cy = map(Fraction, points[[a, b, c]].ravel().tolist())
    return (a, b, c) if (bx - ax) * (cy - ay) > (by - ay) * (cx - ax) else (a, c, b)
