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
    squared = {tuple(simplex): value for simplex, value in simplices.get_simplices()}
    faces = [simplex for simplex in squared if len(simplex) == 3]
    links = [simplex for simplex in squared if len(simplex) == 2] if faces else []
    triangles = [_anticlockwise(points, *face) for face in faces]
    left = {(t[i - 1], t[i]): number for number, t in enumerate(triangles) for i in range(3)}
    outside = len(faces)

    (memory, scratch), sizes = reserve(len(points)), (len(points), len(faces), len(links))
    filtration, tree = unpack(memory, sizes)
    filtration.triangles[:] = np.reshape(triangles, (-1, 3))
    filtration.triangle_radius[:] = np.sqrt([*(squared[face] for face in faces), np.inf])
    filtration.edges[:] = [
        (a, b, left.get((a, b), outside), left.get((b, a), outside)) for a, b in links
    ]
    filtration.edge_radius[:] = np.sqrt([squared[link] for link in links])
    fill_tree(filtration, tree, scratch)
    return memory, sizes


def _anticlockwise(points: np.ndarray, a: int, b: int, c: int) -> tuple[int, int, int]:
    ax, ay, bx, by, cx, cy = map(Fraction, points[[a, b, c]].ravel().tolist())
    return (a, b, c) if (bx - ax) * (cy - ay) > (by - ay) * (cx - ax) else (a, c, b)
