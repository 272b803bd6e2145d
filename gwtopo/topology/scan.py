"""The volume scan: score every stable volume by its excess, and describe the best."""

import math
from typing import NamedTuple

import numpy as np

from gwtopo.common.compiled import inline, kernel, smallest, vectorised
from gwtopo.common.compiled.arrays import unset_array
from gwtopo.common.compiled.elementary import exp32, log32
from gwtopo.common.sharing import is_sharing, shared
from gwtopo.topology.build import Built, Engine, build_by, unpack_plane
from gwtopo.topology.energy import (
    cumulate_into,
    energy_within,
    extent,
    triangle_area,
    triangle_energies,
)
from gwtopo.topology.excess import all_volumes, best_volume, rule_out
from gwtopo.topology.filtration import Filtration
from gwtopo.topology.guards import with_guards
from gwtopo.topology.tree import Tree
from gwtopo.topology.volumes import collect_above

#: One volume, in the grid's coordinates (u, v).
VOLUME = np.dtype(
    [
        ("excess", np.float64),
        ("area", np.float64),
        ("persistence", np.float64),  # death less birth of its hole
        ("time", np.float64),  # of its centre, weighted by energy
        ("frequency", np.float64),  # likewise
        ("slope", np.float64),  # dv/du of the line that fits it best, weighted by energy
        ("shared", np.float64),  # the energy above the noise's mean in the event's other planes
        ("tstart", np.float64),  # the last four are the box around it
        ("tend", np.float64),
        ("fstart", np.float64),
        ("fend", np.float64),
    ]
)

#: Terms this far below the largest, in the exponent, are left out of a sum.
NEGLIGIBLE = np.float32(12)

# Bounds that keep divisions and logarithms finite.
LEAST_ENERGY = 1e-30
LEAST_VARIANCE = 1e-12
LEAST_LOG_SUM = math.log(1e-300)
_LEAST_EXPONENT = np.float32(-80)
LARGEST_RATIO = 1e38
LEAST_V = 1e-3


class ScanParameters(NamedTuple):
    """How volumes are scored. The prior is a log-normal weight on a volume's frequency v."""

    step: float  #: the side of a cell
    cost: float  #: the energy per unit of area that is subtracted to give the excess
    sharpness: float  #: the factor on the excess in the exponent of the evidence
    v_offset: float = 0.0  #: v at the grid's corner
    prior_centre: float = 1.0  #: the v with the most weight
    prior_precision: float = 0.0  #: one over the prior's width in log v; 0 for no prior


def scan_planes(
    zeros: np.ndarray,
    offsets: np.ndarray,
    power: np.ndarray,
    guards: np.ndarray,
    scan: ScanParameters,
    count: int,
    engine: Engine = "native",
) -> tuple[np.ndarray, np.ndarray]:
    """Each plane's evidence, and its `count` best volumes that do not overlap, as `VOLUME`.

    `power` is ``(events, planes, times, frequencies)``. Counting through the events, plane ``i``
    has the points ``zeros[offsets[i]:offsets[i + 1]]`` and the guard points `guards`.

    The evidence is the logarithm of the sum, over all volumes, of ``exp(sharpness * excess)``
    times the prior's weight at the volume's frequency.
    """
    evidence = np.empty(power.shape[:2])
    volumes = np.zeros((*power.shape[:2], count), VOLUME)
    built = build_by(engine, *with_guards(zeros, offsets, guards), shared=len(guards))
    # Unless others need them too, each event's energies are used while they are in the cache.
    is_weighed = is_sharing()
    weights = _weighed(built, power, scan.step) if is_weighed else _space_for(1, built, power)
    _scan_batch(built, power, weights, is_weighed, scan, evidence, volumes)
    return evidence, volumes


class _Weights(NamedTuple):
    """What no setting of the scan changes. An array with one row serves all events in turn."""

    energies: np.ndarray  #: (events, planes, triangles)
    cumulative: np.ndarray  #: (events, planes, times + 1, frequencies): of the power


def _space_for(events: int, built: Built, power: np.ndarray) -> _Weights:
    """The cumulative power is read again only where volumes are sought in other planes."""
    _, planes, times, frequencies = power.shape
    return _Weights(
        np.empty((events, planes, built.counts[:, 0].max(initial=0) + 1)),
        np.empty((events if planes > 1 else 1, planes, times + 1, frequencies)),
    )


@shared
def _weighed(built: Built, power: np.ndarray, step: float) -> _Weights:
    weights = _space_for(len(power), built, power)
    _weigh_batch(built, power, step, weights)
    return weights


@kernel
def _weigh_batch(built: Built, power: np.ndarray, step: float, weights: _Weights) -> None:
    for event in range(len(power)):
        _weigh_event(built, power, event, step, weights)


