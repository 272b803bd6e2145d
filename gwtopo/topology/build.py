"""From points to their filtration and tree, which share one block of memory.

The triangulation is by far the largest kernel. Only `build_planes` calls it, and other kernels take
its result as an argument, so it is compiled once for every preset and command.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any, Literal, NamedTuple

import numpy as np

from gwtopo.common import sharing
from gwtopo.common.compiled import inline, nonallocating
from gwtopo.errors import InputError
from gwtopo.topology.arena import take
from gwtopo.topology.filtration import (
    EDGE,
    Filtration,
    fill_filtration,
    nothing_shared,
    order_and_triangulate,
)
from gwtopo.topology.tree import Tree, fill_tree

Engine = Literal["native", "gudhi"]
Sizes = tuple[int, int, int]  #: the numbers of points, triangles and edges

# Bytes for each point: of the finished filtration and tree, and of the work of building them.
_RESULT_BYTES = 160
_SCRATCH_BYTES = 200


class Built(NamedTuple):
    """The filtrations and trees of some planes. `unpack_plane` gives those of one."""

    points: np.ndarray  #: (n, 2), of all planes
    offsets: np.ndarray  #: plane ``i`` has ``points[offsets[i]:offsets[i + 1]]``
    memory: np.ndarray  #: the planes' blocks, end to end
    counts: np.ndarray  #: (planes, 2): the numbers of triangles and edges


def reserve(points: np.ndarray, offsets: np.ndarray, shared: int = 0) -> tuple[Built, np.ndarray]:
    """Space for the result, and a block of bytes that is large enough to work on any one plane."""
    planes = len(offsets) - 1
    memory = np.empty(_block_start(offsets, planes), np.uint8)
    most = len(points) if planes < 2 else np.diff(offsets).max()
    scratch = np.empty(_SCRATCH_BYTES * (most + shared + 16), np.uint8)
    return Built(points, offsets, memory, np.zeros((planes, 2), np.int64)), scratch


@inline
def _block_start(offsets: np.ndarray, plane: int) -> int:
    return _RESULT_BYTES * (offsets[plane] + 2 * plane)


@inline
def unpack_plane(built: Built, plane: int) -> tuple[np.ndarray, Filtration, Tree]:
    """The points, the filtration and the tree of one plane."""
    offsets = built.offsets
    points = built.points[offsets[plane] : offsets[plane + 1]]
    block = built.memory[_block_start(offsets, plane) : _block_start(offsets, plane + 1)]
    filtration, tree = unpack(block, (len(points), built.counts[plane, 0], built.counts[plane, 1]))
    return points, filtration, tree


@inline
def unpack(memory: np.ndarray, sizes: Sizes) -> tuple[Filtration, Tree]:
    """The filtration and the tree, as views of the block `memory`.

    Each array has space for the most that n points can give, 2n triangles and 3n edges, so where
    it starts depends only on n.
    """
    n, triangles, edges = sizes
    most_nodes = 2 * n + 1
    corners, memory = take(memory, 6 * n, np.uint32)
    edge_list, memory = take(memory, 3 * n, EDGE)
    edge_radius, memory = take(memory, 3 * n, np.float64)
    birth, memory = take(memory, most_nodes, np.float64)
    death, memory = take(memory, most_nodes, np.float64)
    parent, memory = take(memory, most_nodes, np.uint32)
    joined, memory = take(memory, most_nodes, np.uint32)
    first_child, memory = take(memory, most_nodes, np.uint32)
    next_sibling, memory = take(memory, most_nodes, np.uint32)
    nodes = triangles + 1  # the outside is a node too
    filtration = Filtration(
        triangles=corners.reshape(-1, 3)[:triangles],
        triangle_radius=death[:nodes],  # a hole dies when its largest triangle appears
        edges=edge_list[:edges],
        edge_radius=edge_radius[:edges],
    )
    tree = Tree(
        parent=parent[:nodes],
        birth=birth[:nodes],
        death=death[:nodes],
        joined=joined[:triangles],
        first_child=first_child[:nodes],
        next_sibling=next_sibling[:nodes],
    )
    return filtration, tree


def build_planes(
    points: np.ndarray, offsets: np.ndarray, shared: int = 0, *, with_trees: bool = True
) -> Built:
    """Build each plane's filtration and, if wanted, its tree. See `Built` for the first arguments.

    If every plane ends in the same `shared` points, those are triangulated only once.
    """
    built, scratch = reserve(np.ascontiguousarray(points, np.float64), offsets, shared)
    if len(built.counts):  # so that the kernels which follow can be compiled without this one
        _fill(built, shared, scratch, with_trees)
    return built


def build(points: np.ndarray) -> tuple[np.ndarray, Sizes]:
    """Build the filtration and the tree of ``(n, 2)`` points. Returns the arguments of `unpack`."""
    return only_plane(build_planes(points, np.array([0, len(points)])))


def only_plane(built: Built) -> tuple[np.ndarray, Sizes]:
    """The arguments of `unpack`, where there is one plane."""
    triangles, edges = built.counts[0].tolist()
    return built.memory, (len(built.points), triangles, edges)


@nonallocating
def _fill(built: Built, shared: int, scratch: np.ndarray, with_trees: bool) -> None:
    finite = True
    for i in range(len(built.points)):
        finite &= math.isfinite(built.points[i, 0]) & math.isfinite(built.points[i, 1])
    if not finite:
        raise FloatingPointError("points must be finite")
    last_points = built.points[len(built.points) - shared :]
    start, scratch = order_and_triangulate(last_points, nothing_shared(scratch), scratch)
    counts = built.counts
    for plane in range(len(counts)):
        n = built.offsets[plane + 1] - built.offsets[plane]
        counts[plane, 0] = 2 * n  # the most that there can be, until they are known
        counts[plane, 1] = 3 * n
        points, largest, _ = unpack_plane(built, plane)
        counts[plane, 0], counts[plane, 1] = fill_filtration(points, start, largest, scratch)
        if with_trees:
            _, filtration, tree = unpack_plane(built, plane)
            fill_tree(filtration, tree, scratch)


def engine_warm_ups(engine: Engine) -> list[Callable[[], object]]:
    """Calls that compile what `engine` needs."""
    return [_build_nothing] if engine == "native" else []


def _build_nothing() -> None:
    build(np.empty((0, 2)))


@sharing.shared
def build_by(engine: Engine, points: np.ndarray, offsets: np.ndarray, shared: int = 0) -> Built:
    """As `build_planes`. The engines agree, up to the order of the simplices and to ties."""
    if engine == "native":
        return build_planes(points, offsets, shared)
    if not np.isfinite(points).all():
        raise FloatingPointError("points must be finite")
    built, scratch = reserve(points, offsets)
    for plane in range(len(built.counts)):
        _fill_with_gudhi(built, plane, scratch)
    return built


def load_gudhi() -> Any:
    """It is not installed with gwtopo on a platform for which it has no wheel."""
    try:
        import gudhi
    except ModuleNotFoundError as error:
        raise InputError(
            "the engine 'gudhi' and the vectors 'betti' and 'image' need GUDHI, which is not "
            "installed. Install it, or leave those settings out"
        ) from error
    return gudhi


def _fill_with_gudhi(built: Built, plane: int, scratch: np.ndarray) -> None:
    gudhi = load_gudhi()
    points = built.points[built.offsets[plane] : built.offsets[plane + 1]]
    simplices = gudhi.AlphaComplex(points=points, precision="exact").create_simplex_tree()
    squared_radius = {tuple(simplex): value for simplex, value in simplices.get_simplices()}
    faces = [simplex for simplex in squared_radius if len(simplex) == 3]
    edges = [simplex for simplex in squared_radius if len(simplex) == 2] if faces else []
    triangles = [_anticlockwise(points, *face) for face in faces]
    # The triangle to the left of each directed edge. A hull edge has the outside on one side.
    left = {(t[i - 1], t[i]): number for number, t in enumerate(triangles) for i in range(3)}
    outside = len(faces)

    built.counts[plane] = len(faces), len(edges)
    _, filtration, tree = unpack_plane(built, plane)
    filtration.triangles[:] = np.reshape(triangles, (-1, 3))
    filtration.triangle_radius[:] = np.sqrt([*(squared_radius[face] for face in faces), np.inf])
    filtration.edges[:] = [
        (a, b, left.get((a, b), outside), left.get((b, a), outside)) for a, b in edges
    ]
    filtration.edge_radius[:] = np.sqrt([squared_radius[edge] for edge in edges])
    fill_tree(filtration, tree, scratch)


def _anticlockwise(points: np.ndarray, a: int, b: int, c: int) -> tuple[int, int, int]:
    """The corners of a triangle in anticlockwise order, decided in rational arithmetic."""
    ax, ay, bx, by, cx, cy = map(Fraction, points[[a, b, c]].ravel().tolist())
    return (a, b, c) if (bx - ax) * (cy - ay) > (by - ay) * (cx - ax) else (a, c, b)
