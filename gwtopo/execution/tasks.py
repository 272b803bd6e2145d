"""The one kind of task, which takes chunks of a run or a search from their files to their parts.

A worker may be on another machine, and shares only the run's folder with the process that shows
the progress. So a long task keeps a small file there, whose size is the percentage done.
"""

import re
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Protocol, TypeVar

import pyarrow as pa

from gwtopo.common.progress import Advance, Progress
from gwtopo.errors import DeviceError, InputError
from gwtopo.execution.executors import Executor, GpuTerms
from gwtopo.execution.process import tune_process
from gwtopo.io.stored.lifecycle import package_versions
from gwtopo.io.stored.store import PartRecord, RunStore

#: Seconds between two looks at those files.
_INTERVAL = 0.25

Part = tuple[pa.Table, PartRecord]


@dataclass(frozen=True)
class Shard:
    """The chunks that one job of many is to do: every `count`-th, from chunk `index` on."""

    index: int
    count: int

    @classmethod
    def parse(cls, text: str) -> "Shard":
        match = re.fullmatch(r"(\d+)/(\d+)", text.strip())
        if not match or int(match[1]) >= int(match[2]):
            raise InputError(f"a shard is I/N with I from 0 to N - 1, such as 0/8, not {text!r}")
        return cls(int(match[1]), int(match[2]))

    def of(self, chunks: range) -> range:
        return chunks[self.index :: self.count]


WHOLE = Shard(0, 1)


class Task(Protocol):
    """It holds only paths and slices, is the same wherever it runs, and may run twice."""

    @property
    def stores(self) -> Sequence[RunStore]:
        """One or more, each of which gets a part for every chunk."""

    @property
    def sizes(self) -> Mapping[int, int]:
        """Of its one or more chunks, by number, in the unit of the progress report."""

    def perform(self, has_gpu: bool, report: Callable[[float], None]) -> Iterable[Part]:
        """Each store's parts in turn. `report` takes the share of the work that is done."""


class Probed(Protocol):
    """What a process says of its GPU."""

    def describe(self, processes: int) -> str:
        """A note for the user, on so many processes that say the same."""


AnyProbed = TypeVar("AnyProbed", bound=Probed)


def probed_gpus(
    device: str, probe_all: Callable[[], list[AnyProbed]], progress: Progress
) -> list[AnyProbed]:
    """What `probe_all` finds, as the user is told. If it finds none, only "auto" goes on."""
    try:
        probed = probe_all()
    except DeviceError as error:
        if device == "cuda":
            raise DeviceError(f"cannot use --device cuda: {error}") from error
        progress.note(f"device: cpu, because {error}")
        return []
    for gpu, processes in Counter(probed).items():
        progress.note(gpu.describe(processes))
    return probed


def describe_gpu(device: str, processes: int, engine: str) -> str:
    """Words for a `device`, as a part records it, that has passed its probe."""
    fed = f", fed by {processes} processes" if processes > 1 else ""
    name = device.removeprefix("cuda: ")
    return f"device: cuda ({name}{fed}), which matched the CPU on a probe batch; engine: {engine}"


def perform_all(
    tasks: Sequence[Task],
    stage: str,
    unit: str,
    executor: Executor,
    progress: Progress,
    gpus: GpuTerms | None = None,
) -> list[dict[int, PartRecord]]:
    """Do some `tasks` of the same stores, and return each store's new records by chunk.

    With `gpus`, the executor must have probed them.
    """
    sizes = {min(task.sizes): sum(task.sizes.values()) for task in tasks}
    done: list[dict[int, PartRecord]] = [{} for _ in tasks[0].stores]
    with (
        progress.stage(stage, sum(sizes.values()), unit) as advance,
        _following(_progress_folder(tasks[0]), sizes, advance) as reached,
    ):
        if gpus:
            results = executor.map_with_gpus(_perform, tasks, gpus)
        else:
            results = executor.map(_perform, tasks)
        for records in results:
            for known, new in zip(done, records, strict=True):
                known.update(new)
            reached(min(records[0]), 100)
    return done


def _progress_folder(task: Task) -> Path:
    return task.stores[0].folder / ".progress"


def _perform(task: Task, has_gpu: bool = False) -> list[dict[int, PartRecord]]:
    tune_process()
    marker = _progress_folder(task) / str(min(task.sizes))

    def report(share: float) -> None:
        with suppress(OSError):  # it is only for show
            marker.parent.mkdir(exist_ok=True)
            marker.write_bytes(bytes(min(int(100 * share), 99)))

    records: dict[RunStore, dict[int, PartRecord]] = {store: {} for store in task.stores}
    places = list(product(task.stores, task.sizes))
    with ExitStack() as on_leaving:
        on_leaving.callback(marker.unlink, missing_ok=True)
        for store, chunk in places:
            on_leaving.enter_context(store.noting_failure(chunk))
        parts = task.perform(has_gpu, report)
        for (store, chunk), (table, record) in zip(places, parts, strict=True):
            records[store][chunk] = replace(record, versions=package_versions())
            store.write_part(table, records[store][chunk])
    return list(records.values())


@contextmanager
def _following(
    folder: Path, sizes: dict[int, int], advance: Advance
) -> Iterator[Callable[[int, int], None]]:
    """Advance as the files in `folder` grow. A task goes by the number of its first chunk.

    It yields a function that takes such a number and a percentage.
    """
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
