"""The cores of this machine: this process for a short job, and Dask workers for a long one.

Workers take seconds to start, so they do that in the background while this process plans the work.
A short job never imports Dask.
"""

import math
import multiprocessing
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import partial
from multiprocessing import resource_tracker
from typing import TYPE_CHECKING, Any

from gwtopo.common.gpu import granted_gpus, load_cupy, most_processes, require_cupy
from gwtopo.common.messages import note
from gwtopo.errors import DeviceError
from gwtopo.execution.dask import DaskExecutor
from gwtopo.execution.executors import Executor, Inline, Item, Result, WarmUp
from gwtopo.execution.process import granted_cores, main_module_hidden

if TYPE_CHECKING:
    from distributed import Client

    from gwtopo.execution.cluster import Cluster

#: Work of fewer seconds than this would not repay the start of workers.
SHORT = 4.0

#: The first task may take these seconds to load kernels, which says nothing of the others.
_LOADING = 1.0


def open_executor(workers: int | None = None) -> closing[Executor]:
    """For `workers` processes on this machine, by default one for each core."""
    cores = workers or granted_cores()
    may_have_children = not multiprocessing.current_process().daemon
    return closing(LocalExecutor(cores) if cores > 1 and may_have_children else Inline())


class LocalExecutor(DaskExecutor):
    """A process for each core; or, once GPUs are asked for, a few for each GPU, a thread a core."""

    def __init__(self, cores: int) -> None:
        super().__init__()
        self._cores = cores
        self._starter = ThreadPoolExecutor(1, "gwtopo-starter", _shield_children_from_ctrl_c)
        self._cluster: Cluster | None = None
        self._wanted = 0  # workers, unless there are some for GPUs
        self._warm_ups: Sequence[WarmUp] = ()
        self._gpus: list[str] = []  # that of each process
        self._gpu_start: Future[None] | None = None
        self._cores_per_process = 0

    def prepare(self, tasks: int, seconds_each: float, warm_ups: Sequence[WarmUp] = ()) -> None:
        if tasks > 1 and (self._wanted or tasks * seconds_each >= SHORT):
            self._ask_for(min(self._cores, tasks), warm_ups)

    def help_compile(self, warm_ups: Sequence[WarmUp]) -> None:
        self._ask_for(min(self._cores, len(warm_ups)) - 1, warm_ups)

    def prepare_gpus(self, cores_per_process: int, warm_ups: Sequence[WarmUp] = ()) -> None:
        if cores_per_process != self._cores_per_process:
            self._cores_per_process = cores_per_process
            self._gpu_start = self._starter.submit(self._start_on_gpus, warm_ups)

    def map(
        self, task: Callable[[Item], Result], items: Sequence[Item], ordered: bool = False
    ) -> Iterator[Result]:
        """Inline, until a hint or the pace of the first tasks has brought workers.

        A lone task stays inline, for a worker would first have to load what this process has.
        """
        if self._roster:  # the GPUs were turned down or are done with, and have too few processes
            self._give_up_gpus()
        seconds = -_LOADING
        sent: dict[Any, Item] = {}  # the next items, by Dask's futures
        for done, item in enumerate(items):
            self.prepare(len(items) - done, max(seconds, 0) / max(done, 1))
            if len(items) > 1 and (cluster := self._await_cluster()) and cluster.await_first():
                yield from self._feed(task, deque(items[done + len(sent) :]), sent, ordered)
                return
            sent = {}
            following = items[done + 1 : done + self._cores]
            began = time.monotonic()
            with _if_slow(partial(self._send, task, following, sent)):
                result = task(item)
            seconds += time.monotonic() - began
            yield result

    def _send(
        self, task: Callable[[Item], Result], items: Sequence[Item], sent: dict[Any, Item]
    ) -> None:
        """Beside a long task that came without a hint. Dask holds `items` until it has workers."""
        self.prepare(len(items) + 1, SHORT)
        if items and self._await_cluster():
            sent |= {self._submit(task, item): item for item in items}

    def on_each_gpu(
        self, task: Callable[[], Result], cores_per_process: int | None = None
    ) -> list[Result]:
        self.prepare_gpus(cores_per_process or self._cores)
        assert self._gpu_start
        self._gpu_start.result()
        try:
            if not (self._cluster and self._cluster.await_all()):
                raise DeviceError("no worker for a GPU could start")
            return super().on_each_gpu(task)
        except DeviceError:
            self._give_up_gpus()
            raise

    def idle_cores(self) -> int:
        return max(self._cores - len(self._gpus) * self._cores_per_process, 0)

    def close(self) -> None:
        self._starter.shutdown(cancel_futures=True)
        self._stop_cluster()

    def _connect(self) -> "Client":
        assert self._cluster
        return self._cluster.client

    def _ask_for(self, workers: int, warm_ups: Sequence[WarmUp]) -> None:
        if workers > self._wanted:
            self._wanted = workers
            self._warm_ups = warm_ups or self._warm_ups
            self._starter.submit(self._add_workers)

    def _await_cluster(self) -> "Cluster | None":
        if self._wanted or self._gpu_start:
            self._starter.submit(int).result()  # it comes after all that was asked of the starter
        return self._cluster

    def _give_up_gpus(self) -> None:
        self._cores_per_process = 0
        self._stop_cluster()
        self._starter.submit(self._add_workers)

    def _stop_cluster(self) -> None:
        super().close()
        if self._cluster:
            self._cluster.close()
        self._cluster = None
        self._gpus = []

    def _add_workers(self) -> None:
        """In the background. Workers that were started for GPUs take other tasks as well."""
        if self._gpus or not self._wanted:
            return
        try:
            from gwtopo.execution.cluster import Cluster

            self._cluster = self._cluster or Cluster()
        except Exception as error:  # as where no port may be opened
            note(f"going on with one core, because Dask could not start: {error}")
            return
        self._cluster.grow(self._wanted, self._warm_ups)

    def _start_on_gpus(self, warm_ups: Sequence[WarmUp]) -> None:
        """In the background. If there is no GPU, it raises `DeviceError` and changes nothing."""
        gpus, room = _find_gpus()
        from gwtopo.execution.cluster import Cluster

        self._stop_cluster()
        wanted = math.ceil(self._cores / len(gpus) / self._cores_per_process)
        gpus *= min(wanted, room)
        self._cluster = Cluster(gpus, self._cores, [*warm_ups, load_cupy])
        self._gpus = gpus


@contextmanager
def _if_slow(action: Callable[[], object]) -> Iterator[None]:
    """Another thread calls `action`, if the block is not `SHORT`."""
    timer = threading.Timer(SHORT, action)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()


def _shield_children_from_ctrl_c() -> None:
    """It is for the main thread, which stops them. They inherit the mask that this thread sets."""
    resource_tracker.ensure_running()  # which would undo the mask as it starts
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})


def _find_gpus() -> tuple[list[str], int]:
    """The devices, and how many processes each has room for.

    A child finds them, so that this process holds no CUDA state and a crashing driver spares it.
    """
    require_cupy()
    try:
        spawning = multiprocessing.get_context("spawn")
        with main_module_hidden(), ProcessPoolExecutor(1, spawning) as child:
            return child.submit(granted_gpus).result(), child.submit(most_processes).result()
    except BrokenExecutor as error:
        raise DeviceError("starting CUDA crashed a process") from error
