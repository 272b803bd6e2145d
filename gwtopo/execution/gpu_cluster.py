"""A Dask cluster on this machine, with one or more worker processes for each GPU or MIG slice."""

from collections.abc import Sequence
from importlib.util import find_spec
from typing import Any

from distributed import LocalCluster, Nanny, Status

from gwtopo.common.gpu import is_mig_slice, with_whole_uuids
from gwtopo.common.messages import note
from gwtopo.execution import gpu_worker
from gwtopo.execution.dask import GPU


def gpu_cluster(gpus: Sequence[str], cores: int, options: dict[str, Any]) -> LocalCluster:
    """A worker for each of `gpus`, which may repeat. `options` are those of `LocalCluster`.

    They share the `cores`. dask-cuda starts them where it can. It has only one for each GPU, and on
    a MIG slice it asks for the memory of the whole GPU, which NVML refuses to an ordinary user.
    """
    options = options | {
        "n_workers": len(gpus),
        "threads_per_worker": gpu_worker.thread_count(cores, len(gpus)),
        "resources": GPU,
    }
    if (
        len(set(gpus)) == len(gpus) > 1
        and not any(map(is_mig_slice, gpus))
        and find_spec("dask_cuda")
    ):
        try:
            return _dask_cuda_cluster(gpus, options)
        except Exception as error:  # NVML's errors, among others, have no narrower base
            note(f"dask-cuda could not start ({error!r}), so plain Dask workers drive the GPUs")
    return LocalCluster(worker_class=_OneGpuNanny, gpus=gpus, **options)


def _dask_cuda_cluster(gpus: Sequence[str], options: dict[str, Any]) -> LocalCluster:
    from dask_cuda import LocalCUDACluster

    cluster = LocalCUDACluster(with_whole_uuids(gpus), preload=[gpu_worker.__name__], **options)
    # Its workers open their GPUs as they start, and it may go on without one that dies there.
    if any(nanny.status != Status.running for nanny in cluster.workers.values()):
        cluster.close()
        raise RuntimeError("a worker died as it opened its GPU")
    return cluster


class _OneGpuNanny(Nanny):
    """Starts and restarts a worker that sees one of `gpus`. `LocalCluster` names them 0, 1, ..."""

    def __init__(self, scheduler: str, *, name: int, gpus: Sequence[str], **options: Any) -> None:
        super().__init__(scheduler, name=name, env={"CUDA_VISIBLE_DEVICES": gpus[name]}, **options)
