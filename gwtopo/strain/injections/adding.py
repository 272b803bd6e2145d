"""Add many signals to a chunk's raw strain, so that each costs what it would cost alone.

Real signals are rare. One every few seconds would raise the spectrum, and each would then seem
fainter than it is. So the strain is conditioned several times, each time with only a few of the
signals in it, and the search gets a mosaic of those: around each signal, the strain that was
conditioned with it. Signals that would overlap go into separate mosaics, which are called layers.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gwtopo.io.strain.stretch import Reader, Stretch
from gwtopo.spectral.stretches import silences
from gwtopo.strain.chunks import Span
from gwtopo.strain.conditioning import Segment, White, longest_segment
from gwtopo.strain.engines import Engine
from gwtopo.strain.injections.signals import Signal

#: The other signals that are conditioned with one may raise the noise's power by this share.
BIAS = 0.01

#: Hertz: their power is averaged over such bands, about as a spectrum is smoothed.
_BAND = 4

#: A signal's extent leaves out so much squared SNR at each end, or else this share of it.
_LEFT_OUT = (0.25, 0.02)

#: Seconds between two extents, besides the clustering window: for gates, and for a trigger's error.
_APART = 0.3

#: Above this SNR, a signal may give triggers of its own so many seconds away.
_LOUD = 50.0
_ECHOES = 5.0


def extent(signal: Signal) -> tuple[float, float]:
    """The GPS times between which it could be noticed."""
    energy, share = _LEFT_OUT
    start, end = signal.span(min(energy / max(signal.snr**2, energy), share))
    margin = _ECHOES if signal.snr > _LOUD else 0.0
    return start - margin, end + margin


def layers(signals: Sequence[Signal], cluster: float) -> list[list[Signal]]:
    """As few as will keep each signal out of the others' clustering window. Each is by time."""
    found: list[list[Signal]] = []
    for signal in sorted(signals, key=extent):
        latest = extent(signal)[0] - cluster - _APART
        layer = next((own for own in found if extent(own[-1])[1] < latest), None)
        if layer is None:
            found.append(layer := [])
        layer.append(signal)
    return found


def in_memory(span: Span) -> Span:
    """The same, but it reads its files only once."""
    return _with_readers(span, _Remembered)


class Mosaic(NamedTuple):
    """By detector."""

    whites: dict[str, White]  #: each has the segments of one spectrum, for its noise curve
    segments: dict[str, list[Segment]]  #: those by which each tile was in fact whitened


def mosaic(
    quiet: Mapping[str, White], span: Span, layer: Sequence[Signal], engine: Engine
) -> Mosaic:
    """The `quiet` strain of a `span` as it is conditioned with each signal of a `layer` in it."""
    extents = list(map(extent, layer))
    cuts = [-np.inf, *((early[1] + late[0]) / 2 for early, late in pairwise(extents)), np.inf]
    tiles = list(pairwise(cuts))
    whites, segments = {}, {}
    for detector, (name, white) in enumerate(quiet.items()):
        count = _rounds(layer, detector, white)
        rounds = [_conditioned(span, name, detector, layer[k::count], engine) for k in range(count)]
        pieces = [rounds[k % count] for k in range(len(layer))]
        whites[name] = _pasted(white, pieces, tiles, span.config.sample_rate)
        segments[name] = [cut for each in zip(pieces, tiles, strict=True) for cut in _cut(*each)]
    return Mosaic(whites, segments)


def _rounds(layer: Sequence[Signal], detector: int, white: White) -> int:
    """In how many turns the signals must be dealt out, for none to suffer `BIAS` from the rest."""
    shares = np.array([_share_of_noise(signal, detector, white) for signal in layer])
    for count in range(1, len(layer)):
        hands = (shares[turn::count] for turn in range(count))
        if all((hand.sum(axis=0) - hand).max() <= BIAS for hand in hands):
            return count
    return len(layer)


def _share_of_noise(signal: Signal, detector: int, white: White) -> np.ndarray:
    """In each band, its power over that of the noise, in the segment that has both."""
    second = int(signal.truth["time"])
    segment = longest_segment(white, second, second + 1)
    assert segment is not None
    energy = np.abs(signal.white[detector, :-1].reshape(-1, _BAND * signal.seconds)) ** 2
    return energy.sum(axis=1) / (2 * _BAND * (segment.end - segment.start))


def _conditioned(
    span: Span, name: str, detector: int, signals: Sequence[Signal], engine: Engine
) -> White:
    with_signals = _with_readers(span, lambda read: _Adding(read, signals, detector))
    return with_signals.whiten(name, engine)


def _pasted(
    quiet: White, pieces: Sequence[White], tiles: Sequence[tuple[float, float]], rate: int
) -> White:
    """Each of `pieces` within its tile of GPS time. No signal can add to the live time."""
    spectra = pieces[0] if all(piece is pieces[0] for piece in pieces) else quiet
    white = White(quiet.start, quiet.samples.copy(), quiet.valid.copy(), spectra.segments)
    for piece, (start, end) in zip(pieces, tiles, strict=True):
        edges = np.clip((np.array([start, end]) - quiet.start) * rate, 0, len(quiet.valid))
        place = slice(*edges.astype(int))
        white.samples[place] = piece.samples[place]
        white.valid[place] &= piece.valid[place]
        for gate, beneath in zip(piece.gates, piece.beneath_gates, strict=True):
            if start <= gate.time < end:
                white.gates.append(gate)
                white.beneath_gates.append(beneath)
    return white


def _cut(piece: White, tile: tuple[float, float]) -> Iterator[Segment]:
    """Its segments, within the whole seconds that are nearest to the ends of a `tile`."""
    for segment in piece.segments:
        start, end = np.clip(np.rint(tile), segment.start, segment.end).astype(int).tolist()
        if start < end:
            seconds = slice(start - segment.start, end - segment.start)
            levels = segment.levels[seconds] if len(segment.levels) > 1 else segment.levels
            yield replace(segment, start=start, end=end, levels=levels)


def _with_readers(span: Span, wrap: Callable[[Reader], Reader]) -> Span:
    network = {
        name: [replace(stretch, read=wrap(stretch.read)) for stretch in stretches]
        for name, stretches in span.network.items()
    }
    return replace(span, network=network)


@dataclass(frozen=True, eq=False)
class _Remembered:
    """A `Reader` of one stretch."""

    read: Reader
    known: dict[tuple[int, int], np.ndarray] = field(default_factory=dict)

    def __call__(self, stretch: Stretch, first: int, last: int) -> np.ndarray:
        if (first, last) not in self.known:
            self.known[first, last] = self.read(stretch, first, last)
        return self.known[first, last]


@dataclass(frozen=True, eq=False)
class _Adding:
    """A `Reader` that adds `signals`. Where the strain was blanked, they would have been too."""

    read: Reader
    signals: Sequence[Signal]
    detector: int

    def __call__(self, stretch: Stretch, first: int, last: int) -> np.ndarray:
        values = self.read(stretch, first, last)
        rate = int(stretch.sample_rate)
        added = np.zeros(last - first)
        for signal in self.signals:
            place = round((signal.start - stretch.start) * rate)
            low, high = max(place, first), min(place + signal.seconds * rate, last)
            if low < high:
                delay = stretch.start - signal.start + place / rate
                samples = signal.samples(self.detector, rate, delay)
                added[low - first : high - first] += samples[low - place : high - place]
        for low, high in silences(np.ma.getdata(values)).tolist():
            added[low:high] = 0
        return values + added
