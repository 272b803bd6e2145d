"""The text of the job scripts, for each batch system.

Users' paths appear only in shell commands, quoted, and never in directives. Jobs are submitted from
the folder that holds their scripts, and their logs land beside them.
"""

import re
import shlex
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import filterfalse
from pathlib import Path
from typing import Literal

from gwtopo.common.gpu import cuda_release
from gwtopo.common.messages import warn
from gwtopo.errors import DeviceError, InputError
from gwtopo.execution.jobs.config import Cluster, sets_memory

_SERVICE_MEMORY_GB = 4
_CONDOR_MACRO = re.compile(r"\$\w*\(")
_REQUIREMENTS = re.compile(r"requirements\s*=\s*(.*)", re.IGNORECASE)


@dataclass(frozen=True)
class Work:
    """The command and the arguments that every job shares. Paths are absolute."""

    folder: Path
    arguments: tuple[str, ...]
    cluster_file: Path
    evaluate: bool = True
    cache: Path | None = None  #: ``GWTOPO_CACHE``, which HTCondor would not pass on
    command: Literal["run", "sweep", "search"] = "run"
    marks_shared_nodes: bool = False  #: whether an HTCondor pool sets ``EPNFS``

    @property
    def refusal_marker(self) -> Path:
        """Left by a job whose input was refused. The folder may yet be finished, by other work."""
        return self.folder / "jobs" / "refused"


def _gwtopo(*arguments: object) -> str:
    return shlex.join([sys.executable, "-m", "gwtopo", *map(str, arguments)])


def setup_lines(cluster: Cluster) -> list[str]:
    """The user's `setup`, such that a command which fails ends the job.

    ``set -e`` would miss the first half of ``a && b``, and would also act within what is sourced.
    """
    guarded = []
    command: list[str] = []  # it may take several lines, as an `if` does
    for line in "\n".join(cluster.setup).splitlines():
        command.append(line)
        group = "\n".join(["{", *command, "}"])
        if subprocess.run(["bash", "-n"], input=group, text=True, capture_output=True).returncode:
            continue
        complaint = shlex.quote(f"error: this line of the cluster file's setup failed: {line}")
        guarded += [*command, f"[ $? -eq 0 ] || {{ echo {complaint} >&2; exit 1; }}"]
        command = []
    if any(line.strip() and not line.lstrip().startswith("#") for line in command):
        raise InputError(
            f"the cluster file's setup is no complete shell command from {command[0]!r} on"
        )
    return guarded


def _shell(header: list[str], work: Work, cluster: Cluster, *commands: str) -> str:
    cache = [f"export GWTOPO_CACHE={shlex.quote(str(work.cache))}"] if work.cache else []
    return "\n".join(["#!/bin/bash", *header, "", *cache, *setup_lines(cluster), *commands, ""])


def _run(work: Work, cluster: Cluster, *options: object, suffix: str = "") -> list[str]:
    device = "cuda" if cluster.gpus else "cpu"
    command = _gwtopo(work.command, *work.arguments, "--device", device, *options)
    return [
        f"{command}{suffix} &",
        "trap 'kill $!; wait $!; exit 1' TERM",
        "wait $!",
        "status=$?",
        f'[ "$status" -ne 2 ] || touch {shlex.quote(str(work.refusal_marker))}',
        "# Status 3 means done, but some events were unreadable.",
        '[ "$status" -eq 0 ] || [ "$status" -eq 3 ] || exit "$status"',
    ]


def _report(work: Work) -> list[str]:
    """The last job fails if the run is unfinished, and a DAG's outcome is that of its last."""
    complaint = "echo 'error: a job was refused; see its log' >&2"
    checks = [
        f"[ ! -e {shlex.quote(str(work.refusal_marker))} ] || {{ {complaint}; exit 2; }}",
        f"{_gwtopo('status', work.folder, '--check')} || exit",
    ]
    has_evaluation = work.command != "search" and work.evaluate
    return [*checks, _gwtopo("evaluate", work.folder)] if has_evaluation else checks


def _header(cluster: Cluster, name: str, directives: Sequence[str], **options: object) -> list[str]:
    if sets_memory(directives):
        options["mem"] = None
    common = {"job_name": f"gwtopo-{name}", "time": cluster.walltime, "account": cluster.account}
    pairs = (common | {"nodes": 1, "ntasks": 1} | options).items()
    ours = [f"--{key.replace('_', '-')}={value}" for key, value in pairs if value]
    return [f"#SBATCH {directive}" for directive in (*ours, *directives)]


def _service(cluster: Cluster, name: str) -> list[str]:
    partition = cluster.service_partition or (None if cluster.gpus else cluster.partition)
    memory = f"{min(_SERVICE_MEMORY_GB, max(2, cluster.memory_gb))}G"
    options = {"output": f"{name}-%j.log", "partition": partition, "mem": memory}
    return _header(cluster, name, cluster.service_directives, **options)


