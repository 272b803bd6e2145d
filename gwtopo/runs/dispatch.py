"""Hand chunks to an executor, on the CPU or through GPUs. Runs and searches both come here."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, Protocol

import pyarrow as pa

from gwtopo.analysis.stages import Analysis
from gwtopo.common.compiled import announce_compiling
from gwtopo.common.gpu import gpu_name
from gwtopo.errors import DeviceError
from gwtopo.execution import Executor, Progress
from gwtopo.execution.process import tune_process
from gwtopo.runs.store import PartRecord, RunStore
from gwtopo.spectral.backend import Backend


class ChunkWork(Protocol):
    """The work on one chunk. It holds only paths and slices, and is the same wherever it runs."""

    @property
    def store(self) -> RunStore: ...

    @property
    def fingerprint(self) -> str: ...

    @property
    def number(self) -> int: ...

    @property
    def size(self) -> int:
        """In the unit of the progress report."""


class Task(ChunkWork, Protocol):
    """Work in two stages, of which the first may run on a GPU."""

    @property
    def analysis(self) -> Analysis:
        """The same object for all the tasks of a run that one process does."""

    def transform(self, backend: Backend, record: PartRecord) -> Iterator[Any]:
        """The spectral stage, in batches. As they are taken, `record` notes what was read."""

    def tabulate(self, batches: Iterable[Any], record: PartRecord) -> pa.Table:
        """The topology stage, and the rows of the chunk's part."""


Staged = tuple[Iterable[Any], PartRecord]


def dispatch(
    tasks: Sequence[Task], unit: str, device: str, executor: Executor, progress: Progress
) -> dict[int, PartRecord]:
    """Do `tasks`, and return their records by number."""
    if not tasks:
        return {}
    sizes = {task.number: task.size for task in tasks}
    done = {}
    with announce_compiling(progress.note):
        if _use_gpus(device, tasks[0], executor, progress):
            records = executor.map_from_gpu(_on_gpu, _finish, tasks)
        else:
            records = executor.map(_on_cpu, tasks)
        with progress.stage("analysing", sum(sizes.values()), unit) as advance:
            for record in records:
                done[record.chunk] = record
                advance(sizes[record.chunk])
    return done


def _use_gpus(device: str, task: Task, executor: Executor, progress: Progress) -> bool:
    """Whether GPUs are wanted, and each has reproduced the CPU's result."""
    if device == "cpu":
        return False
    try:
        names = Counter(executor.on_each_gpu(partial(_probe, task)))
    except DeviceError as error:
        if device == "cuda":
            raise DeviceError(f"cannot use --device cuda: {error}") from error
        progress.note(f"device: cpu, because {error}")
        return False
    listed = ", ".join(f"{count} x {name}" for name, count in names.items())
    progress.note(f"device: cuda ({listed}), which matched the CPU on a probe batch")
    return True


def _probe(task: Task) -> str:
    task.analysis.gpu_backend()
    return gpu_name()


def _on_cpu(task: Task) -> PartRecord:
    """Both stages, a batch at a time, so that the planes stay in the cache."""
    record = PartRecord(task.fingerprint, task.number, "cpu")
    with _working_on(task):
        batches = task.transform(task.analysis.backend, record)
    return _finish(task, (batches, record))


def _on_gpu(task: Task) -> Staged:
    with _working_on(task):
        record = PartRecord(task.fingerprint, task.number, f"cuda: {gpu_name()}")
        return list(task.transform(task.analysis.gpu_backend(), record)), record


def _finish(task: Task, staged: Staged) -> PartRecord:
    batches, record = staged
    with _working_on(task):
        task.store.write_part(task.tabulate(batches, record), record)
    return record


@contextmanager
def _working_on(task: Task) -> Iterator[None]:
    tune_process()
    with task.store.noting_failure(task.number):
        yield
