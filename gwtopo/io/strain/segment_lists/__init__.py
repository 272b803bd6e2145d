"""Lists of GPS segments: from text, JSON or memory, and to text."""

import re
from decimal import Decimal
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import ArrayLike

from gwtopo.common import limits
from gwtopo.common.files import write_text
from gwtopo.errors import InputError
from gwtopo.io.strain.segment_lists.listed import Listed
from gwtopo.io.strain.segment_lists.objects import from_json, from_memory
from gwtopo.io.strain.segment_lists.text import from_lines
from gwtopo.io.text import read_text, write_csv

_BY_GWPY = (
    "If gwpy's DataQualityFlag.read takes it, pass that flag, or write its active segments as text"
)


def read_segments(given: Any, origin: str = "segments") -> Listed:
    """From a path, or from pairs, a table or a gwpy flag, which messages then call `origin`."""
    if not isinstance(given, Path):
        return from_memory(given, origin)
    if h5py.is_hdf5(given):
        raise InputError(f"{given}: is HDF5, not a list of segments. {_BY_GWPY}")
    text = read_text(given, limits.SEGMENT_LIST_BYTES)
    if text.lstrip().startswith("[") or re.search(r"^[ \t]*\{", text, re.MULTILINE):
        return from_json(text, given)
    if text.lstrip().startswith("<"):
        raise InputError(f"{given}: is XML or a web page, not a list of segments. {_BY_GWPY}")
    return from_lines(text.split("\n"), given)


def write_segments(path: Path, spans: ArrayLike) -> None:
    """In the four columns of segwizard, which gwpy reads, or as CSV if the name ends in ``.csv``.

    No digit is lost, and each duration is just the difference of what is written.
    """
    pairs = np.reshape(spans, (-1, 2)).astype(float).tolist()
    exact = [[Decimal(repr(time)).normalize() for time in pair] for pair in pairs]
    rows = [[f"{start:f}", f"{stop:f}", f"{stop - start:f}"] for start, stop in exact]
    if path.suffix.lower() == ".csv":
        write_csv(path, ["start", "stop", "duration"], rows)
    else:
        lines = ["\t".join([str(index), *row]) for index, row in enumerate(rows)]
        write_text(path, "\n".join(["# seg\tstart\tstop\tduration", *lines, ""]))
