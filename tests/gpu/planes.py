"""Planes of points, and their trees from the device and from the CPU free of any numbering."""

from typing import NamedTuple

import numpy as np

from gwtopo.cuda.programs import Outcome
from gwtopo.cuda.trees import DeviceTopology
from gwtopo.topology.build import build_planes, unpack_plane
from gwtopo.topology.guards import place_guards, with_guards

CAPACITY = 192
STEP = 0.2
BOX = 0.4, 16.4, 0.4, 6.4
GUARDS = place_guards(BOX, 1.0)
NO_GUARDS = np.empty((0, 2))


class Node(NamedTuple):
    parent: tuple | None  #: its triangle, or None for the outside
    birth: float
    death: float


def scattered(rng, count):
    """In cells, as the device has its zeros."""
    return rng.uniform([2, 2], [82, 32], (count, 2))


def ordinary_planes(guards):
    """From empty ones to full ones, in the order of time and in none."""
    rng = np.random.default_rng(1)
    full = CAPACITY - len(guards)
    planes = [scattered(rng, count) for count in (0, 1, 2, 3, 4, 31, 33, 90, full - 1, full, full)]
    in_time = [plane[plane[:, 0].argsort()] for plane in planes[5:]]
    cluster = np.r_[scattered(rng, 40), 20 + 0.01 * rng.normal(size=(30, 2))]
    on_an_edge = np.r_[scattered(rng, 30), np.c_[rng.uniform(3, 80, 9), np.full(9, 2)]]
    beyond_the_guards = np.r_[scattered(rng, 30), [[1.999, 11.3], [50.1, 32.001]]]
    angle = rng.uniform(0, 7, full - 1)  # the last point is in conflict with nearly every triangle
    ring = np.r_[[42, 17] + np.c_[np.cos(angle), np.sin(angle)] * [14, 13], [[42.1, 17.2]]]
    return [*planes, *in_time, cluster, on_an_edge, beyond_the_guards, ring]


def degenerate_planes():
    """Cocircular, collinear and repeated points, and radii that tie. `STEP` rounds them off."""
    rng = np.random.default_rng(2)
    lattice = np.stack(np.meshgrid(np.arange(5, 50, 5), np.arange(5, 30, 5)), -1).reshape(-1, 2)
    circle = np.array([(35, 17), (34, 20), (33, 21), (30, 22), (27, 21), (25, 17), (26, 14)])
    line = np.arange(3, 30, 2)
    some = scattered(rng, 30).round(1)
    twins = np.array([(10, 10), (14, 11), (11, 15), (40, 10), (44, 11), (41, 15), (25, 29.5)])
    planes = [
        lattice,
        circle,
        np.r_[circle, [[70, 8], [5, 30]]],
        np.c_[line, np.full(len(line), 9)],
        np.c_[line, line],
        np.r_[some[:3], np.c_[line, line]],
        np.r_[some, some[7:8]],
        np.array([(10, 10), (20, 10), (15, 25)]),
        twins,
    ]
    whole_numbers = [rng.integers(3, 12, (count, 2)) for count in rng.integers(4, 12, 150)]
    return [*planes, *whole_numbers]


def in_single_precision(planes):
    return [np.asarray(plane, np.float32).reshape(-1, 2) for plane in planes]


def on_device(cupy, step, planes, guards):
    """The rows of what a `step` of `DeviceTopology` gives, for each plane."""
    topology = DeviceTopology(cupy, CAPACITY)
    planes = in_single_precision(planes)
    zeros = np.full((len(planes), 2 * CAPACITY), np.nan, np.complex64)
    for row, plane in zip(zeros, planes, strict=True):
        row[: len(plane)] = plane.view(np.complex64)[:, 0]
    upload = topology.program.upload
    given = upload(zeros, np.complex64), upload([*map(len, planes)], np.int32)
    arrays = step(topology, *given, topology.fence(guards), STEP)
    return zip(*(array.get() for array in arrays), strict=True)


def device_triangles(cupy, planes, guards):
    """For each plane, the set of its triangles, or the `Outcome` that it has instead."""
    rows = on_device(cupy, DeviceTopology.triangulate, planes, guards)
    return [
        Outcome(outcome) if outcome else set(names_of(points, corners[:count]))
        for points, corners, _, count, outcome in rows
    ]


def device_trees(cupy, planes, guards):
    """For each plane, its tree, or the `Outcome` that it has instead."""
    rows = on_device(cupy, DeviceTopology.trees, planes, guards)
    return [
        Outcome(outcome)
        if outcome
        else by_triangle(points, corners[:n], parent, joined[:n], *radii)
        for outcome, points, corners, n, parent, joined, *radii in rows
    ]


def cpu_trees(planes, guards):
    planes = in_single_precision(planes)
    offsets = np.cumsum([0, *map(len, planes)])
    zeros = np.concatenate(planes).astype(float) * STEP
    built = build_planes(*with_guards(zeros, offsets, guards), shared=len(guards))
    found = []
    for plane in range(len(planes)):
        points, filtration, tree = unpack_plane(built, plane)
        arrays = tree.parent, tree.joined, tree.birth, tree.death
        found.append(by_triangle(points.view(complex)[:, 0], filtration.triangles, *arrays))
    return found


def names_of(points, corners):
    """Each triangle by its anticlockwise corners, from the lowest."""
    triangles = points[corners]
    return [tuple(np.roll(t, -np.lexsort([t.imag, t.real])[0]).tolist()) for t in triangles]


def by_triangle(points, corners, parent, joined, birth, death):
    """The nodes by their triangles, in the order of joining."""
    names = [*names_of(points, corners), None]
    return {names[t]: Node(names[parent[t]], birth[t], death[t]) for t in joined}


def is_same_tree(found, expected):
    """The triangles, their order of joining and their parents must be the very same."""
    if [(t, node.parent) for t, node in found.items()] != [
        (t, node.parent) for t, node in expected.items()
    ]:
        return False
    radii = ([node[1:] for node in tree.values()] for tree in (found, expected))
    return np.allclose(*radii, rtol=1e-9, atol=0)
