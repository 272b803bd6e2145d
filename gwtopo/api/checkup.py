"""Check an installation: its packages, its GPUs, and its speed with and without them."""

import platform
import re
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from importlib import metadata
from pathlib import Path

import numpy as np

import gwtopo
from gwtopo.common.files import cache_folder
from gwtopo.common.gpu import count_gpus, gpu_name, load_cupy
from gwtopo.errors import DeviceError
from gwtopo.events.analysis import Analysis, Batch
from gwtopo.events.engines import Engines
from gwtopo.events.settings.config import Config
from gwtopo.events.trial import Trial
from gwtopo.events.warm_up import warm_up
from gwtopo.execution import Progress, granted_cores, open_executor
from gwtopo.execution.process import tune_process
from gwtopo.io.spectra import g2net_spectrum
from gwtopo.spectral.backend import Backend

#: A subject, and what was found of it.
Line = tuple[str, str]

#: The subject of the last finding, which repeats the others in short.
REPORT = "report"

_GPU_PACKAGES = ("dask-cuda", "cupy-cuda12x", "cupy-cuda13x", "cupy")
_PACKAGES = (
    *("numpy", "scipy", "numba", "gudhi", "h5py", "pyarrow", "pandas", "dask", "distributed"),
    *("lalsuite", "dask-jobqueue", *_GPU_PACKAGES),
)

#: The report leaves these out. The cache's path would name the user.
_UNREPORTED = {"cache", "gwtopo", "cores granted", *_PACKAGES}
_REPORTED_PACKAGES = ("gwtopo", "numba", "distributed", *_GPU_PACKAGES)


def examine(config: Config, events: int, cores: int, progress: Progress) -> Iterator[Line]:
    """Findings as they are made, and last the `REPORT`.

    A GPU that is there but fails raises `DeviceError`, once the report has been given.
    """
    found: dict[str, str] = {}
    fault = None
    try:
        for subject, finding in _findings(config, events, cores, progress):
            found[subject] = finding
            yield subject, finding
    except DeviceError as error:
        found["gpu against cpu"] = f"failed: {error}"
        fault = error
    yield REPORT, _report(found)
    if fault:
        raise fault


def _report(found: dict[str, str]) -> str:
    versions = ", ".join(f"{name} {found[name]}" for name in _REPORTED_PACKAGES if name in found)
    lines = (f"{subject}: {text}" for subject, text in found.items() if subject not in _UNREPORTED)
    return "\n".join([versions, *lines])


def _findings(config: Config, events: int, cores: int, progress: Progress) -> Iterator[Line]:
    yield from _environment()
    yield "timed", f"preset {config.base}, chunks of {events:,} events, workers: {cores}"
    tune_process()
    warm_up(Analysis(config, g2net_spectrum(config.data.detectors)), progress)
    analysis = _analysis(config)
    strain = analysis.probe(events)
    spectral = _time_spectral_stage(analysis, analysis.backend, strain)
    yield "spectral stage, cpu", f"{1e6 * spectral:,.0f} us per event on one core"
    yield "topology stage", f"{1e6 * _time_topology_stage(analysis, strain):,.0f} us per event"

    with tempfile.TemporaryDirectory(prefix="gwtopo-") as folder:
        trial = Trial(config, strain, Path(folder))
        without_gpu, _ = trial.rate("cpu", cores)
        yield "pipeline, cpu", f"{without_gpu:,.0f} events/s"
        try:
            gpus = count_gpus()
        except DeviceError as error:
            yield "gpu", f"none: {error}"
            return
        yield from _gpu_findings(config, events, cores, gpus)
        for device in ("auto", "cuda"):
            rate, share = trial.rate(device, cores)
            gain = f"{rate / without_gpu:.2f} times cpu, with {share:.0%} of the chunks on a GPU"
            yield f"pipeline, {device}", f"{rate:,.0f} events/s, {gain}"


def _environment() -> Iterator[Line]:
    yield "gwtopo", gwtopo.__version__
    yield "python", f"{platform.python_version()} on {platform.platform()}"
    for name in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            yield name, metadata.version(name)
    yield "processor", _processor()
    yield "cores granted", str(granted_cores())
    yield "cache", str(cache_folder())


def _processor() -> str:
    with suppress(OSError):
        if model := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            return model[1]
    return platform.processor() or platform.machine()


@dataclass(frozen=True)
class _SoundGpu:
    name: str  #: with the version of CUDA that its driver supports
    engine: str
    comparison: str
    seconds: float  #: for each event


def _gpu_findings(config: Config, events: int, cores: int, gpus: int) -> Iterator[Line]:
    """Each GPU is examined by the process that would drive it. One worker drives only the first."""
    with open_executor(cores) as executor:
        results = executor.on_each_gpu(partial(_examine_gpu, config, events))
    sound = [result for result in results if isinstance(result, _SoundGpu)]
    if names := Counter(gpu.name for gpu in sound):
        listed = ", ".join(f"{count} x {name}" for name, count in names.items())
        yield "gpu", f"{listed}; {gpus} granted"
    if reasons := [result for result in results if isinstance(result, str)]:
        raise DeviceError("; ".join(dict.fromkeys(reasons)))
    if cores > 1 and len(results) < gpus:
        raise DeviceError(f"{gpus - len(results)} of {gpus} GPUs crashed or hung their workers")
    slowest = max(sound, key=lambda gpu: gpu.seconds)
    yield "gpu against cpu", f"passed: {slowest.comparison}"
    yield "engine", "; ".join(dict.fromkeys(gpu.engine for gpu in sound))
    yield "spectral stage, cuda", f"{1e6 * slowest.seconds:,.0f} us per event, transfers included"


def _examine_gpu(config: Config, events: int) -> _SoundGpu | str:
    """This process's GPU, or why it failed. A run would go on without it, but this must tell."""
    tune_process()
    analysis = _analysis(config)
    engines = Engines(analysis)
    try:
        engine, why_split, comparison = engines.gpu
        seconds = _time_spectral_stage(analysis, engine.backend, analysis.probe(events))
    except DeviceError as error:
        return str(error)
    major, minor = divmod(load_cupy().cuda.runtime.driverGetVersion() // 10, 100)
    name = f"{gpu_name()} (driver for CUDA {major}.{minor})"
    described = f"{engine.kind}, because {why_split}" if why_split else engine.kind
    return _SoundGpu(name, described, str(comparison), seconds)


def _analysis(config: Config) -> Analysis:
    return Analysis(config, g2net_spectrum(config.data.detectors))


def _batches(analysis: Analysis, backend: Backend, strain: np.ndarray) -> Iterator[Batch]:
    """As in a run, each is made when it is needed. Keeping them all would slow the stages."""
    size = backend.batch_size
    pieces = (strain[first : first + size] for first in range(0, len(strain), size))
    return analysis.transform_each(pieces, backend)


def _time_spectral_stage(analysis: Analysis, backend: Backend, strain: np.ndarray) -> float:
    """Seconds per event in the second of two passes."""
    for _ in range(2):
        start = time.perf_counter()
        for _ in _batches(analysis, backend, strain):
            pass
    return (time.perf_counter() - start) / len(strain)


def _time_topology_stage(analysis: Analysis, strain: np.ndarray) -> float:
    """Seconds per event."""
    seconds = 0.0
    for batch in _batches(analysis, analysis.backend, strain):
        start = time.perf_counter()
        analysis.measure([batch])
        seconds += time.perf_counter() - start
    return seconds / len(strain)