def slurm_array(work: Work, cluster: Cluster) -> dict[str, str]:
    header = _header(
        cluster,
        "run",
        cluster.directives,
        output="run-%A_%a.log",
        array=f"0-{cluster.jobs - 1}",
        partition=cluster.partition,
        cpus_per_task=cluster.cores,
        mem=f"{cluster.memory_gb}G",
        gres=cluster.gpus and f"gpu:{cluster.gpus}",
    )
    shard = f' --shard "$SLURM_ARRAY_TASK_ID/{cluster.jobs}"'
    return {
        "run.sh": _shell(header, work, cluster, *_run(work, cluster, suffix=shard)),
        "evaluate.sh": _shell(_service(cluster, "evaluate"), work, cluster, *_report(work)),
    }


def slurm_driver(work: Work, cluster: Cluster) -> dict[str, str]:
    """One small job, which holds the Dask scheduler and submits the workers' jobs."""
    commands = _run(work, cluster, "--cluster", work.cluster_file) + _report(work)
    return {"driver.sh": _shell(_service(cluster, "driver"), work, cluster, *commands)}


def _condor(cluster: Cluster, name: str, *lines: str) -> str:
    group = [f"accounting_group = {cluster.accounting_group}"] if cluster.accounting_group else []
    common = [
        "universe = vanilla",
        f"executable = {name}.sh",
        "should_transfer_files = NO",
        "request_disk = 1GB",
        f"allowed_execute_duration = {cluster.seconds}",
        # HTCondor 23.9 does not apply that limit to a job that starts at once, but applies this.
        f"allowed_job_duration = {cluster.seconds}",
        # A limit only holds a job, and the DAG would wait for ever. Code 1 is a user's hold.
        "periodic_remove = JobStatus == 5 && HoldReasonCode =!= 1",
        f"log = {name}.events",
        f"output = {name}-$(Cluster).out",
        f"error = {name}-$(Cluster).log",
    ]
    return "\n".join([*common, *group, *lines, ""])


def _on_shared_nodes(work: Work, directives: Sequence[str]) -> list[str]:
    """The `directives`, with any requirements of theirs joined to that of the shared folders.

    Without file transfer, HTCondor keeps to the nodes of the submitter's ``FileSystemDomain``.
    LIGO's pools mount ``/home`` only on some of those, which they mark as ``EPNFS``.
    """
    required = "TARGET.EPNFS =?= True" if work.marks_shared_nodes else "TARGET.EPNFS =!= False"
    theirs = [found[1] for line in directives if (found := _REQUIREMENTS.fullmatch(line))]
    if theirs:
        required = (
            theirs[-1] if "EPNFS" in theirs[-1].upper() else f"({theirs[-1]}) && ({required})"
        )
    return [f"requirements = {required}", *filterfalse(_REQUIREMENTS.fullmatch, directives)]


def _condor_gpus(work: Work, cluster: Cluster) -> list[str]:
    """Ask for GPUs on which this installation's CuPy can run, since the jobs will use it too."""
    request = f"request_gpus = {cluster.gpus}"
    try:
        release = cuda_release()
    except DeviceError as error:
        warn(f"{work.cluster_file}: the jobs ask for any kind of GPU, because {error}")
        return [request]
    # Kernels are compiled to machine code, which any driver of the same release can load.
    return [
        request,
        f"gpus_minimum_capability = {7.5 if release >= 13 else 5.0}",
        f"gpus_minimum_runtime = {release}.0",
    ]


def htcondor(work: Work, cluster: Cluster) -> dict[str, str]:
    if macro := _CONDOR_MACRO.search(str(work.folder)):
        raise InputError(
            f"{work.folder}: HTCondor would read {macro[0]!r} as the start of a macro, and lose "
            "the jobs' log; choose another folder"
        )
    requests = [
        "arguments = $(shard)",
        f"request_cpus = {cluster.cores}",
        f"request_memory = {cluster.memory_gb}GB",
        *(_condor_gpus(work, cluster) if cluster.gpus else []),
        *_on_shared_nodes(work, cluster.directives),
        "queue 1",
    ]
    run = _run(work, cluster, "--workers", cluster.cores, suffix=f' --shard "$1/{cluster.jobs}"')
    service = [
        f"request_memory = {_SERVICE_MEMORY_GB}GB",
        *_on_shared_nodes(work, cluster.service_directives),
        "queue 1",
    ]
    # A node for each shard: DAGMan removes all the jobs of a node when one of them fails.
    node = 'JOB shard{0} run.sub\nVARS shard{0} shard="{0}"\nRETRY shard{0} 2\n'
    nodes = "".join(map(node.format, range(cluster.jobs)))
    return {
        "run.sh": _shell([], work, cluster, *run),
        "run.sub": _condor(cluster, "run", *requests),
        "evaluate.sh": _shell([], work, cluster, *_report(work)),
        "evaluate.sub": _condor(cluster, "evaluate", *service),
        "gwtopo.dag": f"{nodes}FINAL evaluate evaluate.sub\n",
    }


def job_files(work: Work, cluster: Cluster) -> dict[str, str]:
    writers = {"slurm": slurm_array, "slurm-dask": slurm_driver, "htcondor": htcondor}
    return writers[cluster.system](work, cluster)
