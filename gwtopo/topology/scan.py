"""The volume scan: score every stable volume by its excess, and describe the best."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gwtopo.compiled import inline, kernel
from gwtopo.topology.components import Engine, extent
from gwtopo.topology.energy import cumulate, energy_within, triangle_area, triangle_energies
from gwtopo.topology.excess import all_volumes, select_volumes, triangle_terms
from gwtopo.topology.filtration import Filtration, alpha_filtration
from gwtopo.topology.tree import build_tree
from gwtopo.topology.volumes import collect_above

#: One volume, in the grid's coordinates. The centre and the slope are weighted by energy, and
#: `shared` is the energy above the noise's mean that the event's other planes have in it.
VOLUME = np.dtype(
    [
        (name, np.float64)
        for name in (
            *("excess", "area", "persistence", "time", "frequency", "slope", "shared"),
            *("tstart", "tend", "fstart", "fend"),
        )
    ]
)

_NEGLIGIBLE = 12.0  # terms this far below the largest, in the exponent, are left out of a sum
_TAKEN = -1e30


class Scan(NamedTuple):
    step: float  #: the side of a cell
    cost: float  #: c
    sharpness: float  #: the factor on the excess in the exponent of `evidence`
    v_offset: float  #: v at the grid's corner
    prior_centre: float  #: of a log-normal weight on a volume's v
    prior_precision: float  #: one over its logarithmic width; 0 for no weight


def fence(box: tuple[float, float, float, float], spacing: float) -> np.ndarray:
    """Guard points around a region, which let a hole at its edge close.

    Their gaps are a little uneven, since an even fence is full of cocircular points.
    """
    u0, u1, v0, v1 = box
    corners, posts = np.array([(u0, v0), (u1, v0), (u1, v1), (u0, v1), (u0, v0)]), []
    for side, (start, end) in enumerate(pairwise(corners)):
        place = np.arange(max(1, round(math.dist(start, end) / spacing)), dtype=float)
        place[1:] += 0.1 * np.sin(2.4 * place[1:] + side)
        posts.append(start + np.outer(place / len(place), end - start))
    return np.concatenate(posts)


def scan_planes(
    zeros: np.ndarray,
    offsets: np.ndarray,
    power: np.ndarray,
    posts: np.ndarray,
    scan: Scan,
    count: int,
    engine: Engine = "native",
) -> tuple[np.ndarray, np.ndarray]:
    """Each plane's evidence, and its `count` best volumes that do not overlap, as `VOLUME`.

    `power` is ``(events, planes, times, frequencies)``. The evidence is the logarithm of the sum,
    over all volumes, of ``exp(sharpness * excess)`` times the weight of the volume's frequency.
    """
    evidence, volumes = np.empty(power.shape[:2]), np.zeros((*power.shape[:2], count), VOLUME)
    if engine == "native":
        _scan_batch(zeros, offsets, power, posts, scan, evidence, volumes)
        return evidence, volumes

    from gwtopo.topology.gudhi_engine import gudhi_filtration

    each = np.split(zeros, offsets[1:-1])
    for own, (event, plane) in zip(each, np.ndindex(evidence.shape), strict=True):
        points, sums = _fenced(own, posts), _cumulate_all(power[event])
        found = gudhi_filtration(points), points, sums, plane, scan, volumes[event, plane]
        evidence[event, plane] = _scan_plane(*found)
    return evidence, volumes


def scan_all(
    zeros: np.ndarray,
    offsets: np.ndarray,
    power: np.ndarray,
    posts: np.ndarray,
    scan: Scan,
    threshold: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The disjoint volumes whose excess passes `threshold`: each one's plane, and its `VOLUME`."""
    found = []
    for own, plane in zip(np.split(zeros, offsets[1:-1]), power, strict=True):
        volumes = np.zeros(2 * (len(own) + len(posts)), VOLUME)
        found.append(volumes[: _scan_all(_fenced(own, posts), plane, scan, threshold, volumes)])
    return np.repeat(np.arange(len(found)), [len(v) for v in found]), np.concatenate(found)


@kernel
def _scan_all(
    points: np.ndarray, power: np.ndarray, scan: Scan, threshold: float, volumes: np.ndarray
) -> int:
    filtration, sums = alpha_filtration(points), np.empty((len(power) + 1, power.shape[1]))
    tree, triangles = build_tree(filtration), filtration.triangles
    cumulate(power, sums)
    energy = triangle_energies(filtration, points, sums, scan.step)
    own = triangle_terms(triangles, points, energy, scan.cost)
    nodes, radii, excess, chosen = select_volumes(tree, own, threshold)
    members, count = np.empty(len(energy), np.uint32), 0
    for row in range(len(chosen)):
        if chosen[row]:
            inside = members[: collect_above(tree, nodes[row], radii[row], members)]
            _describe(inside, triangles, points, energy, volumes[count])
            volumes[count]["excess"] = excess[row]
            count += 1
    return count


