"""A recording's channels, and the user's choice among them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from gwtopo.common import limits
from gwtopo.common.findings import Finding
from gwtopo.errors import InputError, some, suggest
from gwtopo.io.tables.columns import Column
from gwtopo.io.tables.headings import name_of

#: Rates that differ by less than this share are one rate, as rounded times give it.
RATE_TOLERANCE = 1e-3

#: What a file of named arrays may call its sample rate.
RATE_NAMES = ("fs", "sr", "sample_rate", "samplerate", "srate", "sampling_rate", "rate")


@dataclass(frozen=True)
class ReadOptions:
    """What to take from a file, and how to read what the file itself leaves unclear."""

    channels: tuple[str, ...] | None = None  #: names, numbers from 1, or ranges such as ``1-8``
    time_column: str | None = None  #: a name, a number from 1, or ``none``
    time_unit: str | None = None
    decimal_mark: str | None = None  #: ``point`` or ``comma``
    variable: str | None = None  #: of a file with named arrays


@dataclass(frozen=True, eq=False)
class Recording:
    """The samples of a file's chosen channels, and what else the file says of them."""

    samples: np.ndarray  #: (channels, samples). Integer audio is scaled to [-1, 1).
    sample_rate: float | None = None
    subtype: str | None = None  #: how an audio file stored its samples
    names: tuple[str, ...] = ()  #: of the channels, if the file gives any; some may be empty
    numbers: tuple[int, ...] = ()  #: of the channels among the file's, from 1, if some were chosen
    units: tuple[str, ...] = ()  #: of the channels, where the file keeps them apart from the names
    is_resampled: bool = False  #: whether some channels were brought down to the others' rate
    times: Column | None = None  #: a table's column of times
    other_columns: tuple[Column, ...] = ()  #: a table's columns that hold no samples, times too
    doubt: str = ""  #: why a table's times give no rate, in words that start with its path
    findings: tuple[Finding, ...] = ()  #: what a user should know of how it was read

    def label(self, channel: int) -> str:
        """The number in the file of the channel ``samples[channel]``, and its name if any."""
        number = self.numbers[channel] if self.numbers else channel + 1
        name = self.names[channel] if self.names else ""
        return f"{number} ({name})" if name else str(number)

    def take(self, channels: Sequence[int]) -> Self:
        """The recording with only these rows of `samples`."""
        numbers = self.numbers or range(1, len(self.samples) + 1)
        return replace(
            self,
            samples=self.samples[list(channels)],
            names=self.names and tuple(self.names[i] for i in channels),
            numbers=tuple(numbers[i] for i in channels),
            units=self.units and tuple(self.units[i] for i in channels),
        )

    def describe(self) -> str:
        """Its channels, rate and length, in words."""
        count, length = self.samples.shape
        labels = [self.label(channel) for channel in range(min(count, 8))]
        noun = "channels" if count > 1 else "channel"
        told = f"{noun} {', '.join(labels)}"
        if count > len(labels):
            told += f" and {count - len(labels)} more"
        told += f"; {length:,} samples"
        if self.sample_rate:
            told += f" at {self.sample_rate:g} Hz ({length / self.sample_rate:g} s)"
        if self.times:
            told += f"; times from {self.times.title}"
        return told


def choose_channels(path: Path, names: Sequence[str], choice: Sequence[str] | None) -> list[int]:
    """The places among `names` of the chosen channels, in the order of the choice.

    A name need not have the file's case, its unit, or what EEG systems add, as in ``EEG Fp1-REF``.
    Numbers count from 1, unless every item of the choice is a name.
    """
    if choice is None:
        return list(range(len(names)))
    are_names = all(item in names for item in choice)
    chosen: list[int] = []
    for item in choice:
        span = None if are_names else re.fullmatch(r"(\d+)(?:-(\d+))?", item)
        if not span:
            chosen.append(_named(path, names, item))
            continue
        first = int(span[1])
        last = int(span[2] or span[1])
        if not 1 <= first <= last <= len(names):
            raise InputError(f"{path}: has channels 1 to {len(names)}, so there is no {item!r}")
        chosen += range(first - 1, last)
    if len(set(chosen)) < len(chosen):
        raise InputError(f"{path}: {some(choice)} name one channel twice")
    return chosen


def places_named(names: Sequence[str], wanted: str) -> list[int]:
    """The indices of the `names` that match `wanted`: exactly, or failing that loosely."""
    for spelling in (str, name_of, _electrode):
        if places := [i for i, name in enumerate(names) if spelling(name) == spelling(wanted)]:
            return places
    return []


def _named(path: Path, names: Sequence[str], wanted: str) -> int:
    places = places_named(names, wanted)
    if len(places) > 1:
        numbers = " and ".join(str(place + 1) for place in places)
        raise InputError(f"{path}: channels {numbers} are named {wanted!r}; choose by number")
    if not places:
        choices = [name or str(number) for number, name in enumerate(names, 1)]
        raise InputError(f"{path}: has no channel {wanted!r}. {suggest(wanted, choices)}")
    return places[0]


def _electrode(name: str) -> str:
    """A channel's name without what EEG systems add: ``EEG Fp1-REF`` gives ``fp1``."""
    return re.sub(r"^eeg_|-(ref|le)$|\.+$", "", name_of(name))


def check_size(path: Path, channels: int, length: int) -> None:
    """Refuse a recording that is past the limits, before its samples are read."""
    if channels * length > limits.RECORDING_SAMPLES:
        raise InputError(
            f"{path}: {channels * length:,} samples exceed the limit of "
            f"{limits.RECORDING_SAMPLES:,}"
        )
    if channels > limits.CHANNELS:
        raise InputError(
            f"{path}: {channels} channels exceed the limit of {limits.CHANNELS}; "
            "choose some with --channels"
        )


def downsample(samples: np.ndarray, rate: float, lower_rate: float) -> np.ndarray:
    """Resample the last axis from `rate` to `lower_rate`, both in hertz.

    A Fourier method leaves the spectrum unchanged up to the new Nyquist frequency. A filter would
    roll off below it, which would set a resampled recording apart from the others. The line between
    the two ends is taken out meanwhile, or the jump from the last sample round to the first would
    ring.
    """
    import scipy.signal

    length = samples.shape[-1]
    count = max(1, round(length * lower_rate / rate))
    first = samples[..., :1]
    with np.errstate(all="ignore"):
        rise = samples[..., -1:] - first
        level = samples - first - rise * np.arange(length) / length
        resampled = scipy.signal.resample(level, count, axis=-1)
        return resampled + first + rise * np.arange(count) / count
