"""Dask workers on this machine. They listen on loopback only, and require a temporary key."""

import copy
import logging
import math
import multiprocessing
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from typing import TYPE_CHECKING, Any

from gwtopo.common.gpu import granted_gpus, most_processes, require_cupy
from gwtopo.errors import DeviceError
from gwtopo.execution.cores import granted_cores
from gwtopo.execution.dask import DaskExecutor
from gwtopo.execution.executors import Result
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
    """A process per core; or, once GPUs are asked for, a few for each GPU, a thread a core."""

    def __init__(self, workers: int | None) -> None:
        super().__init__()
        self._cores = workers or granted_cores()
        self._gpus: list[str] = []  # that of each process
        self._cores_per_process = 1

    def _connect(self) -> "Client":
        import dask
        from distributed import Client, LocalCluster

        from gwtopo.execution.gpu_cluster import gpu_cluster

        self._resources.enter_context(dask.config.set(DASK_SETTINGS))
        self._resources.enter_context(main_module_hidden())  # also for workers that restart
        options = copy.deepcopy(CLUSTER_OPTIONS)
        if self._gpus:
            cluster = gpu_cluster(self._gpus, self._cores, options)
        else:
            cluster = LocalCluster(n_workers=self._cores, threads_per_worker=1, **options)
        self._resources.enter_context(cluster)
        return self._resources.enter_context(Client(cluster, set_as_default=False))

    def on_each_gpu(
        self, task: Callable[[], Result], cores_per_process: int | None = None
    ) -> list[Result]:
        gpus, room = _find_gpus()
        self.close()
        self._cores_per_process = cores_per_process or self._cores
        wanted = math.ceil(self._cores / len(gpus) / self._cores_per_process)
        self._gpus = gpus * min(wanted, room)
        try:
            return super().on_each_gpu(task)
        except BaseException:
            self.close()
            self._gpus = []
            raise

    def idle_cores(self) -> int:
        return max(self._cores - len(self._gpus) * self._cores_per_process, 0)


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
