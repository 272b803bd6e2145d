"""Feed tasks to a Dask cluster a few at a time, and never wait for workers that will not come."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import takewhile
from operator import methodcaller
from pathlib import Path
from pickle import PickleBuffer
from typing import TYPE_CHECKING, Any

from gwtopo.errors import DeviceError, InputError, RunError
from gwtopo.execution.executors import NO_GPU_LEFT, Executor, GpuTerms, Item, Result
from gwtopo.execution.gpu_roster import GpuRoster, NoResult, Workers, has_gpu, reporting_faults
from gwtopo.execution.stalls import Stalls

if TYPE_CHECKING:
    from distributed import Client, Future

#: Dask's own monitoring would take a tenth of a core from the workers. That of GPUs also fails to
#: start under the names that HTCondor gives them, even in a job that uses none.
DASK_SETTINGS: dict[str, Any] = {
    "distributed.diagnostics.nvml": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.limit": "60s",
    "distributed.admin.tick.cycle": "10s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.work-stealing-interval": "500ms",
    "distributed.worker.profile.enabled": False,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}

#: A task on an array carries its own rows, which is the least that can be sent.
NO_SIZE_WARNING = {"distributed.admin.large-graph-warning-threshold": "1TB"}

#: Tasks are sent ahead, so that no thread waits for the next. They may carry this many bytes in
#: all. A task on files carries a few kilobytes, but one on an array carries its rows.
QUEUED_BYTES = 64 * 2**20

#: How long a nanny may take to start a worker again.
_RESTART_SECONDS = 60.0

#: Seconds to wait for an answer of the scheduler, or for a worker that is stalled.
_STALL_PATIENCE = 60.0

#: Seconds in which a worker hands over a result, unless it has stalled.
_FETCH_SECONDS = 10.0

_SCHEDULER_LOST = "the connection to the Dask scheduler was lost; the same command resumes"

NO_GPU_WORKER = (
    "no worker of the Dask cluster has the resource GPU; start them with "
    "'dask cuda worker --resources GPU=1'"
)


class DaskExecutor(Executor):
    """Connects on first use, so that a run with nothing left to do starts no workers."""

    #: Seconds to wait while the cluster has no worker that could take a task.
    patience = 60.0

    def __init__(self, scheduler: "Client | str" = "") -> None:
        """Its address, its file, or a client that is left open. A subclass starts its own."""
        self._scheduler = scheduler
        self._resources = ExitStack()
        self._client: Client | None = None
        self._workers: Workers = {}
        self._stalls = Stalls()
        self._roster: GpuRoster | None = None
        self._looked = -1e9
        self._woken = threading.Event()

    def _connect(self) -> "Client":
        """Whatever must be closed afterwards goes on `_resources`."""
        from distributed import Client

        scheduler = self._scheduler
        if not isinstance(scheduler, str):
            return scheduler
        is_file = scheduler.endswith(".json")
        if is_file and not Path(scheduler).is_file():  # Dask would wait for it for ever
            raise InputError(f"{scheduler}: no such scheduler file")
        target = {"scheduler_file" if is_file else "address": scheduler}
        self._resources.enter_context(silenced_logs())
        try:
            return self._resources.enter_context(Client(**target, set_as_default=False))
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"cannot reach the Dask scheduler {scheduler}: {error}") from error

    def _check_cluster(self) -> None:
        """Called at each look at the workers. Raises if there are none, and none can still come."""

    @property
    def client(self) -> "Client":
        if self._client is None:
            import dask

            # Its defaults must be there before any is changed, or undoing that would remove them.
            import distributed  # noqa: F401

            self._resources.enter_context(dask.config.set(NO_SIZE_WARNING))
            self._client = self._connect()
        return self._client

    def close(self) -> None:
        self._resources.close()
        self._client = None
        self._stalls = Stalls()
        self._roster = None
        self._looked = -1e9

    def map(
        self, task: Callable[[Item], Result], items: Sequence[Item], ordered: bool = False
    ) -> Iterator[Result]:
        return self._feed(task, deque(items), {}, ordered)

    def _feed(
        self,
        task: Callable[[Item], Result],
        waiting: deque[Item],
        flying: dict["Future", Item],
        ordered: bool,
    ) -> Iterator[Result]:
        """`flying` has the item of each task that was sent, in their order."""
        if not (waiting or flying):  # so there is no need to connect
            return
        with _explaining_failures(self.client):
            while waiting or flying:
                self._await_workers(gpu=False)
                usable = self._unstalled(self._workers)
                send = partial(self._submit, task)
                if self._stalls.causes:
                    send = partial(send, workers=usable, allow_other_workers=True)
                if stranded := self._stranded(flying):
                    flying = {
                        send(item) if future in stranded else future: item
                        for future, item in flying.items()
                    }
                    self.client.cancel(stranded)
                while self._has_room(usable, len(flying), waiting):
                    item = waiting.popleft()
                    flying[send(item)] = item
                self._pause(1)
                yield from _collect(flying, ordered)

    def _has_room(self, addresses: Collection[str], flying: int, waiting: deque[Item]) -> bool:
        """Each thread has a task, and one more to go on with.

        None is sent ahead if that would take too much memory, or if the end is so near that
        another thread might be left idle.
        """
        threads = sum(self._workers[address]["nthreads"] for address in addresses)
        if flying < threads:
            return bool(waiting)
        ahead = flying - threads + 1
        is_end_far = len(waiting) > threads
        return ahead <= threads and is_end_far and ahead * _bytes_of(waiting[0]) <= QUEUED_BYTES

    def _submit(self, task: Callable[..., Any], *arguments: Any, **placing: Any) -> "Future":
        future = self.client.submit(task, *arguments, pure=False, **placing)
        future.add_done_callback(lambda _: self._woken.set())
        return future

    def _pause(self, seconds: float) -> None:
        """Until a task ends, but no longer than `seconds`, for workers may come or go."""
        self._woken.wait(seconds)
        self._woken.clear()

    def on_each_gpu(
        self, task: Callable[[], Result], cores_per_process: int | None = None
    ) -> list[Result]:
        self._await_workers(gpu=False)
        if not self._with_gpu():
            raise DeviceError(NO_GPU_WORKER)
        roster = self._roster = GpuRoster(self._submit, task)
        roster.update(self._workers)
        first = roster.probing  # a worker that comes later is not waited for
        with _explaining_failures(self.client):
            while first & roster.probing:
                self._pause(1)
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
        if others := len(self._workers) - len(self._with_gpu()):
            terms.tell(f"workers without a GPU: {others}, which stay idle")
        waiting = deque(items)
        flying: dict[Future, tuple[Item, list[str]]] = {}  # with the GPUs that may take each
        told = 0
        with _explaining_failures(self.client):
            while waiting or flying:
                self._await_workers(gpu=terms.required)
                roster.update(self._workers)
                if terms.required:
                    self._require_gpu(roster)
                gpus = list(roster.passed)
                is_cpus_turn = not (gpus or roster.probing)
                usable = gpus
                if is_cpus_turn:
                    usable = list(self._workers.keys() - roster.hung or self._workers)
                usable = self._unstalled(usable)
                for future in self._stranded(flying) if usable else ():
                    future.cancel()
                    waiting.appendleft(flying.pop(future)[0])
                while self._has_room(usable, len(flying), waiting):
                    item = waiting.popleft()
                    placing = {"workers": usable, "allow_other_workers": is_cpus_turn}
                    future = self._submit(reporting_faults, task, item, bool(gpus), **placing)
                    flying[future] = item, usable if gpus else []
                self._pause(1)
                for future, (item, allowed) in list(flying.items()):
                    result = roster.outcome(future, allowed)
                    if result is NoResult.PENDING:
                        continue
                    del flying[future]
                    if isinstance(result, NoResult):
                        waiting.appendleft(item)
                    else:
                        yield result
                if roster.passed or not terms.required:  # or else the error will tell
                    for seat, reason in list(roster.faults.items())[told:]:
                        terms.tell(f"going on without the GPU of {seat}: {reason}")
                    told = len(roster.faults)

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
            self._workers = self._ask("identity", n_workers=-1)["workers"]
            self._looked = time.monotonic()
            self._stalls.update(self._workers)
            self._check_cluster()

    def _ask(self, question: str, **arguments: Any) -> Any:
        """Call the scheduler. The client's methods would wait for ever, or give an old answer."""
        client = self.client
        if client.status != "running" or client.scheduler is None:
            raise RunError(_SCHEDULER_LOST)
        try:
            call = getattr(client.scheduler, question)
            return client.sync(call, **arguments, callback_timeout=_STALL_PATIENCE)
        except TimeoutError as error:
            raise RunError(
                f"the Dask scheduler has not answered in {_STALL_PATIENCE:g} s"
            ) from error
        except (OSError, RuntimeError) as error:  # the second, if the client has just given up
            raise RunError(_SCHEDULER_LOST) from error

    def _unstalled(self, addresses: Collection[str]) -> list[str]:
        """Those of these workers that can take tasks. If all are stalled, it waits for one."""
        deadline = time.monotonic() + _STALL_PATIENCE
        while addresses and self._stalls.causes.keys() >= set(addresses):
            if time.monotonic() > deadline:
                raise RunError(f"gave up after {_STALL_PATIENCE:g} s: {self._stalls.describe()}")
            time.sleep(0.25)
            self._look()
        return [address for address in addresses if address not in self._stalls.causes]

    def _stranded(self, futures: Collection["Future"]) -> list["Future"]:
        """Those whose task or result is with a stalled worker."""
        if not self._stalls.causes:
            return []
        keys = set()
        for question in ("processing", "has_what"):
            for address, held in self._ask(question).items():
                if address in self._stalls.causes:
                    keys.update(held)
        return [future for future in futures if future.key in keys]

    def _await_workers(self, gpu: bool) -> None:
        deadline = None
        while True:
            self._look(at_once=deadline is not None)
            if self._with_gpu() if gpu else self._workers:
                return
            deadline = deadline or time.monotonic() + self.patience
            if time.monotonic() > deadline:
                cause = NO_GPU_WORKER if self._workers else "the Dask cluster has no workers"
                raise RunError(f"gave up after {self.patience:g} s: {cause}")
            time.sleep(0.25)


