"""Hand out chunks that run on the CPU alone, and follow their progress from within.

A worker may be on another machine, and shares only the run's folder with the process that shows
the progress. So each task keeps a small file there, whose size is the percentage that it has done.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Protocol

import pyarrow as pa

from gwtopo.common.compiled import announce_compiling
from gwtopo.common.progress import Advance
from gwtopo.execution import Executor, Progress
from gwtopo.execution.process import tune_process
from gwtopo.runs.dispatch import ChunkWork
from gwtopo.runs.store import PartRecord, RunStore

#: Seconds between two looks at those files.
_INTERVAL = 0.25


class CpuTask(ChunkWork, Protocol):
    """Work in one stage."""

    def perform(self, record: PartRecord, report: Callable[[float], None]) -> pa.Table:
        """The rows of the chunk's part. `report` takes the share of the work that is done."""

    def warm_up(self) -> None:
        """Compile the kernels, or every worker would do so at once, and in silence."""


def dispatch_on_cpu(
    tasks: Sequence[CpuTask], stage: str, unit: str, executor: Executor, progress: Progress
) -> dict[int, PartRecord]:
    """Do `tasks`, which are of one folder, and return their records by number."""
    if not tasks:
        return {}
    with announce_compiling(progress.note):
        tasks[0].warm_up()
    sizes = {task.number: task.size for task in tasks}
    done = {}
    with (
        progress.stage(stage, sum(sizes.values()), unit) as advance,
        _following(_progress_folder(tasks[0].store), sizes, advance) as reached,
    ):
        for record in executor.map(_perform, tasks):
            done[record.chunk] = record
            reached(record.chunk, 100)
    return done


def _progress_folder(store: RunStore) -> Path:
    return store.folder / ".progress"


def _perform(task: CpuTask) -> PartRecord:
    tune_process()
    marker = _progress_folder(task.store) / str(task.number)

    def report(share: float) -> None:
        with suppress(OSError):  # it is only for show
            marker.parent.mkdir(exist_ok=True)
            marker.write_bytes(bytes(min(int(100 * share), 99)))

    record = PartRecord(task.fingerprint, task.number, "cpu")
    try:
        with task.store.noting_failure(task.number):
            task.store.write_part(task.perform(record, report), record)
    finally:
        marker.unlink(missing_ok=True)
    return record


@contextmanager
def _following(
    folder: Path, sizes: dict[int, int], advance: Advance
) -> Iterator[Callable[[int, int], None]]:
    """Advance as the files in `folder` grow. Yields a function for a chunk and its percentage."""
    shown = dict.fromkeys(sizes, 0)
    lock = threading.Lock()
    stopped = threading.Event()

    def reached(chunk: int, percentage: int) -> None:
        with lock:
            if (gained := sizes[chunk] * percentage // 100 - shown[chunk]) > 0:
                shown[chunk] += gained
                advance(gained)

    def watch() -> None:
        while not stopped.wait(_INTERVAL):
            for marker in folder.glob("[0-9]*"):
                with suppress(OSError, KeyError, ValueError):  # just finished, or another shard's
                    reached(int(marker.name), marker.stat().st_size)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield reached
    finally:
        stopped.set()
        watcher.join()
        with suppress(OSError):
            folder.rmdir()
