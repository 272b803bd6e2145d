"""Volumes and diagrams as images, for a batch of planes. Frequency runs along an image's rows."""

import math
from typing import NamedTuple

import numpy as np

from gwtopo.common.compiled import inline, kernel, vectorised
from gwtopo.common.compiled.arrays import unset_array
from gwtopo.common.compiled.elementary import exp32
from gwtopo.topology.build import Built, unpack_plane
from gwtopo.topology.components import PLATEAU
from gwtopo.topology.energy import cumulate, triangle_energies
from gwtopo.topology.excess import all_volumes, best_volume, rule_out
from gwtopo.topology.tree import ROUNDING, top_holes
from gwtopo.topology.volumes import collect_above, collect_volume, plateau_bandwidth

#: A Gaussian is not followed below this exponent, so that no product of two is subnormal.
LEAST_GAUSSIAN = -30.0


class Pixels(NamedTuple):
    """Where an image lies in a plane: its corner, and the sides of a pixel."""

    u0: float
    v0: float
    du: float
    dv: float


@kernel
def paint_best(
    built: Built,
    power: np.ndarray,
    step: float,
    cost: float,
    count: int,
    pixels: Pixels,
    masks: np.ndarray,
) -> None:
    """Set each plane's mask within the `count` volumes that `scan_planes` describes."""
    for plane in range(len(masks)):
        points, filtration, tree = unpack_plane(built, plane)
        energy = triangle_energies(filtration, points, cumulate(power[plane : plane + 1])[0], step)
        rows = all_volumes(filtration, tree, points, energy, cost)
        members = unset_array(len(tree.parent), np.uint32)
        for _ in range(count):
            best = rows[best_volume(rows)]
            if best.excess == -np.inf:
                break
            inside = members[: collect_above(tree, best.node, best.radius, members)]
            _paint(inside, filtration.triangles, points, pixels, masks[plane])
            rule_out(rows, inside)


@kernel
def paint_persistent(
    built: Built, epsilon: float, outermost: bool, count: int, pixels: Pixels, masks: np.ndarray
) -> None:
    """Likewise within the stable volumes of the holes that `measure_components` describes."""
    for plane in range(len(masks)):
        points, filtration, tree = unpack_plane(built, plane)
        members = unset_array(len(tree.parent), np.uint32)
        ranked = top_holes(tree, outermost, count)
        for k in range(len(ranked)):
            bandwidth = plateau_bandwidth(tree, ranked[k]) if epsilon == PLATEAU else epsilon
            inside = members[: collect_volume(tree, ranked[k], bandwidth, members)]
            _paint(inside, filtration.triangles, points, pixels, masks[plane])


@inline
def _paint(
    volume: np.ndarray, triangles: np.ndarray, points: np.ndarray, pixels: Pixels, mask: np.ndarray
) -> None:
    for i in range(len(volume)):
        t = volume[i]
        a = _among(pixels, points, triangles[t, 0])
        b = _among(pixels, points, triangles[t, 1])
        c = _among(pixels, points, triangles[t, 2])
        paint_triangle(a, c, b, 1, mask)  # with v first, the corners turn the other way


@inline
def _among(pixels: Pixels, points: np.ndarray, point: int) -> tuple[float, float]:
    """The row and the column of a point, which are whole numbers at the centre of a pixel."""
    u, v = points[point, 0], points[point, 1]
    return (v - pixels.v0) / pixels.dv - 0.5, (u - pixels.u0) / pixels.du - 0.5


@inline
def paint_triangle(
    a: tuple[float, float],
    b: tuple[float, float],
    c: tuple[float, float],
    label: int,
    labels: np.ndarray,
) -> None:
    """Label each whole-numbered point that lies to the left of all three sides of a triangle."""
    (x0, y0), (x1, y1), (x2, y2) = a, b, c
    rows, columns = labels.shape
    for i in range(max(int(min(x0, x1, x2)), 0), min(int(max(x0, x1, x2)) + 1, rows)):
        for j in range(max(int(min(y0, y1, y2)), 0), min(int(max(y0, y1, y2)) + 1, columns)):
            first = (x1 - x0) * (j - y0) - (y1 - y0) * (i - x0)
            second = (x2 - x1) * (j - y1) - (y2 - y1) * (i - x1)
            third = (x0 - x2) * (j - y2) - (y0 - y2) * (i - x2)
            if min(first, second, third) >= 0:
                labels[i, j] = label


@kernel
def add_persistence_images(
    built: Built, lifetimes: np.ndarray, births: np.ndarray, bandwidth: float, images: np.ndarray
) -> None:
    """Add to each plane's image a Gaussian for each of its holes, whose mass is the lifetime.

    The images are sampled at `lifetimes` by `births`. A hole that outlives them all is drawn at the
    last, or the loudest signals would leave no trace. The Gaussian is a product of two profiles.
    """
    by_lifetime = unset_array(len(lifetimes), np.float32)
    by_birth = unset_array(len(births), np.float32)
    for plane in range(len(images)):
        _, _, tree = unpack_plane(built, plane)
        for node in range(len(tree.joined)):
            lifetime = tree.death[node] - tree.birth[node]
            if lifetime > ROUNDING * tree.death[node]:
                _profile(lifetimes, min(lifetime, lifetimes[-1]), bandwidth, by_lifetime)
                _profile(births, tree.birth[node], bandwidth, by_birth)
                height = np.float32(lifetime / (2 * math.pi * bandwidth**2))
                _add_product(height, by_lifetime, by_birth, images[plane])


@vectorised
def _profile(places: np.ndarray, centre: float, bandwidth: float, profile: np.ndarray) -> None:
    factor = -0.5 / bandwidth**2
    for k in range(len(places)):
        profile[k] = exp32(np.float32(max(factor * (places[k] - centre) ** 2, LEAST_GAUSSIAN)))


@vectorised
def _add_product(
    factor: np.float32, by_row: np.ndarray, by_column: np.ndarray, image: np.ndarray
) -> None:
    for i in range(len(by_row)):
        row = image[i]
        weight = factor * by_row[i]
        for j in range(len(by_column)):
            row[j] += weight * by_column[j]
