"""From each plane's zeros to its triangulation and persistence tree, on the device."""

import math
from typing import Any, NamedTuple

import numpy as np

from gwtopo.common.sharing import shared
from gwtopo.cuda.programs import GHOST, DeviceArray, Outcome, Program, topology_unit
from gwtopo.errors import DeviceError
from gwtopo.spectral.grid import Grid

#: The device memory of one plane's `Trees`, for each point that it has space for.
BYTES_PER_POINT = 80


def points_expected(grid: Grid, guards: int) -> int:
    """More points than a plane is likely ever to have, as a multiple of 32.

    Zeros have a density of one, and repel each other, so their number varies very little.
    """
    u0, u1, v0, v1 = grid.box
    points = guards + 1.1 * (u1 - u0) * (v1 - v0) + 16
    return 32 * math.ceil(points / 32)


class Triangulations(NamedTuple):
    """Each array has a row for each plane."""

    points: DeviceArray  #: complex128: the guards, and then the zeros
    corners: DeviceArray  #: (planes, triangles, 3), anticlockwise
    neighbours: DeviceArray  #: likewise: the triangle beyond the side from each corner to the next
    triangles: DeviceArray  #: their number, which also stands for the outside
    outcomes: DeviceArray  #: of `Outcome`


class Trees(NamedTuple):
    """The first four are as in `Triangulations`, and the rest as in `Tree` without its root."""

    outcomes: DeviceArray
    points: DeviceArray
    corners: DeviceArray
    triangles: DeviceArray
    parent: DeviceArray
    joined: DeviceArray
    birth: DeviceArray
    death: DeviceArray


class Fence(NamedTuple):
    """Guard points on the device, with the mesh of half-edges that they have by themselves."""

    guards: int
    points: DeviceArray
    edges: int  #: 0 if there is no mesh
    origin: DeviceArray
    twin: DeviceArray


class DeviceTopology:
    """The counterpart of `build_planes`, for planes of up to `capacity` points."""

    def __init__(self, cupy: Any, capacity: int) -> None:
        self.capacity = capacity
        self.program = Program(cupy, topology_unit(capacity))

    @shared
    def fence(self, guards: np.ndarray) -> Fence:
        """Triangulate ``(n, 2)`` guard points, once for all the planes that will have them."""
        upload = self.program.upload
        # A corner comes second, so that the first three lie on no line. No table may be empty.
        points = np.append(np.roll(guards, 1, axis=0).view(complex), 0)
        no_edges = upload([0], np.uint16)
        bare = Fence(len(guards), upload(points, np.complex128), 0, no_edges, no_edges)
        if not len(guards):
            return bare
        no_zeros = upload([[0]], np.complex64), upload([0], np.int32)
        alone = self.triangulate(*no_zeros, bare, step=1.0)
        if alone.outcomes.get()[0] != Outcome.DECIDED:
            raise DeviceError("a view's guard points need exact arithmetic")
        origin, twin = _half_edges(alone.corners.get()[0, : alone.triangles.get()[0]])
        mesh = upload(origin, np.uint16), upload(twin, np.uint16)
        return Fence(len(guards), bare.points, len(twin), *mesh)

    def triangulate(
        self, zeros: DeviceArray, counts: DeviceArray, fence: Fence, step: float
    ) -> Triangulations:
        """For the `zeros` and `counts` of `Spectrograms`, on a grid with cells of side `step`."""
        empty = self.program.empty
        planes, max_zeros = zeros.shape
        meshes = Triangulations(
            points=empty((planes, self.capacity), np.complex128),
            corners=empty((planes, 2 * self.capacity, 3), np.uint16),
            neighbours=empty((planes, 2 * self.capacity, 3), np.uint16),
            triangles=empty(planes, np.int32),
            outcomes=empty(planes, np.int32),
        )
        given = zeros, counts, fence.points, fence.origin, fence.twin
        sizes = max_zeros, fence.guards, fence.edges, step
        self.program.launch("triangulate", planes, *given, *sizes, *meshes)
        return meshes

    def trees(self, zeros: DeviceArray, counts: DeviceArray, fence: Fence, step: float) -> Trees:
        """With the same arguments."""
        meshes = self.triangulate(zeros, counts, fence, step)
        nodes = counts.size, 2 * self.capacity
        parent, joined = (self.program.empty(nodes, np.uint16) for _ in range(2))
        birth, death = (self.program.empty(nodes, np.float64) for _ in range(2))
        tree = parent, joined, birth, death
        self.program.launch("grow_tree", counts.size, *meshes, *tree)
        return Trees(meshes.outcomes, meshes.points, meshes.corners, meshes.triangles, *tree)

    def cumulate(self, power: DeviceArray) -> DeviceArray:
        """The counterpart of `cumulate`."""
        planes, times, columns = power.shape
        cumulative = self.program.empty((planes, times + 1, columns), np.float64)
        self.program.launch("cumulate", planes, power, times, columns, cumulative)
        return cumulative


def _half_edges(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The origins and twins of a mesh as in `gwtopo.topology.delaunay`, from its real triangles."""

    def numbered(triangles: list[list[int]]) -> dict[tuple[int, int], int]:
        return {
            (triangle[side], triangle[(side + 1) % 3]): 4 * slot + side
            for slot, triangle in enumerate(triangles)
            for side in range(3)
        }

    real = numbered(corners.tolist())
    ghosts = [[end, start, GHOST] for start, end in real if (end, start) not in real]
    edges = numbered(corners.tolist() + ghosts)
    origin, twin = np.zeros((2, 4 * (len(corners) + len(ghosts))), np.uint16)
    for (start, end), edge in edges.items():
        origin[edge] = start
        twin[edge] = edges[end, start]
    return origin, twin
