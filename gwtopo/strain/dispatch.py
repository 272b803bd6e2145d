"""Hand a search's tasks to an executor, and to its GPUs where they are asked for or repay it.

As for a run, the choice uses no clock.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from gwtopo.common.compiled import announce_compiling
from gwtopo.common.gpu import has_cupy
from gwtopo.common.messages import note
from gwtopo.errors import DeviceError
from gwtopo.execution import Executor, Progress
from gwtopo.execution.executors import GpuTerms, WarmUp
from gwtopo.execution.process import granted_cores, tune_process
from gwtopo.execution.tasks import Task, describe_gpu, perform_all, probed_gpus
from gwtopo.io.stored.store import PartRecord
from gwtopo.strain.engines import checked_gpu
from gwtopo.strain.methods.interface import Method

#: Roughly the seconds of strain that a core searches in a second. It decides whether workers start.
_SPEED = 100

#: How many cores the threads of one process can fill, with so much of the work in Python.
_CORES_PER_PROCESS = 2

#: Seconds of strain for each core: less would not repay the start of the GPUs' workers.
_LEAST_FOR_GPUS = 20_000

#: Nor do GPUs repay it if more cores than this are left idle for each of their processes.
_IDLE_PER_PROCESS = 0.5


class _Probed(NamedTuple):
    device: str

    def describe(self, processes: int) -> str:
        return describe_gpu(self.device, processes, "split, so the long transforms are on the GPU")


def _probe() -> _Probed:
    tune_process()
    engine, _ = checked_gpu()
    return _Probed(engine.device)


@dataclass(frozen=True)
class Dispatcher:
    """That of one search."""

    method: Method
    device: str  #: "auto", "cpu" or "cuda"
    executor: Executor
    progress: Progress

    def perform(self, tasks: Sequence[Task], stage: str, warm_up: WarmUp) -> dict[int, PartRecord]:
        """Do some `tasks`, whose sizes are seconds of strain, and return their records by chunk."""
        seconds = [sum(task.sizes.values()) for task in tasks]
        tries_gpus = self._tries_gpus(sum(seconds))
        if tries_gpus:
            self.executor.prepare_gpus(_CORES_PER_PROCESS, [warm_up])
        self.executor.prepare(len(tasks), seconds[0] / _SPEED, [warm_up])
        with announce_compiling(self.progress.note):
            warm_up()
            has_gpus = tries_gpus and probed_gpus(self.device, self._probe_gpus, self.progress)
        gpus = GpuTerms(self.device == "cuda", self.progress.note) if has_gpus else None
        (records,) = perform_all(tasks, stage, "s", self.executor, self.progress, gpus)
        if gpus and (on_cpu := sum(record.device == "cpu" for record in records.values())):
            self.progress.note(f"chunks done on the CPU: {on_cpu:,} of {len(records):,}")
        return records

    def _tries_gpus(self, seconds: int) -> bool:
        if self.device != "auto":
            return self.device == "cuda"
        if not self.method.suits_gpu:
            reason = "a GPU would add little to this method"
        elif seconds < (least := _LEAST_FOR_GPUS * granted_cores()):
            reason = f"under {least:,} s of strain would not repay a GPU's start"
        else:
            return True
        if has_cupy():
            note(f"device: cpu, because {reason}")  # once, for all the passes
        return False

    def _probe_gpus(self) -> list[_Probed]:
        """Raises `DeviceError` with the reason, if no GPU is to be used."""
        probed = self.executor.on_each_gpu(_probe, _CORES_PER_PROCESS)
        idle = self.executor.idle_cores()
        if self.device == "auto" and idle > _IDLE_PER_PROCESS * len(probed):
            raise DeviceError(f"to use the GPU would leave {idle} cores idle")
        return probed
