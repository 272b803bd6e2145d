"""Hand the job scripts to the batch system."""

import os
import re
import subprocess
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from gwtopo.common.files import write_text
from gwtopo.common.messages import note
from gwtopo.errors import InputError, RunError
from gwtopo.execution.jobs.config import Cluster
from gwtopo.execution.jobs.scripts import Work, job_files

_IS_DAGMAN = "JobUniverse == 7"  # the scheduler universe


def submit_jobs(work: Work, cluster: Cluster) -> list[str]:
    """Returns a line for the user about each job."""
    folder = work.folder / "jobs"
    folder.mkdir(parents=True, exist_ok=True)
    if cluster.system == "htcondor":
        _require_no_live_dag(folder)
        work = replace(work, marks_shared_nodes=_marks_shared_nodes(folder))
    work.refusal_marker.unlink(missing_ok=True)
    for name, text in job_files(work, cluster).items():
        write_text(folder / name, text)
        if name.endswith(".sh"):
            (folder / name).chmod(0o755)
    ending = "the evaluation" if work.command != "search" else "a check that they finished"
    if cluster.system == "htcondor":
        return [f"job {_submit_dag(folder)}: a DAG of {cluster.jobs} shards, and then {ending}"]
    if cluster.system == "slurm-dask":
        return [f"job {_sbatch(folder, 'driver.sh')[0]}: the driver, which submits the workers"]
    array, site = _sbatch(folder, "run.sh")
    # After any outcome, so that its log says what is missing. It never passes off a partial run.
    after = [f"--dependency=afterany:{array}", *([f"--clusters={site}"] if site else [])]
    try:
        last, _ = _sbatch(folder, *after, "evaluate.sh")
    except RunError as error:
        raise RunError(f"the shards are queued as job {array}, but {error}") from error
    return [f"job {array}: {cluster.jobs} shards", f"job {last}: {ending}, after them"]


def _sbatch(folder: Path, *arguments: str) -> tuple[str, str]:
    return queued_job(_call(folder, "sbatch", "--parsable", *arguments))


def queued_job(printed: str) -> tuple[str, str]:
    """The id that ``sbatch`` has printed, and the job's cluster if the site has several.

    A site may print a banner around it, or wrap ``sbatch`` so that ``--parsable`` is lost.
    """
    for pattern in (r"Submitted batch job (\d+)(?: on cluster (\S+))?", r"^(\d+)(?:;(\S+))?\s*$"):
        if found := re.findall(pattern, printed, re.MULTILINE):
            return found[-1]
    raise RunError(f"sbatch printed no job's id, so see 'squeue --me'. It printed {printed!r}")


def _marks_shared_nodes(folder: Path) -> bool:
    with suppress(InputError, RunError):
        marked = _call(folder, "condor_status", "-constraint", "EPNFS =?= True", "-af", "EPNFS")
        return "true" in marked.split()
    return False


def _require_no_live_dag(folder: Path) -> None:
    """Two DAGs in one folder would share a log, mistake each other's jobs, and both abort."""
    if not (folder / "gwtopo.dag").exists():
        return
    try:
        queue = _call(folder, "condor_q", "-constraint", _IS_DAGMAN, "-af", "ClusterId", "Iwd")
    except (InputError, RunError):  # DAGMan's lock still tells, once it has started
        queue = ""
    for job, _, place in (line.partition(" ") for line in queue.splitlines()):
        if place == str(folder.resolve()):
            raise InputError(
                f"{folder.parent}: its DAG is still in the queue; wait for it to end, or remove "
                f"it with 'condor_rm {job}'"
            )
    if (lock := folder / "gwtopo.dag.lock").exists():
        raise InputError(f"{lock}: a DAG may still be running; if none is, delete this file")


def _submit_dag(folder: Path) -> str:
    """The id of DAGMan's own job, by which ``condor_rm`` removes the whole DAG."""
    if folder.is_relative_to("/tmp"):
        note(f"{folder.parent} is under /tmp, which the jobs of most pools cannot see")
    # DAGMan would stop at a mere warning, such as that its log is under /tmp. By then it has been
    # queued, so the run would seem submitted and never start.
    lenient = {"_CONDOR_DAGMAN_USE_STRICT": "0"}
    printed = _call(folder, "condor_submit_dag", "-force", "gwtopo.dag", variables=lenient)
    job = re.search(r"submitted to cluster (\d+)", printed)
    return job[1] if job else printed


def _call(folder: Path, *command: str, variables: dict[str, str] | None = None) -> str:
    environment = os.environ | (variables or {})
    try:
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    except FileNotFoundError:
        raise InputError(f"{command[0]} is not on the PATH; the scripts are in {folder}") from None
    if done.returncode:
        raise RunError(f"{command[0]} refused {folder / command[-1]}: {done.stderr or done.stdout}")
    return done.stdout.strip()
