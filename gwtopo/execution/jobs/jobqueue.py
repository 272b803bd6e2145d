"""Dask workers as SLURM jobs, through dask-jobqueue."""

import logging
import math
import os
import shlex
import subprocess
import sys
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gwtopo.common.messages import note
from gwtopo.errors import InputError, RunError
from gwtopo.execution import gpu_worker
from gwtopo.execution.dask import DASK_SETTINGS, DaskExecutor
from gwtopo.execution.executors import Result
from gwtopo.execution.jobs.config import Cluster, sets_memory
from gwtopo.execution.jobs.scripts import setup_lines
from gwtopo.execution.jobs.submit import queued_job

if TYPE_CHECKING:
    from distributed import Client

#: dask-cuda asks for the memory of a slice's whole GPU, which NVML refuses to an ordinary user.
#: This is its only switch that skips the question. Nothing else that it turns off is used here.
_ALLOW_MIG_SLICES = (
    "[[ ${CUDA_VISIBLE_DEVICES:-} != *MIG-* ]] || export DASK_CUDA_TEST_DISABLE_DEVICE_SPECIFIC=1"
)

#: Seconds between two questions to SLURM, which are only asked while a job has no workers.
_QUEUE_INTERVAL = 30.0

_WORKER_SETTINGS = (
    "export DASK_DISTRIBUTED__DIAGNOSTICS__NVML=False",
    "export DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=True",
    "export DASK_DISTRIBUTED__WORKER__HTTP__ROUTES='[]'",  # HTTP would ask for no key
)


def _jobqueue() -> Any:
    try:
        import dask_jobqueue.slurm
    except ImportError:
        raise InputError("Dask on SLURM needs dask-jobqueue: install the extra 'cluster'") from None
    return dask_jobqueue.slurm


def worker_options(cluster: Cluster) -> dict[str, Any]:
    """Arguments of dask-jobqueue for the workers' jobs."""
    gres = [f"--gres=gpu:{cluster.gpus}"] if cluster.gpus else []
    prologue = [*_WORKER_SETTINGS, *setup_lines(cluster)]
    # Even with no dashboard, a worker opens an HTTP port, by default to everyone.
    arguments = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    options = {
        "job_name": "gwtopo-worker",
        "queue": cluster.partition,
        "account": cluster.account,
        "walltime": cluster.walltime,
        "cores": cluster.cores,
        "processes": cluster.cores,
        "memory": f"{cluster.memory_gb}GiB",
        "python": shlex.quote(sys.executable),
        "interface": cluster.interface,
        "job_script_prologue": prologue,
        "job_extra_directives": [*gres, "--output=worker-%j.log", *cluster.directives],
        "job_directives_skip": ["--mem="] if sets_memory(cluster.directives) else [],
        "worker_extra_args": arguments,
    }
    if not cluster.gpus:
        return options
    # dask-cuda starts a process per GPU itself, each with the threads and memory of one here.
    return options | {
        "worker_command": "dask_cuda.cli",
        "processes": 1,
        "cores": gpu_worker.thread_count(cluster.cores, cluster.gpus),
        "memory": f"{cluster.memory_gb / cluster.gpus}GiB",
        "job_cpu": cluster.cores,
        "job_mem": f"{cluster.memory_gb}G",
        "job_script_prologue": [*prologue, _ALLOW_MIG_SLICES],
        "worker_extra_args": [*arguments, "--resources", "GPU=1", "--preload", gpu_worker.__name__],
    }


def worker_script(cluster: Cluster) -> str:
    """What each worker's job will run, but for the scheduler's address and the TLS files."""
    options = worker_options(cluster)
    return _jobqueue().SLURMJob("SCHEDULER", name="worker", **options).job_script()


