"""Interchangeable executors: the same task functions run inline and on Dask."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from typing import Protocol, TypeVar

from gwtopo.execution.cores import granted_cores

Item = TypeVar("Item")
Result = TypeVar("Result")


class Executor(Protocol):
    def map(
        self, task: Callable[[Item], Result], items: Sequence[Item], ordered: bool = False
    ) -> Iterator[Result]:
        """The results as they finish, or in the order of `items`. Tasks may run more than once."""

    def close(self) -> None: ...


class Inline:
    """Runs every task in this process, where a debugger or a profiler can follow it."""

    def map(
        self, task: Callable[[Item], Result], items: Sequence[Item], ordered: bool = False
    ) -> Iterator[Result]:
        return map(task, items)

    def close(self) -> None:
        pass


def open_executor(workers: int | None = None, scheduler: str | None = None) -> closing[Executor]:
    """A running Dask `scheduler`, or `workers` local processes (default: one per core)."""
    if scheduler is None and (workers or granted_cores()) == 1:
        return closing(Inline())

    from gwtopo.execution.dask import DaskExecutor

    return closing(DaskExecutor(workers, scheduler))
