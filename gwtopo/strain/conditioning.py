"""From raw strain to white noise of unit variance at the search's rate, and its noise curves."""

import math
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gwtopo.io.digest import digest
from gwtopo.io.strain.stretch import RawSpan, Stretch, read_spans
from gwtopo.spectral.curves import level, units, with_floor, with_wall
from gwtopo.spectral.spectrum import without_lines
from gwtopo.spectral.stretches import runs, silences
from gwtopo.strain.config import SearchConfig
from gwtopo.strain.gates import Gate, cut_out, loud_spans
from gwtopo.strain.noise.estimates import hollow_samples
from gwtopo.strain.noise.holes import LONGEST_HOLE, with_tapers
from gwtopo.strain.noise.levels import (
    faint_seconds,
    jumps,
    levels_in_time,
    uneven_levels,
    unflat_bands,
    with_bands_evened,
)
from gwtopo.strain.noise.seams import seams_among
from gwtopo.strain.noise.spectra import Noise
from gwtopo.strain.noise.whitening import (
    ANTI_ALIAS,
    CORRUPTED,
    HostSegment,
    Transformer,
    WhitenedSegment,
    at_unit_level,
    whiten_segment,
    with_band_filled,
)
from gwtopo.strain.segments import contains, merged
from gwtopo.strain.traces import Trace

#: Seconds: strain of this length can be whitened, for it holds so many whole GPS seconds.
SHORTEST = 12
FEWEST_WHOLE = SHORTEST - 1

#: In steady noise, no second's range is this many times smaller than the median one.
_STEADY = 30.0


@dataclass(frozen=True)
class Segment:
    """An unbroken part of the strain, between two GPS seconds."""

    start: int
    end: int
    empty: list[tuple[float, float]]  #: the bands that a filter has emptied, in hertz
    unflat: list[tuple[float, float]]  #: those that one spectrum did not whiten
    frequency: np.ndarray  #: this and the rest are as in `WhitenedSegment`
    band: np.ndarray
    kept: np.ndarray
    asd: np.ndarray
    #: The noise over that `asd`, by which the samples were divided too. It has one row, or one for
    #: each second; and one column, or several that are evenly spaced from 0 Hz to Nyquist.
    levels: np.ndarray = field(default_factory=lambda: np.ones((1, 1)))

    def noise_at(self, time: float) -> Noise:
        """At a GPS `time` within it."""
        middles = self.start + 0.5 + np.arange(len(self.levels))
        now = [np.interp(time, middles, column) for column in self.levels.T]
        levels = np.interp(self.frequency, np.linspace(0, self.frequency[-1], len(now)), now)
        return Noise(self.frequency, self.asd * levels, self.band, self.kept)


@dataclass(frozen=True)
class White:
    start: int  #: GPS
    samples: np.ndarray  #: zero between the `segments`
    valid: np.ndarray
    segments: list[Segment] = field(default_factory=list)
    gates: list[Gate] = field(default_factory=list)
    traces: list[Trace] = field(default_factory=list)  #: those in time
    digests: list[str] = field(default_factory=list)  #: of the raw samples, at each of their rates
    beneath_gates: list[tuple[slice, np.ndarray]] = field(default_factory=list)  #: place, samples

    def ungated(self) -> "White":
        """With all that its gates have cut out put back."""
        if not self.gates:
            return self
        whole = replace(self, samples=self.samples.copy(), valid=self.valid.copy())
        for place, samples in self.beneath_gates:
            whole.samples[place] = samples
            whole.valid[place] = True
        return whole


def condition(
    stretches: Sequence[Stretch],
    start: int,
    end: int,
    config: SearchConfig,
    detector: str = "",
    transformer: Transformer = HostSegment,
) -> White:
    """Whiten each unbroken segment between two GPS seconds by its own spectrum."""
    rate = config.sample_rate
    length = (end - start) * rate
    white = White(start, np.zeros(length), np.zeros(length, bool))
    for raw in read_spans(stretches, start, end):
        white.digests.append(digest(raw.seconds))
        joins = joins_of(stretches, start)
        segmenter = Segmenter(raw, joins, rate, config.whitening.highpass, transformer)
        for first, segment, levels in segmenter.segments():
            _add_segment(white, start + first, segment, levels, detector, config)
        for kind, spans in segmenter.left_out.items():
            white.traces.extend(Trace(kind, detector, start + a, start + b) for a, b in spans)
    for span in (span for stretch in stretches for span in stretch.glitchy):
        _leave_out(white, span, rate)
    return white


def _leave_out(white: White, span: tuple[float, float], rate: int) -> None:
    """Take a GPS span out of the live time, and its samples out of every trigger."""
    low, high = span
    first, last = math.floor((low - white.start) * rate), math.ceil((high - white.start) * rate)
    place = slice(max(0, first), max(0, last))
    white.valid[place] = False
    white.samples[place] = 0
    kept = [i for i, gate in enumerate(white.gates) if not low <= gate.time < high]
    white.gates[:] = [white.gates[i] for i in kept]
    white.beneath_gates[:] = [white.beneath_gates[i] for i in kept]


