"""Which GPUs of a Dask cluster can be trusted, as its workers come, go and crash."""

import time
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass
from enum import Enum, auto
from typing import TYPE_CHECKING, Any

from gwtopo.errors import DeviceError

if TYPE_CHECKING:
    from distributed import Future

#: What the scheduler says of each worker, by its address.
Workers = dict[str, dict[str, Any]]

#: The resource by which a worker says that it has a GPU. No task takes it, for the threads of that
#: worker share the GPU, a batch at a time.
GPU = {"GPU": 1}

#: A probe may have to compile the kernels first. After these seconds its GPU is taken to hang.
_PROBE_PATIENCE = 900.0

#: A worker may die once for any reason. After this many deaths, its GPU is blamed.
_MOST_CRASHES = 2


def has_gpu(worker: dict[str, Any]) -> bool:
    return worker["resources"].get("GPU", 0) >= 1


@dataclass(frozen=True)
class DeviceFault:
    """A `DeviceError` on its way from a worker, as text.

    Dask would send the exception with its causes, and those of CuPy cannot be rebuilt on a machine
    that lacks CuPy or the driver.
    """

    address: str
    reason: str


def reporting_faults(task: Callable[..., Any], *arguments: Any) -> Any:
    """The result of `task`, or a `DeviceFault`."""
    from distributed import get_worker

    try:
        return task(*arguments)
    except DeviceError as error:
        return DeviceFault(get_worker().address, str(error))


class NoResult(Enum):
    PENDING = auto()
    LOST = auto()  #: with its worker
    FAULTY = auto()  #: its GPU has now been given up


class GpuRoster:
    """Each worker with a GPU is probed once, and a GPU that has failed is never tried again."""

    def __init__(self, submit: Callable[..., "Future"], probe: Callable[[], Any]) -> None:
        self._submit = submit
        self._probe = probe
        self._probing: dict[str, tuple[Future, float]] = {}
        self._seats: dict[str, str] = {}  # a name for each address, which outlasts a restart
        self._crashes = Counter[str]()
        self.passed: dict[str, Any] = {}  #: the probe's result, by the worker's address
        self.faults: dict[str, str] = {}  #: why each GPU was given up, by its seat
        self.hung: set[str] = set()  #: the workers whose probe never gave its thread back

    @property
    def probing(self) -> set[str]:
        """The workers whose probe has not ended. It may yet kill them, with all their tasks."""
        return set(self._probing)

    @property
    def expects_return(self) -> bool:
        """Whether a worker has left whose GPU was not given up."""
        return bool(self._crashes.keys() - self.faults.keys() - set(self._seats.values()))

    def update(self, workers: Workers) -> None:
        """Take note of those that have left, probe the newcomers, and collect the verdicts."""
        for address in list(self._probing):
            self._collect(address, is_there=address in workers)
        for address in self._seats.keys() - workers.keys():
            self._note_death(address)
        for address, worker in workers.items():
            if has_gpu(worker) and address not in self._seats:
                # A restarted worker has a new address, but the same nanny.
                self._seats[address] = worker.get("nanny") or address
                if self._seats[address] not in self.faults:
                    future = self._submit(reporting_faults, self._probe, workers=[address])
                    self._probing[address] = future, time.monotonic() + _PROBE_PATIENCE

    def outcome(self, future: "Future", gpus: Collection[str]) -> Any:
        """Of a task that only the workers `gpus` may take, if any are named. Or a `NoResult`.

        If one of them dies, Dask itself hands the task to another.
        """
        from distributed import KilledWorker

        if gpus and self._seats.keys().isdisjoint(gpus):
            future.cancel()
            return NoResult.LOST
        try:
            result = future.result(timeout=10) if future.done() else NoResult.PENDING
        except TimeoutError:  # the worker has just left, and no other may compute the result again
            return NoResult.PENDING
        except KilledWorker as error:  # again and again, as when it comes back at the same address
            if not gpus:
                raise
            self._note_death(error.last_worker.address)
            return NoResult.LOST
        if isinstance(result, DeviceFault):
            self._reject(result.address, result.reason)
            return NoResult.FAULTY
        return result

    def reasons(self) -> str:
        """Why GPUs were given up, without repeats."""
        return "; ".join(dict.fromkeys(self.faults.values()))

    def _collect(self, address: str, is_there: bool) -> None:
        future, deadline = self._probing[address]
        seat = self._seats[address]
        verdict = self.outcome(future, [address]) if is_there else NoResult.LOST
        if verdict is NoResult.LOST:
            self.faults[seat] = "a worker died or left while its GPU was being probed"
        elif verdict is NoResult.PENDING:
            if time.monotonic() < deadline:
                return
            self.hung.add(address)
            self.faults[seat] = f"the GPU's probe did not end in {_PROBE_PATIENCE:g} s"
        elif verdict is not NoResult.FAULTY:
            self.passed[address] = verdict
        del self._probing[address]
        future.cancel()

    def _note_death(self, address: str) -> None:
        """If the worker comes back, it is probed again, unless it has died too often."""
        seat = self._seats.pop(address, None)
        if seat is None or address not in self.passed:
            return
        del self.passed[address]
        self._crashes[seat] += 1
        if self._crashes[seat] >= _MOST_CRASHES:
            self.faults[seat] = "its worker died again while using it, unless memory is short"

    def _reject(self, address: str, reason: str) -> None:
        self.passed.pop(address, None)
        self.faults.setdefault(self._seats.get(address, address), reason)
