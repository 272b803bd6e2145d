"""Gates: very loud transients are cut out of the strain, so that they hide nothing fainter.

Each is then followed up by itself, since it may be a signal.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.fft

from gwtopo.spectral.spectrum import neighbourhoods
from gwtopo.spectral.stretches import runs
from gwtopo.strain.noise.holes import inpainted
from gwtopo.strain.segments import contains, merged

#: Seconds: the blocks in which ringing is measured. A gate reaches so many further to either side.
_BLOCK = 0.125
_MARGIN = 3

#: A block rings if its standard deviation is above this.
_RINGING = 1.4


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


def loud_spans(samples: np.ndarray, rate: int, threshold: float) -> list[slice]:
    """Those in which a transient beyond `threshold` rings."""
    if np.abs(samples).max(initial=0) < threshold:
        return []
    size = round(_BLOCK * rate)
    blocks = np.pad(samples, (0, -len(samples) % size)).reshape(-1, size)
    ringing = neighbourhoods(blocks.std(axis=1) > _RINGING, _MARGIN).max(axis=1)
    edges = np.minimum(runs(ringing) * size, len(samples))
    spans = (slice(first, last) for first, last in edges.tolist())
    return [span for span in spans if np.abs(samples[span]).max() >= threshold]


def cut_out(samples: np.ndarray, spans: list[slice], taps: np.ndarray) -> np.ndarray:
    """Zero in the `spans`, and without their echoes in the whitening filter, which has `taps`."""
    holes = []
    for span in spans:
        start, stop = span.start, span.stop
        if stop - start <= 2 * len(taps):
            holes.append(span)
        else:  # no echo of its middle reaches outside
            holes += [slice(start, start + len(taps)), slice(stop - len(taps), stop)]
    length = 2 * scipy.fft.next_fast_len(len(samples) // 2 + len(taps))
    gain = np.abs(scipy.fft.rfft(taps, length))
    gated = scipy.fft.irfft(inpainted(scipy.fft.rfft(samples, length), gain, holes))[: len(samples)]
    for span in spans:
        gated[span] = 0
    return gated


def candidates(gates: Sequence[Gate], triggers: pd.DataFrame) -> list[GatedCandidate]:
    """Those among the `triggers`, by time."""
    gated = merged([(gate.start, gate.end) for gate in gates])
    within = triggers[contains(gated, triggers["time"].to_numpy()) & (triggers["score"] > 0)]
    each = within[["time", "detectors"]].sort_values("time").itertuples(index=False)
    return [GatedCandidate(time, tuple(names.split(","))) for time, names in each if "," in names]
