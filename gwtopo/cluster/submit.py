"""Write a run's job scripts, and hand them to the batch system."""

import subprocess
from pathlib import Path

from gwtopo.cluster import scripts
from gwtopo.cluster.config import Cluster
from gwtopo.cluster.scripts import Work
from gwtopo.common.files import write_text
from gwtopo.errors import InputError, RunError

_WRITERS = {
    "slurm": scripts.slurm_array,
    "slurm-dask": scripts.slurm_driver,
    "htcondor": scripts.htcondor,
}


def job_files(work: Work, cluster: Cluster) -> dict[str, str]:
    return _WRITERS[cluster.system](work, cluster)


def submit_jobs(work: Work, cluster: Cluster) -> list[str]:
    """Returns a line for the user about each job."""
    folder = work.folder / "jobs"
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in job_files(work, cluster).items():
        write_text(folder / name, text)
        if name.endswith(".sh"):
            (folder / name).chmod(0o755)
    if cluster.system == "htcondor":
        return [_call(folder, "condor_submit_dag", "-force", "gwtopo.dag")]
    if cluster.system == "slurm-dask":
        return [f"job {_sbatch(folder, 'driver.sh')[0]}: the driver, which submits the workers"]
    array, site = _sbatch(folder, "run.sh")
    # After any outcome, so that its log says what is missing. It never passes off a partial run.
    after = [f"--dependency=afterany:{array}", *([f"--clusters={site}"] if site else [])]
    try:
        last, _ = _sbatch(folder, *after, "evaluate.sh")
    except RunError as error:
        raise RunError(f"the shards are queued as job {array}, but {error}") from error
    ending = "the evaluation" if work.command == "run" else "a check that they finished"
    return [f"job {array}: {cluster.jobs} shards", f"job {last}: {ending}, after them"]


def _sbatch(folder: Path, *arguments: str) -> tuple[str, str]:
    """The job's id, and the name of its cluster if the site has several."""
    job, _, site = _call(folder, "sbatch", "--parsable", *arguments).partition(";")
    return job, site


def _call(folder: Path, *command: str) -> str:
    try:
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    except FileNotFoundError:
        raise InputError(f"{command[0]} is not on the PATH; the scripts are in {folder}") from None
    if done.returncode:
        raise RunError(f"{command[0]} refused {folder / command[-1]}: {done.stderr or done.stdout}")
    return done.stdout.strip()
