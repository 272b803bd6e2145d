"""Find a CUDA device, or say exactly why there is none."""

import os
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from gwtopo.common.files import cache_folder
from gwtopo.errors import DeviceError

# Error codes of the CUDA runtime.
_NO_DRIVER = 35
_STUB_DRIVER = 34
_NO_DEVICE = 100


def require_cupy() -> None:
    """Raise `DeviceError` if CuPy is not installed. This is quick, as it imports nothing."""
    if find_spec("cupy") is None:
        raise DeviceError("CuPy is not installed; gwtopo's extras cuda12 and cuda13 bring it")


def load_cupy() -> Any:
    """CuPy, if it sees a device. Otherwise a `DeviceError` that tells the causes apart."""
    require_cupy()
    os.environ.setdefault("CUPY_CACHE_DIR", str(cache_folder() / "cupy"))
    try:
        cupy = import_module("cupy")
    except (ImportError, OSError) as error:
        raise DeviceError(f"CuPy is installed but cannot be imported: {error}") from error
    try:
        count = cupy.cuda.runtime.getDeviceCount()
    except cupy.cuda.runtime.CUDARuntimeError as error:
        if error.status in (_NO_DRIVER, _STUB_DRIVER):
            raise DeviceError(
                f"CuPy is installed, but the NVIDIA driver is absent or too old for it ({error})"
            ) from None
        if error.status != _NO_DEVICE:
            raise DeviceError(f"CUDA cannot start: {error}") from None
        count = 0
    if not count:
        raise DeviceError("CuPy and a driver are installed, but no GPU is visible to this process")
    return cupy


def count_gpus() -> int:
    return load_cupy().cuda.runtime.getDeviceCount()


def visible_gpus() -> list[str] | None:
    """The devices in ``CUDA_VISIBLE_DEVICES``, or None if it names none.

    HTCondor shortens UUIDs, which NVML then fails to recognise, so they are written out in full.
    """
    if not (listed := os.environ.get("CUDA_VISIBLE_DEVICES")):
        return None
    names = [name.strip() for name in listed.split(",")]
    if not any(name.startswith("GPU-") for name in names):
        return names
    nvml = import_module("pynvml")  # it comes with dask-cuda
    nvml.nvmlInit()
    handles = map(nvml.nvmlDeviceGetHandleByIndex, range(nvml.nvmlDeviceGetCount()))
    uuids = [nvml.nvmlDeviceGetUUID(handle) for handle in handles]
    return [next((uuid for uuid in uuids if uuid.startswith(name)), name) for name in names]


def gpu_name() -> str:
    runtime = load_cupy().cuda.runtime
    return runtime.getDeviceProperties(runtime.getDevice())["name"].decode()
