"""Pack any corpus into one HDF5 file."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from gwtopo.errors import BadEventError, InputError
from gwtopo.events.settings.config import Data
from gwtopo.events.settings.inputs import open_input
from gwtopo.execution import Progress
from gwtopo.io.events.corpus import Labels, Location
from gwtopo.io.events.hdf5 import write_corpus
from gwtopo.io.events.source import OwnShapeError
from gwtopo.io.stored.overwriting import refuse_overwriting

_ONE_SHAPE = "A packed corpus has one shape: set data.duration and data.sample_rate"


def pack_corpus(
    corpus: Location, output: Path, data: Data, labels: Labels | None, progress: Progress
) -> tuple[int, dict[str, str]]:
    """Returns the number of events, and the reasons of those that could not be read."""
    refuse_overwriting([output])
    if output.resolve().exists():  # new/../old.h5 would exist once its folders are made
        raise InputError(f"{output}: already exists; choose a new name")
    source, listing = open_input(corpus, labels, data)

    def events() -> Iterator[np.ndarray | BadEventError]:
        with progress.stage("packing", len(listing.ids)) as advance:
            for event in source.read(listing.locations, data.shape):
                is_unlike = isinstance(event, OwnShapeError)
                yield BadEventError(f"{event}. {_ONE_SHAPE}") if is_unlike else event
                advance(1)

    output.parent.mkdir(parents=True, exist_ok=True)
    described = replace(listing, sample_rate=data.sample_rate, detectors=data.detectors)
    off_source = source.read(listing.off_source, data.shape) if listing.off_source else None
    return len(listing.ids), write_corpus(output, described, data.shape, events(), off_source)
