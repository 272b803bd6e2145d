"""Check an installation: its packages, its device, and the speed of both back ends."""

import platform
import time
from collections.abc import Iterator
from contextlib import suppress
from importlib import metadata

import numpy as np

import gwtopo
from gwtopo.analysis.config import Config
from gwtopo.analysis.stages import Analysis, Batch, warm_up
from gwtopo.common.files import cache_folder
from gwtopo.common.gpu import count_gpus, gpu_name
from gwtopo.errors import DeviceError
from gwtopo.execution import Progress, granted_cores
from gwtopo.execution.process import tune_process
from gwtopo.io.spectra import g2net_spectrum
from gwtopo.spectral.backend import Backend
from gwtopo.spectral.cuda.probe import checked_backend

_PACKAGES = (
    *("numpy", "scipy", "numba", "gudhi", "h5py", "pyarrow", "pandas", "dask", "distributed"),
    *("lalsuite", "dask-jobqueue", "dask-cuda", "cupy-cuda12x", "cupy-cuda13x", "cupy"),
)


def examine(config: Config, events: int, progress: Progress) -> Iterator[tuple[str, str]]:
    """Findings as they are made. A GPU that is there but fails raises `DeviceError`."""
    yield "gwtopo", gwtopo.__version__
    yield "python", f"{platform.python_version()} on {platform.platform()}"
    for name in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            yield name, metadata.version(name)
    yield "cores granted", str(granted_cores())
    yield "cache", str(cache_folder())

    tune_process()
    spectrum = g2net_spectrum(config.data.detectors)
    warm_up(config, spectrum, progress)
    analysis = Analysis(config.without_extras(), spectrum)
    strain = analysis.probe(events)
    seconds, batches = _time(analysis, analysis.backend, strain)
    yield "spectral stage, cpu", f"{1e6 * seconds:,.0f} us per event on one core"
    start = time.perf_counter()
    analysis.measure(batches)
    yield "topology stage", f"{1e6 * (time.perf_counter() - start) / events:,.0f} us per event"
    try:
        gpus = count_gpus()
    except DeviceError as error:
        yield "gpu", f"none: {error}"
        return
    yield "gpu", f"{gpu_name()}, the first of {gpus}"
    backend, comparison = checked_backend(analysis.plan, analysis.probe())
    yield "gpu against cpu", f"passed: {comparison}"
    seconds, _ = _time(analysis, backend, strain)
    yield "spectral stage, cuda", f"{1e6 * seconds:,.0f} us per event, transfers included"


def _time(analysis: Analysis, backend: Backend, strain: np.ndarray) -> tuple[float, list[Batch]]:
    """Seconds per event in the second of two passes, and its results."""
    for _ in range(2):
        start = time.perf_counter()
        size = backend.batch_size
        pieces = (strain[first : first + size] for first in range(0, len(strain), size))
        batches = [analysis.transform_prepared(piece, backend) for piece in pieces]
    return (time.perf_counter() - start) / len(strain), batches
