"""Workers use every GPU that was granted, and only the cores that were.

Dask and dask-cuda are the real ones. NVML is a stand-in, which puts both GPUs next to core 0.
"""

import importlib.util
import inspect
import json
import logging
import os
import subprocess
import sys
from pathlib import Path

import pytest

from gwtopo.common.gpu import count_gpus
from gwtopo.execution.executors import Inline
from tests.execution.keys import assert_key_is_required, slurm_dask_here
from tests.helpers import optional

TAIL = "1111-2222-3333-444444444444"
GPUS = [f"GPU-0000000a-{TAIL}", f"GPU-0000000b-{TAIL}"]
SLICES = [f"MIG-00000000-{TAIL}", f"MIG-00000002-{TAIL}"]

SEEN = """
import json, os, sys

def seen():
    threads = map(int, os.listdir("/proc/self/task"))
    return {
        "gpu": os.environ["CUDA_VISIBLE_DEVICES"].split(",")[0],
        "opened": os.environ.get("STANDIN_CONTEXT"),
        "cores": sorted(set.intersection(*map(os.sched_getaffinity, threads))),
    }
"""
LOCAL_JOB = f"""{SEEN}
import logging
from gwtopo.execution.local import LocalExecutor

logging.getLogger("gwtopo").addHandler(logging.StreamHandler())
logging.getLogger("gwtopo").setLevel(logging.INFO)
if "no dask-cuda" in sys.argv:
    sys.modules["dask_cuda"] = None
executor = LocalExecutor(2)
workers = executor.on_each_gpu(seen)
from tests.execution.keys import assert_key_is_required
assert_key_is_required(executor.client)
if "restart" in sys.argv:
    executor.client.restart()
    workers += executor.client.run(seen).values()
executor.close()
print(json.dumps(workers))
"""


def load_standin_nvml():
    path = Path(__file__).parent / "standin" / "pynvml.py"
    spec = importlib.util.spec_from_file_location("standin_nvml", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def local_workers(gpus, *options):
    """What each worker of a local cluster saw, and all that was printed to standard error."""
    environment = os.environ | {"CUDA_VISIBLE_DEVICES": ",".join(gpus)}
    command = [sys.executable, "-c", LOCAL_JOB, *options]
    job = subprocess.run(
        command,
        cwd=Path(__file__).parents[2],
        env=environment,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert job.returncode == 0, job.stderr
    return json.loads(job.stdout), job.stderr


def assert_granted(workers, gpus):
    assert sorted(worker["gpu"] for worker in workers) == sorted(gpus)
    for worker in workers:
        assert worker["cores"] == sorted(os.sched_getaffinity(0))


def test_the_standin_refuses_calls_before_nvmlinit_as_nvml_does():
    real = optional("pynvml")
    standin = load_standin_nvml()
    names = [name for name in vars(standin) if name.startswith("nvml") and name != "nvmlInit"]
    assert len(names) >= 10
    for name in names:
        parameters = inspect.signature(getattr(standin, name)).parameters
        assert list(parameters) == list(inspect.signature(getattr(real, name)).parameters)
        arguments = [GPUS[0] if parameter == "uuid" else 0 for parameter in parameters]
        for nvml in (real, standin):
            with pytest.raises(nvml.NVMLError_Uninitialized):
                getattr(nvml, name)(*arguments)


@pytest.mark.parametrize(
    ("machine", "listed", "count"),
    [
        ("mig", ",".join(SLICES), 2),
        ("mig", SLICES[1], 1),
        ("mig", f"{SLICES[0]},-1,{SLICES[1]}", 1),
        ("mig", None, 3),  # as in a container: both slices, and the GPU that is whole
        ("absent", ",".join(SLICES), 2),
        ("absent", None, 1),
    ],
)
def test_each_mig_slice_counts(standin, monkeypatch, machine, listed, count):
    monkeypatch.setenv("STANDIN_NVML", machine)
    monkeypatch.setitem(sys.modules, "pynvml", load_standin_nvml())
    monkeypatch.setattr(standin.cuda.runtime, "getDeviceCount", lambda: 1)  # as CUDA counts slices
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    if listed:
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", listed)
    assert count_gpus() == count


@pytest.mark.slow
def test_each_mig_slice_gets_a_worker(standin, monkeypatch):
    monkeypatch.setenv("STANDIN_NVML", "mig")
    workers, errors = local_workers(SLICES)
    assert_granted(workers, SLICES)
    assert not errors


def test_each_gpu_gets_a_worker_without_dask_cuda(standin):
    workers, _ = local_workers(["3", "1"], "no dask-cuda")
    assert_granted(workers, ["3", "1"])


def test_a_gpu_that_dask_cuda_cannot_open_is_left_to_the_probe(standin, monkeypatch):
    optional("dask_cuda")
    monkeypatch.setenv("STANDIN_CRASH_ON_OPENING", "1")
    workers, errors = local_workers(["0", "1"])
    assert_granted(workers, ["0", "1"])
    assert "so plain Dask workers drive the GPUs" in errors


def test_a_single_process_says_that_it_leaves_gpus_idle(standin, monkeypatch, caplog):
    caplog.set_level(logging.INFO, "gwtopo")
    for listed in ("0", "0,1,2"):
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", listed)
        Inline().on_each_gpu(list)
    assert caplog.messages == ["using only the first of 3 GPUs, since there is a single worker"]


def test_dask_cudas_workers_start_cleanly_and_keep_their_cores_after_a_restart(standin):
    optional("dask_cuda")
    workers, errors = local_workers(["GPU-0000000a", "GPU-0000000b"], "restart")  # as by HTCondor
    assert_granted(workers, 2 * GPUS)
    assert [worker["opened"] for worker in workers] == [worker["gpu"] for worker in workers]
    assert "Traceback" not in errors


@pytest.mark.parametrize(("machine", "gpu"), [("whole", GPUS[1]), ("mig", SLICES[1])])
def test_a_workers_job_under_slurm_starts_cleanly_and_keeps_its_cores(
    standin, monkeypatch, tmp_path, machine, gpu
):
    optional("dask_cuda")
    monkeypatch.setenv("STANDIN_NVML", machine)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", gpu)
    names = {}
    exec(SEEN, names)
    with slurm_dask_here(tmp_path, gpus=1) as client:
        workers = list(client.run(names["seen"]).values())
        assert_key_is_required(client)
    assert_granted(workers, [gpu])
    assert workers[0]["opened"] == gpu
    assert "Traceback" not in (tmp_path / "worker.log").read_text()
