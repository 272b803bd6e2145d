"""A stand-in for NVML, with two GPUs next to core 0. Like NVML, it knows only whole UUIDs."""

from types import SimpleNamespace

UUIDS = [f"GPU-0000000{letter}-1111-2222-3333-444444444444" for letter in "ab"]
NVML_DEVICE_MIG_DISABLE, NVML_DEVICE_MIG_ENABLE = 0, 1


class NVMLError(Exception):
    pass


def nvmlDeviceGetHandleByUUID(uuid):
    if uuid.decode() not in UUIDS:
        raise NVMLError(uuid)
    return UUIDS.index(uuid.decode())


_ANSWERS = {
    "nvmlInit": lambda: None,
    "nvmlDeviceGetCount": lambda: len(UUIDS),
    "nvmlDeviceGetHandleByIndex": range(len(UUIDS)).index,
    "nvmlDeviceGetUUID": UUIDS.__getitem__,
    "nvmlDeviceGetIndex": int,
    "nvmlDeviceIsMigDeviceHandle": lambda device: False,
    "nvmlDeviceGetMigMode": lambda device: (0, 0),
    "nvmlDeviceGetMemoryInfo": lambda device: SimpleNamespace(total=2**33, used=0),
    "nvmlDeviceGetCpuAffinity": lambda device, words: [1],
    "nvmlDeviceGetComputeRunningProcesses": lambda device: [],
}


def __getattr__(name):
    if name.startswith("NVMLError_"):
        return NVMLError
    if name not in _ANSWERS:
        raise AttributeError(name)
    return _ANSWERS[name]
