"""A Dask cluster on this machine. It listens on loopback only, and requires a temporary key.

Its scheduler is a thread of this process. Importing this module imports Dask, which takes a while.
"""

import asyncio
import concurrent.futures
import ctypes
import gc
import logging
import os
import pickle
import signal
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from importlib.util import find_spec
from typing import Any

import dask
from distributed import Client, LocalCluster, Nanny, Status, Worker, WorkerPlugin

from gwtopo.common.gpu import is_mig_slice, with_whole_uuids
from gwtopo.common.messages import note
from gwtopo.common.stopping import no_stop_lost, on_sigterm
from gwtopo.execution import gpu_worker
from gwtopo.execution.dask import DASK_SETTINGS, silenced_logs
from gwtopo.execution.executors import WarmUp
from gwtopo.execution.gpu_roster import GPU
from gwtopo.execution.process import main_module_hidden

#: Of the scheduler and of each worker. Tasks keep nothing, so there is no memory to manage.
_OPTIONS: dict[str, Any] = {
    "host": "127.0.0.1",
    "memory_limit": 0,
    "silence_logs": logging.CRITICAL,
}

#: Even with no dashboard, Dask opens an HTTP port, by default to everyone.
_NO_DASHBOARD: dict[str, Any] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}

#: The variables that a nanny sets in this process, for its worker to inherit. They give it one BLAS
#: thread. Another would slow its allocator; see `tune_process`.
_INHERITED = "distributed.nanny.pre-spawn-environ"

#: Seconds that a worker gets to remove its drafts, once it is told to stop.
_GRACE = 3.0


class Cluster:
    """Workers join it one by one, each as soon as it is warm. Dask restarts one that dies."""

    def __init__(
        self, gpus: Sequence[str] = (), cores: int = 1, warm_ups: Sequence[WarmUp] = ()
    ) -> None:
        """It begins with a worker for each of `gpus`, which may repeat. Those share the `cores`."""
        self._nannies: list[tuple[Nanny, asyncio.Future]] = []  # with the start of each
        self._starts: list[concurrent.futures.Future] = []
        with ExitStack() as resources:
            resources.enter_context(_dask_set_up())
            threads = gpu_worker.thread_count(cores, len(gpus)) if gpus else 1
            by_dask_cuda = _dask_cuda_cluster(gpus, threads)
            self._dask = by_dask_cuda or LocalCluster(n_workers=0, **_cluster_options())
            resources.callback(self._dask.close)
            resources.callback(self._dask.sync, self._stop_workers)
            self.client = Client(self._dask, set_as_default=False)
            resources.callback(self.client.close)
            self.close = resources.pop_all().close
        for gpu in () if by_dask_cuda else gpus:
            own = {"CUDA_VISIBLE_DEVICES": gpu}
            self._add_worker(warm_ups, nthreads=threads, resources=GPU, env=own)

    def grow(self, workers: int, warm_ups: Sequence[WarmUp]) -> None:
        """To so many `workers`, of one thread. It returns at once."""
        for number in range(len(self._starts), workers):
            turn = number % max(len(warm_ups), 1)  # each begins to compile with another
            self._add_worker([*warm_ups[turn:], *warm_ups[:turn]], nthreads=1)

    def await_first(self) -> bool:
        """Whether it has a worker, once the first has joined or all have failed to start."""
        ended = concurrent.futures.as_completed(self._starts)
        return any(start.result() for start in ended) or bool(self._dask.workers)

    def await_all(self) -> bool:
        concurrent.futures.wait(self._starts)
        return self.await_first()

    def _add_worker(self, warm_ups: Sequence[WarmUp], **options: Any) -> None:
        """`options` are those of Dask's `Nanny`."""
        starting = self._start_worker(plugins=[_SetUp(warm_ups)], **options)
        tornado_loop: Any = self._dask.loop
        self._starts.append(asyncio.run_coroutine_threadsafe(starting, tornado_loop.asyncio_loop))

    async def _start_worker(self, **options: Any) -> bool:
        address = self._dask.scheduler_address
        nanny = Nanny(address, security=self._dask.security, **_OPTIONS, **_NO_DASHBOARD, **options)
        start = asyncio.ensure_future(nanny.start())
        self._nannies.append((nanny, start))
        try:
            await start
        except Exception:
            if self._nannies:  # or else it was stopped on purpose
                note("a worker process could not start, so the work goes on without it")
            return False
        return True

    async def _stop_workers(self) -> None:
        """Dask would wait until each has started, and then until it has finished its task.

        SIGTERM ends one that is warming up at once, and any other by `_unwind_and_exit`. A worker
        may be at its first task before its nanny knows that it has started.
        """

        async def stop(nanny: Nanny, start: asyncio.Future) -> None:
            await _hasten(start, nanny)
            await _hasten(asyncio.ensure_future(nanny.close()), nanny)

        nannies = self._nannies
        self._nannies = []
        await asyncio.gather(*(stop(nanny, start) for nanny, start in nannies))


