"""Decide between the CPU and GPUs, and tell the user."""

from collections import Counter
from collections.abc import Callable

from gwtopo.errors import DeviceError
from gwtopo.execution import Executor, Progress


def use_gpus(device: str, probe: Callable[[], str], executor: Executor, progress: Progress) -> bool:
    """Whether GPUs are wanted, and each has passed `probe`, which returns its name."""
    if device == "cpu":
        return False
    try:
        names = Counter(executor.on_each_gpu(probe))
    except DeviceError as error:
        if device == "cuda":
            raise DeviceError(f"cannot use --device cuda: {error}") from error
        progress.note(f"device: cpu, because {error}")
        return False
    listed = ", ".join(f"{count} x {name}" for name, count in names.items())
    progress.note(f"device: cuda ({listed}), which matched the CPU on a probe batch")
    return True
