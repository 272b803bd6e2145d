"""Settle the detectors, sample rate and duration of a corpus's events.

The user's word comes first, then what the corpus states, then the preset. The number of samples
gives the duration from the rate, or the rate from the duration, but never both.
"""

from collections import Counter
from pathlib import Path
from typing import Any

from gwtopo.common import limits
from gwtopo.errors import InputError
from gwtopo.events.settings.config import Data
from gwtopo.io.events.source import Preview, Shape, limit_passed_by


def usual_shape(preview: Preview, expected: Shape | None = None) -> Shape | None:
    """The (detectors, samples) of most events, if any is a series. Ties go to `expected`."""
    shapes = [shape for shape in preview.shapes if len(shape) in (1, 2)]
    counts = Counter((min(shape) if len(shape) == 2 else 1, max(shape)) for shape in shapes)
    return max(sorted(counts), key=lambda shape: (counts[shape], shape == expected), default=None)


def known_format(given: dict[str, Any], preview: Preview) -> dict[str, Any]:
    """The keys of ``[data]`` that the user has `given` or the corpus states."""
    stated = {"sample_rate": preview.sample_rate, "detectors": preview.detectors}
    return {key: value for key, value in stated.items() if value} | given


def settle_format(
    preset: dict[str, Any], given: dict[str, Any], preview: Preview, corpus: Path
) -> dict[str, Any]:
    """The ``[data]`` table for `corpus`, from the `preset`'s and the keys that are `given`."""
    known = known_format(given, preview)
    data = preset | known
    expected = len(data["detectors"]), round(data["sample_rate"] * data["duration"])
    shape = usual_shape(preview, expected)
    if shape is None:
        if any(len(found) == 3 for found in preview.shapes):
            raise InputError(f"{corpus}: its files are stacks of events; pass one of them")
        return data  # reading the events will give the reason
    channels, samples = shape
    if not limits.FEWEST_SAMPLES <= samples <= limits.EVENT_SAMPLES and not known:
        return data  # no rate would help, and reading the events will name their shape
    if limit := limit_passed_by(shape):
        raise InputError(f"{corpus}: its events have shape {shape}, but {limit}")
    if channels == 1 and "detectors" not in known:
        data["detectors"] = data["detectors"][:1]
    if channels != len(data["detectors"]):
        raise InputError(
            f"{corpus}: its events have shape {shape}, but data.detectors names "
            f"{len(data['detectors'])}: {', '.join(data['detectors'])}. Name the events' own, as "
            "with --set 'data.detectors=[H1,L1]'"
        )
    if samples == expected[1]:
        return data
    if "sample_rate" in known and "duration" not in known:
        return data | {"duration": samples / data["sample_rate"]}
    if "duration" in known and "sample_rate" not in known:
        return data | {"sample_rate": samples / data["duration"]}
    remedy = "Leave out the duration, which follows from the rate"
    if "duration" not in known:
        remedy = "Pass their --sample-rate, or set data.sample_rate"
    raise InputError(
        f"{corpus}: its events have {samples:,} samples, but {data['duration']:g} s at "
        f"{data['sample_rate']:g} Hz are {expected[1]:,}. {remedy}"
    )


def settle_series_format(given: dict[str, Any], preview: Preview, corpus: Path) -> Data:
    """Likewise for a preset that has no ``[data]`` of its own. Channels are named C1, C2, ..."""
    shape = usual_shape(preview)
    if shape is None:
        raise InputError(f"{corpus}: found no series")
    if not (preview.sample_rate or given.keys() & {"sample_rate", "duration"}):
        raise InputError(f"{corpus}: states no sample rate; pass --sample-rate")
    names = tuple(f"C{number + 1}" for number in range(shape[0]))
    replaced = {"sample_rate": 1.0, "duration": 1.0}  # by what is given, or follows from it
    data = settle_format({"detectors": names} | replaced, given, preview, corpus)
    return Data.model_construct(**data, recordings=True)
