import threading
import time
from contextlib import closing
from functools import partial

import dask
import numpy as np
import pytest
from distributed import Status, get_worker

from gwtopo.errors import RunError
from gwtopo.execution.dask import DaskExecutor
from gwtopo.execution.executors import GpuTerms
from tests.execution.clusters import WITH_GPU, cluster
from tests.helpers import run


def worker_name():
    return get_worker().name


def test_a_probe_is_dropped_when_its_worker_has_left():
    with cluster(gpu={"nthreads": 1, "resources": {"GPU": 1}}, cpu={"nthreads": 1}) as workers:
        executor = DaskExecutor(workers.scheduler_address)
        executor._await_workers(gpu=True)
        executor._workers["tcp://127.0.0.1:1"] = {"nthreads": 1, "resources": {"GPU": 1}}
        assert executor.on_each_gpu(worker_name) == ["gpu"]
        executor.close()


RELEASED = threading.Event()
UNSTUCK = threading.Event()


def hang_on_one_worker():
    if worker_name() == "stuck":
        RELEASED.wait(20)
    return worker_name()


def test_a_worker_whose_probe_hangs_gets_no_tasks(monkeypatch):
    monkeypatch.setattr("gwtopo.execution.gpu_roster._PROBE_PATIENCE", 1.0)
    notes = []
    with (
        cluster(stuck=WITH_GPU, sound=WITH_GPU) as workers,
        closing(DaskExecutor(workers.scheduler_address)) as executor,
    ):
        assert executor.on_each_gpu(hang_on_one_worker) == ["sound"]
        terms = GpuTerms(required=False, tell=notes.append)
        names = set(executor.map_with_gpus(lambda *_: get_worker().name, range(4), terms))
        RELEASED.set()
    assert names == {"sound"}
    assert "did not end in 1 s" in notes[0]


def test_a_missing_resource_is_said_and_not_waited_for(corpus, quick, tmp_path):
    with cluster(cpu={"nthreads": 1}) as workers:
        options = ("--scheduler", workers.scheduler_address, "--device")
        assert "resource GPU" in run(corpus, tmp_path, quick, *options, "cuda", status=2)
        assert "device: cpu, because no worker" in run(corpus, tmp_path, quick, *options, "auto")


def test_a_cluster_without_workers_is_not_waited_for_for_ever():
    with cluster() as empty:
        executor = DaskExecutor(empty.scheduler_address)
        executor.patience = 0.3
        with pytest.raises(RunError, match="no workers"):
            list(executor.map(abs, [1]))
        executor.close()


def total_after_a_pause(array):
    time.sleep(0.05)
    return array.sum()


@pytest.mark.parametrize(("megabytes", "most"), [(0.001, 4), (0.6, 3), (2, 2)])
def test_tasks_are_sent_ahead_only_while_they_carry_little(monkeypatch, megabytes, most):
    monkeypatch.setattr("gwtopo.execution.dask.QUEUED_BYTES", 10**6)
    arrays = [np.ones(int(megabytes * 10**6), np.uint8)] * 6
    with cluster(cpu={"nthreads": 2}) as workers:
        executor = DaskExecutor(workers.scheduler_address)
        submit = executor.client.submit
        taken = []
        in_flight = []

        def counting(*arguments, **options):
            in_flight.append(len(in_flight) + 1 - len(taken))
            return submit(*arguments, **options)

        monkeypatch.setattr(executor.client, "submit", counting)
        for result in executor.map(total_after_a_pause, arrays):
            taken.append(result)
        executor.close()
    assert taken == [arrays[0].size] * 6
    assert max(in_flight) == most


def pause(dask_worker):
    dask_worker.memory_manager.memory_pause_fraction = False  # or it would find that it can go on
    dask_worker.status = Status.paused


def fall_silent(dask_worker):
    dask_worker.periodic_callbacks["heartbeat"].stop()
    dask_worker.periodic_callbacks["keep-alive"].stop()


def stall_one_worker(stall, number):
    worker = get_worker()
    if worker.name == "stuck":
        worker.loop.add_callback(stall, worker)
        UNSTUCK.wait(20)
    return number, worker.name


@pytest.mark.parametrize("stall", [pause, fall_silent])
def test_the_tasks_of_a_stalled_worker_go_elsewhere(monkeypatch, stall):
    monkeypatch.setattr("gwtopo.execution.stalls.SILENCE", 0.5)
    UNSTUCK.clear()
    with (
        cluster(stuck={"nthreads": 1}, sound={"nthreads": 1}) as workers,
        closing(DaskExecutor(workers.scheduler_address)) as executor,
    ):
        results = list(executor.map(partial(stall_one_worker, stall), range(6), ordered=True))
        UNSTUCK.set()
        assert len(executor._stalls.causes) == 1
    assert results == [(number, "sound") for number in range(6)]


def test_a_cluster_that_is_all_paused_is_not_waited_for_for_ever(monkeypatch):
    monkeypatch.setattr("gwtopo.execution.dask._STALL_PATIENCE", 1.0)
    with (
        cluster(only={"nthreads": 1}) as workers,
        closing(DaskExecutor(workers.scheduler_address)) as executor,
    ):
        executor.client.run(pause)
        with pytest.raises(RunError, match="is paused, for it is near its limit of memory"):
            list(executor.map(abs, [1]))


def test_a_lost_scheduler_is_one_error():
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "0.5s"}),
        cluster(only={"nthreads": 1}) as workers,
        closing(DaskExecutor(workers.scheduler_address)) as executor,
    ):
        results = executor.map(abs, range(9))
        next(results)
        workers.sync(workers.scheduler.close)
        with pytest.raises(RunError, match="scheduler was lost"):
            list(results)
