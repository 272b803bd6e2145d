"""Turn the strain that `search` and `cut` are given into what the readers take."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gwtopo.api.arguments import as_path
from gwtopo.errors import InputError
from gwtopo.io.strain.memory import array_channels, stretch_of
from gwtopo.io.strain.stretch import Stretch
from gwtopo.io.strain.times import Timing


def as_list(names: Sequence[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else list(names or ())


def as_strain(strain: Any, timing: Timing) -> list[Path | list[Stretch]]:
    groups = strain.items() if isinstance(strain, Mapping) else [("", strain)]
    inputs = [
        _as_input(item, str(key).partition(":")[0], timing)
        for key, items in groups
        for item in (items if isinstance(items, list | tuple | Iterator) else [items])
    ]
    if not inputs:
        raise InputError("there is no strain")
    return inputs


def _as_input(item: Any, detector: str, timing: Timing) -> Path | list[Stretch]:
    if isinstance(item, str | os.PathLike):
        if detector:
            raise InputError(f"{item}: pass files as a list, and name their detectors by detectors")
        return as_path(item)
    if type(item) in (np.ndarray, np.memmap) and timing != Timing():
        return array_channels(item, timing, detector)
    return [stretch_of(item, detector)]
