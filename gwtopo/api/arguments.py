"""Turn the arguments that several public functions share into what the package works with."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np

from gwtopo.errors import InputError, refusing, suggest
from gwtopo.io.events.arrays import ArrayCorpus
from gwtopo.io.events.corpus import Labels, Location
from gwtopo.io.recordings.channels import ReadOptions

if TYPE_CHECKING:
    from gwtopo.simulation.glitches import Glitches

AnyPath = str | os.PathLike


class Reading(TypedDict, total=False):
    """The keywords that say how to read a recording. `read_recording` describes them."""

    channels: str | Sequence[str | int] | None
    time_column: str | int | None
    time_unit: str | None
    decimal_mark: str | None
    variable: str | None


def as_path(path: AnyPath) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected a path, not {type(path).__name__}")
    return Path(path).expanduser()


def as_location(source: Any, ids: Sequence[object] | None = None) -> Location:
    """`source` is a path, an array of events, or what `simulate` returns."""
    if hasattr(source, "_location"):
        location: Location = source._location
    elif isinstance(source, str | os.PathLike):
        location = as_path(source)
    else:
        return ArrayCorpus.of(source, ids)
    if ids is not None:
        raise InputError("ids are for an array of events; these events have their own")
    return location


def as_labels(labels: Any) -> Labels | None:
    return as_path(labels) if isinstance(labels, str | os.PathLike) else labels


def as_names(what: str, names: str | Iterable[str]) -> tuple[str, ...]:
    """From a sequence, or from one text with commas or spaces."""
    text = names if isinstance(names, str) else " ".join(map(str, names))
    listed = tuple(text.replace(",", " ").split())
    if not listed or len(set(listed)) < len(listed):
        raise InputError(f"{what} must be one or more distinct names, not {text!r}")
    return listed


def as_snr(snr: float | Sequence[float] | None) -> tuple[float, float] | None:
    """A range, from one number or two."""
    if snr is None:
        return None
    with refusing(f"snr must be a number or a pair of them, not {snr!r}", TypeError, ValueError):
        low, high = np.broadcast_to(np.asarray(snr, float), 2).tolist()
    return low, high


def as_glitches(fraction: float, kinds: str | Sequence[str] | None) -> "Glitches | None":
    if not fraction:
        if kinds is not None:
            raise InputError(
                "to get those glitches, give their share of events as --glitch-fraction"
            )
        return None

    from gwtopo.simulation.glitches import KINDS, Glitches  # it loads LAL

    return Glitches(float(fraction), as_names("glitches", KINDS if kinds is None else kinds))


def as_selection(reading: Reading) -> ReadOptions:
    for name in reading:
        if name not in Reading.__annotations__:
            hint = suggest(name, Reading.__annotations__)
            raise TypeError(f"unexpected keyword argument {name!r}. For recordings: {hint}")
    channels = reading.get("channels")
    listed = channels.split(",") if isinstance(channels, str) else channels
    names = None if listed is None else tuple(str(name).strip() for name in listed)
    if names is not None and not (names and all(names)):
        raise InputError(f"--channels takes names or numbers between commas, not {channels!r}")
    time_column = reading.get("time_column")
    return ReadOptions(
        channels=names,
        time_column=None if time_column is None else str(time_column),
        time_unit=reading.get("time_unit"),
        decimal_mark=reading.get("decimal_mark"),
        variable=reading.get("variable"),
    )
