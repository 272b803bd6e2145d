"""Job scripts. Users' paths appear only in shell commands, quoted, and never in directives.

Jobs are submitted from the folder that holds their scripts, and their logs land beside them.
"""

import shlex
import sys
from dataclasses import dataclass
from pathlib import Path

from gwtopo.cluster.config import Cluster

_SERVICE_MEMORY_GB = 4


@dataclass(frozen=True)
class Work:
    """The arguments of ``gwtopo run`` that every job shares. Paths are absolute."""

    folder: Path
    arguments: tuple[str, ...]
    cluster_file: Path
    evaluate: bool = True


def _gwtopo(*arguments: object) -> str:
    return shlex.join([sys.executable, "-m", "gwtopo", *map(str, arguments)])


def _shell(header: list[str], cluster: Cluster, *commands: str) -> str:
    return "\n".join(["#!/bin/bash", *header, "", *cluster.setup, *commands, ""])


def _run(work: Work, cluster: Cluster, *options: object, suffix: str = "") -> list[str]:
    device = "cuda" if cluster.gpus else "cpu"
    command = _gwtopo("run", *work.arguments, "--device", device, *options)
    return [
        f"{command}{suffix} &",
        "trap 'kill $!; wait $!; exit 1' TERM",
        "wait $!",
        "status=$?",
        "# Status 3 means done, but some events were unreadable.",
        '[ "$status" -eq 0 ] || [ "$status" -eq 3 ] || exit "$status"',
    ]


def _report(work: Work) -> list[str]:
    return [
        _gwtopo(command, work.folder) for command in ("status", "evaluate")[: 1 + work.evaluate]
    ]


def _sbatch(cluster: Cluster, name: str, **options: object) -> list[str]:
    common = {"job_name": f"gwtopo-{name}", "time": cluster.walltime, "account": cluster.account}
    pairs = (common | {"nodes": 1, "ntasks": 1} | options).items()
    return [f"#SBATCH --{key.replace('_', '-')}={value}" for key, value in pairs if value]


def _service(cluster: Cluster, name: str) -> list[str]:
    partition = cluster.service_partition or (None if cluster.gpus else cluster.partition)
    memory = f"{min(_SERVICE_MEMORY_GB, max(2, cluster.memory_gb))}G"
    return _sbatch(cluster, name, output=f"{name}-%j.log", partition=partition, mem=memory)


def slurm_array(work: Work, cluster: Cluster) -> dict[str, str]:
    header = _sbatch(
        cluster,
        "run",
        output="run-%A_%a.log",
        array=f"0-{cluster.jobs - 1}",
        partition=cluster.partition,
        cpus_per_task=cluster.cores,
        mem=f"{cluster.memory_gb}G",
        gres=cluster.gpus and f"gpu:{cluster.gpus}",
    )
    header += [f"#SBATCH {directive}" for directive in cluster.directives]
    shard = f' --shard "$SLURM_ARRAY_TASK_ID/{cluster.jobs}"'
    return {
        "run.sh": _shell(header, cluster, *_run(work, cluster, suffix=shard)),
        "evaluate.sh": _shell(_service(cluster, "evaluate"), cluster, *_report(work)),
    }


def slurm_driver(work: Work, cluster: Cluster) -> dict[str, str]:
    """One small job, which holds the Dask scheduler and submits the workers' jobs."""
    commands = _run(work, cluster, "--cluster", work.cluster_file) + _report(work)
    return {"driver.sh": _shell(_service(cluster, "driver"), cluster, *commands)}


def _condor(cluster: Cluster, name: str, *lines: str) -> str:
    group = [f"accounting_group = {cluster.accounting_group}"] if cluster.accounting_group else []
    common = [
        "universe = vanilla",
        f"executable = {name}.sh",
        "should_transfer_files = NO",
        "request_disk = 1GB",
        f"allowed_execute_duration = {cluster.seconds}",
        f"log = {name}.events",
        f"output = {name}-$(Cluster).out",
        f"error = {name}-$(Cluster).log",
    ]
    return "\n".join([*common, *group, *lines, ""])


def htcondor(work: Work, cluster: Cluster) -> dict[str, str]:
    requests = [
        "arguments = $(shard)",
        f"request_cpus = {cluster.cores}",
        f"request_memory = {cluster.memory_gb}GB",
        *([f"request_gpus = {cluster.gpus}"] if cluster.gpus else []),
        *cluster.directives,
        "queue 1",
    ]
    run = _run(work, cluster, "--workers", cluster.cores, suffix=f' --shard "$1/{cluster.jobs}"')
    service = [f"request_memory = {_SERVICE_MEMORY_GB}GB", "queue 1"]
    # A node for each shard: DAGMan removes all the jobs of a node when one of them fails.
    node = 'JOB shard{0} run.sub\nVARS shard{0} shard="{0}"\nRETRY shard{0} 2 UNLESS-EXIT 2\n'
    nodes = "".join(map(node.format, range(cluster.jobs)))
    return {
        "run.sh": _shell([], cluster, *run),
        "run.sub": _condor(cluster, "run", *requests),
        "evaluate.sh": _shell([], cluster, *_report(work)),
        "evaluate.sub": _condor(cluster, "evaluate", *service),
        "gwtopo.dag": f"{nodes}FINAL evaluate evaluate.sub\n",
    }
