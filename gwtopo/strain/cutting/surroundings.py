"""Whiten an event in one detector by the strain around it.

The spectrum and the level of the noise come from that strain alone. So however loud a signal or a
glitch in the event is, it changes neither, and it is whitened as the noise is.
"""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft

from gwtopo.errors import BadEventError
from gwtopo.io.strain.stretch import Stretch, read_spans
from gwtopo.spectral.segments import frame_powers, tapered_transform
from gwtopo.strain.conditioning import FEWEST_WHOLE, SHORTEST, Segmenter, joins_of
from gwtopo.strain.cutting.filters import FRAME, HIGHPASS, Filter, frequencies
from gwtopo.strain.noise import estimates
from gwtopo.strain.noise.holes import inpainted
from gwtopo.strain.noise.whitening import CORRUPTED, WhitenedSegment

#: The spectrum is that of the frames within so many seconds of the event.
CONTEXT = 32

#: It takes so many frames, which overlap by half.
_FEWEST_FRAMES = 8

#: The level is that of so many seconds to either side, so that it follows a drift.
_NEARBY = 8

#: Seconds before and after an event that may hold some of its signal, and do not count as noise.
_SPARED = (1.0, 0.25)

#: Why an event cannot be cut, by the kind of what a `Segmenter` leaves out.
_REASONS = {
    "damaged": "is in a damaged part of its file",
    "missing": "has a gap",
    "silence": "is silent, padded or jumps in level",
    "seam": "has two files that do not continue each other",
    "short": f"has under {SHORTEST} s of unbroken strain",
}


@dataclass(frozen=True)
class WhiteEvent:
    """One detector's part of an event. The spectra are at `frequencies`."""

    samples: np.ndarray  #: white noise of unit variance, and whatever else the event holds
    asd: np.ndarray  #: by which it was divided; NaN where a filter had emptied the band
    response: np.ndarray  #: the share of the amplitude that is kept


def shortest_segment(duration: float) -> int:
    """The whole seconds of unbroken strain that give an event of this `duration` a spectrum."""
    return max(FEWEST_WHOLE, math.ceil(duration + sum(_SPARED)) + 1 + _FEWEST_FRAMES + FRAME)


