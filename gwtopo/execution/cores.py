"""How many cores this process may use, which on a cluster is fewer than the node has."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_GRANTS = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NSLOTS", "PBS_NUM_PPN")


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
