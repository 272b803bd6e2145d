"""What conditioning has found in strain that is not plain noise, and the words for it."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from gwtopo.common.findings import Finding
from gwtopo.strain.segments import duration, merged

_SHOWN = 3

#: For each kind: what was seen, what was done about it, and whether that leaves a doubt.
_WORDS = {
    "silence": (
        "{detector} is silent, faint or jumps in level for {total:g} s, at GPS {spans}",
        "Those seconds are left out, as gaps are",
        False,
    ),
    "time": (
        "{detector} is tapered or changes its level for {total:g} s, at GPS {spans}",
        "It was brought to one level there",
        False,
    ),
    "alone": (
        "{detector} is the only detector for {total:g} s, at GPS {spans}",
        "That time was not searched. To search it, give that detector's files alone",
        False,
    ),
    "band": (
        "{detector} holds no noise at {spans} Hz, as after a filter",
        "No trigger is taken from that band, in the data or in the background",
        False,
    ),
    "shape": (
        "{detector} is not white at {spans} Hz after whitening",
        "The scores, and with one detector the false-alarm rates, may be wrong. Search the strain "
        "as it was before any processing, or keep the views out of that band",
        True,
    ),
}


@dataclass(frozen=True)
class Trace:
    """A span of GPS seconds or, for the kinds "band" and "shape", of hertz."""

    kind: str
    detector: str
    low: float
    high: float


def findings_of(traces: Iterable[Trace]) -> list[Finding]:
    """One for each kind in each detector."""
    grouped: dict[tuple[str, str], list[tuple[float, float]]] = {}
    for trace in traces:
        grouped.setdefault((trace.kind, trace.detector), []).append((trace.low, trace.high))
    findings = []
    for (kind, detector), found in sorted(grouped.items()):
        cause, action, warning = _WORDS[kind]
        spans = merged(found)
        cause = cause.format(detector=detector, total=duration(spans), spans=_listed(spans))
        findings.append(Finding(kind, cause, action, warning))
    return findings


def _listed(spans: np.ndarray) -> str:
    shown = ", ".join(f"{low:.0f} to {high:.0f}" for low, high in spans[:_SHOWN])
    return shown + ", ..." * (len(spans) > _SHOWN)
