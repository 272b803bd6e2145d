"""Gates: very loud transients, which are cut out of the strain and reported instead."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gwtopo.noise.stretches import runs
from gwtopo.spectral.tapers import rise

#: Seconds: the blocks in which ringing is measured, and the fade on either side of a gate.
_MARGIN = 0.125

#: A block rings if its standard deviation is above this.
_RINGING = 1.4

#: The whitening filter spreads a transient over this share of its length, to either side.
_SPREAD = 0.375

#: Seconds. Two detectors' transients this close may be one signal.
SHARED_WITHIN = 0.1


@dataclass(frozen=True)
class Gate:
    """Times are GPS seconds."""

    detector: str
    time: float  #: of the loudest sample
    peak: float  #: its size, in standard deviations of the whitened noise
    start: float  #: of what is taken from the live time
    end: float


@dataclass(frozen=True)
class GatedCandidate:
    """A gated transient that another detector saw too. It is too loud to have a score."""

    time: float
    detectors: tuple[str, ...]


def apply_gates(
    samples: np.ndarray, valid: np.ndarray, rate: int, threshold: float, filter_length: float
) -> list[tuple[int, float, int, int]]:
    """Fade out each transient beyond `threshold`, and mark its echo in the filter as not `valid`.

    Returns the index and size of each one's peak, and the indices between which it is not valid.
    """
    if np.abs(samples).max(initial=0) < threshold:
        return []
    margin = round(_MARGIN * rate)
    spread = round(_SPREAD * filter_length * rate)
    blocks = np.pad(samples, (0, -len(samples) % margin)).reshape(-1, margin)
    ringing = np.convolve(blocks.std(axis=1) > _RINGING, np.ones(5), "same") > 0
    gates = []
    for first, last in (runs(ringing) * margin).tolist():
        size = np.abs(samples[first:last])
        if size.max() < threshold:
            continue
        loud = first + np.flatnonzero(size >= threshold)
        start = max(min(first - 3 * margin, int(loud[0]) - spread), 0)
        end = min(max(last + 3 * margin, int(loud[-1]) + spread), len(samples))
        gates.append((first + int(size.argmax()), float(size.max()), start, end))
        place = np.arange(max(first - margin, 0), min(last + margin, len(samples)))
        samples[place] *= rise(np.maximum(first - place, place - last), 0, margin)
        valid[start:end] = False
    return gates


def candidates(gates: Sequence[Gate], loud: Sequence[tuple[str, float]]) -> list[GatedCandidate]:
    """The gates that coincide with another detector's gate, or with one of its `loud` times."""
    seen = sorted([(gate.time, gate.detector) for gate in gates] + [(t, name) for name, t in loud])
    times = np.array([time for time, _ in seen])
    found: list[GatedCandidate] = []
    for gate in sorted(gates, key=lambda gate: gate.time):
        first, last = np.searchsorted(times, gate.time + np.array([-SHARED_WITHIN, SHARED_WITHIN]))
        detectors = tuple(sorted({name for _, name in seen[first:last]}))
        is_new = not found or gate.time - found[-1].time > SHARED_WITHIN
        if len(detectors) > 1 and is_new:
            found.append(GatedCandidate(gate.time, detectors))
    return found
