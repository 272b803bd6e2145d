"""Time slides: a chunk's whitened strain is closed into a circle, and detectors move round it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from gwtopo.statistics.transients.follow_up import Detector
from gwtopo.statistics.transients.raised_noise import RaisedNoise
from gwtopo.statistics.transients.slides import Slides
from gwtopo.strain.conditioning import Segment, White, noise_curves
from gwtopo.strain.config import SearchConfig
from gwtopo.strain.engines import CPU, Engine
from gwtopo.strain.gates import Gate

#: Seconds of strain on either side of a chunk, for signals that reach beyond it.
_MARGIN = 4

#: Seconds: the gap that parts a circle's end from its start, and the shortest circle.
_GAP = 0.5
_SHORTEST = 8

#: Seconds: slides that are closer than this would share their noise.
_SHORTEST_SLIDE = 0.1

#: The step of the slides across chunks is a multiple of this many samples, with small factors.
_GRAIN = 16

#: Seconds: none of those leaves two detectors closer. A long signal would still match itself.
_APART = 2.0

#: The slides' live time is counted at up to so many places in each step, and in the whole circle.
_PROBES = (8, 2048)

#: It changes little from one slide to the next, so it is counted in about so many.
_PROBED_SLIDES = 150


@dataclass(frozen=True)
class Clock:
    """All that ranking needs to know of a circle. A part's record keeps it."""

    detectors: list[str]
    start: float  #: GPS: of the first sample
    period: float  #: seconds
    step: float  #: seconds by which the second detector moves from one slide to the next
    slides: int  #: how many there are, besides zero lag
    live_time: float  #: seconds with two or more detectors; in a search of one, with that
    background_time: float  #: likewise, in all slides together

    def slid(self, time: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """GPS times, some steps further round."""
        return self.start + (time - self.start + steps * self.step) % self.period


@dataclass(frozen=True, eq=False)
class Circle:
    clock: Clock
    slides: Slides
    samples: np.ndarray  #: (detectors, samples)
    detectors: list[Detector]
    alone: bool  #: whether the whole search has one detector
    gates: list[Gate]  #: those of the chunk itself
    engine: Engine = CPU  #: for a method's correlations
    ungated: "Circle | None" = None  #: if it has any: the same with their transients put back
    #: Of each detector, those that reach into the chunk.
    segments: dict[str, list[Segment]] = field(default_factory=dict)


def close_circle(
    whites: Mapping[str, White],
    start: int,
    end: int,
    rate: int,
    slides: int | Slides,
    alone: bool,
    engine: Engine = CPU,
) -> Circle | None:
    """For the chunk between two GPS seconds, with up to so many `slides`; None if it is empty.

    If those are planned already, it is padded to their length.
    """
    epoch = next(iter(whites.values())).start
    own = slice((start - epoch) * rate, (end - epoch) * rate)
    ungated = {name: white.ungated() for name, white in whites.items()}
    names = [name for name, white in ungated.items() if white.valid[own].any()]
    if not names:
        return None
    has_strain = np.array([ungated[name].valid for name in names])
    is_live = np.zeros_like(has_strain)
    is_live[:, own] = [whites[name].valid[own] for name in names]

    any_strain = np.flatnonzero(has_strain.any(axis=0))
    searched = any_strain[(own.start <= any_strain) & (any_strain < own.stop)]
    first = int(max(searched[0] - _MARGIN * rate, any_strain[0]))
    kept = slice(first, min(searched[-1] + _MARGIN * rate, any_strain[-1]) + 1)
    count = int(kept.stop - first)
    room = max(count + round(_GAP * rate), _SHORTEST * rate)
    shortest = round(_SHORTEST_SLIDE * rate)
    plan = Slides.plan(room, slides, len(names), shortest) if isinstance(slides, int) else slides
    padding = ((0, 0), (0, plan.length - count))
    curves = noise_curves([whites[name] for name in names], start, end)

    def closed(strain: Mapping[str, White], flags: np.ndarray) -> tuple[np.ndarray, list[Detector]]:
        samples = np.pad(np.array([strain[n].samples[kept] for n in names], np.float32), padding)
        flags = np.pad(flags[:, kept], padding)
        return samples, [
            Detector(name, scipy.fft.rfft(x), live, *curve, RaisedNoise(x, rate))
            for name, x, live, curve in zip(names, samples, flags, curves, strict=True)
        ]

    samples, detectors = closed(whites, is_live)
    clock = Clock(
        detectors=names,
        start=epoch + first / rate,
        period=plan.length / rate,
        step=plan.step / rate,
        slides=len(plan.used) - 1,
        live_time=np.count_nonzero(is_live.sum(axis=0) >= (1 if alone else 2)) / rate,
        background_time=slid_samples([each.is_live for each in detectors], plan) / rate,
    )
    gates = [gate for name in names for gate in whites[name].gates if start <= gate.time < end]
    segments = {
        name: [each for each in whites[name].segments if each.start < end and each.end > start]
        for name in names
    }
    circle = Circle(clock, plan, samples, detectors, alone, gates, engine, segments=segments)
    if not gates:
        return circle
    return replace(
        circle, ungated=Circle(clock, plan, *closed(ungated, has_strain), alone, gates, engine)
    )


def dense_slides(period: float, detectors: int, config: SearchConfig) -> Slides:
    """All that there is room for in a circle of at least `period` seconds."""
    rate = config.sample_rate
    grains = math.ceil(config.background.spacing * rate / _GRAIN)
    step = _GRAIN * scipy.fft.next_fast_len(grains, real=True)
    steps = scipy.fft.next_fast_len(math.ceil(period * rate / step), real=True)
    moves = np.outer(np.arange(1, detectors), np.arange(steps)) % steps
    is_apart = np.minimum(moves, steps - moves).min(axis=0) * step >= _APART * rate
    return Slides(steps, step, (0, *np.flatnonzero(is_apart).tolist()))


def slid_samples(is_live: Sequence[np.ndarray], slides: Slides) -> int:
    """How many samples have two or more live detectors, in all slides but zero lag."""
    probes = np.clip(_PROBES[1] // slides.steps, 1, _PROBES[0])
    places = ((np.arange(probes) + 0.5) * slides.step / probes).astype(int)
    count = len(slides.used) - 1
    stride = max(1, count // _PROBED_SLIDES)
    sampled = np.arange(1 + stride // 2, 1 + count, stride)
    live = np.zeros((len(sampled), slides.steps * probes), np.uint8)
    for detector, flags in enumerate(is_live):
        probed = flags.reshape(slides.steps, -1)[:, places].ravel().view(np.uint8)
        turned = sliding_window_view(np.tile(probed, 2), len(probed))
        live += turned[probes * slides.moves(0, detector)[sampled]]
    in_each = np.count_nonzero(live >= 2) / max(len(sampled), 1) * slides.step / probes
    return round(in_each * count)
