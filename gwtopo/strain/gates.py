"""Gates: very loud transients are cut out of the strain, so that they hide nothing fainter.

Each is then followed up by itself, since it may be a signal.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gwtopo.spectral.stretches import runs
from gwtopo.spectral.tapers import rise
from gwtopo.strain.segments import contains, merged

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
    """A trigger within a gate, which the other detectors do not speak against."""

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


def candidates(gates: Sequence[Gate], triggers: pd.DataFrame) -> list[GatedCandidate]:
    """Those among the `triggers`, by time."""
    gated = merged([(gate.start, gate.end) for gate in gates])
    within = triggers[contains(gated, triggers["time"].to_numpy()) & (triggers["score"] > 0)]
    each = within[["time", "detectors"]].sort_values("time").itertuples(index=False)
    return [GatedCandidate(time, tuple(names.split(","))) for time, names in each if "," in names]
