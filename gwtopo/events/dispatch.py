"""Choose a run's engine, and hand its chunks to an executor.

The engine is chosen once, by rules that use no clock, so a command always gives one table.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, Protocol

from gwtopo.common.compiled import announce_compiling
from gwtopo.cuda.batches import LARGEST_BATCH
from gwtopo.errors import DeviceError
from gwtopo.events.chunks import EventChunk, EventTask
from gwtopo.events.engines import EngineKind, Engines
from gwtopo.events.settings.config import Config
from gwtopo.events.warm_up import in_white_noise
from gwtopo.execution import Executor, Progress
from gwtopo.execution.executors import GpuTerms, WarmUp
from gwtopo.execution.process import tune_process
from gwtopo.execution.tasks import describe_gpu, perform_all, probed_gpus
from gwtopo.io.stored.store import PartRecord

#: A task joins at most this many chunks to fill a GPU's batch, for all are lost if it is stopped.
_MOST_JOINED = 8


class Work(Protocol):
    """It can be sent to a process, which then has its engines."""

    @property
    def engines(self) -> Engines: ...


class _Probed(NamedTuple):
    """What a process says of its GPU."""

    device: str
    kind: EngineKind
    why_split: str | None

    def describe(self, processes: int) -> str:
        engine = "whole, so each event stays on the GPU"
        if self.kind == EngineKind.SPLIT:
            engine = f"split, so the topology stays on the CPU, because {self.why_split}"
        return describe_gpu(self.device, processes, engine)


def prepare_gpus(
    config: Config, device: str, executor: Executor, warm_ups: Sequence[WarmUp]
) -> None:
    """If `dispatch` will ask for GPUs, have them found and their workers started meanwhile."""
    if device == "cpu":
        return
    engines = Engines(in_white_noise(config))
    if device == "cuda" or not engines.python_work:
        executor.prepare_gpus(engines.cores_per_process, warm_ups)


def dispatch(
    chunks: Sequence[EventChunk], device: str, executor: Executor, progress: Progress
) -> list[dict[int, PartRecord]]:
    """Do some `chunks` of the same runs, and return each run's new records by number.

    `device` is "auto", "cpu" or "cuda".
    """
    with announce_compiling(progress.note):
        kinds = gpu_engines(device, chunks[0], executor, progress)
        joined = chunks_per_task(chunks[0]) if kinds == {EngineKind.WHOLE} else 1
        tasks = [EventTask(chunks[i : i + joined]) for i in range(0, len(chunks), joined)]
        gpus = GpuTerms(required=device == "cuda", tell=progress.note) if kinds else None
        done = perform_all(tasks, "analysing", "events", executor, progress, gpus)
    if kinds:
        _tell_of_the_cpus_part(list(done[0].values()), progress)
    return done


def chunks_per_task(chunk: EventChunk) -> int:
    """How many like `chunk` fill a batch, where the whole event stays on the GPU."""
    return max(1, min(LARGEST_BATCH // chunk.size, _MOST_JOINED)) if chunk.is_joinable else 1


def gpu_engines(device: str, work: Work, executor: Executor, progress: Progress) -> set[EngineKind]:
    """Those that the GPUs will run. If there are none, the CPU does all the work."""
    if device == "cpu":
        return set()
    probe_all = partial(_probe_gpus, work, executor, only_if_it_pays=device == "auto")
    return {gpu.kind for gpu in probed_gpus(device, probe_all, progress)}


def _probe_gpus(work: Work, executor: Executor, only_if_it_pays: bool) -> list[_Probed]:
    """Raises `DeviceError` with the reason, if no GPU is to be used."""
    engines = work.engines
    if only_if_it_pays and engines.python_work:
        raise DeviceError(f"{engines.python_work}, and a GPU would add little")
    probed = executor.on_each_gpu(partial(_probe, work), engines.cores_per_process)
    is_split = all(gpu.kind == EngineKind.SPLIT for gpu in probed)
    if only_if_it_pays and is_split and (idle := executor.idle_cores()):
        raise DeviceError(
            f"the topology needs every core, and to use the GPU would leave {idle} of them idle"
        )
    return probed


def _probe(work: Work) -> _Probed:
    tune_process()
    engine, why_split, _ = work.engines.gpu
    return _Probed(engine.device, engine.kind, why_split)


def _tell_of_the_cpus_part(records: Sequence[PartRecord], progress: Progress) -> None:
    """Of what it did in a run on GPUs."""
    if redone := [planes for record in records for _, planes in record.redone]:
        progress.note(
            f"events redone on the CPU: {len(redone):,}, with {sum(redone):,} planes that the GPU "
            "could not decide or hold"
        )
    if on_cpu := sum(record.engine == EngineKind.CPU for record in records):
        progress.note(f"chunks done on the CPU: {on_cpu:,} of {len(records):,}")
