"""Let a thread read the next batch and finish the last, while a device has those in between."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import numpy as np

from gwtopo.cuda.backend import CudaBackend
from gwtopo.spectral.backend import Backend, Transformed

Item = TypeVar("Item")
Result = TypeVar("Result")

#: A thread starts this many further batches before it waits for one. With the size of a batch,
#: this bounds its memory, however many events a chunk has.
AHEAD = 1


def overlapped(
    items: Iterable[Item], start: Callable[[Item], Callable[[], Result]]
) -> Iterator[tuple[Item, Result]]:
    """Each of `items` in order, with its result. `start` gives a function that waits for that."""
    started = deque[tuple[Item, Callable[[], Result]]]()

    def oldest() -> tuple[Item, Result]:
        item, wait = started.popleft()
        return item, wait()

    for item in items:
        started.append((item, start(item)))
        if len(started) > AHEAD:
            yield oldest()
    while started:
        yield oldest()


def transform_each(
    backend: Backend, batches: Iterable[np.ndarray]
) -> Iterator[tuple[np.ndarray, Transformed]]:
    """Each batch of ``(events, detectors, samples)`` in order, with its transform."""
    if isinstance(backend, CudaBackend):
        return overlapped(batches, backend.start)
    return ((strain, backend.transform(strain)) for strain in batches)
