"""Hand chunks to an executor, on the CPU or through GPUs. Runs and searches both come here.

A task takes its chunks from their files to their parts, and no batch leaves the process that read
it. The engine is chosen once, by rules that use no clock, so a command always gives one table.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from functools import partial
from typing import NamedTuple, Protocol, Self

import pyarrow as pa

from gwtopo.analysis.engine_choice import Engines
from gwtopo.analysis.engines import Engine, EngineKind
from gwtopo.common.compiled import announce_compiling
from gwtopo.cuda.batches import LARGEST_BATCH
from gwtopo.errors import DeviceError
from gwtopo.execution import Executor, Progress
from gwtopo.execution.executors import GpuTerms
from gwtopo.execution.process import tune_process
from gwtopo.runs.store import PartRecord, RunStore

#: A task joins at most this many chunks to fill a GPU's batch, for all are lost if it is stopped.
_MOST_JOINED = 8


class ChunkWork(Protocol):
    """The work on one chunk. It holds only paths and slices, and is the same wherever it runs."""

    @property
    def store(self) -> RunStore: ...

    @property
    def fingerprint(self) -> str: ...

    @property
    def number(self) -> int: ...

    @property
    def size(self) -> int:
        """In the unit of the progress report."""


class Chunk(ChunkWork, Protocol):
    """Work that any engine can do."""

    @property
    def engines(self) -> Engines:
        """The same object for all the chunks of a run that one process does."""

    @property
    def is_joinable(self) -> bool:
        """Whether several may travel in one task."""

    @classmethod
    def tabulate(
        cls, chunks: Sequence[Self], engine: Engine, records: Sequence[PartRecord]
    ) -> Iterable[pa.Table]:
        """The rows of each chunk's part. Its record is told what was read."""


class _Probed(NamedTuple):
    """What a process says of its GPU."""

    device: str
    kind: EngineKind
    why_split: str | None

    def describe(self, processes: int) -> str:
        fed = f", fed by {processes} processes" if processes > 1 else ""
        engine = "whole, so each event stays on the GPU"
        if self.kind == EngineKind.SPLIT:
            engine = f"split, so the topology stays on the CPU, because {self.why_split}"
        name = self.device.removeprefix("cuda: ")
        return (
            f"device: cuda ({name}{fed}), which matched the CPU on a probe batch; engine: {engine}"
        )


def dispatch(
    chunks: Sequence[Chunk], unit: str, device: str, executor: Executor, progress: Progress
) -> dict[int, PartRecord]:
    """Do `chunks`, and return their records by number. `device` is "auto", "cpu" or "cuda"."""
    if not chunks:
        return {}
    sizes = {chunk.number: chunk.size for chunk in chunks}
    done: dict[int, PartRecord] = {}
    with announce_compiling(progress.note):
        kinds = _gpu_engines(device, chunks[0], executor, progress)
        joined = chunks_per_task(chunks[0]) if kinds == {EngineKind.WHOLE} else 1
        tasks = [chunks[first : first + joined] for first in range(0, len(chunks), joined)]
        if kinds:
            terms = GpuTerms(required=device == "cuda", tell=progress.note)
            results = executor.map_with_gpus(_analyse, tasks, terms)
        else:
            results = executor.map(_analyse, tasks)
        with progress.stage("analysing", sum(sizes.values()), unit) as advance:
            for records in results:
                done |= {record.chunk: record for record in records}
                advance(sum(sizes[record.chunk] for record in records))
    if kinds:
        _tell_of_the_cpus_part(list(done.values()), progress)
    return done


def chunks_per_task(chunk: Chunk) -> int:
    """How many like `chunk` fill a batch, where the whole event stays on the GPU."""
    return max(1, min(LARGEST_BATCH // chunk.size, _MOST_JOINED)) if chunk.is_joinable else 1


def _gpu_engines(
    device: str, chunk: Chunk, executor: Executor, progress: Progress
) -> set[EngineKind]:
    """Those that the GPUs will run. If there are none, the CPU does all the work."""
    if device == "cpu":
        return set()
    try:
        probed = _probe_gpus(chunk, executor, only_if_it_pays=device == "auto")
    except DeviceError as error:
        if device == "cuda":
            raise DeviceError(f"cannot use --device cuda: {error}") from error
        progress.note(f"device: cpu, because {error}")
        return set()
    for gpu, processes in Counter(probed).items():
        progress.note(gpu.describe(processes))
    return {gpu.kind for gpu in probed}


def _probe_gpus(chunk: Chunk, executor: Executor, only_if_it_pays: bool) -> list[_Probed]:
    """Raises `DeviceError` with the reason, if no GPU is to be used."""
    engines = chunk.engines
    if only_if_it_pays and engines.python_work:
        raise DeviceError(f"{engines.python_work}, and a GPU would add little")
    probed = executor.on_each_gpu(partial(_probe, chunk), engines.cores_per_process)
    is_split = all(gpu.kind == EngineKind.SPLIT for gpu in probed)
    if only_if_it_pays and is_split and (idle := executor.idle_cores()):
        raise DeviceError(
            f"the topology needs every core, and to use the GPU would leave {idle} of them idle"
        )
    return probed


def _probe(chunk: Chunk) -> _Probed:
    tune_process()
    engine, why_split, _ = chunk.engines.gpu
    return _Probed(engine.device, engine.kind, why_split)


def _analyse(chunks: Sequence[Chunk], has_gpu: bool = False) -> list[PartRecord]:
    tune_process()
    first = chunks[0]
    with ExitStack() as failures:
        for chunk in chunks:
            failures.enter_context(first.store.noting_failure(chunk.number))
        engine = first.engines.gpu.engine if has_gpu else first.engines.cpu
        records = [
            PartRecord(c.fingerprint, c.number, engine.device, engine=engine.kind) for c in chunks
        ]
        for table, record in zip(first.tabulate(chunks, engine, records), records, strict=True):
            first.store.write_part(table, record)
    return records


def _tell_of_the_cpus_part(records: Sequence[PartRecord], progress: Progress) -> None:
    """Of what it did in a run on GPUs."""
    if redone := [planes for record in records for _, planes in record.redone]:
        progress.note(
            f"events redone on the CPU: {len(redone):,}, with {sum(redone):,} planes that the GPU "
            "could not decide or hold"
        )
    if on_cpu := sum(record.engine == EngineKind.CPU for record in records):
        progress.note(f"chunks done on the CPU: {on_cpu:,} of {len(records):,}")