class Surroundings:
    """One detector's strain between two GPS seconds, from which events are cut at some `rate`."""

    def __init__(self, stretches: Sequence[Stretch], start: int, end: int, rate: int) -> None:
        self._detector = stretches[0].detector
        self._rate = rate
        self._segments: list[_Segment] = []
        self._left_out: list[tuple[str, float, float]] = []
        for raw in read_spans(stretches, start, end):
            segmenter = Segmenter(raw, joins_of(stretches, start), rate, HIGHPASS)
            for first, whole, _ in segmenter.segments():
                seconds = raw.seconds[first : first + len(whole.samples)]
                self._segments.append(_Segment(start + first, seconds, raw.delay, whole))
            for kind, spans in segmenter.left_out.items():
                self._left_out += [(kind, start + low, start + high) for low, high in spans]

    def event(self, first: int, count: int) -> WhiteEvent:
        """So many samples, from number `first` since GPS 0. Raises `BadEventError` if it cannot."""
        low = first // self._rate - CORRUPTED
        high = -(-(first + count) // self._rate) + CORRUPTED
        for segment in self._segments:
            if segment.start <= low and high <= segment.start + len(segment.seconds):
                rng = np.random.default_rng([zlib.crc32(self._detector.encode()), first])
                return segment.event(first - segment.start * self._rate, count, rng)
        kinds = {kind for kind, start, end in self._left_out if start < high and end > low}
        reason = next((_REASONS[kind] for kind in _REASONS if kind in kinds), _REASONS["silence"])
        raise BadEventError(f"{reason} within {CORRUPTED} s of it")


@dataclass(frozen=True)
class _Segment:
    """Unbroken strain. Times are from its start."""

    start: int  #: GPS
    seconds: np.ndarray  #: (seconds, the strain's own rate)
    delay: float  #: as in `RawSpan`
    whole: WhitenedSegment  #: it tells of the band and the holes

    @property
    def rate(self) -> int:
        return self.whole.samples.shape[1]

    @cached_property
    def _scale(self) -> float:
        """It brings the strain near 1."""
        return float(np.median(self.whole.asd))

    @cached_property
    def _powers(self) -> np.ndarray:
        """Of the frame that starts at each second."""
        x = (self.seconds.ravel() - self.seconds.mean()) / self._scale
        return frame_powers(x, FRAME * self.seconds.shape[1], FRAME * self.rate // 2 + 1)

    def _at_frequencies(self, values: np.ndarray) -> np.ndarray:
        return np.interp(frequencies(self.rate), self.whole.frequency, values)

    def event(self, first: int, count: int, rng: np.random.Generator) -> WhiteEvent:
        rate = self.rate
        start, end = first / rate, (first + count) / rate
        is_noise = np.ones(len(self.seconds), bool)  # a flag for each second
        for hole in self.whole.holes:
            if hole.start < first + count and hole.stop > first:
                raise BadEventError("has been gated or is silent in it")
            is_noise[hole.start // rate : math.ceil(hole.stop / rate)] = False
        is_noise[math.floor(start - _SPARED[0]) : math.ceil(end + _SPARED[1])] = False

        own = self._filter(is_noise, start, end)
        low = max(math.floor(start) - _NEARBY - CORRUPTED, 0)
        high = min(math.ceil(end) + _NEARBY + CORRUPTED, len(self.seconds))
        white = self._whitened(low, high, own.taps)[CORRUPTED:-CORRUPTED]
        nearby = np.flatnonzero(is_noise[low + CORRUPTED : high - CORRUPTED])
        if not len(nearby):
            raise BadEventError("has too little strain around it for a spectrum")
        level = own.level(white[nearby], low + CORRUPTED + nearby - (start + end) / 2)

        inside = slice(first - (low + CORRUPTED) * rate, first - (low + CORRUPTED) * rate + count)
        if estimates.hollow_samples(white, own.response)[inside].any():
            raise BadEventError("has had something cut out of it")
        samples = white.ravel()[inside] / level + own.filling(count, rng)
        # Unit white noise has the density sqrt(2 / rate), and resampling has scaled the strain.
        asd = own.amplitude * level * self._scale * math.sqrt(2 * rate) / self.seconds.shape[1]
        asd[self._at_frequencies(self.whole.live) < 0.5] = np.nan
        return WhiteEvent(samples, asd, own.response)

    def _filter(self, is_noise: np.ndarray, start: float, end: float) -> Filter:
        """From the frames that hold only seconds of noise, and lie near an event."""
        frames = np.flatnonzero(is_noise[:-1] & is_noise[1:])
        frames = frames[(start - CONTEXT <= frames) & (frames + FRAME <= end + CONTEXT)]
        if len(frames) < _FEWEST_FRAMES:
            raise BadEventError("has too little strain around it for a spectrum")
        return Filter.of(self._powers[frames], self._at_frequencies(self.whole.response))

    def _whitened(self, low: int, high: int, taps: np.ndarray) -> np.ndarray:
        """``(seconds, rate)`` between two seconds, of which the outer `CORRUPTED` are spoilt."""
        rate = self.rate
        count, raw_rate = self.seconds[low:high].shape
        x = self.seconds[low:high].ravel() / self._scale
        padded = scipy.fft.next_fast_len(count, real=True)
        transform = tapered_transform(x - x.mean(), raw_rate, padded, self.delay)
        gain = np.abs(scipy.fft.rfft(taps, padded * rate))
        holes = [
            slice(max(hole.start - low * rate, 0), min(hole.stop - low * rate, count * rate))
            for hole in self.whole.holes
            if hole.start < high * rate and hole.stop > low * rate
        ]
        white = scipy.fft.irfft(inpainted(transform[: len(gain)] * gain, gain, holes))
        return white[: count * rate].reshape(count, rate)
