"""The SLURM routes against a real SLURM. Run them through the script ``with-slurm``."""

import os
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest

from gwtopo.execution.jobs import jobqueue
from gwtopo.execution.jobs.config import Cluster
from tests.helpers import assert_same_events, gwtopo

pytestmark = pytest.mark.skipif(
    "GWTOPO_TEST_SLURM" not in os.environ, reason="needs tests/execution/jobs/with-slurm"
)


def await_the_queue():
    deadline = time.monotonic() + 200
    while subprocess.check_output(["squeue", "-h"]).strip():
        assert time.monotonic() < deadline
        time.sleep(1)


@pytest.mark.parametrize("route", ['"slurm"', '"slurm-dask"\ninterface = "lo"'])
def test_submit_runs_and_evaluates(corpus, quick, finished, tmp_path, route):
    cluster, folder = tmp_path / "cluster.toml", tmp_path / "a run's folder"
    cluster.write_text(
        f'system = {route}\njobs = 2\ncores = 1\nmemory_gb = 2\nwalltime = "0:05:00"'
    )
    gwtopo(
        "submit", corpus, "-o", folder, "--cluster", cluster, "--config", quick, "--chunk-size", 9
    )
    await_the_queue()
    logs = "".join(path.read_text() for path in folder.glob("jobs/*.log"))
    assert (folder / "report" / "report.html").exists(), logs
    assert ("tls://127.0.0.1" in logs) == ("dask" in route)
    assert_same_events(folder, finished)


@pytest.mark.parametrize("route", ['"slurm"', '"slurm-dask"\ninterface = "lo"'])
def test_a_submitted_sweep_ends_in_its_table(corpus, quick, finished, tmp_path, route):
    cluster, folder = tmp_path / "cluster.toml", tmp_path / "a sweep's folder"
    cluster.write_text(
        f'system = {route}\njobs = 2\ncores = 1\nmemory_gb = 2\nwalltime = "0:10:00"'
    )
    settings = "--config", quick, "--set", "components.count=2,5", "--chunk-size", 9
    gwtopo("submit", corpus, "-o", folder, "--cluster", cluster, *settings)
    await_the_queue()
    logs = "".join(path.read_text() for path in folder.glob("jobs/*.log"))
    assert (folder / "report" / "report.html").exists(), logs
    assert len((folder / "sweep.csv").read_text().splitlines()) == 3
    assert_same_events(folder / "components.count_5", finished)


def test_the_example_job(corpus, quick, finished, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=":")
    script = Path(__file__).parents[3] / "jobs" / "slurm-cpu.sh"
    command = [
        "sbatch",
        "--array=0-1",
        "--cpus-per-task=1",
        script,
        corpus,
        "run",
        "--config",
        quick,
    ]
    subprocess.run([*command, "--chunk-size", "30"], cwd=tmp_path, check=True)
    await_the_queue()
    assert_same_events(tmp_path / "run", finished)


def end_the_job_once(marker):
    """As SLURM does when its time has run out."""
    if not marker.exists():
        marker.touch()
        subprocess.run(["scancel", os.environ["SLURM_JOB_ID"]], check=True)
        time.sleep(60)
    return True


@pytest.mark.parametrize("cores", [1, 2])
def test_a_worker_whose_job_has_ended_is_replaced(tmp_path, monkeypatch, cores):
    monkeypatch.setattr(jobqueue, "_QUEUE_INTERVAL", 1.0)
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[3]))
    monkeypatch.chdir(tmp_path)
    size = {"jobs": 1, "cores": cores, "memory_gb": 2, "walltime": "0:05:00"}
    cluster = Cluster(system="slurm-dask", interface="lo", **size)
    with closing(jobqueue.JobqueueExecutor(cluster, tmp_path)) as executor:
        assert list(executor.map(end_the_job_once, [tmp_path / "ended"]))
    assert len(list(tmp_path.glob("worker-*.log"))) == 2
    await_the_queue()
