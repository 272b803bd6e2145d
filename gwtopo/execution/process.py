"""This process: the cores and memory that it may use, its settings, and starting others."""

import ctypes
import math
import os
import platform
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from threadpoolctl import threadpool_limits

#: The variables by which batch systems grant fewer cores than the node has.
_GRANTS = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NSLOTS", "PBS_NUM_PPN")

#: Bytes: for less, it is not worth importing Dask to ask for the limit.
_LITTLE_MEMORY = 2**29

# Options of glibc's allocator.
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3

# The state of `main_module_hidden`.
_LOCK = threading.Lock()
_INSIDE: set[object] = set()
_HIDDEN: dict[str, object] = {}


def granted_cores(cgroups: Path = Path("/sys/fs/cgroup")) -> int:
    """The least of the affinity mask, the batch system's grant and any cgroup's quota."""
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    names = [*_GRANTS]
    if "_CONDOR_SCRATCH_DIR" in os.environ:  # HTCondor states its grant as a thread limit
        names.append("OMP_NUM_THREADS")
    grants = [int(value) for name in names if (value := os.environ.get(name, "")).isdecimal()]
    return max(1, min([visible or 1, *grants, *_quotas(cgroups)]))


def _quotas(root: Path) -> Iterator[int]:
    folders = [root, root / "cpu"]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                group = Path(name.lstrip("/"))
                folders += [root / controllers / level for level in (group, *group.parents)]
    for folder in folders:
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # v2, then v1
            with suppress(OSError, ValueError):
                quota, period = map(int, " ".join((folder / n).read_text() for n in names).split())
                if quota > 0:
                    yield math.ceil(quota / period)


def has_memory_for(size: int) -> bool:
    """Whether so many bytes are free, and within any limit of this job's cgroup."""
    if size < _LITTLE_MEMORY:
        return True
    import psutil
    from distributed.system import memory_limit

    return size < min(psutil.virtual_memory().available, memory_limit())


@cache
def tune_process() -> None:
    """Use one BLAS thread, since the workers fill the cores, and keep freed memory for reuse.

    Each batch frees a few megabytes that the next one needs again. glibc would hand them back to
    the kernel, above all under Dask's settings, and faulting them in costs as much as the work.
    """
    threadpool_limits(limits=1, user_api="blas")
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        libc.mallopt(_M_TRIM_THRESHOLD, 128 * 2**20)


@contextmanager
def main_module_hidden() -> Iterator[None]:
    """Within this, a new process does not run the user's script again as it starts.

    Python would import the main module there, in case a task is defined in it. Ours never are. It
    finds that module by two attributes, which a notebook lacks as well.
    """
    names = vars(sys.modules["__main__"])
    token = object()
    with _LOCK:  # several threads may start processes, and only the last to leave may undo this
        if not _INSIDE:
            _HIDDEN.update(
                {name: names[name] for name in ("__file__", "__spec__") if name in names}
            )
            names.update(dict.fromkeys(_HIDDEN))
        _INSIDE.add(token)
    try:
        yield
    finally:
        with _LOCK:
            _INSIDE.remove(token)
            if not _INSIDE:
                names.update(_HIDDEN)
                _HIDDEN.clear()
