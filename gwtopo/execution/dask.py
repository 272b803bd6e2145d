"""Feed tasks to a Dask cluster a few at a time, and never wait for workers that will not come."""

import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from itertools import takewhile
from operator import methodcaller
from typing import TYPE_CHECKING

from gwtopo.errors import DeviceError, RunError
from gwtopo.execution.executors import NO_GPU_LEFT, GpuTerms, Item, Result
from gwtopo.execution.gpu_roster import GpuRoster, Workers, has_gpu
from gwtopo.execution.payloads import carried_bytes, may_queue
from gwtopo.execution.placement import KILLED_WORKERS, Placement

if TYPE_CHECKING:
    from distributed import Client, Future

#: The resource by which a worker says that it has a GPU. No task takes it, for the threads of that
#: worker share the GPU, a batch at a time.
GPU = {"GPU": 1}

#: How long a nanny may take to start a worker again.
_RESTART_SECONDS = 60.0

NO_GPU_WORKER = (
    "no worker of the Dask cluster has the resource GPU; start them with "
    "'dask cuda worker --resources GPU=1'"
)


class DaskExecutor(ABC):
    """Connects on first use, so that a run with nothing left to do starts no workers."""

    #: Seconds to wait while the cluster has no worker that could take a task.
    patience = 60.0

    def __init__(self) -> None:
        self._resources = ExitStack()
        self._client: Client | None = None
        self._workers: Workers = {}
        self._roster: GpuRoster | None = None
        self._looked = -1e9

    @abstractmethod
    def _connect(self) -> "Client":
        """Whatever must be closed afterwards goes on `_resources`."""

    def _check_cluster(self) -> None:  # noqa: B027 - a hook, empty unless the cluster can fail
        """Called while no suitable worker is there. Raises if none can still come."""

    @property
    def client(self) -> "Client":
        if self._client is None:
            import dask

            # Its defaults must be there before any is changed, or undoing that would remove them.
            import distributed  # noqa: F401

            # A task on an array carries its own rows, which is the least that can be sent.
            no_warning = {"distributed.admin.large-graph-warning-threshold": "1TB"}
            self._resources.enter_context(dask.config.set(no_warning))
            self._client = self._connect()
        return self._client

    def close(self) -> None:
        self._resources.close()
        self._client = None
        self._workers = {}
        self._roster = None
        self._looked = -1e9

    def prepare(self, tasks: int, warm_ups: Sequence[Callable[[], object]] = ()) -> None:  # noqa: B027
        """Dask's workers load their kernels with their first task."""

    def map(
        self, task: Callable[[Item], Result], items: Sequence[Item], ordered: bool = False
    ) -> Iterator[Result]:
        """Keep a few tasks per thread in flight, so that memory does not grow with the corpus."""
        waiting = deque(items)
        flying = list["Future"]()
        woken = threading.Event()
        done = methodcaller("done")
        while waiting or flying:
            self._await_workers(gpu=False)
            while waiting and self._has_room(len(flying), waiting[0]):
                flying.append(self.client.submit(task, waiting.popleft(), pure=False))
                flying[-1].add_done_callback(lambda _: woken.set())
            woken.wait(timeout=1)  # and look again, for workers may have come or gone
            woken.clear()
            for future in list(takewhile(done, flying) if ordered else filter(done, flying)):
                flying.remove(future)
                with _explaining_failures():
                    result = future.result()
                yield result

    def _has_room(self, flying: int, item: object) -> bool:
        threads = sum(worker["nthreads"] for worker in self._workers.values())
        queued = flying - threads
        return queued < 0 or (queued < threads + 2 and may_queue(queued, carried_bytes(item)))

    def on_each_gpu(
        self, task: Callable[[], Result], cores_per_process: int | None = None
    ) -> list[Result]:
        self._await_workers(gpu=False)
        if not self._with_gpu():
            raise DeviceError(NO_GPU_WORKER)
        roster = self._roster = GpuRoster(self.client, task)
        roster.update(self._workers)
        first = roster.probing  # a worker that comes later is not waited for
        with _explaining_failures():
            while first & roster.probing:
                time.sleep(0.05)
                self._look()
                roster.update(self._workers)
        if not roster.passed:
            raise DeviceError(roster.reasons() or NO_GPU_WORKER)
        return list(roster.passed.values())

    def idle_cores(self) -> int:
        return sum(worker["nthreads"] for worker in self._workers.values() if not has_gpu(worker))

    def map_with_gpus(
        self, task: Callable[[Item, bool], Result], items: Sequence[Item], terms: GpuTerms
    ) -> Iterator[Result]:
        roster = self._roster
        assert roster is not None, "on_each_gpu comes first"
        woken = threading.Event()
        placement = Placement(self.client, roster, task, items, lambda _: woken.set())
        if others := len(self._workers) - len(self._with_gpu()):
            terms.tell(f"workers without a GPU: {others}, which stay idle")
        told = 0
        with _explaining_failures():
            while True:
                self._await_workers(gpu=terms.required)
                roster.update(self._workers)
                yield from placement.collect(set(self._workers))
                if terms.required and not placement.is_finished:
                    self._require_gpu(roster)
                for seat, reason in list(roster.faults.items())[told:]:
                    terms.tell(f"going on without the GPU of {seat}: {reason}")
                told = len(roster.faults)
                if placement.is_finished:
                    return
                usable = set(roster.passed)
                if not (usable or roster.probing or terms.required):
                    usable = self._workers.keys() - roster.hung or set(self._workers)
                placement.fill({a: self._workers[a]["nthreads"] for a in sorted(usable)})
                woken.wait(timeout=0.1 if roster.probing else 1)
                woken.clear()

    def _require_gpu(self, roster: GpuRoster) -> None:
        """Return once some GPU is trusted or being probed. One that is restarting is waited for."""
        deadline = time.monotonic() + _RESTART_SECONDS
        while True:
            roster.update(self._workers)
            if roster.passed or roster.probing:
                return
            if not roster.expects_return or time.monotonic() > deadline:
                raise RunError(f"{NO_GPU_LEFT}: {roster.reasons()}")
            time.sleep(0.25)
            self._look()

    def _with_gpu(self) -> list[str]:
        return [address for address, worker in self._workers.items() if has_gpu(worker)]

    def _look(self, at_once: bool = False) -> None:
        """Ask the scheduler for its workers, at most once a second."""
        if at_once or time.monotonic() - self._looked > 1:
            self._workers = self.client.scheduler_info(n_workers=-1)["workers"]
            self._looked = time.monotonic()

    def _await_workers(self, gpu: bool) -> None:
        deadline = None
        while True:
            self._look(at_once=deadline is not None)
            if self._with_gpu() if gpu else self._workers:
                return
            self._check_cluster()
            deadline = deadline or time.monotonic() + self.patience
            if time.monotonic() > deadline:
                cause = NO_GPU_WORKER if self._workers else "the Dask cluster has no workers"
                raise RunError(f"gave up after {self.patience:g} s: {cause}")
            time.sleep(0.25)


@contextmanager
def _explaining_failures() -> Iterator[None]:
    from distributed import KilledWorker

    try:
        yield
    except KilledWorker as error:
        raise RunError(KILLED_WORKERS) from error
    except CancelledError as error:
        raise RunError("the connection to the Dask scheduler was lost") from error
