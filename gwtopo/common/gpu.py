"""Find the CUDA devices that were granted, or say exactly why there are none."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec
from itertools import takewhile
from typing import Any

from gwtopo.common.files import cache_folder
from gwtopo.errors import DeviceError

# Error codes of the CUDA runtime.
_NO_DRIVER = 35
_STUB_DRIVER = 34
_NO_DEVICE = 100

# The attribute of a device that says who may open it, and its value for "anyone".
_COMPUTE_MODE = 20
_SHARED = 0

#: One process plans for no more of a device's memory than this, so that several can share it.
MEMORY_PER_PROCESS = 10 * 2**30

_DEVICE_NAME = re.compile(r"\d+|(GPU|MIG)-.+")


def has_cupy() -> bool:
    """Whether it is installed. This is quick, as it imports nothing."""
    return find_spec("cupy") is not None


def require_cupy() -> None:
    if not has_cupy():
        raise DeviceError("CuPy is not installed; gwtopo's extras cuda12 and cuda13 bring it")


def _import_cupy() -> Any:
    require_cupy()
    os.environ.setdefault("CUPY_CACHE_DIR", str(cache_folder() / "cupy"))
    try:
        return import_module("cupy")
    except (ImportError, OSError) as error:
        raise DeviceError(f"CuPy is installed but cannot be imported: {error}") from error


def cuda_release() -> int:
    """The major version of CUDA that CuPy was built for, such as 13. This needs no driver."""
    return _import_cupy().cuda.driver.get_build_version() // 1000


def load_cupy() -> Any:
    """CuPy, if it sees a device. Otherwise a `DeviceError` that tells the causes apart."""
    cupy = _import_cupy()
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


def granted_gpus() -> list[str]:
    """The devices that this process may use, named as ``CUDA_VISIBLE_DEVICES`` takes them.

    A MIG slice is a device of its own. CUDA's count cannot be trusted there, since most drivers
    show a process only one slice, however many it was granted.
    """
    count = load_cupy().cuda.runtime.getDeviceCount()
    if listed := os.environ.get("CUDA_VISIBLE_DEVICES"):
        names = [name.strip() for name in listed.split(",")]
        names = list(takewhile(_DEVICE_NAME.fullmatch, names))  # CUDA too stops at one such as -1
        return names if any(map(is_mig_slice, names)) else names[:count]
    uuids = _device_uuids()
    return uuids if any(map(is_mig_slice, uuids)) else [str(index) for index in range(count)]


def most_processes() -> int:
    """How many processes can share any one of the visible devices."""
    runtime = load_cupy().cuda.runtime
    devices = range(runtime.getDeviceCount())
    if any(runtime.deviceGetAttribute(_COMPUTE_MODE, device) != _SHARED for device in devices):
        return 1
    memory = min(runtime.getDeviceProperties(device)["totalGlobalMem"] for device in devices)
    return max(1, memory // MEMORY_PER_PROCESS)


def count_gpus() -> int:
    return len(granted_gpus())


def is_mig_slice(name: str) -> bool:
    return name.startswith("MIG-")


def with_whole_uuids(names: Sequence[str]) -> list[str]:
    """HTCondor shortens UUIDs. CUDA accepts that, but NVML, and so dask-cuda, does not."""
    uuids = _device_uuids()
    return [next((uuid for uuid in uuids if uuid.startswith(name)), name) for name in names]


def _device_uuids() -> list[str]:
    """Each whole GPU and each MIG slice that NVML lists. The list is empty without NVML."""
    try:
        nvml = import_module("pynvml")  # it comes with dask-cuda
    except ImportError:
        return []
    try:
        nvml.nvmlInit()
        count = nvml.nvmlDeviceGetCount()
    except nvml.NVMLError:
        return []
    uuids: list[str] = []
    for index in range(count):
        with suppress(nvml.NVMLError):  # the GPU is another job's, or has failed
            gpu = nvml.nvmlDeviceGetHandleByIndex(index)
            uuids += map(nvml.nvmlDeviceGetUUID, _devices_of(nvml, gpu))
    nvml.nvmlShutdown()
    return uuids


def _devices_of(nvml: Any, gpu: Any) -> list[Any]:
    """NVML's handles of the slices of `gpu`, or its own if it is not in MIG mode."""
    try:
        mode, _ = nvml.nvmlDeviceGetMigMode(gpu)
    except nvml.NVMLError_NotSupported:
        return [gpu]
    if mode != nvml.NVML_DEVICE_MIG_ENABLE:
        return [gpu]
    slices = []
    for index in range(nvml.nvmlDeviceGetMaxMigDeviceCount(gpu)):
        with suppress(nvml.NVMLError_NotFound, nvml.NVMLError_NoPermission):
            slices.append(nvml.nvmlDeviceGetMigDeviceHandleByIndex(gpu, index))
    return slices


def gpu_name() -> str:
    runtime = load_cupy().cuda.runtime
    return runtime.getDeviceProperties(runtime.getDevice())["name"].decode()
