"""The volume scan: score every stable volume by its excess, and describe the best."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gwtopo.common.compiled import inline, kernel
from gwtopo.topology.build import Engine, Sizes, build, unpack
from gwtopo.topology.energy import cumulate, energy_within, extent, triangle_area, triangle_energies
from gwtopo.topology.excess import all_volumes, best_volume, disjoint_volumes, rule_out
from gwtopo.topology.gudhi_engine import build_with_gudhi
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


class Scan(NamedTuple):
    step: float  #: the side of a cell
    cost: float  #: c
    sharpness: float  #: the factor on the excess in the exponent of `evidence`
    v_offset: float = 0.0  #: v at the grid's corner
    prior_centre: float = 1.0  #: of a log-normal weight on a volume's v
    prior_precision: float = 0.0  #: one over its logarithmic width; 0 for no weight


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
    else:
        each = np.split(zeros, offsets[1:-1])
        for own, (event, plane) in zip(each, np.ndindex(evidence.shape), strict=True):
            points, sums = _fenced(own, posts), cumulate(power[event])
            evidence[event, plane] = _scan_plane(
                build_with_gudhi(points), points, sums, plane, scan, volumes[event, plane]
            )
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
    each = enumerate(np.split(zeros, offsets[1:-1]))
    found = [_scan_all(_fenced(own, posts), power[i : i + 1], scan, threshold) for i, own in each]
    return np.repeat(np.arange(len(found)), [len(v) for v in found]), np.concatenate(found)


@kernel
def _scan_all(points: np.ndarray, power: np.ndarray, scan: Scan, threshold: float) -> np.ndarray:
    filtration, tree = unpack(*build(points))
    energy = triangle_energies(filtration, points, cumulate(power)[0], scan.step)
    rows = all_volumes(filtration, tree, points, energy, scan.cost)
    chosen = disjoint_volumes(rows, threshold)
    members, volumes = np.empty(len(energy), np.uint32), np.zeros(len(chosen), VOLUME)
    for k in range(len(chosen)):
        row = rows[chosen[k]]
        inside = members[: collect_above(tree, row.node, row.radius, members)]
        _describe(inside, filtration.triangles, points, energy, volumes[k])
        volumes[k]["excess"] = row.excess
    return volumes


@kernel
def _fenced(zeros: np.ndarray, posts: np.ndarray) -> np.ndarray:
    points = np.empty((len(zeros) + len(posts), 2))
    for start, source in ((0, zeros), (len(zeros), posts)):
        for i in range(len(source)):
            points[start + i, 0], points[start + i, 1] = source[i, 0], source[i, 1]
    return points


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
        sums = cumulate(power[event])
        for plane in range(planes):
            index = event * planes + plane
            points = _fenced(zeros[offsets[index] : offsets[index + 1]], posts)
            evidence[event, plane] = _scan_plane(
                build(points), points, sums, plane, scan, volumes[event, plane]
            )


@kernel
def _scan_plane(
    built: tuple[np.ndarray, Sizes],
    points: np.ndarray,
    sums: np.ndarray,
    plane: int,
    scan: Scan,
    volumes: np.ndarray,
) -> float:
    filtration, tree = unpack(*built)
    triangles, energy = (
        filtration.triangles,
        triangle_energies(filtration, points, sums[plane], scan.step),
    )
    rows = all_volumes(filtration, tree, points, energy, scan.cost)
    members, evidence = np.empty(len(energy), np.uint32), 0.0
    for k in range(len(volumes)):
        best = rows[best_volume(rows)]
        if best.excess == -np.inf:
            break
        if k == 0:
            evidence = _evidence(rows, best.excess, scan)
        inside = members[: collect_above(tree, best.node, best.radius, members)]
        _describe(inside, triangles, points, energy, volumes[k])
        volumes[k]["excess"] = best.excess
        volumes[k]["persistence"] = tree.death[best.node] - tree.birth[best.node]
        for other in range(len(sums)):
            if other != plane:
                there = energy_within(inside, triangles, points, sums[other], scan.step)
                volumes[k]["shared"] += there - volumes[k]["area"]
        rule_out(rows, inside)
    return evidence


@inline
def _evidence(rows: np.ndarray, highest: float, scan: Scan) -> float:
    total = 1e-300
    for i in range(len(rows)):
        exponent = scan.sharpness * (rows[i].excess - highest)
        if exponent < -_NEGLIGIBLE:
            continue
        if scan.prior_precision:
            v = max(scan.v_offset + rows[i].moment / max(rows[i].energy, 1e-30), 1e-3)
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
