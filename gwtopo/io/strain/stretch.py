"""What every reader of strain provides."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gwtopo.noise.stretches import runs

Span = tuple[float, float]


@dataclass(frozen=True)
class Stretch:
    """Evenly sampled strain of one detector in one file. It holds no open file."""

    path: Path
    key: str  #: the dataset or channel
    detector: str  #: empty if the file does not say
    start: float  #: GPS seconds
    sample_rate: float
    length: int
    read: Callable[["Stretch", int, int], np.ndarray]  #: the samples from one index to another
    vetoed: tuple[Span, ...] = ()  #: where the file's quality mask rules the data out
    injections: tuple[Span, ...] = ()  #: where it marks a transient hardware injection

    @property
    def end(self) -> float:
        return self.start + self.length / self.sample_rate


def detector_in(name: str) -> str:
    """The detector at the head of a channel's name, such as ``H1:GWOSC-STRAIN``."""
    match = re.match(r"([A-Z]\d)(?:$|[:/_-])", name)
    return match[1] if match else ""


def spans_without(bits: int, mask: np.ndarray, start: float) -> tuple[Span, ...]:
    """The spans in which a mask, with a sample each second from `start`, lacks any of `bits`."""
    return tuple((start + a, start + b) for a, b in runs(mask & bits != bits).tolist())


def read_span(stretches: Sequence[Stretch], start: int, end: int) -> tuple[np.ndarray, float]:
    """Float64 samples between two GPS seconds, NaN where there are none, and their delay.

    The delay, less than a sample, is how much later than `start` the first of them was taken.
    """
    rate = int(stretches[0].sample_rate)
    samples, delay = np.full((end - start) * rate, np.nan), 0.0
    for stretch in stretches:
        place = round((stretch.start - start) * rate)
        first, last = max(0, -place), min(stretch.length, len(samples) - place)
        if first >= last:
            continue
        samples[place + first : place + last] = stretch.read(stretch, first, last)
        delay = stretch.start - start - place / rate
        for span in stretch.vetoed:
            samples[slice(*(max(0, round((time - start) * rate)) for time in span))] = np.nan
    return samples, delay
