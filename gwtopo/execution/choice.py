"""Pick the executor that a command's options ask for."""

from contextlib import closing

from gwtopo.execution.cores import granted_cores
from gwtopo.execution.executors import Executor, Inline
from gwtopo.execution.local import LocalExecutor
from gwtopo.execution.remote import RemoteExecutor


def open_executor(workers: int | None = None, scheduler: str | None = None) -> closing[Executor]:
    """A running Dask `scheduler`, or `workers` local processes (default: one per core)."""
    if scheduler:
        return closing(RemoteExecutor(scheduler))
    return closing(Inline() if (workers or granted_cores()) == 1 else LocalExecutor(workers))
