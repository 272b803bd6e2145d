"""Real worker processes, whose GPUs kill them or raise what the client cannot rebuild."""

import os
from contextlib import closing
from functools import partial

import dask
import pytest
from distributed import Nanny, get_worker

from gwtopo.errors import DeviceError
from gwtopo.execution.dask import DaskExecutor
from gwtopo.execution.executors import GpuTerms
from tests.execution.clusters import WITH_GPU, add_worker, cluster


@pytest.fixture(scope="module")
def workers():
    keep_restarting = {"distributed.deploy.lost-worker-timeout": "1h"}
    with dask.config.set(keep_restarting), cluster(Nanny, fragile=WITH_GPU) as started:
        yield started


@pytest.fixture
def executor(workers):
    with closing(DaskExecutor(workers.scheduler_address)) as connected:
        connected.client.wait_for_workers(len(workers.workers), timeout=60)
        yield connected


def crash(log):
    """Kill the fragile worker. It gives in after three times, so that no test goes on for ever."""
    if get_worker().name == "fragile" and len(log.read_text()) < 3:
        log.write_text(log.read_text() + "x")
        os._exit(1)
    return get_worker().name


@pytest.fixture
def log(tmp_path):
    """A character for each crash."""
    (tmp_path / "log").touch()
    return tmp_path / "log"


class DriverError(Exception):
    """Like CuPy's, it calls the driver as it is made, and only one process has that."""

    def __init__(self, process):
        if process != os.getpid():
            raise ImportError("libcuda.so.1: cannot open shared object file")
        super().__init__(process)

    def __reduce__(self):
        return DriverError, self.args


def fail_in_the_driver():
    raise DeviceError("the card is too old") from DriverError(os.getpid())


def test_a_probes_error_keeps_its_meaning_on_a_client_without_the_driver(executor):
    with pytest.raises(DeviceError, match="the card is too old"):
        executor.on_each_gpu(fail_in_the_driver)


def test_a_probe_that_kills_its_worker_is_reported_and_not_repeated(executor, log):
    with pytest.raises(DeviceError, match="died or left while its GPU was being probed"):
        executor.on_each_gpu(partial(crash, log))
    assert log.read_text() == "x"


def crash_on_the_gpu(log, item, has_gpu):
    if has_gpu:
        crash(log)
    return item, has_gpu


def test_a_gpu_that_keeps_killing_its_worker_is_given_up(executor, log):
    notes = []
    executor.on_each_gpu(os.getpid)
    terms = GpuTerms(required=False, tell=notes.append)
    results = executor.map_with_gpus(partial(crash_on_the_gpu, log), range(3), terms)
    assert sorted(results) == [(0, False), (1, False), (2, False)]
    assert log.read_text() == "xx"
    (note,) = notes
    assert "its worker died again" in note


def name_and_gpu(_, has_gpu):
    return get_worker().name, has_gpu


def test_the_other_gpus_go_on_when_a_probe_kills_one(workers, executor, log):
    add_worker(workers, "sound", WITH_GPU)
    notes = []
    assert executor.on_each_gpu(partial(crash, log)) == ["sound"]
    executor.client.wait_for_workers(2, timeout=60)
    executor._look(at_once=True)
    terms = GpuTerms(required=True, tell=notes.append)
    assert list(executor.map_with_gpus(name_and_gpu, range(4), terms)) == [("sound", True)] * 4
    assert log.read_text() == "x"
    (note,) = notes
    assert "while its GPU was being probed" in note
