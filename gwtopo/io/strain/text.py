"""GWOSC's text files, plain or gzipped: a header of comments, then a sample on each line."""

import re
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from gwtopo.errors import InputError
from gwtopo.io.strain import timed_text
from gwtopo.io.strain.lines import content_lines, open_text
from gwtopo.io.strain.listings import remembered
from gwtopo.io.strain.stretch import Stretch
from gwtopo.io.text import parse_number

_HEADER_BYTES = 4096


def text_channels(path: Path) -> list[Stretch]:
    """The strain in a text file, which has GWOSC's header or else a column of times."""
    with open_text(path) as file:
        header = file.read(_HEADER_BYTES)
    rate = re.search(r"has\s+(\d+)\s+samples\s+per\s+second", header, re.IGNORECASE)
    span = re.search(r"starting\s+GPS\s+(\d+(?:\.\d*)?)\s+duration\s+(\d+)", header, re.IGNORECASE)
    if not rate or not span:
        if timed_text.is_timed_text(path):
            return remembered(path, partial(timed_text.timed_stretches, path), timed_text.read)
        raise InputError(
            f"{path}: not HDF5, not GWF, not two columns of times and strain, and not GWOSC text, "
            "whose header gives the samples per second and the starting GPS time"
        )
    detector = re.search(r"\bfor\s+([A-Z]\d)\b", header)
    name = detector[1] if detector else ""
    length = int(rate[1]) * int(span[2])
    return [Stretch(path, "", name, float(span[1]), int(rate[1]), length, _read)]


def _read(stretch: Stretch, first: int, last: int) -> np.ndarray:
    with open_text(stretch.path) as file:
        try:
            samples = np.fromiter(
                map(parse_number, islice(content_lines(file), first, last)), float
            )
        except ValueError as error:
            raise InputError(f"{stretch.path}: {error}") from None
    if len(samples) < last - first:
        raise InputError(
            f"{stretch.path}: is truncated; its header says {stretch.length:,} samples"
        )
    return samples
