"""The SLURM routes against a real SLURM. Run them through the script ``with-slurm``."""

import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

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
