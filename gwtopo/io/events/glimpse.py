"""A quick look at some of a corpus's events, before it is listed. It is the same at every call."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gwtopo.errors import BadEventError
from gwtopo.io.events.archive import Archive
from gwtopo.io.events.folder import Folder
from gwtopo.io.events.source import Container, Shape, copy_samples, spread
from gwtopo.io.events.stack import Stack

#: So many samples are read, which are 341 of G2Net's events; but never fewer events than this.
_SAMPLES = 2**22
_FEWEST_EVENTS = 4
_MOST_EVENTS = 1024

#: A stack that must be decoded from its start is entered this many times as far as is read.
#: Likewise for events that are decoded in blocks, of which at least so many are entered.
_REACH = 4
_FEWEST_BLOCKS = 16

#: No recording has larger values, and their squares would overflow.
_HUGE = 1e100


@dataclass(frozen=True, eq=False)
class Glimpse:
    """Events that could be read. A series with NaN or huge values is given as zeros."""

    strain: np.ndarray  #: (events, detectors, samples)
    places: list[str]  #: where a user finds each
    signal_times: tuple[float, float] | None = None  #: if the corpus states them


def take_glimpse(
    container: Container, shape: Shape, signal_times: tuple[float, float] | None = None
) -> Glimpse:
    count = min(max(_SAMPLES // math.prod(shape), _FEWEST_EVENTS), _MOST_EVENTS)
    locations = _some_locations(container, count)
    strain = np.empty((len(locations), *shape))
    places: list[str] = []
    for location, event in zip(locations, container.read(locations, shape), strict=True):
        if not isinstance(event, BadEventError):
            row = strain[len(places)]
            copy_samples(event, row)
            row[~(np.abs(row).max(axis=1) < _HUGE)] = 0
            places.append(container.describe(location))
    return Glimpse(strain[: len(places)], places, signal_times)


def _some_locations(container: Container, count: int) -> Sequence[str]:
    """Spread over the corpus, which may be sorted by class."""
    if isinstance(container, Folder | Archive):
        return container.some_locations(count)
    locations = container.list_events().locations
    if isinstance(container, Stack) and not container.is_seekable:
        locations = locations[: _REACH * count]
    elif (rows := getattr(container, "block_rows", 1)) > 1:
        blocks = spread(range(0, len(locations), rows), max(_REACH * count // rows, _FEWEST_BLOCKS))
        locations = [place for start in blocks for place in locations[start : start + rows]]
    return spread(locations, count)
