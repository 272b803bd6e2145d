"""How many processes feed a GPU on one machine."""

import os
from contextlib import closing

import psutil
import pytest

from gwtopo.common.gpu import most_processes
from gwtopo.execution.executors import GpuTerms
from gwtopo.execution.local import LocalExecutor
from tests.execution.keys import assert_key_is_required
from tests.gpu.conftest import STANDIN


def process_and_gpu(*_):
    return os.getpid(), os.environ["CUDA_VISIBLE_DEVICES"]


@pytest.mark.parametrize(
    ("gigabytes", "compute_mode", "processes"), [(85, 0, 7), (25, 0, 2), (5, 0, 1), (85, 3, 1)]
)
def test_a_gpu_is_shared_as_its_memory_and_its_mode_allow(
    standin, gigabytes, compute_mode, processes
):
    standin.device.reported = gigabytes * 10**9
    standin.device.compute_mode = compute_mode
    assert most_processes() == processes


@pytest.mark.slow
def test_several_processes_feed_each_gpu_on_loopback(standin, monkeypatch):
    monkeypatch.syspath_prepend(STANDIN)  # a spawned process takes its path from this one
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3,1")
    monkeypatch.setenv("STANDIN_MEMORY", str(25 * 10**9))
    with closing(LocalExecutor(11)) as executor:
        probed = executor.on_each_gpu(process_and_gpu, cores_per_process=2)
        used = set(executor.map_with_gpus(process_and_gpu, range(4), GpuTerms(True, print)))
        family = [psutil.Process(), *psutil.Process().children(recursive=True)]
        ports = [c.laddr for p in family for c in p.net_connections() if c.status == "LISTEN"]
        assert_key_is_required(executor.client)
        assert executor.idle_cores() == 3
    assert sorted(gpu for _, gpu in probed) == ["1", "1", "3", "3"]
    assert used == set(probed)
    assert {port.ip for port in ports} == {"127.0.0.1"}
