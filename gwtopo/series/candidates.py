"""Where in a series a signal was found."""

from collections.abc import Iterable
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Candidate:
    """A place in time and frequency at which `detect` found a signal.

    It describes one volume, which is a region of the spectrogram whose corners are zeros. Times
    are in seconds from the first sample, and frequencies in hertz. If no sample rate was given,
    they are in samples and in cycles per sample.

    Attributes
    ----------
    time, frequency : float
        The middle of its energy.
    tstart, tend : float
        The times at which it starts and ends.
    fstart, fend : float
        Its lowest and its highest frequency.
    excess : float
        How loud it is: the integral of ``S - 1.4`` over its area, where ``S`` is the power of the
        spectrogram over the mean power of the noise. Area is time times frequency, and has no unit.

    Examples
    --------
    >>> import numpy as np
    >>> import gwtopo
    >>> time = np.arange(512) / 512
    >>> pulse = 5 * np.sin(2 * np.pi * 100 * time) * np.exp(-(((time - 0.5) / 0.05) ** 2))
    >>> x = pulse + np.random.default_rng(0).standard_normal(512)
    >>> candidate = gwtopo.detect(x, sample_rate=512, null_size=39).candidates[0]
    >>> candidate.tstart < 0.5 < candidate.tend
    True
    >>> candidate.fstart < 100 < candidate.fend
    True
    """

    time: float
    frequency: float
    tstart: float
    tend: float
    fstart: float
    fend: float
    excess: float

    def __repr__(self) -> str:
        return (
            f"<Candidate: time {self.tstart:.7g} to {self.tend:.7g}, "
            f"frequency {self.fstart:.5g} to {self.fend:.5g}, excess {self.excess:.1f}>"
        )

    def overlaps(self, other: "Candidate") -> bool:
        """Whether the two candidates overlap both in time and in frequency."""
        in_time = self.tstart <= other.tend and other.tstart <= self.tend
        in_frequency = self.fstart <= other.fend and other.fstart <= self.fend
        return in_time and in_frequency


@dataclass(frozen=True)
class _Group:
    """Candidates of two neighbouring blocks that are one signal."""

    merged: Candidate
    absorbed: list[Candidate]  #: those of the earlier block


class CandidateMerger:
    """Collects the candidates of overlapping blocks, and merges those that are one signal."""

    def __init__(self) -> None:
        self._closed: list[Candidate] = []
        self._open: list[Candidate] = []  #: those that reach into the last block

    def add(self, candidates: Iterable[Candidate]) -> None:
        """Add the next block's candidates. Each absorbs those of the last that it overlaps."""
        earlier = self._open
        groups: list[_Group] = []
        for candidate in candidates:
            touched = [other for other in earlier if other.overlaps(candidate)]
            # Two pieces that touch the same earlier candidate are one signal.
            linked = [g for g in groups if any(other in touched for other in g.absorbed)]
            groups = [group for group in groups if group not in linked]
            merged = _union([candidate, *touched, *(group.merged for group in linked)])
            absorbed = touched + [other for group in linked for other in group.absorbed]
            groups.append(_Group(merged, absorbed))
        absorbed = [other for group in groups for other in group.absorbed]
        self._closed += [other for other in earlier if other not in absorbed]
        self._open = [group.merged for group in groups]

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