def _job_class(folder: Path) -> type:
    class Job(_jobqueue().SLURMJob):  # type: ignore[misc]
        site = ""  #: the job's cluster, where there are several

        def job_script(self) -> str:
            """dask-jobqueue pastes the paths of the TLS files, in `folder`, without quotes."""
            return super().job_script().replace(f" {folder}/.", f" {shlex.quote(str(folder))}/.")

        def _job_id_from_submit_output(self, printed: str) -> str:
            """dask-jobqueue would take the first number, even from a banner."""
            job, self.site = queued_job(printed)
            if self.site:
                self.cancel_command = f"scancel --clusters={self.site}"
            return job

    return Job


def _queue_of(site: str) -> set[str] | None:
    """The ids of the user's jobs that are waiting or running. None if SLURM does not answer."""
    # Hidden partitions, and the filters in a user's environment, would hide live jobs.
    unfiltered = {k: v for k, v in os.environ.items() if not k.startswith("SQUEUE_")}
    command = ["squeue", "--me", "--all", "--noheader", "--format=%A"]
    command += [f"--clusters={site}"] if site else []
    queue = subprocess.run(command, capture_output=True, text=True, env=unfiltered)
    return None if queue.returncode else set(queue.stdout.split())


class JobqueueExecutor(DaskExecutor):
    """Waits as long as a worker's job is queued or running, and no longer."""

    patience = math.inf

    def __init__(self, cluster: Cluster, folder: Path) -> None:
        super().__init__()
        self._cluster = cluster
        self._folder = folder
        self._jobs: Any = None
        self._joined: set[str] = set()  # the names of the jobs that have brought workers
        self._asked = time.monotonic()

    def _connect(self) -> "Client":
        import dask
        from distributed import Client

        self._resources.enter_context(dask.config.set(DASK_SETTINGS))
        # Temporary certificates: only the holder of the run folder's key files can connect.
        tls = {"security": True, "protocol": "tls://", "shared_temp_directory": str(self._folder)}
        self._jobs = _jobqueue().SLURMCluster(
            **worker_options(self._cluster),
            job_cls=_job_class(self._folder),
            **tls,
            scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.ERROR,
        )
        self._resources.enter_context(self._jobs)
        self._jobs.scale(jobs=self._cluster.jobs)
        self._asked = time.monotonic()
        return self._resources.enter_context(Client(self._jobs, set_as_default=False))

    def on_each_gpu(
        self, task: Callable[[], Result], cores_per_process: int | None = None
    ) -> list[Result]:
        if self._cluster.gpus:
            self._await_workers(gpu=True)
        return super().on_each_gpu(task)

    def _check_cluster(self) -> None:
        """Submit a job again if it has ended after its workers joined, as when its time ran out."""
        # A worker has its job's name, and a suffix if the job has several.
        names = {str(worker["name"]) for worker in self._workers.values()}
        names |= {name.rpartition("-")[0] for name in names}
        present = names & self._jobs.worker_spec.keys()
        self._joined |= present
        if time.monotonic() - self._asked < _QUEUE_INTERVAL:
            return
        self._asked = time.monotonic()
        ended = self._ended(self._jobs.worker_spec.keys() - present)
        if again := ended & self._joined:
            note(f"submitting new jobs for workers whose job has ended: {len(again):,}")
            self._joined -= again
            self._jobs.sync(self._submit_again, again)
        elif ended == self._jobs.worker_spec.keys():
            raise RunError("the workers' jobs have all ended or were rejected; see worker-*.log")

    def _ended(self, names: set[str]) -> set[str]:
        """Those of these jobs that have left the queue, or that dask-jobqueue has given up."""
        queue_of = cache(_queue_of)
        ended = set()
        for name in names:
            job = self._jobs.workers.get(name)
            queue = queue_of(job.site) if job else set()
            if queue is not None and not (job and job.job_id in queue):
                ended.add(name)
        return ended

    async def _submit_again(self, names: set[str]) -> None:
        """The cluster starts whatever is in its specification, and is not among its jobs."""
        for name in names:
            self._jobs.workers.pop(name, None)
        await self._jobs