def _collect(flying: dict["Future", Any], ordered: bool) -> Iterator[Any]:
    """The results that are ready. Their tasks are taken out of `flying`."""
    done = methodcaller("done")
    for future in list(takewhile(done, flying) if ordered else filter(done, flying)):
        try:
            result = future.result(timeout=_FETCH_SECONDS)
        except TimeoutError:
            if future.status == "error":  # it is the task's own
                raise
            return
        del flying[future]
        yield result


def _bytes_of(item: object) -> int:
    """As Dask sends it. Contiguous arrays are measured without a copy."""
    from distributed.protocol.pickle import dumps

    buffers: list[PickleBuffer] = []
    pickled = dumps(item, buffer_callback=buffers.append)
    return len(pickled) + sum(memoryview(buffer).nbytes for buffer in buffers)


@contextmanager
def silenced_logs() -> Iterator[None]:
    """Dask would log pages about a fault that we report in a line."""
    with ExitStack() as undo:
        for log in map(logging.getLogger, ("distributed", "distributed.client")):
            undo.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL)
        yield


@contextmanager
def _explaining_failures(client: "Client") -> Iterator[None]:
    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    try:
        yield
    except KilledWorker as error:
        raise RunError("one task killed several workers; is memory short?") from error
    except Exception as error:
        if isinstance(error, CancelledError | CommClosedError) or client.status != "running":
            raise RunError(_SCHEDULER_LOST) from error
        raise
