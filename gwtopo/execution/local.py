"""Dask workers on this machine. They listen on loopback only, and require a temporary key."""

import copy
import logging
import multiprocessing
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from typing import TYPE_CHECKING, Any

from gwtopo.common.gpu import granted_gpus, require_cupy
from gwtopo.errors import DeviceError
from gwtopo.execution.cores import granted_cores
from gwtopo.execution.dask import DaskExecutor
from gwtopo.execution.executors import GpuTerms, Item, Result
from gwtopo.execution.gpu_worker import thread_count
from gwtopo.execution.spawning import main_module_hidden

if TYPE_CHECKING:
    from distributed import Client

#: Tasks keep nothing, so there is no memory to manage; and nothing is served over HTTP.
CLUSTER_OPTIONS: dict[str, Any] = {
    "host": "127.0.0.1",
    "security": True,  # TLS with a new key for each cluster, for other users can reach loopback
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    "memory_limit": 0,
    "silence_logs": logging.CRITICAL,
}
#: Dask's own monitoring would take a tenth of a core from the workers. That of GPUs also fails to
#: start under the names that HTCondor gives them, even in a job that uses none.
DASK_SETTINGS = {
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


class LocalExecutor(DaskExecutor):
    """A process per core; or, once GPUs are asked for, a process per GPU with a thread per core."""

    def __init__(self, workers: int | None) -> None:
        super().__init__()
        self._requested = workers
        self._gpus: list[str] = []

    def _connect(self) -> "Client":
        import dask
        from distributed import Client, LocalCluster

        from gwtopo.execution.gpu_cluster import gpu_cluster

        self._resources.enter_context(dask.config.set(DASK_SETTINGS))
        self._resources.enter_context(main_module_hidden())  # also for workers that restart
        cores = self._requested or granted_cores()
        options = copy.deepcopy(CLUSTER_OPTIONS)
        if self._gpus:
            cluster = gpu_cluster(self._gpus, cores, options)
        else:
            cluster = LocalCluster(n_workers=cores, threads_per_worker=1, **options)
        self._resources.enter_context(cluster)
        return self._resources.enter_context(Client(cluster, set_as_default=False))

    def map_with_gpus(
        self, task: Callable[[Item, bool], Result], items: Sequence[Item], terms: GpuTerms
    ) -> Iterator[Result]:
        """Unless every task needs a GPU, the cores that its threads cannot fill get processes."""
        from gwtopo.execution.spare_cores import add_cpu_workers

        if not terms.required:
            wanted = min(self._requested or granted_cores(), len(items))
            spare = wanted - len(self._gpus) * terms.cores_per_process
            add_cpu_workers(self.client.cluster, spare, CLUSTER_OPTIONS)
        return super().map_with_gpus(task, items, terms)

    def _threads(self, address: str, terms: GpuTerms) -> int:
        threads = super()._threads(address, terms)
        return threads if terms.required else min(threads, thread_count(terms.cores_per_process, 1))

    def on_each_gpu(self, task: Callable[[], Result]) -> list[Result]:
        require_cupy()
        # In a child, so that this process holds no CUDA state and a crashing driver spares it.
        try:
            spawning = multiprocessing.get_context("spawn")
            with main_module_hidden(), ProcessPoolExecutor(1, spawning) as child:
                gpus = child.submit(granted_gpus).result()
        except BrokenExecutor as error:
            raise DeviceError("starting CUDA crashed a process") from error
        self.close()
        self._gpus = gpus
        try:
            return super().on_each_gpu(task)
        except BaseException:
            self.close()
            self._gpus = []
            raise
