"""Real processes meet real faults. After a rerun, the table must be that of an undisturbed run."""

import os
import resource
import signal
import subprocess
import sys
import time

import psutil
import pytest

from gwtopo.io.stored import lease
from tests.helpers import EAGER_WORKERS, QUICK, assert_same_events, events, gwtopo, run


@pytest.fixture
def start(corpus, quick, tmp_path):
    """Start ``gwtopo run`` into ``tmp_path/run``, in chunks small enough to be interrupted."""
    started = []

    def launch(*options, config=quick, **arguments):
        code = f"{EAGER_WORKERS}; import gwtopo.__main__ as main; main.launch()"
        command = [sys.executable, "-c", code, "run", corpus, "-o", tmp_path / "run"]
        command += ["--config", config, "--device", "cpu", "--chunk-size", "1", *options]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        started.append(psutil.Popen(command, **pipes, **arguments))
        return started[-1]

    yield launch
    for job in started:
        if job.poll() is None:
            job.kill()


def parts(tmp_path):
    return list(tmp_path.glob("run/events/part-*"))


def await_a_part(job, tmp_path):
    while not parts(tmp_path):
        assert job.poll() is None, job.stdout.read()
        time.sleep(0.002)


def ended(job, status):
    printed = job.communicate(timeout=180)[0]
    assert job.returncode == status, printed
    return printed


@pytest.mark.slow
def test_a_killed_worker_is_replaced(start, finished, tmp_path):
    job = start("--workers", "2")
    await_a_part(job, tmp_path)
    next(child for child in job.children() if "spawn_main" in str(child.cmdline())).kill()
    assert len(parts(tmp_path)) < 80
    ended(job, 0)
    assert_same_events(tmp_path / "run", finished)


@pytest.mark.parametrize(
    ("sent", "workers", "status"),
    [(signal.SIGKILL, "2", -9), (signal.SIGTERM, "2", 1), (signal.SIGTERM, "1", 1)],
)
@pytest.mark.slow
def test_a_stopped_client_resumes(start, corpus, quick, finished, tmp_path, sent, workers, status):
    job = start("--workers", workers)
    await_a_part(job, tmp_path)
    children = job.children(recursive=True)
    assert workers == "1" or len(children) >= 2
    job.send_signal(sent)
    printed = ended(job, status)  # the pipe closes only once every worker has gone
    assert "Traceback" not in printed
    assert not [c for c in psutil.wait_procs(children, timeout=5)[1] if c.status() != "zombie"]
    assert events(tmp_path / "run")["id"].is_unique
    assert "Not finished" in gwtopo("status", tmp_path / "run")
    run(corpus, tmp_path / "run", quick)
    assert_same_events(tmp_path / "run", finished)


def test_a_full_disk_leaves_no_half_part(start, corpus, quick, finished, tmp_path):
    run(corpus, tmp_path / "run", quick, "--chunk-size", 20, "--shard", "0/2")

    def limit():  # writes fail part of the way through a file, as they do on a full disk
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    printed = ended(start("--workers", "1", preexec_fn=limit), 1)
    assert "part-000001.parquet" in printed
    assert "Traceback" not in printed
    assert len(events(tmp_path / "run")) == 40
    assert not list(tmp_path.rglob("*.draft"))
    assert "chunk 1 failed" in gwtopo("status", tmp_path / "run")
    run(corpus, tmp_path / "run", quick)
    assert_same_events(tmp_path / "run", finished)
    assert "Finished" in gwtopo("status", tmp_path / "run")


def test_a_truncated_part_is_reported_and_redone(corpus, quick, finished, tmp_path):
    run(corpus, tmp_path / "run", quick, "--chunk-size", 30)
    os.truncate(tmp_path / "run" / "events" / "part-000002.parquet", 9000)
    assert "chunk 2 failed: its part is damaged" in gwtopo("status", tmp_path / "run")
    assert "20 of 80" in gwtopo("evaluate", tmp_path / "run", status=2)
    run(corpus, tmp_path / "run", quick)
    assert_same_events(tmp_path / "run", finished)


@pytest.mark.slow
def test_shards_that_start_at_once_share_one_null_even_if_one_runs_twice(start, corpus, tmp_path):
    config = tmp_path / "fresh.toml"
    config.write_text(QUICK.replace('"g2net"', '"corpus"') + f"null.seed = {time.time_ns()}")
    jobs = [start("--workers", "1", "--shard", s, config=config) for s in ("1/2", "0/2", "0/2")]
    assert sum("null:" in ended(job, 0) for job in jobs) == 1
    run(corpus, tmp_path / "alone", config)
    assert_same_events(tmp_path / "run", tmp_path / "alone")


def test_shards_in_any_order_and_more_shards_than_chunks(corpus, quick, finished, tmp_path):
    for shard in (6, 2, 0, 5, 4, 1):
        run(corpus, tmp_path, quick, "--shard", f"{shard}/7", "--chunk-size", 16)
    assert "missing chunks: 3" in gwtopo("status", tmp_path)
    run(corpus, tmp_path, quick, "--shard", "3/7")
    assert_same_events(tmp_path, finished)
    assert "from 0" in run(corpus, tmp_path, quick, "--shard", "7/7", status=2)


def test_the_lease_of_a_job_that_died_on_another_node_runs_out(monkeypatch, tmp_path):
    monkeypatch.setattr(lease, "STALE_AFTER", 0.2)
    (tmp_path / "lease").write_text("elsewhere 1")
    with lease.lease(tmp_path / "lease"):
        assert (tmp_path / "lease").read_text().endswith(f" {os.getpid()}")
    assert not (tmp_path / "lease").exists()
