"""The set-up of a worker that drives a GPU.

This module is also a preload for dask-cuda's workers. Dask runs its `dask_setup` each time that a
worker's process starts, so a restarted worker gets it too:

    dask cuda worker --resources GPU=1 --preload gwtopo.execution.gpu_worker ...
"""

import math
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from distributed import Worker


def thread_count(cores: int, workers: int) -> int:
    """A thread for each of the worker's share of the `cores`, and one more to keep its GPU fed.

    Reading, writing and the topology release the GIL, so they can run in threads.
    """
    return 1 + math.ceil(cores / workers)


def dask_setup(worker: "Worker") -> None:
    """Runs before dask-cuda's own preload, and before its plugins."""
    import pynvml
    from dask_cuda.plugins import CPUAffinity

    # dask-cuda would move the worker to the cores next to its GPU, whether or not they were
    # granted. It has no option against that, so the plugin is taken away before it runs.
    worker._pending_plugins = tuple(
        plugin for plugin in worker._pending_plugins if not isinstance(plugin, CPUAffinity)
    )
    # dask-cuda leaves this call to Dask's monitoring of GPUs, which is turned off.
    pynvml.nvmlInit()