def joins_of(stretches: Sequence[Stretch], start: int) -> list[float]:
    """Where one file ends and the next begins, in seconds from GPS `start`."""
    return [b.start - start for a, b in pairwise(stretches) if b.start - a.end < 1 / b.sample_rate]


class Segmenter:
    """Cuts raw strain into segments, and notes what it leaves out. Times are from its start.

    It judges the strain once that is whitened, at some `rate` and above a `highpass`.
    """

    def __init__(
        self,
        raw: RawSpan,
        joins: Sequence[float],
        rate: int,
        highpass: tuple[float, float],
        transformer: Transformer = HostSegment,
    ) -> None:
        self._raw = raw
        self._joins = np.array(joins)
        self._rate = rate
        self._highpass = highpass
        self._transformer = transformer
        self._holes: list[tuple[float, float]] = []
        self.left_out: dict[str, list[list[float]]] = defaultdict(list)  #: by the kind of trace

    def segments(self) -> Iterator[tuple[int, WhitenedSegment, np.ndarray]]:
        """Each, between the second at which it starts and its `levels_in_time`."""
        pending = runs(self._usable_seconds()).tolist()
        while pending:
            first, last = pending.pop()
            if last - first < FEWEST_WHOLE:
                self.left_out["short"] += [[first, last]] * (last > first)
                continue
            if seams := self._seams(first, last):
                edges = pairwise([first, *seams, last])
                pending += [[math.ceil(start), math.floor(end)] for start, end in edges]
                continue
            segment = self._whitened(first, last)
            if not segment.response.any():  # no band holds noise
                self.left_out["silence"].append([first, last])
                continue
            levels = levels_in_time(segment)
            parts = self._steady_parts(first, levels)
            if parts == [[first, last]]:
                yield first, segment, levels
            else:
                pending += parts

    def _usable_seconds(self) -> np.ndarray:
        """A flag for each that has all its samples, and no padding. Brief silence is a hole."""
        seconds = self._raw.seconds
        rate = seconds.shape[1]
        with np.errstate(invalid="ignore", over="ignore"):
            is_usable = np.isfinite(np.ptp(seconds, axis=1))
        self.left_out["damaged"] += runs(self._raw.is_damaged).tolist()
        self.left_out["missing"] += runs(~is_usable).tolist()
        for first, last in silences(seconds.ravel()).tolist():
            low, high = first // rate, -(-last // rate)
            is_inside = low > 0 and high < len(seconds) and is_usable[low - 1 : high + 1].all()
            if is_inside and last - first <= LONGEST_HOLE * rate:
                self._holes.append(with_tapers(seconds.ravel(), rate, first, last))
            else:
                is_usable[low:high] = False
                self.left_out["silence"].append([low, high])
        return is_usable

    def _whitened(self, first: int, last: int) -> WhitenedSegment:
        holes = merged(self._holes).clip(first, last) - first
        return whiten_segment(
            self._raw.seconds[first:last],
            self._rate,
            self._highpass,
            self._raw.delay,
            [(start, end) for start, end in holes if end > start],
            self._transformer,
        )

    def _seams(self, first: int, last: int) -> list[float]:
        """A join in a hole is none, for the hole is inpainted."""
        joins = self._joins[(first + 1 <= self._joins) & (self._joins <= last - 1)]
        joins = joins[~contains(merged(self._holes), joins)] - first
        seams = [
            first + seam for seam in seams_among(joins.tolist(), self._raw.seconds[first:last])
        ]
        self.left_out["seam"] += [[seam - CORRUPTED, seam + CORRUPTED] for seam in seams]
        return seams

    def _steady_parts(self, first: int, levels: np.ndarray) -> list[list[int]]:
        """What is left without the seconds that are faint, or in which the level jumps."""
        is_faint = faint_seconds(levels)
        is_jump = jumps(levels)
        is_kept = ~is_faint & ~is_jump
        parts = runs(is_kept).tolist()
        for low, high in runs(is_faint & ~is_jump).tolist():
            # Steady noise at another scale, as against a filter's ringing, is a segment of its own.
            spread = np.ptp(self._raw.seconds[first + low : first + high], axis=1)
            if high - low >= FEWEST_WHOLE and np.median(spread) < _STEADY * spread.min():
                parts.append([low, high])
                is_kept[low:high] = True
        self.left_out["silence"] += (first + runs(~is_kept)).tolist()
        return [[first + low, first + high] for low, high in parts]