@kernel
def _fenced(zeros: np.ndarray, posts: np.ndarray) -> np.ndarray:
    points = np.empty((len(zeros) + len(posts), 2))
    for start, source in ((0, zeros), (len(zeros), posts)):
        for i in range(len(source)):
            points[start + i, 0], points[start + i, 1] = source[i, 0], source[i, 1]
    return points


@kernel
def _cumulate_all(power: np.ndarray) -> np.ndarray:
    sums = np.empty((len(power), power.shape[1] + 1, power.shape[2]))
    for plane in range(len(power)):
        cumulate(power[plane], sums[plane])
    return sums


@kernel
def _scan_batch(
    zeros: np.ndarray,
    offsets: np.ndarray,
    power: np.ndarray,
    posts: np.ndarray,
    scan: Scan,
    evidence: np.ndarray,
    volumes: np.ndarray,
) -> None:
    events, planes = evidence.shape
    for event in range(events):
        sums = _cumulate_all(power[event])
        for plane in range(planes):
            index = event * planes + plane
            points = _fenced(zeros[offsets[index] : offsets[index + 1]], posts)
            evidence[event, plane] = _scan_plane(
                alpha_filtration(points), points, sums, plane, scan, volumes[event, plane]
            )


@kernel
def _scan_plane(
    filtration: Filtration,
    points: np.ndarray,
    sums: np.ndarray,
    plane: int,
    scan: Scan,
    volumes: np.ndarray,
) -> float:
    tree, triangles = build_tree(filtration), filtration.triangles
    energy = triangle_energies(filtration, points, sums[plane], scan.step)
    own = triangle_terms(triangles, points, energy, scan.cost)
    members, evidence = np.empty(len(energy), np.uint32), 0.0
    for k in range(len(volumes)):
        terms, nodes, radii = all_volumes(tree, own)
        best = _best(terms)
        if k == 0:
            evidence = _evidence(terms, terms[best, 0], scan)
        if terms[best, 0] < _TAKEN / 2:
            break
        inside = members[: collect_above(tree, nodes[best], radii[best], members)]
        _describe(inside, triangles, points, energy, volumes[k])
        volumes[k]["excess"] = terms[best, 0]
        volumes[k]["persistence"] = tree.death[nodes[best]] - tree.birth[nodes[best]]
        for other in range(len(sums)):
            if other != plane:
                there = energy_within(inside, triangles, points, sums[other], scan.step)
                volumes[k]["shared"] += there - volumes[k]["area"]
        for i in range(len(inside)):
            own[inside[i], 0] = _TAKEN
    return evidence


@inline
def _best(terms: np.ndarray) -> int:
    best = 0
    for row in range(len(terms)):
        if terms[row, 0] > terms[best, 0]:
            best = row
    return best


@inline
def _evidence(terms: np.ndarray, highest: float, scan: Scan) -> float:
    total = 1e-300
    for row in range(len(terms)):
        exponent = scan.sharpness * (terms[row, 0] - highest)
        if exponent < -_NEGLIGIBLE:
            continue
        if scan.prior_precision:
            v = max(scan.v_offset + terms[row, 2] / max(terms[row, 1], 1e-30), 1e-3)
            exponent -= 0.5 * (scan.prior_precision * math.log(v / scan.prior_centre)) ** 2
        total += math.exp(exponent)
    return scan.sharpness * highest + math.log(total)


@inline
def _describe(
    inside: np.ndarray, triangles: np.ndarray, points: np.ndarray, energy: np.ndarray, out: np.void
) -> None:
    weight = u = v = uu = uv = 0.0
    for i in range(len(inside)):
        t = inside[i]
        out["area"] += triangle_area(points, triangles[t, 0], triangles[t, 1], triangles[t, 2])
        w = max(energy[t], 1e-30)
        for corner in range(3):
            x, y = points[triangles[t, corner], 0], points[triangles[t, corner], 1]
            weight, u, v, uu, uv = weight + w, u + w * x, v + w * y, uu + w * x * x, uv + w * x * y
    out["time"], out["frequency"] = u / weight, v / weight
    out["slope"] = (uv - u * v / weight) / max(uu - u * u / weight, 1e-12 * weight)
    out["tstart"], out["tend"] = extent(inside, triangles, points, 0)
    out["fstart"], out["fend"] = extent(inside, triangles, points, 1)
