import time
from functools import partial

import pytest
from distributed import Scheduler, SpecCluster, Worker, get_worker

from gwtopo.errors import RunError
from gwtopo.execution.local import LocalExecutor
from gwtopo.execution.remote import RemoteExecutor
from tests.helpers import run


def cluster(**workers):
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    specs = {name: {"cls": Worker, "options": loopback | own} for name, own in workers.items()}
    return SpecCluster(specs, {"cls": Scheduler, "options": loopback | {"dashboard": False}})


def on_gpu(mark, item):
    if item == 2:
        mark.touch()
    return get_worker().name


def on_cpu(mark, item, first):
    """Does not finish until the GPU has gone on to a later item."""
    deadline = time.monotonic() + 20
    while not mark.exists() and time.monotonic() < deadline:
        time.sleep(0.01)
    return first, get_worker().name, mark.exists()


def test_the_stages_overlap_and_spread_to_cpu_workers(tmp_path):
    stages = partial(on_gpu, tmp_path / "mark"), partial(on_cpu, tmp_path / "mark")
    with cluster(gpu={"nthreads": 1, "resources": {"GPU": 1}}, cpu={"nthreads": 1}) as workers:
        executor = RemoteExecutor(workers.scheduler_address)
        results = list(executor.map_from_gpu(*stages, range(6)))
        executor.close()
    assert len(results) == 6
    assert {first for first, _, _ in results} == {"gpu"}
    assert "cpu" in {second for _, second, _ in results}
    assert all(overlapped for _, _, overlapped in results)


def worker_name():
    return get_worker().name


def test_a_probe_is_dropped_when_its_worker_has_left():
    with cluster(gpu={"nthreads": 1, "resources": {"GPU": 1}}, cpu={"nthreads": 1}) as workers:
        executor = RemoteExecutor(workers.scheduler_address)
        executor._await_workers(gpu=True)
        executor._workers["tcp://127.0.0.1:1"] = {"nthreads": 1, "resources": {"GPU": 1}}
        assert executor.on_each_gpu(worker_name) == ["gpu"]
        executor.close()


def test_a_missing_resource_is_said_and_not_waited_for(corpus, quick, tmp_path):
    with cluster(cpu={"nthreads": 1}) as workers:
        options = ("--scheduler", workers.scheduler_address, "--device")
        assert "resource GPU" in run(corpus, tmp_path, quick, *options, "cuda", status=2)
        assert "device: cpu, because no worker" in run(corpus, tmp_path, quick, *options, "auto")


def test_a_cluster_without_workers_is_not_waited_for_for_ever():
    with cluster() as empty:
        executor = RemoteExecutor(empty.scheduler_address)
        executor.patience = 0.3
        with pytest.raises(RunError, match="no workers"):
            list(executor.map(abs, [1]))
        executor.close()


def test_local_workers_listen_on_loopback_only():
    import psutil

    executor = LocalExecutor(2)
    assert list(executor.map(abs, [-1, -2, -3], ordered=True)) == [1, 2, 3]
    family = [psutil.Process(), *psutil.Process().children(recursive=True)]
    ports = [c.laddr for p in family for c in p.net_connections() if c.status == "LISTEN"]
    executor.close()
    assert len(ports) >= 3
    assert {port.ip for port in ports} == {"127.0.0.1"}
