"""Interchangeable executors: the same task functions run inline and on Dask."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


class Executor(Protocol):
    """Tasks may run more than once, so they must be safe to repeat."""

    def map(
        self, task: Callable[[Item], Result], items: Sequence[Item], ordered: bool = False
    ) -> Iterator[Result]:
        """The results as they finish, or in the order of `items`."""

    def on_each_gpu(self, task: Callable[[], Result]) -> list[Result]:
        """Run `task` in every process that is meant to drive a GPU. `DeviceError` if none is."""

    def map_from_gpu(
        self,
        on_gpu: Callable[[Item], Any],
        on_cpu: Callable[[Item, Any], Result],
        items: Sequence[Item],
    ) -> Iterator[Result]:
        """``on_cpu(item, on_gpu(item))`` for each item, as they finish."""

    def close(self) -> None: ...


class Inline:
    """Runs every task in this process, where a debugger or a profiler can follow it."""

    def map(
        self, task: Callable[[Item], Result], items: Sequence[Item], ordered: bool = False
    ) -> Iterator[Result]:
        return map(task, items)

    def on_each_gpu(self, task: Callable[[], Result]) -> list[Result]:
        return [task()]

    def map_from_gpu(
        self,
        on_gpu: Callable[[Item], Any],
        on_cpu: Callable[[Item, Any], Result],
        items: Sequence[Item],
    ) -> Iterator[Result]:
        return (on_cpu(item, on_gpu(item)) for item in items)

    def close(self) -> None:
        pass
