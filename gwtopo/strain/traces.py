"""What conditioning has found in strain that is not plain noise, and the words for it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from gwtopo.common.findings import Finding
from gwtopo.strain.segments import duration, merged, whole_seconds

_SHOWN = 3

#: For each kind: what was seen, and what was done about it.
_WORDS = {
    "damaged": (
        "{detector} cannot be read for {total:g} s, at GPS {spans}, since its file is damaged",
        "Those seconds are left out, as gaps are",
    ),
    "silence": (
        "{detector} is silent, faint or jumps in level for {total:g} s, at GPS {spans}",
        "Those seconds are left out, as gaps are",
    ),
    "seam": (
        "{detector} has files that abut but do not continue each other, at GPS {spans}",
        "Each such seam is an edge, as at a gap",
    ),
    "short": (
        "{detector} has {total:g} s in segments that are too short to whiten, at GPS {spans}",
        "They are left out",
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
    "storm": (
        "{detector} are noisy in the same minutes, somewhere within GPS {spans}",
        "Each chunk there is slid only against itself, since other chunks would hide that",
    ),
}


@dataclass(frozen=True)
class Trace:
    """A span of GPS seconds or, for the kinds "band" and "shape", of hertz."""

    kind: str
    detector: str  #: for the kinds "shared" and "storm", words for several
    low: float
    high: float

    def within(self, low: float, high: float) -> "Trace | None":
        """Its part between these, if it has any."""
        part = replace(self, low=max(self.low, low), high=min(self.high, high))
        return part if part.low < part.high else None


def findings_of(traces: Iterable[Trace]) -> list[Finding]:
    """One for each kind in each detector. Samples that are missing need none."""
    grouped: dict[tuple[str, str], list[tuple[float, float]]] = {}
    for trace in traces:
        if trace.kind in _WORDS:
            grouped.setdefault((trace.kind, trace.detector), []).append((trace.low, trace.high))
    findings = []
    for (kind, detector), found in sorted(grouped.items()):
        cause, action = _WORDS[kind]
        spans = merged(found)
        total = round(duration(spans), 2)
        shown = spans if kind in ("band", "shape") else whole_seconds(spans)
        cause = cause.format(detector=detector, total=total, spans=_listed(shown))
        findings.append(Finding(kind, cause, action))
    return findings


def _listed(spans: np.ndarray) -> str:
    shown = ", ".join(f"{low:.0f} to {high:.0f}" for low, high in spans[:_SHOWN])
    return shown + " and more" * (len(spans) > _SHOWN)
