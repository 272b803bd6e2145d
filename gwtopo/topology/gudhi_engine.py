"""The alpha filtration as GUDHI computes it, in exact arithmetic: the second engine."""

from fractions import Fraction

import gudhi
import numpy as np

from gwtopo.topology.filtration import Filtration


def gudhi_filtration(points: np.ndarray) -> Filtration:
    """The same result as `alpha_filtration`, up to the order of the simplices and to ties."""
    simplices = gudhi.AlphaComplex(points=points, precision="exact").create_simplex_tree()
    values = {tuple(simplex): value for simplex, value in simplices.get_simplices()}
    faces = [simplex for simplex in values if len(simplex) == 3]
    triangles = [_anticlockwise(points, *face) for face in faces]
    on_left = {
        (corners[i], corners[(i + 1) % 3]): number
        for number, corners in enumerate(triangles)
        for i in range(3)
    }
    links = [simplex for simplex in values if len(simplex) == 2] if faces else []
    outside = len(faces)
    edges = [(a, b, on_left.get((a, b), outside), on_left.get((b, a), outside)) for a, b in links]
    return Filtration(
        np.array(triangles, np.uint32).reshape(-1, 3),
        np.sqrt([*(values[face] for face in faces), np.inf]),
        np.array(edges, np.uint32).reshape(-1, 4),
        np.sqrt([values[link] for link in links]),
    )


def _anticlockwise(points: np.ndarray, a: int, b: int, c: int) -> tuple[int, int, int]:
    ax, ay, bx, by, cx, cy = map(Fraction, points[[a, b, c]].ravel().tolist())
    return (a, b, c) if (bx - ax) * (cy - ay) > (by - ay) * (cx - ax) else (a, c, b)
