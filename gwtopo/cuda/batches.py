"""Take a batch through the device: one upload, a fixed chain of launches, and the downloads."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from gwtopo.common.gpu import MEMORY_PER_PROCESS
from gwtopo.cuda.lanes import LANES, download, empty_pinned, on_a_lane, result_of, wait_for_stream
from gwtopo.cuda.programs import DeviceArray
from gwtopo.errors import DeviceError

#: Arrays whose first axis runs through the events, in lists and named tuples, with None for those
#: that are absent. The launches give such a nest on the device, and its like comes back.
Nest = TypeVar("Nest")

#: This many events fill the largest cards, and more would only take memory.
LARGEST_BATCH = 2048

#: The share of a process's device memory that its batches may plan to fill.
_MEMORY_SHARE = 0.8

#: FFT plans are kept for batches of this many sizes: the full one, and those of a task's end.
_PLANNED_SIZES = 3

#: cuFFT may report a lack of memory as an internal error.
_SHORT_OF_MEMORY = re.compile("out of memory|CUFFT_ALLOC_FAILED|CUFFT_INTERNAL_ERROR")


class Needs(NamedTuple):
    """What a chain of launches takes."""

    event_bytes: int  #: of device memory
    transforms: int  #: at most so many shapes of FFT
    most_events: int  #: that the host's memory allows in a batch


class Batches(Generic[Nest]):
    """Runs `launches` on batches of strain, for any number of threads. Make it after its tables."""

    def __init__(self, cupy: Any, launches: Callable[[DeviceArray], Nest], needs: Needs) -> None:
        self._cupy = cupy
        self._launches = launches
        self._plans = _PLANNED_SIZES * needs.transforms
        wait_for_stream(cupy)  # the lanes' streams would not wait for the tables

        # The size must not depend on what is free just now, for cuFFT may round by it.
        memory = min(cupy.cuda.runtime.memGetInfo()[1], MEMORY_PER_PROCESS)
        fitting = int(_MEMORY_SHARE * memory / LANES / needs.event_bytes)
        most = max(1, min(LARGEST_BATCH, fitting, needs.most_events))
        self.size = 1 << (most.bit_length() - 1)  # a power of two, as chunks usually are

    def empty(self, shape: tuple[int, ...]) -> np.ndarray:
        """Memory to put a batch in."""
        return empty_pinned(self._cupy, shape, np.float64)

    def start(self, strain: np.ndarray) -> Callable[[], Nest]:
        """Begin, and return a function that waits for the result. Until then, leave `strain` alone.

        A batch for which the device lacks memory is halved. If it was nearly a full one, so is
        `size`, for good. Any other fault of the device is a `DeviceError`.
        """
        parts = on_a_lane(self._cupy, partial(self._in_parts, strain))

        def result() -> Nest:
            first, *later = result_of(parts)
            return _each_array(np.concatenate, [first, *later]) if later else first

        return result

    def _in_parts(self, strain: np.ndarray) -> list[Nest]:
        plans = self._cupy.fft.config.get_plan_cache()
        plans.set_size(self._plans)
        limit = self.size
        done = 0
        parts = []
        while done < len(strain):
            batch = strain[done : done + max(limit, 1)]
            try:
                parts.append(self._attempt(batch))
                done += len(batch)
                continue
            except (MemoryError, RuntimeError) as error:
                if isinstance(error, RuntimeError) and not _SHORT_OF_MEMORY.search(str(error)):
                    raise
                if limit == 0:  # a single event has had its second try, after all was freed
                    message = f"the GPU has too little free memory for even one event: {error}"
                    raise DeviceError(message) from error
                wait_for_stream(self._cupy)  # what was queued still uses the attempt's arrays
            limit = len(batch) // 2
            if 2 * len(batch) > self.size > 1:  # a short batch fails for want of what others hold
                self.size //= 2
            # The error's traceback kept the attempt's arrays alive, so free them outside `except`.
            plans.clear()
            self._cupy.get_default_memory_pool().free_all_blocks()
        return parts

    def _attempt(self, strain: np.ndarray) -> Nest:
        """Queue the copies and the launches. The result is whole once the stream is idle."""
        uploaded = self._cupy.empty(strain.shape, np.float64)
        uploaded.set(strain)
        return _each_array(self._download, [self._launches(uploaded)])

    def _download(self, arrays: Sequence[DeviceArray]) -> np.ndarray:
        (array,) = arrays
        return download(self._cupy, array)


def _each_array(function: Callable[[Sequence[Any]], Any], nests: Sequence[Any]) -> Any:
    """A nest like all of `nests`, with `function` of the arrays that they have in each place."""
    first = nests[0]
    if first is None:
        return None
    if not isinstance(first, list | tuple):
        return function(nests)
    items = [_each_array(function, same) for same in zip(*nests, strict=True)]
    return items if isinstance(first, list) else type(first)(*items)
