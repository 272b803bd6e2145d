"""Why each second of strain that was given is not in its detector's usable time."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
from igwn_segments import segment, segmentlist

from gwtopo.io.strain import GivenStrain
from gwtopo.io.strain.stretch import LeftOut, Stretch
from gwtopo.strain.conditioning import SHORTEST
from gwtopo.strain.gates import Gate
from gwtopo.strain.segments import contains, covered, merged, whole_seconds, without
from gwtopo.strain.traces import Trace

#: For each kind of trace. Where several apply, the first is given.
_REASONS = {
    "missing": "samples are missing, NaN or infinite",
    "silence": "it is silent, faint or jumps in level",
    "short": f"its segment is shorter than {SHORTEST} s",
    "seam": "it is beside a seam between files",
}
_GATE = "it is in a gate"
_EDGE = "whitening spoils the ends of a segment"


def left_out(
    network: GivenStrain,
    live: Mapping[str, np.ndarray],
    traces: Sequence[Trace],
    gates: Sequence[Gate],
) -> list[LeftOut]:
    """In order. With the `live` spans, they cover each detector's given strain exactly once."""
    found = list(network.left_out)
    for name, given in covered(network).items():
        by_readers = [(part.start, part.end) for part in network.left_out if part.detector == name]
        rest = _segments(given) - _segments(merged(by_readers)) - _segments(live[name])
        for reason, spans in _causes(name, network[name], given, traces, gates):
            found += [LeftOut(name, start, end, reason) for start, end in rest & _segments(spans)]
            rest -= _segments(spans)
    return sorted(found)


def is_vetoed(triggers: pd.DataFrame, network: GivenStrain) -> np.ndarray:
    """Whether each peaks where none of its detectors was to be searched.

    A method judges that by a seed's centre or by a step of its grid, which may lie just outside.
    """
    times = triggers["time"].to_numpy()
    is_searched = np.zeros(len(triggers), bool)
    for name, stretches in network.items():
        vetoes = merged([span for stretch in stretches for span in stretch.glitchy])
        is_own = np.array([name in names.split(",") for names in triggers["detectors"]], bool)
        is_searched |= is_own & ~contains(vetoes, times)
    return ~is_searched


def _segments(spans: np.ndarray) -> segmentlist:
    return segmentlist(map(segment, spans.tolist()))


def _causes(
    detector: str,
    stretches: Sequence[Stretch],
    given: np.ndarray,
    traces: Sequence[Trace],
    gates: Sequence[Gate],
) -> Iterator[tuple[str, np.ndarray]]:
    """Each reason, with the spans to which it applies."""

    def spans_of(kind: str) -> np.ndarray:
        own = (trace for trace in traces if (trace.kind, trace.detector) == (kind, detector))
        return merged([(trace.low, trace.high) for trace in own])

    if len(damaged := spans_of("damaged")):
        for stretch in stretches:
            within = damaged.clip(stretch.start, stretch.end)
            yield f"{stretch.path} is damaged there", within[within[:, 0] < within[:, 1]]
    whole = whole_seconds(given)
    gaps = merged([span for stretch in stretches for span in stretch.vetoed])
    yield (
        _EDGE,
        whole_seconds(without(whole, without(given, gaps))),
    )  # seconds that are there in part
    for kind, reason in _REASONS.items():
        yield reason, spans_of(kind)
    yield _GATE, merged([(gate.start, gate.end) for gate in gates if gate.detector == detector])
    yield _EDGE, whole