def _add_segment(
    white: White,
    start: int,
    segment: WhitenedSegment,
    levels: np.ndarray,
    detector: str,
    config: SearchConfig,
) -> None:
    """Even out, fill, check and gate the segment from GPS `start`, and put it into `white`."""
    count, rate = segment.samples.shape
    settings = config.whitening
    levels = uneven_levels(segment, levels)
    divisors = np.full((1, 1), segment.level)
    if np.any(levels != 1):
        envelope = np.interp(np.arange(count * rate) / rate, np.arange(count) + 0.5, levels)
        evened = segment.samples / envelope.reshape(count, rate)
        evened, usual = at_unit_level(evened, segment.response)
        segment = replace(segment, samples=evened)
        divisors = divisors * usual * levels[:, None]
        white.traces.extend(_traces("time", detector, start, levels != 1))

    rng = np.random.default_rng([zlib.crc32(detector.encode()), abs(start), count])
    seconds = with_band_filled(segment, rng)
    edges = np.r_[segment.frequency, segment.frequency[-1]]
    empty = [(float(edges[low]), float(edges[high])) for low, high in runs(segment.live < 0.5)]
    checked = settings.highpass[1], ANTI_ALIAS[0] * rate / 2
    if unflat := unflat_bands(seconds, checked):
        seconds, in_bands = with_bands_evened(seconds, checked)
        divisors = divisors * in_bands
    spectra = segment.frequency, segment.band, segment.live, segment.asd
    white.segments.append(Segment(start, start + count, empty, unflat, *spectra, divisors))

    kept_from = start + CORRUPTED
    first = (kept_from - white.start) * rate
    kept = slice(first, first + (count - 2 * CORRUPTED) * rate)
    in_hole = np.zeros(seconds.shape, bool)
    for hole in segment.holes:
        in_hole.flat[hole] = True
    ungated = np.where(in_hole, 0, seconds)[CORRUPTED:-CORRUPTED].ravel()
    white.samples[kept] = ungated
    is_hollow = hollow_samples(seconds[CORRUPTED:-CORRUPTED], segment.band)
    is_cut = is_hollow | in_hole[CORRUPTED:-CORRUPTED].ravel()
    white.valid[kept] = ~is_cut
    cuts = (kept_from + runs(is_cut) / rate).tolist()
    white.traces.extend(Trace("silence", detector, *cut) for cut in cuts)
    if spans := loud_spans(ungated, rate, settings.gate):
        _add_gates(white, kept, spans, segment.taps, detector, rate)


def _add_gates(
    white: White, kept: slice, spans: list[slice], taps: np.ndarray, detector: str, rate: int
) -> None:
    """Cut some `spans` out of the `kept` samples of one segment."""
    ungated = white.samples[kept].copy()
    white.samples[kept] = cut_out(ungated, spans, taps)
    for span in spans:
        place = slice(kept.start + span.start, kept.start + span.stop)
        size = np.abs(ungated[span])
        peak = place.start + int(size.argmax())
        time, start, end = (white.start + index / rate for index in (peak, place.start, place.stop))
        white.valid[place] = False
        white.gates.append(Gate(detector, time, float(size.max()), start, end))
        white.beneath_gates.append((place, ungated[span]))


def _traces(kind: str, detector: str, start: int, seconds: np.ndarray) -> list[Trace]:
    """One for each run of flags in `seconds`, the first of which is that of GPS `start`."""
    return [
        Trace(kind, detector, start + low, start + high) for low, high in runs(seconds).tolist()
    ]


class Curve(NamedTuple):
    frequency: np.ndarray
    asd: np.ndarray
    kept: np.ndarray  #: 1, or 0 where a filter has emptied the band


def noise_curves(whites: Sequence[White], start: int, end: int) -> list[Curve]:
    """Those of the chunk between two GPS seconds."""
    return curves_of([longest_segment(white, start, end) for white in whites])


def curves_of(spectra: Sequence[Segment | Noise | None]) -> list[Curve]:
    """Smooth curves of several detectors, in one unit. In unequal units, all get one level."""
    curves = [_curve(spectrum) for spectrum in spectra]
    divisors = units([level(curve.frequency, curve.asd) for curve in curves])
    return [c._replace(asd=c.asd / own) for c, own in zip(curves, divisors, strict=True)]


def longest_segment(white: White, start: int, end: int) -> Segment | None:
    """Within the chunk. Simulated white noise has none."""
    return max(white.segments, key=lambda s: min(s.end, end) - max(s.start, start), default=None)


def _curve(segment: Segment | Noise | None) -> Curve:
    if segment is None:
        return Curve(np.zeros(1), np.ones(1), np.ones(1))
    frequency = segment.frequency
    asd = without_lines(segment.asd, frequency[1])
    if segment.kept.max() > 0.5 > segment.kept.min():  # an emptied band tells nothing of the noise
        asd = np.interp(frequency, frequency[segment.kept > 0.5], asd[segment.kept > 0.5])
    return Curve(frequency, with_floor(frequency, with_wall(frequency, asd)), segment.kept)
