"""Interchangeable executors: the same task functions run inline and on Dask."""

# ruff: noqa: B027 - an executor may ignore a hint, and have nothing to close

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

from gwtopo.common.gpu import count_gpus
from gwtopo.common.messages import note
from gwtopo.errors import DeviceError, RunError

Item = TypeVar("Item")
Result = TypeVar("Result")

#: Loads or compiles some kernels in the process that calls it.
WarmUp = Callable[[], object]

NO_GPU_LEFT = "no GPU is left for --device cuda, but --device auto would resume on the CPU"


@dataclass(frozen=True)
class GpuTerms:
    """How tasks are to use the GPUs."""

    required: bool  #: whether every task must have one; if not, the CPU is the last resort
    tell: Callable[[str], None]  #: takes a note for the user, such as that a GPU was given up


class Executor(ABC):
    """Tasks may run more than once, so they must be safe to repeat."""

    def prepare(self, tasks: int, seconds_each: float, warm_ups: Sequence[WarmUp] = ()) -> None:
        """A hint that `tasks` will come, of roughly `seconds_each`. It returns at once.

        If they are worth it, workers start in the background, and call `warm_ups`.
        """

    def help_compile(self, warm_ups: Sequence[WarmUp]) -> None:
        """A hint that this process is about to compile these, and other cores might take some."""

    def prepare_gpus(self, cores_per_process: int, warm_ups: Sequence[WarmUp] = ()) -> None:
        """A hint that `on_each_gpu` will come with these `cores_per_process`."""

    @abstractmethod
    def map(
        self, task: Callable[[Item], Result], items: Sequence[Item], ordered: bool = False
    ) -> Iterator[Result]:
        """The results as they finish, or in the order of `items`."""

    @abstractmethod
    def on_each_gpu(
        self, task: Callable[[], Result], cores_per_process: int | None = None
    ) -> list[Result]:
        """Probe every process that is meant to drive a GPU. The results are of those that pass.

        One fails if `task` raises `DeviceError` or kills it. If none passes, that error is raised.
        Where the executor starts the processes itself, it gives a GPU one for every
        `cores_per_process`, as far as the GPU has room; by default, only one.
        """

    def idle_cores(self) -> int:
        """After `on_each_gpu`: how many cores can take no part in `map_with_gpus`."""
        return 0

    @abstractmethod
    def map_with_gpus(
        self, task: Callable[[Item, bool], Result], items: Sequence[Item], terms: GpuTerms
    ) -> Iterator[Result]:
        """After `on_each_gpu`: ``task(item, has_gpu)`` for each item, as they finish.

        `has_gpu` says that the process has passed the probe. While any has, only those get tasks.
        If a task raises `DeviceError`, that GPU is given up and the item is done again.
        """

    def close(self) -> None:
        """Stop whatever was started."""


class Inline(Executor):
    """Runs every task in this process, where a debugger or a profiler can follow it."""

    def map(
        self, task: Callable[[Item], Result], items: Sequence[Item], ordered: bool = False
    ) -> Iterator[Result]:
        return map(task, items)

    def on_each_gpu(
        self, task: Callable[[], Result], cores_per_process: int | None = None
    ) -> list[Result]:
        result = task()
        with suppress(DeviceError):  # the task may have needed no GPU
            if (count := count_gpus()) > 1:
                note(f"using only the first of {count} GPUs, since there is a single worker")
        return [result]

    def map_with_gpus(
        self, task: Callable[[Item, bool], Result], items: Sequence[Item], terms: GpuTerms
    ) -> Iterator[Result]:
        has_gpu = True
        for item in items:
            try:
                result = task(item, has_gpu)
            except DeviceError as error:
                if terms.required:
                    raise RunError(f"{NO_GPU_LEFT}: {error}") from error
                terms.tell(f"going on without the GPU: {error}")
                has_gpu = False
                result = task(item, has_gpu)
            yield result
