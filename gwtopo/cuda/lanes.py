"""Keep a device busy: while one batch is computed, others are read, copied and finished."""

import math
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from gwtopo.errors import DeviceError

Item = TypeVar("Item")
Result = TypeVar("Result")

#: How many batches of one process may be on the device at once.
LANES = 2

#: A lane is a thread with a CUDA stream, which drives the device and does nothing else. CuPy keeps
#: FFT plans and their work areas for each thread, so no two streams share one.
_THREADS = ThreadPoolExecutor(LANES, "gwtopo-gpu")
_OWN = threading.local()


#: A thread starts this many further batches before it waits for one. With the size of a batch,
#: this bounds its memory, however many events a chunk has.
AHEAD = 1


def on_a_lane(cupy: Any, work: Callable[[], Result]) -> Future[Result]:
    """Call `work` on a lane's stream. The future is done once the device has done it all."""
    return _THREADS.submit(_run, cupy, work)


def result_of(started: Future[Result]) -> Result:
    """Wait for work on a lane. Any failure there is a `DeviceError`."""
    try:
        return started.result()
    except DeviceError:
        raise
    except Exception as error:  # the errors of CUDA's libraries have no narrower base
        raise DeviceError(f"the GPU failed: {error!r}") from error


def _run(cupy: Any, work: Callable[[], Result]) -> Result:
    if getattr(_OWN, "cuda", None) is not cupy.cuda:
        _OWN.stream = cupy.cuda.Stream(non_blocking=True)
        _OWN.cuda = cupy.cuda
    with _OWN.stream:
        try:
            return work()
        finally:  # even after an error, a copy may still be using the host's memory
            wait_for_stream(cupy)


def wait_for_stream(cupy: Any) -> None:
    """Sleep until this thread's stream is idle. The stream's own method would spin on a core."""
    finished = cupy.cuda.Event(block=True, disable_timing=True)
    finished.record()
    finished.synchronize()


def empty_pinned(cupy: Any, shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """A host array that the device can copy while it computes. CuPy keeps a pool of them.

    If the system will lock no more pages, it is an ordinary array, whose copies are only slower.
    """
    count = math.prod(shape)
    try:
        memory = cupy.cuda.alloc_pinned_memory(count * np.dtype(dtype).itemsize)
    except cupy.cuda.runtime.CUDARuntimeError:
        return np.empty(shape, dtype)
    return np.frombuffer(memory, dtype, count).reshape(shape)


def download(cupy: Any, array: Any) -> np.ndarray:
    """Queue a copy of a device's `array` to the host. It is whole once the stream is idle."""
    copy = empty_pinned(cupy, array.shape, array.dtype)
    array.get(out=copy, blocking=False)
    return copy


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
