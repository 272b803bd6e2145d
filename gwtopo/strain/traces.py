"""What conditioning has found in strain that is not plain noise, and the words for it."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from gwtopo.common.findings import Finding
from gwtopo.strain.segments import duration, merged

_SHOWN = 3

#: For each kind: what was seen, and what was done about it.
_WORDS = {
    "silence": (
        "{detector} is silent, faint or jumps in level for {total:g} s, at GPS {spans}",
        "Those seconds are left out, as gaps are",
    ),
    "time": (
        "{detector} is tapered or changes its level for {total:g} s, at GPS {spans}",
        "It was brought to one level there",
    ),
    "alone": (
        "{detector} is the only detector for {total:g} s, at GPS {spans}",
        "Triggers there have no false-alarm rate, since nothing tells a signal from a glitch",
    ),
    "band": (
        "{detector} holds no noise at {spans} Hz, as after a filter",
        "No trigger is taken from that band, in the data or in the background",
    ),
    "shape": (
        "{detector} is not white at {spans} Hz after whitening",
        "Its level there was evened out, over a few seconds at a time",
    ),
    "shared": (
        "{detector} share their noise for {total:g} s, at GPS {spans}",
        "Triggers there have no false-alarm rate, since time slides need independent noise",
    ),
}


@dataclass(frozen=True)
class Trace:
    """A span of GPS seconds or, for the kinds "band" and "shape", of hertz."""

    kind: str
    detector: str  #: for the kind "shared", words for a pair
    low: float
    high: float


def findings_of(traces: Iterable[Trace]) -> list[Finding]:
    """One for each kind in each detector."""
    grouped: dict[tuple[str, str], list[tuple[float, float]]] = {}
    for trace in traces:
        grouped.setdefault((trace.kind, trace.detector), []).append((trace.low, trace.high))
    findings = []
    for (kind, detector), found in sorted(grouped.items()):
        cause, action = _WORDS[kind]
        spans = merged(found)
        cause = cause.format(detector=detector, total=duration(spans), spans=_listed(spans))
        findings.append(Finding(kind, cause, action))
    return findings


def _listed(spans: np.ndarray) -> str:
    shown = ", ".join(f"{low:.0f} to {high:.0f}" for low, high in spans[:_SHOWN])
    return shown + ", ..." * (len(spans) > _SHOWN)
