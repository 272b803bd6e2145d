"""Gates: very loud transients, which are cut out of the strain and reported instead."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gwtopo.spectral.stretches import runs
from gwtopo.spectral.tapers import rise

#: Seconds: the blocks in which ringing is measured, and the fade on either side of a gate.
_MARGIN = 0.125

#: A block rings if its standard deviation is above this.
_RINGING = 1.4

#: The whitening filter spreads a transient over this share of its length, to either side.
_SPREAD = 0.375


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
    """A transient in one detector at a time that another has gated. It has no score."""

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
    """The gates that hide the time of another detector's gate, or of one of its `loud` volumes."""
    seen = sorted([(gate.time, gate.detector) for gate in gates] + [(t, name) for name, t in loud])
    times = np.array([time for time, _ in seen])
    found: list[GatedCandidate] = []
    for gate in sorted(gates, key=lambda gate: gate.time):
        first, last = np.searchsorted(times, [gate.start, gate.end])
        others = [(time, name) for time, name in seen[first:last] if name != gate.detector]
        if others and not (found and found[-1].time >= gate.start):
            time = min((time for time, _ in others), key=lambda time: abs(time - gate.time))
            detectors = sorted({gate.detector, *(name for _, name in others)})
            found.append(GatedCandidate(time, tuple(detectors)))
    return found
