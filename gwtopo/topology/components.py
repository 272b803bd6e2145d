"""The paper's measurements of the most persistent holes, for a batch of planes."""

import math
from typing import NamedTuple

import numpy as np

from gwtopo.common.compiled import inline, inline_allocating, kernel, unsigned
from gwtopo.common.compiled.arrays import unset_array
from gwtopo.topology.build import Built, Engine, build_by, unpack_plane
from gwtopo.topology.energy import box_energy, cumulate, extent, triangle_area, triangle_energies
from gwtopo.topology.filtration import EDGE, Filtration
from gwtopo.topology.tree import top_holes
from gwtopo.topology.volumes import collect_volume, plateau_bandwidth

#: One hole. "mv" is its minimum volume and "sv" its stable volume.
COMPONENT = np.dtype(
    [
        ("birth", np.float64),
        ("death", np.float64),
        ("distance", np.float64),  # from the diagonal of the diagram
        ("mv_energy", np.float64),  # as a fraction of the region's energy
        ("sv_energy", np.float64),  # likewise
        ("epsilon", np.float64),  # the bandwidth of the stable volume
        ("mv_area", np.float64),
        ("sv_area", np.float64),
        ("tstart", np.float64),  # the last four are the box around the stable volume
        ("tend", np.float64),
        ("fstart", np.float64),
        ("fend", np.float64),
    ]
)

PLATEAU = -1.0  # stands for an `epsilon` of None, since a kernel needs a float


class _ComponentParameters(NamedTuple):
    """The arguments of `measure_components` that every plane shares."""

    step: float
    box: tuple[float, float, float, float]
    epsilon: float
    outermost: bool


def measure_components(
    zeros: np.ndarray,
    offsets: np.ndarray,
    power: np.ndarray,
    *,
    step: float,
    box: tuple[float, float, float, float],
    count: int,
    epsilon: float | None = None,
    outermost: bool = True,
    engine: Engine = "native",
) -> np.ndarray:
    """The top `count` holes of each plane, as a ``(planes, count)`` array of `COMPONENT`.

    Plane ``i`` has the points ``zeros[offsets[i]:offsets[i + 1]]``, measured from the corner of
    the grid ``power[i]``, whose cells have the side `step`. Boxes come back in the same
    coordinates. An `epsilon` of None applies the plateau rule. Missing holes are all zero.
    """
    holes = np.zeros((len(power), count), COMPONENT)
    bandwidth = PLATEAU if epsilon is None else float(epsilon)
    settings = _ComponentParameters(step, box, bandwidth, outermost)
    _measure_planes(build_by(engine, zeros, offsets), power, settings, holes)
    return holes


@kernel
def _measure_planes(
    built: Built, power: np.ndarray, settings: _ComponentParameters, holes: np.ndarray
) -> None:
    for plane in range(len(power)):
        _measure_plane(built, plane, power[plane : plane + 1], settings, holes[plane])


@kernel
def _measure_plane(
    built: Built, plane: int, power: np.ndarray, settings: _ComponentParameters, holes: np.ndarray
) -> None:
    step, box, epsilon, outermost = settings
    points, filtration, tree = unpack_plane(built, plane)
    ranked = top_holes(tree, outermost, len(holes))
    cumulative = cumulate(power)[0]
    total = box_energy(cumulative, box, step)

    # Volume 2k is the minimum volume of hole k, and the next is its stable volume. Two volumes
    # are nested or apart, so the triangles that have one smallest volume lie in the same ones.
    nodes = len(tree.parent)
    members = unset_array((2 * len(ranked), nodes), np.uint32)
    sizes = unset_array(len(members), np.int64)
    smallest = unset_array(nodes, np.int64)
    for t in range(nodes):
        smallest[t] = nodes * len(members)
    for number in range(len(members)):
        node, hole = ranked[number // 2], holes[number // 2]
        bandwidth = 0.0
        if number % 2:
            bandwidth = plateau_bandwidth(tree, node) if epsilon == PLATEAU else epsilon
            hole["epsilon"] = bandwidth
        sizes[number] = collect_volume(tree, node, bandwidth, members[number])
        for i in range(sizes[number]):
            t = members[number, i]
            smallest[t] = min(smallest[t], sizes[number] * len(members) + number)
    energy = triangle_energies(_between(smallest, filtration), points, cumulative, step)

    for k in range(len(ranked)):
        node, hole = ranked[k], holes[k]
        hole["birth"], hole["death"] = tree.birth[node], tree.death[node]
        hole["distance"] = (tree.death[node] - tree.birth[node]) / math.sqrt(2.0)

        volume = members[2 * k, : sizes[2 * k]]
        inside, hole["mv_area"] = _energy_and_area(volume, filtration.triangles, points, energy)
        hole["mv_energy"] = inside / total

        volume = members[2 * k + 1, : sizes[2 * k + 1]]
        inside, hole["sv_area"] = _energy_and_area(volume, filtration.triangles, points, energy)
        hole["sv_energy"] = inside / total
        hole["tstart"], hole["tend"] = extent(volume, filtration.triangles, points, 0)
        hole["fstart"], hole["fend"] = extent(volume, filtration.triangles, points, 1)


@inline_allocating
def _between(groups: np.ndarray, filtration: Filtration) -> Filtration:
    """With only the edges between two groups. `groups` has a number for each node of the tree."""
    triangles, triangle_radius, edges, edge_radius = filtration
    kept = unset_array(len(edges), EDGE)
    count = unsigned(0)
    for i in range(len(edges)):
        kept[count] = edges[i]  # to spare a branch, one that is not counted is overwritten
        count = unsigned(count + (groups[edges[i].left] != groups[edges[i].right]))
    return Filtration(triangles, triangle_radius, kept[:count], edge_radius[:0])


@inline
def _energy_and_area(
    volume: np.ndarray, triangles: np.ndarray, points: np.ndarray, energy: np.ndarray
) -> tuple[float, float]:
    inside = 0.0
    area = 0.0
    for i in range(len(volume)):
        t = volume[i]
        inside += energy[t]
        area += triangle_area(points, triangles[t, 0], triangles[t, 1], triangles[t, 2])
    return inside, area
