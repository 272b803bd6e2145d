"""Hand chunks to an executor, on the CPU or through GPUs. Runs and searches both come here."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from gwtopo.compiled import announce_compiling
from gwtopo.errors import DeviceError
from gwtopo.execution import Executor, Progress
from gwtopo.pipeline.store import Receipt


class Stages(NamedTuple):
    whole: Callable[[Any], Receipt]  #: all the work on a chunk, on the CPU
    probe: Callable[[], str]  #: checks a GPU, and returns its name
    on_gpu: Callable[[Any], Any]
    on_cpu: Callable[[Any, Any], Receipt]  #: takes the chunk and the result of `on_gpu`


def dispatch(
    stages: Stages,
    chunks: Sequence[Any],
    sizes: Sequence[int],
    unit: str,
    device: str,
    executor: Executor,
    progress: Progress,
) -> dict[int, Receipt]:
    """The receipts of `chunks`, which each have a `number`, and a size in `unit`."""
    if not chunks:
        return {}
    size_of, done = {chunk.number: size for chunk, size in zip(chunks, sizes, strict=True)}, {}
    with announce_compiling(progress.note):
        if _use_gpus(device, stages.probe, executor, progress):
            receipts = executor.map_from_gpu(stages.on_gpu, stages.on_cpu, chunks)
        else:
            receipts = executor.map(stages.whole, chunks)
        with progress.stage("analysing", sum(sizes), unit) as advance:
            for receipt in receipts:
                done[receipt.chunk] = receipt
                advance(size_of[receipt.chunk])
    return done


def _use_gpus(
    device: str, probe: Callable[[], str], executor: Executor, progress: Progress
) -> bool:
    """Whether GPUs are wanted, and each has passed `probe`."""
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
