"""NumPy's ``.npy`` format. A header's claim is checked first, and nothing is ever unpickled."""

import functools
import io
import math
from dataclasses import dataclass

import numpy as np
from numpy.lib import format as npy

from gwtopo.errors import BadEventError
from gwtopo.io.events.source import Shape, is_transposed

MAGIC = b"\x93NUMPY"
LONGEST_HEADER = 4096

#: The bytes of a long double, the widest real number.
_WIDEST_ITEM = 16


@dataclass(frozen=True)
class ArrayHeader:
    """What the header of a ``.npy`` file says of its array."""

    shape: tuple[int, ...]
    dtype: np.dtype
    is_fortran: bool  #: whether the first axis varies fastest
    start: int  #: the byte at which the values begin

    @property
    def end(self) -> int:
        return self.start + self.dtype.itemsize * math.prod(self.shape)

    def holds_as_is(self, shape: tuple[int, ...]) -> bool:
        """Whether the last axes are real numbers of `shape`, in C's order."""
        return self.shape[-2:] == shape and not self.is_fortran and self.dtype.kind in "fiu"


def read_header(raw: bytes) -> ArrayHeader:
    """Parse the header in a file's first bytes. Raises `BadEventError` if there is none."""
    if not raw.startswith(MAGIC):
        if raw.startswith(b"\x80"):
            raise BadEventError("is a pickle, which is never loaded")
        raise BadEventError("is not a .npy file" if raw else "is empty")
    # The magic string and two bytes of version are followed by the length of the header.
    is_version_1 = raw[6:7] == b"\x01"
    width = 2 if is_version_1 else 4
    start = 8 + width + int.from_bytes(raw[8 : 8 + width], "little")
    return _parse(raw[: min(start, LONGEST_HEADER)])


@functools.lru_cache(maxsize=16)
def _parse(header: bytes) -> ArrayHeader:
    """Parse a header. This is cached, as it takes longer than reading the event itself."""
    stream = io.BytesIO(header)
    try:
        is_old = npy.read_magic(stream) == (1, 0)
        parse = npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0
        shape, is_fortran, dtype = parse(stream)
    except Exception as error:  # the header is Python source, and fails in as many ways
        raise BadEventError("has a damaged or truncated .npy header") from error
    if min(shape, default=0) < 0:
        raise BadEventError("has a damaged .npy header")
    return ArrayHeader(shape, dtype, is_fortran, len(header))


def largest_event_file(shape: Shape) -> int:
    """The most bytes that are read of an event's file, whatever its header claims."""
    return LONGEST_HEADER + _WIDEST_ITEM * math.prod(shape)


def event_from_bytes(raw: bytes, shape: Shape) -> np.ndarray:
    """The content of one event's file, as an array of `shape`."""
    header = read_header(raw)
    is_by_column = is_transposed(header.shape, header.dtype, shape) != header.is_fortran
    _require_whole(raw, header)
    return np.ndarray(shape, header.dtype, raw, header.start, order="F" if is_by_column else "C")


def array_from_bytes(raw: bytes) -> np.ndarray:
    """The content of a file of any shape, with numbers or text."""
    header = read_header(raw)
    if header.dtype.hasobject:
        raise BadEventError(
            "holds pickled objects, which are never loaded; save it after .astype(str) or "
            ".astype(float)"
        )
    _require_whole(raw, header)
    return np.ndarray(
        header.shape, header.dtype, raw, header.start, order="F" if header.is_fortran else "C"
    )


def _require_whole(raw: bytes, header: ArrayHeader) -> None:
    if len(raw) < header.end:
        raise BadEventError(f"is truncated: {len(raw):,} of {header.end:,} bytes")
