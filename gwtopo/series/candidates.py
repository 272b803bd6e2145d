"""Where in a series a signal was found."""

from collections.abc import Iterable
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Candidate:
    """One volume of excess energy, in seconds from the first sample and in hertz."""

    time: float  #: of the middle of its energy
    frequency: float  #: likewise
    tstart: float
    tend: float
    fstart: float
    fend: float
    excess: float  #: its energy, in units of the noise's per unit area, less 1.4 per unit area

    def overlaps(self, other: "Candidate") -> bool:
        in_time = self.tstart <= other.tend and other.tstart <= self.tend
        return in_time and self.fstart <= other.fend and other.fstart <= self.fend


class Gathering:
    """The candidates of overlapping blocks, in which one signal may be seen more than once."""

    def __init__(self) -> None:
        self._closed: list[Candidate] = []
        self._open: list[Candidate] = []  #: those that reach into the last block

    def add(self, candidates: Iterable[Candidate]) -> None:
        """Those of the next block. Each absorbs any of the last block that it overlaps."""
        earlier = self._open
        current: list[tuple[Candidate, list[Candidate]]] = []
        for candidate in candidates:
            touched = [other for other in earlier if other.overlaps(candidate)]
            # Two pieces that touch the same earlier candidate are one signal.
            linked = [pair for pair in current if any(other in touched for other in pair[1])]
            current = [pair for pair in current if pair not in linked]
            merged = _union([candidate, *touched, *(pair[0] for pair in linked)])
            current.append((merged, touched + [other for pair in linked for other in pair[1]]))
        absorbed = [other for _, touched in current for other in touched]
        self._closed += [other for other in earlier if other not in absorbed]
        self._open = [merged for merged, _ in current]

    def in_order(self) -> tuple[Candidate, ...]:
        return tuple(sorted(self._closed + self._open, key=lambda candidate: candidate.tstart))


def _union(parts: list[Candidate]) -> Candidate:
    """The box around `parts`, with the centre and the excess of the loudest."""
    return replace(
        max(parts, key=lambda part: part.excess),
        tstart=min(part.tstart for part in parts),
        tend=max(part.tend for part in parts),
        fstart=min(part.fstart for part in parts),
        fend=max(part.fend for part in parts),
    )