@kernel
def _weigh_event(
    built: Built, power: np.ndarray, event: int, step: float, weights: _Weights
) -> None:
    energies, cumulative = _of_event(weights, event)
    cumulate_into(power[event], cumulative)
    for plane in range(len(energies)):
        points, filtration, _ = unpack_plane(built, event * len(energies) + plane)
        energy = triangle_energies(filtration, points, cumulative[plane], step)
        for t in range(len(energy)):
            energies[plane, t] = energy[t]


@inline
def _of_event(weights: _Weights, event: int) -> tuple[np.ndarray, np.ndarray]:
    energies, cumulative = weights
    return energies[event % len(energies)], cumulative[event % len(cumulative)]


@kernel
def _scan_batch(
    built: Built,
    power: np.ndarray,
    weights: _Weights,
    is_weighed: bool,
    scan: ScanParameters,
    evidence: np.ndarray,
    volumes: np.ndarray,
) -> None:
    events, planes = evidence.shape
    for event in range(events):
        if not is_weighed:
            _weigh_event(built, power, event, scan.step, weights)
        energies, cumulative = _of_event(weights, event)
        for plane in range(planes):
            unpacked = unpack_plane(built, event * planes + plane)
            evidence[event, plane] = _scan_plane(
                unpacked, energies[plane], cumulative, plane, scan, volumes[event, plane]
            )


@kernel
def _scan_plane(
    unpacked: tuple[np.ndarray, Filtration, Tree],
    energy: np.ndarray,
    cumulative: np.ndarray,
    plane: int,
    scan: ScanParameters,
    volumes: np.ndarray,
) -> float:
    """Write the best volumes of one plane to `volumes`, and return the plane's evidence.

    `energy` is that of each triangle, and `cumulative` the cumulative power of the event's planes.
    """
    points, filtration, tree = unpacked
    triangles = filtration.triangles
    rows = all_volumes(filtration, tree, points, energy, scan.cost)
    members = unset_array(len(tree.parent), np.uint32)
    evidence = 0.0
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
        for other in range(len(cumulative)):
            if other != plane:
                there = energy_within(inside, triangles, points, cumulative[other], scan.step)
                volumes[k]["shared"] += there - volumes[k]["area"]
        rule_out(rows, inside)
    return evidence


@kernel
def _evidence(rows: np.ndarray, highest: float, scan: ScanParameters) -> float:
    """The evidence of `scan_planes`. The `highest` excess is factored out, against overflow."""
    terms = unset_array(len(rows), np.float32)
    ratios = unset_array(len(rows), np.float32)  # of each volume's frequency to the prior's centre
    for i in range(len(rows)):
        terms[i] = scan.sharpness * (rows[i].excess - highest)
        v = max(scan.v_offset + rows[i].moment / max(rows[i].energy, LEAST_ENERGY), LEAST_V)
        ratios[i] = min(v / scan.prior_centre, LARGEST_RATIO)
    peak = _weigh(terms, ratios, np.float32(scan.prior_precision))
    total = 0.0
    for i in range(len(terms)):
        total += terms[i]
    return scan.sharpness * highest + max(float(peak) + math.log(total), LEAST_LOG_SUM)


@vectorised
def _weigh(terms: np.ndarray, ratios: np.ndarray, precision: np.float32) -> np.float32:
    """Turn exponents into terms, times the prior's weight, in units of ``exp(result)``.

    A narrow prior can make every term far too small for single precision, hence the unit.
    """
    for i in range(len(terms)):
        distance = precision * log32(ratios[i])
        shortfall = np.float32(0.5) * distance * distance - terms[i]
        terms[i] = shortfall if terms[i] >= -NEGLIGIBLE else np.float32(np.inf)
    least = smallest(terms)
    for i in range(len(terms)):
        terms[i] = exp32(max(least - terms[i], _LEAST_EXPONENT))
    return -least


@inline
def _describe(
    inside: np.ndarray, triangles: np.ndarray, points: np.ndarray, energy: np.ndarray, out: np.void
) -> None:
    """Write the area, centre, slope and box of the triangles `inside` to a blank `VOLUME`.

    The centre and the slope are those of the corners, each weighted by its triangle's energy.
    """
    total = sum_u = sum_v = sum_uu = sum_uv = 0.0
    for i in range(len(inside)):
        t = inside[i]
        out["area"] += triangle_area(points, triangles[t, 0], triangles[t, 1], triangles[t, 2])
        weight = max(energy[t], LEAST_ENERGY)
        for corner in range(3):
            u, v = points[triangles[t, corner], 0], points[triangles[t, corner], 1]
            total += weight
            sum_u += weight * u
            sum_v += weight * v
            sum_uu += weight * u * u
            sum_uv += weight * u * v
    out["time"] = sum_u / total
    out["frequency"] = sum_v / total
    covariance = sum_uv - sum_u * sum_v / total
    variance = sum_uu - sum_u * sum_u / total
    out["slope"] = covariance / max(variance, LEAST_VARIANCE * total)
    out["tstart"], out["tend"] = extent(inside, triangles, points, 0)
    out["fstart"], out["fend"] = extent(inside, triangles, points, 1)
