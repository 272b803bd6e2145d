"""Time slides: a chunk's whitened strain is closed into a circle, and detectors move round it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy.fft

from gwtopo.statistics.transients.follow_up import Detector
from gwtopo.statistics.transients.slides import Slides
from gwtopo.strain.conditioning import White, noise_curves

#: Seconds of strain on either side of a chunk, for signals that reach beyond it.
_MARGIN = 4

#: Seconds: the gap that parts a circle's end from its start, and the shortest circle.
_GAP = 0.5
_SHORTEST = 8

#: Seconds: slides that are closer than this would share their noise.
_SHORTEST_SLIDE = 0.1

#: The slides' live time is counted at so many places in each step.
_PROBES = 8


@dataclass(frozen=True)
class Clock:
    """All that ranking needs to know of a circle. A part's record keeps it."""

    detectors: list[str]
    start: float  #: GPS: of the first sample
    period: float  #: seconds
    step: float  #: seconds by which the second detector moves from one slide to the next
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


def close_circle(
    whites: Mapping[str, White], start: int, end: int, rate: int, slides: int, alone: bool
) -> Circle | None:
    """For the chunk between two GPS seconds, with up to so many `slides`.

    It is None if no two detectors are live together, unless the search is of one `alone`.
    """
    epoch = next(iter(whites.values())).start
    own = slice((start - epoch) * rate, (end - epoch) * rate)
    whites = {name: white for name, white in whites.items() if white.valid[own].any()}
    if not whites:
        return None
    is_valid = np.array([white.valid for white in whites.values()])
    is_live = np.zeros_like(is_valid)
    is_live[:, own] = is_valid[:, own]
    needed = 1 if alone else 2
    searched = np.flatnonzero(is_live.sum(axis=0) >= needed)
    if not len(searched):
        return None

    any_strain = np.flatnonzero(is_valid.any(axis=0))
    first = int(max(searched[0] - _MARGIN * rate, any_strain[0]))
    kept = slice(first, min(searched[-1] + _MARGIN * rate, any_strain[-1]) + 1)
    count = int(kept.stop - first)
    room = max(count + round(_GAP * rate), _SHORTEST * rate)
    plan = Slides.plan(room, slides, len(whites), round(_SHORTEST_SLIDE * rate))
    padding = ((0, 0), (0, plan.length - count))
    samples = np.pad(np.array([w.samples[kept] for w in whites.values()], np.float32), padding)
    is_live = np.pad(is_live[:, kept], padding)

    clock = Clock(
        detectors=list(whites),
        start=epoch + first / rate,
        period=plan.length / rate,
        step=plan.step / rate,
        live_time=len(searched) / rate,
        background_time=_slid_samples(is_live, plan) / rate,
    )
    curves = noise_curves(list(whites.values()), start, end)
    each = zip(whites, scipy.fft.rfft(samples), is_live, curves, strict=True)
    detectors = [Detector(name, x, live, *curve) for name, x, live, curve in each]
    return Circle(clock, plan, samples, detectors)


def _slid_samples(is_live: np.ndarray, slides: Slides) -> int:
    """How many samples have two or more live detectors, in all slides but zero lag."""
    places = (np.arange(_PROBES) + 0.5) * slides.step / _PROBES
    probed = is_live.reshape(len(is_live), slides.steps, -1)[..., places.astype(int)]
    live = np.zeros((len(slides.used) - 1, slides.steps, _PROBES), np.int8)
    for detector, rows in enumerate(probed):
        live += rows[(np.arange(slides.steps) + slides.moves(0, detector)[1:, None]) % slides.steps]
    return round(int(np.count_nonzero(live >= 2)) * slides.step / _PROBES)