async def _hasten(step: asyncio.Future, nanny: Nanny) -> None:
    """Signal the nanny's worker, whenever it has one, until `step` is over."""
    while not (await asyncio.wait([step], timeout=0.01))[0]:
        if nanny.pid:
            with suppress(ProcessLookupError):
                os.kill(nanny.pid, signal.SIGTERM)


@contextmanager
def _dask_set_up() -> Iterator[None]:
    """Dask's settings are those of the whole process, so they are put back afterwards."""
    settings = DASK_SETTINGS | {f"{_INHERITED}.MALLOC_TRIM_THRESHOLD_": None}
    with ExitStack() as undo:
        for name in {*dask.config.get(_INHERITED), "PYTHONHASHSEED"} - os.environ.keys():
            undo.callback(os.environ.pop, name, None)
        undo.enter_context(silenced_logs())  # `silence_logs` would miss the user's own handlers
        undo.enter_context(no_stop_lost())
        scratch = tempfile.TemporaryDirectory(prefix="gwtopo-", ignore_cleanup_errors=True)
        settings["temporary-directory"] = undo.enter_context(scratch)
        with dask.config.set(settings), main_module_hidden():  # also for workers that restart
            yield


def _cluster_options() -> dict[str, Any]:
    return _OPTIONS | {
        "security": True,  # TLS with a new key, for other users can reach loopback
        "dashboard_address": None,
        "scheduler_kwargs": dict(_NO_DASHBOARD),
    }


def _dask_cuda_cluster(gpus: Sequence[str], threads: int) -> LocalCluster | None:
    """With its workers, if dask-cuda can start them.

    It has only one for each GPU, and on a MIG slice it asks for the memory of the whole GPU, which
    NVML refuses to an ordinary user.
    """
    are_several_whole = len(set(gpus)) == len(gpus) > 1 and not any(map(is_mig_slice, gpus))
    if not (are_several_whole and find_spec("dask_cuda")):
        return None
    try:
        from dask_cuda import LocalCUDACluster

        cluster = LocalCUDACluster(
            with_whole_uuids(gpus),
            n_workers=len(gpus),
            threads_per_worker=threads,
            resources=GPU,
            preload=[gpu_worker.__name__],
            **_cluster_options(),
        )
        # Its workers open their GPUs as they start, and it may go on without one that dies there.
        if any(nanny.status != Status.running for nanny in cluster.workers.values()):
            cluster.close()
            raise RuntimeError("a worker died as it opened its GPU")
    except Exception as error:  # NVML's errors, among others, have no narrower base
        note(f"dask-cuda could not start ({error!r}), so plain Dask workers drive the GPUs")
        return None
    return cluster


class _SetUp(WorkerPlugin):
    """Runs in each worker before it joins, so that no task waits for a worker to warm up."""

    def __init__(self, warm_ups: Sequence[WarmUp]) -> None:
        self._warm_ups = pickle.dumps(warm_ups)  # so that `setup` is what imports their modules

    def setup(self, worker: Worker) -> None:
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        gc.set_threshold(100_000)  # the imports make a million objects that live to the end
        for warm_up in pickle.loads(self._warm_ups):
            with suppress(Exception):  # any fault will come again in a task, and be reported then
                warm_up()
        self._for_life = ExitStack()
        self._for_life.enter_context(on_sigterm(partial(_unwind_and_exit, worker)))


def _unwind_and_exit(worker: Worker) -> None:
    """Raise `SystemExit` in each task's thread, so that it removes its drafts."""
    for thread in list(worker.active_threads):
        ctypes.pythonapi.PyThreadState_SetAsyncExc(
            ctypes.c_ulong(thread), ctypes.py_object(SystemExit)
        )
    worker.executor.shutdown(timeout=_GRACE)
    os._exit(1)
