"""Dask workers on this machine. They listen on loopback only."""

import logging
import math
import multiprocessing
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from gwtopo.execution.cores import granted_cores
from gwtopo.execution.dask import GPU, DaskExecutor
from gwtopo.execution.executors import Item, Result
from gwtopo.gpu import count_gpus, require_cupy

if TYPE_CHECKING:
    from distributed import Client

#: Starting workers takes as long as this many tasks, so fewer run inline unless workers are named.
_WORTH_A_CLUSTER = 8

#: Tasks keep nothing, so there is no memory to manage; and nothing is served over HTTP.
CLUSTER_OPTIONS: dict[str, Any] = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    "memory_limit": 0,
    "silence_logs": logging.CRITICAL,
}
#: Dask's own monitoring would take a tenth of a core from the workers.
DASK_SETTINGS = {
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


class LocalExecutor(DaskExecutor):
    """A process per core; or, once GPUs are asked for, a process per GPU with a thread per core."""

    def __init__(self, workers: int | None) -> None:
        super().__init__()
        self._requested, self._gpus = workers, 0

    def _connect(self) -> "Client":
        import dask
        from distributed import Client, LocalCluster

        self._resources.enter_context(dask.config.set(DASK_SETTINGS))
        cores, options = self._requested or granted_cores(), CLUSTER_OPTIONS.copy()
        options["scheduler_kwargs"] = options["scheduler_kwargs"].copy()  # Dask writes to it
        if not self._gpus:
            cluster = LocalCluster(n_workers=cores, threads_per_worker=1, **options)
        elif find_spec("dask_cuda"):
            from dask_cuda import LocalCUDACluster

            # The topology stage releases the GIL. One more thread keeps the GPU fed.
            threads = 1 + math.ceil(cores / self._gpus)
            cluster = LocalCUDACluster(
                n_workers=self._gpus, threads_per_worker=threads, resources=GPU, **options
            )
        else:  # only dask-cuda can give each worker a GPU of its own
            cluster = LocalCluster(
                n_workers=1, threads_per_worker=1 + cores, resources=GPU, **options
            )
        self._resources.enter_context(cluster)
        return self._resources.enter_context(Client(cluster, set_as_default=False))

    def map(
        self, task: Callable[[Item], Result], items: Sequence[Item], ordered: bool = False
    ) -> Iterator[Result]:
        if not (self._client or self._requested) and len(items) < _WORTH_A_CLUSTER:
            return map(task, items)
        return super().map(task, items, ordered)

    def on_each_gpu(self, task: Callable[[], Result]) -> list[Result]:
        require_cupy()
        # In a child, because a CUDA call here would put every worker on the first GPU.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as child:
            gpus = child.submit(count_gpus).result()
        self.close()
        self._gpus = gpus
        try:
            return super().on_each_gpu(task)
        except BaseException:
            self.close()
            self._gpus = 0
            raise
