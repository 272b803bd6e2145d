"""The DAG and the example job on a real HTCondor pool. Run them through ``with-htcondor``."""

import json
import os
import re
import shlex
import subprocess
import sys
import time
from pathlib import Path

import pytest

from gwtopo.common.files import cache_folder
from tests.helpers import assert_same_events, gwtopo, optional

pytestmark = pytest.mark.skipif(
    "GWTOPO_TEST_HTCONDOR" not in os.environ, reason="needs tests/execution/jobs/with-htcondor"
)

REPOSITORY = Path(__file__).parents[3]


@pytest.fixture(autouse=True)
def empty_queue():
    yield
    subprocess.run(["condor_rm", "-all"], capture_output=True)
    await_the_queue()


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "a run's $folder"


@pytest.fixture
def submit(corpus, quick, folder, tmp_path, monkeypatch):
    """Submits two shards. Each job first runs the lines of `setup`, with its shard as ``$1``."""
    monkeypatch.setenv("GWTOPO_CACHE", str(cache_folder()))

    def submit(*setup, status=0, flags=(), **changes):
        keys = {"system": "htcondor", "jobs": 2, "cores": 1, "memory_gb": 2, "walltime": "0:05:00"}
        keys["setup"] = [f"export PYTHONPATH={shlex.quote(str(REPOSITORY))}", *setup]
        cluster = tmp_path / "cluster.toml"
        cluster.write_text("".join(f"{k} = {json.dumps(v)}\n" for k, v in (keys | changes).items()))
        options = ("--cluster", cluster, "--config", quick, "--chunk-size", 9, *flags)
        return gwtopo("submit", corpus, "-o", folder, *options, status=status)

    return submit


def await_the_queue():
    deadline = time.monotonic() + 300
    while subprocess.check_output(["condor_q", "-af", "ClusterId"]).strip():
        assert time.monotonic() < deadline, subprocess.getoutput("condor_q -better-analyze")
        time.sleep(1)


def logs(folder):
    return "".join(path.read_text() for path in sorted(folder.glob("jobs/*-*.log")))


def dag_status(folder):
    """The exit status of DAGMan, once the queue is empty."""
    await_the_queue()
    told = (folder / "jobs" / "gwtopo.dag.dagman.out").read_text()
    return int(re.findall(r"EXITING WITH STATUS (\d+)", told)[-1])


def starts(folder):
    """The shard of each job that has started, from the notes that `NOTE_START` makes."""
    return sorted((folder / "jobs" / "starts").read_text().split())


NOTE_START = 'echo "$1" >> starts'


def test_a_sweep_ends_in_its_table(submit, folder, finished):
    submit(flags=("--set", "components.count=2,5"))
    await_the_queue()
    assert (folder / "report" / "report.html").exists(), logs(folder)
    assert len((folder / "sweep.csv").read_text().splitlines()) == 3
    assert_same_events(folder / "components.count_5", finished)


def test_a_failed_node_is_retried(submit, folder, finished):
    printed = submit(NOTE_START, 'if [ "$1" = 1 ] && mkdir failed; then exit 1; fi', cores=2)
    assert re.search(r"job \d+: a DAG of 2 shards", printed)
    assert dag_status(folder) == 0, logs(folder)
    assert starts(folder) == ["0", "1", "1"]
    assert (folder / "report" / "report.html").exists()
    assert_same_events(folder, finished)


def test_a_dag_that_failed_says_so_and_resumes(submit, folder, finished):
    submit(NOTE_START, '[ "$1" != 1 ] || exit 1')
    assert dag_status(folder) != 0
    assert starts(folder) == ["0", "1", "1", "1"]
    assert "missing chunks: 1, 3, 5, 7" in next(folder.glob("jobs/evaluate-*.out")).read_text()
    assert not (folder / "report").exists()
    submit()
    assert dag_status(folder) == 0, logs(folder)
    assert_same_events(folder, finished)


def test_a_job_past_its_wall_time_is_retried(submit, folder):
    submit(NOTE_START, "exec sleep 600", jobs=1, walltime="0:00:02")
    assert dag_status(folder) != 0
    assert starts(folder) == ["0", "0", "0"]


def test_a_second_dag_is_refused_until_the_first_has_gone(submit, folder):
    submit('[ -z "$1" ] || exec sleep 600', jobs=1)
    script = (folder / "jobs" / "run.sh").read_text()
    remedy = re.search(r"still in the queue.*'(condor_rm \d+)'", submit(status=2))
    assert (folder / "jobs" / "run.sh").read_text() == script
    subprocess.run(remedy[1].split(), check=True)
    await_the_queue()
    submit(jobs=1)
    assert dag_status(folder) == 0, logs(folder)


def test_a_gpu_job_gets_the_gpu_that_its_cuda_can_use(submit, folder, monkeypatch):
    """Of the pool's GPUs, the first is too old for CUDA 13, and so is the second's driver."""
    monkeypatch.setattr(optional("cupy").cuda.driver, "get_build_version", lambda: 13020)
    standin = shlex.quote(str(REPOSITORY / "tests" / "gpu" / "standin"))
    use_standin = f"export PATH PYTHONPATH=$PYTHONPATH:{standin}"
    submit(use_standin, '[ -z "$1" ] || echo "$CUDA_VISIBLE_DEVICES" >> starts', gpus=1)
    assert dag_status(folder) == 0, logs(folder)
    assert starts(folder) == ["GPU-00000003", "GPU-00000003"]
    assert logs(folder).count("device: cuda") == 2


@pytest.fixture
def submit_example(quick, tmp_path):
    """Submits the example job. Its program is this checkout's gwtopo, with a small null."""
    variables = f"PYTHONPATH={REPOSITORY}", f"GWTOPO_CACHE={cache_folder()}"
    start = shlex.join(["env", *variables, sys.executable, "-m", "gwtopo"])
    options = shlex.join(["--config", str(quick), "--chunk-size", "30"])
    program = tmp_path / "gwtopo"
    program.write_text(f'#!/bin/sh\nexec {start} "$@" {options}\n')
    program.chmod(0o755)

    def submit(*variables):
        command = ["condor_submit", REPOSITORY / "jobs" / "htcondor.sub", f"gwtopo={program}"]
        done = subprocess.run([*command, *variables], cwd=tmp_path, capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, "")

    return submit


def test_the_example_job(submit_example, corpus, finished, tmp_path):
    submit_example(f"corpus={corpus}", "folder=my run", "shards=2")
    await_the_queue()
    assert_same_events(tmp_path / "my run", finished)


@pytest.mark.parametrize(
    ("variables", "wanted"),
    [([], ["7.5", "13000"]), (["cuda=12.0", "capability=5.0"], ["5.0", "12000"])],
)
def test_the_example_job_asks_for_a_gpu_that_it_can_use(submit_example, variables, wanted):
    submit_example("shards=1", "hold=true", "device=cuda", "request_gpus=1", *variables)
    asked = subprocess.check_output(["condor_q", "-af", "GPUsMinCapability", "GPUsMinRuntime"])
    assert asked.decode().split() == wanted
