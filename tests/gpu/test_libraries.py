"""The GPU code against the installed CuPy, NVRTC and dask-cuda, none of which needs a device."""

import functools
import importlib
import inspect
import re
import shlex
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from benchmarks import processing
from benchmarks.gpu_resources import compile_for, resources, units
from gwtopo.common import gpu
from gwtopo.common.gpu import most_processes
from gwtopo.cuda import programs
from gwtopo.cuda.programs import MOST_POINTS
from gwtopo.events.analysis import Analysis
from gwtopo.events.engines import Engines
from gwtopo.events.noise.fitting import fit_noise
from gwtopo.events.settings.presets import load_config
from gwtopo.execution.jobs.config import Cluster
from gwtopo.execution.jobs.jobqueue import worker_script
from gwtopo.strain.engines import checked_gpu
from tests.gpu.inputs import noise_events
from tests.helpers import optional


@pytest.fixture(scope="module")
def real_cupy():
    return optional("cupy")


@pytest.mark.parametrize("architecture", ["sm_75", "sm_80", "sm_90", "sm_120"])
def test_every_kernel_compiles_without_a_warning(real_cupy, architecture):
    for unit in units(MOST_POINTS):
        binary, log = compile_for(architecture, unit.source(), unit.options)
        assert not log.strip()
        names = re.findall(r"__global__ void (\w+)", unit.source())
        assert names
        assert [name for name in names if f".text.{name}".encode() not in binary] == []


def test_every_source_file_is_in_a_unit():
    files = {path.name for path in (Path(programs.__file__).parent / "source").iterdir()}
    assert files == {"common.cu"}.union(*(unit.files for unit in units(MOST_POINTS)))


@pytest.mark.parametrize("architecture", ["sm_80", "sm_90"])
def test_no_kernel_spills_registers(real_cupy, architecture):
    for unit in units(MOST_POINTS):
        found = resources(unit, architecture)
        assert found.keys() == set(re.findall(r"__global__ void (\w+)", unit.source()))
        assert [name for name, kernel in found.items() if kernel.spilled] == []
        assert max(kernel.shared for kernel in found.values()) <= 48 * 1024


def test_a_spill_would_be_seen(real_cupy):
    unit = programs.topology_unit(64)
    starved = replace(unit, options=(*unit.options, "--maxrregcount=24"))
    assert resources(starved, "sm_80")["scan_volumes"].spilled


def test_host_code_in_a_kernel_would_not_compile(real_cupy):
    source = programs.SPECTRA.source().replace("sqrtf(", "std::sqrt(")
    binary, log = compile_for("sm_80", source, programs.SPECTRA.options)
    assert not binary
    assert "error" in log


def signature(cupy, name):
    """From the function itself, or for a compiled one, from the first line of its docstring."""
    name = name.replace("fft.PlanCache", "fft._cache.PlanCache")
    constructor = name.endswith(".__init__")
    function = functools.reduce(getattr, name.removesuffix(".__init__").split("."), cupy)
    if inspect.isfunction(function):
        return inspect.signature(function)
    if not (listed := re.match(r"[\w.]+\((.*?)\)( ->.*)?\n", f"{function.__doc__}\n")):
        return inspect.signature(function)
    untyped = re.sub(r"\b\w+ (?=\w+)", "", listed[1])
    return inspect.signature(eval(f"lambda {'self, ' * constructor}{untyped}: None"))


def test_every_call_fits_the_installed_cupy(real_cupy, standin):
    config = load_config("g2net").with_baselines()
    analysis = Analysis(config, fit_noise(config, processing.padded(noise_events(40))).model)
    engine = Engines(analysis).gpu.engine
    pool = standin.get_default_memory_pool()
    pool.set_limit(size=pool.total_bytes() + 6_000_000)
    engine.backend.transform(analysis.probe())  # runs out of memory on the way
    most_processes()
    checked_gpu()
    calls = set(standin.device.calls)
    assert {"fft.irfft", "cuda.MemoryPool.free_all_blocks"} <= {name for name, *_ in calls}
    assert real_cupy.cuda.runtime.cudaDevAttrComputeMode == gpu._COMPUTE_MODE
    for name, positional, keywords in calls:
        signature(real_cupy, name).bind(*[None] * positional, **dict.fromkeys(keywords))
    assert issubclass(real_cupy.cuda.memory.OutOfMemoryError, MemoryError)
    assert real_cupy.cuda.runtime.CUDARuntimeError(35).status == 35
    with pytest.raises(TypeError):
        signature(real_cupy, "RawModule.__init__").bind(None, source=None)


def test_dask_cuda_accepts_the_workers_command():
    optional("dask_jobqueue")
    optional("dask_cuda")
    size = {"jobs": 2, "cores": 8, "memory_gb": 16, "walltime": "1:00:00", "gpus": 2}
    script = worker_script(Cluster(system="slurm-dask", interface="lo", **size))
    assert "#SBATCH --gres=gpu:2" in script
    assert "#SBATCH --cpus-per-task=8" in script
    python, _, module, *arguments = shlex.split(script.strip().splitlines()[-1])
    parsed = importlib.import_module(module).worker.make_context("worker", arguments).params
    assert (python, parsed["resources"], parsed["nthreads"]) == (sys.executable, "GPU=1", 5)
    assert parsed["dashboard_address"] == "127.0.0.1:0"
