"""Events that can only be decoded many at a time. A process keeps those that it decoded last."""

import threading
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from gwtopo.errors import BadEventError, InputError
from gwtopo.io.events.source import Shape, is_transposed, stamp

#: A block holds at most so many bytes, where the format leaves a choice.
BLOCK_BYTES = 2**27

#: A process keeps its last block, and those before it up to so many bytes in all.
_KEPT_BYTES = 2**27

Block = np.ndarray | Sequence[np.ndarray | BadEventError]

_kept: dict[object, tuple[Block, int]] = {}  #: each with its bytes, the latest last
_lock = threading.Lock()


def read_by_blocks(
    path: Path,
    arrays: tuple[str, ...],
    starts: Sequence[int],
    decode: Callable[[int], Block],
    locations: Sequence[str],
) -> Iterator[np.ndarray | BadEventError]:
    """The events in some `arrays` of a file. `decode` gives the block from one of the `starts`."""
    held = None
    for row in map(int, locations):
        start = starts[bisect_right(starts, row) - 1]
        if start != held:
            block = decoded(path, arrays, start, decode)
            held = start
        yield block[row - start]


def decoded(
    path: Path, arrays: tuple[str, ...], start: int, decode: Callable[[int], Block]
) -> Block:
    """One block, which is decoded only if it is not kept."""
    status = path.stat()
    key = path, stamp(status), status.st_ctime_ns, arrays, start
    with _lock:
        if key not in _kept:
            block = decode(start)
            size = sum(getattr(event, "nbytes", 0) for event in block)
            _kept[key] = block, size
        _kept[key] = _kept.pop(key)
        while len(_kept) > 1 and sum(size for _, size in _kept.values()) > _KEPT_BYTES:
            del _kept[next(iter(_kept))]
        return _kept[key][0]


def as_events(
    stored: Iterator[np.ndarray | BadEventError], found: tuple[int, ...], shape: Shape, path: Path
) -> Iterator[np.ndarray | BadEventError]:
    """Events that were `found` to have some shape, in the `shape` that is wanted."""
    try:
        transposed = is_transposed(found, np.dtype(float), shape)
    except BadEventError as error:
        raise InputError(f"{path}: each event {error}") from None
    for event in stored:
        if isinstance(event, BadEventError):
            yield event
        else:
            yield event.reshape(found).T if transposed else event.reshape(shape)
