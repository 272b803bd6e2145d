"""Scan a series of any length in overlapping blocks, and test the loudest of them."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import chain
from typing import Any

import numpy as np

from gwtopo.common import limits
from gwtopo.common.findings import Finding
from gwtopo.errors import InputError
from gwtopo.execution import Progress
from gwtopo.io.recordings.blocks import Samples
from gwtopo.series.checks import BlockFindings, sample_misfits, withholds
from gwtopo.series.extremes import ExponentialTail, Ranks, critical_value
from gwtopo.series.noise.samples import place_in_whole
from gwtopo.series.observation import observe
from gwtopo.series.own_null import MeasuredNull, PieceSettings, measure_own_null
from gwtopo.series.prepare import CleanedSeries, SeriesSettings, clean, read_part
from gwtopo.series.results import Candidate, Detection
from gwtopo.series.significance import SignificanceSettings
from gwtopo.series.statistics import Measurement
from gwtopo.spectral.tapers import rise

#: The usual and the least length of a block, and the overlap of two, in window widths.
_BLOCK = 128
_SMALLEST_BLOCK = 32
_OVERLAP = 12

#: A signal that is cut off spreads over all frequencies. So a block's ends are faded over this many
#: window widths before its candidates are described.
_FADE = 4

#: A block has at least this many samples, which is faster for a narrow window.
_SHORTEST_BLOCK = 2**15

#: The evidence of Gaussian noise has an exponential tail, whose rate falls from 0.9 to about 0.7
#: far out. This rate is lower, to be safe; benchmarks/calibration_series.py measures the true one.
TAIL_RATE = 0.6


class OverlappingBlocks:
    """Blocks of one length that cover a series. Only one is in memory at a time."""

    def __init__(self, x: Samples, settings: SeriesSettings) -> None:
        self._x = x
        self._length = x.shape[0]
        self.width = settings.width_for(self._length)
        self.settings = replace(settings, width=self.width)
        self.real = x.dtype.kind != "c"
        self.size = min(max(round(_BLOCK * self.width), _SHORTEST_BLOCK), limits.PLANE_SAMPLES)
        if self.size < _SMALLEST_BLOCK * self.width:
            widest = self.size / _SMALLEST_BLOCK / settings.sample_rate
            raise InputError(f"a series this long takes a width of at most {widest:g}")
        step = self.size - round(_OVERLAP * self.width)
        self.count = 1 + math.ceil((self._length - self.size) / step)

    def __iter__(self) -> Iterator[tuple[int, CleanedSeries]]:
        """Yield where each block starts, and the block, with `stretches` in the whole series."""
        for number in range(self.count):
            start = round(number * (self._length - self.size) / (self.count - 1))
            block = clean(read_part(self._x, start, start + self.size), self.settings)
            yield start, replace(block, stretches=block.stretches + start, is_block=True)

    def belongs_to_neighbour(self, start: int, block: CleanedSeries) -> bool:
        """Whether a block is silent but for a scrap at one end, which another block holds."""
        if block.silent_samples:
            live = place_in_whole(np.array([0, len(block.samples) - 1]), block.stretches) - start
        else:
            live = np.flatnonzero(block.samples != np.median(block.samples))
        reach = _OVERLAP * self.width / 2
        is_at_start = start > 0 and (live < reach).all()
        is_at_end = start + self.size < self._length and (live > self.size - reach).all()
        return bool(is_at_start or is_at_end)

    def fade(self, start: int, block: CleanedSeries) -> np.ndarray:
        """A weight for each sample of a block, which falls to zero where it cuts the series."""
        place = place_in_whole(np.arange(len(block.samples)), block.stretches) - start
        weight = np.ones(len(place))
        if start > 0:
            weight *= rise(place, 0, _FADE * self.width)
        if start + self.size < self._length:
            weight *= rise(self.size - 1 - place, 0, _FADE * self.width)
        return weight


@dataclass(frozen=True)
class _BlockResult:
    """What the test of one block found."""

    evidence: float = 0.0
    p_value: float = 1.0  #: of the whole series, if this block were its loudest
    findings: Sequence[Finding] = ()
    candidates: Sequence[Candidate] = ()


@dataclass(frozen=True)
class _Group:
    """Candidates of two neighbouring blocks that are one signal."""

    merged: Candidate
    absorbed: list[Candidate]  #: those of the earlier block


class _CandidateMerger:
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


def detect_long(
    x: Samples,
    settings: SeriesSettings,
    testing: SignificanceSettings,
    null: Iterable[Any] | None,
    progress: Progress,
) -> Detection:
    """Test the loudest block. `null` is the user's recordings of noise, if any.

    Blocks whose noise does not fit the null are passed over. If one of them is the loudest, and no
    other holds a signal, the p-value is withheld.
    """
    blocks = OverlappingBlocks(x, settings)
    own = None
    if null is not None:
        fewest = math.ceil(blocks.count * (1 / testing.alpha - 1) - 1e-9)
        most = testing.null_size or max(2 * fewest, testing.size(testing.alpha, blocks.size))
        pieces = PieceSettings(
            blocks.size, blocks.real, blocks.settings, "scan", blocks=blocks.count
        )
        own = measure_own_null(null, pieces, fewest, most, progress)

    results = _test_blocks(blocks, testing, own, progress)
    first = next(results)  # it waits for the null, which would spoil the estimate of the time left
    p_value = 1.0
    doubtful_p_value = 1.0
    largest = 0.0
    of_sample = sample_misfits(blocks.settings, blocks.width)

    def explained(findings: Iterable[Finding]) -> list[Finding]:
        return own.explain([*findings, *of_sample]) if own else [*findings, *of_sample]

    block_findings = BlockFindings()
    merger = _CandidateMerger()
    with progress.stage("scanning", blocks.count, "blocks") as advance:
        for result in chain([first], results):
            if withholds(explained(result.findings), settings):
                doubtful_p_value = min(doubtful_p_value, result.p_value)
                merger.add([])
            else:
                p_value = min(p_value, result.p_value)
                largest = max(largest, result.evidence)
                merger.add(result.candidates)
            block_findings.add(result.findings)
            advance(1)

    if doubtful_p_value < p_value and not testing.rejects(p_value):
        p_value = math.nan
    return Detection(
        testing.rejects(p_value),
        p_value,
        "scan",
        largest,
        candidates=merger.in_order(),
        findings=tuple(explained(block_findings.findings())),
    )


def _test_blocks(
    blocks: OverlappingBlocks,
    testing: SignificanceSettings,
    own: MeasuredNull | None,
    progress: Progress,
) -> Iterator[_BlockResult]:
    """Test each block in turn, with a noise model of its own.

    Each is compared with the null of a whole block. That errs on the safe side for a block of which
    only a part holds noise. One null serves every colour and drift, since a block is large enough
    for their fit to err little.
    """

    @cache
    def test_for(measurement: Measurement) -> tuple[ExponentialTail | Ranks, float]:
        """The test, and the evidence at which it rejects."""
        test: ExponentialTail | Ranks
        if own:
            test = Ranks(own.statistics[:, 0], blocks.count)
        else:
            progress.note("finding the null of one block, which is kept for next time")
            test = ExponentialTail(testing.tail_null(measurement)[:, 0], blocks.count, TAIL_RATE)
        return test, critical_value(test, testing.alpha)

    for start, block in blocks:
        if block.is_silent or blocks.belongs_to_neighbour(start, block):
            yield _BlockResult()
            continue
        observation = observe(block, "scan")
        evidence = float(observation.statistics[0])
        whole = replace(observation.measurement, samples=blocks.size, band=blocks.settings.band)
        test, critical = test_for(replace(whole, coloured=False, drifting=False))
        candidates = []
        if evidence > critical:
            candidates = observation.candidates(critical, critical, blocks.fade(start, block))
        findings = observation.findings(blocks.count)
        yield _BlockResult(evidence, test.p_value(evidence), findings, candidates)
