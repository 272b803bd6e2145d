"""Give each task to one worker of a cluster with GPUs, and tell it whether to use the GPU there.

Dask's own placement would send tasks to a worker whose GPU is untested or has failed.
"""

from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Generic, NamedTuple

from gwtopo.errors import RunError
from gwtopo.execution.executors import Item, Result
from gwtopo.execution.gpu_roster import DeviceFault, GpuRoster, NoResult, outcome, reporting_faults
from gwtopo.execution.payloads import carried_bytes, may_queue

if TYPE_CHECKING:
    from distributed import Client, Future

#: A task that has lost its worker more often than this is taken for the cause, as Dask does.
#: Deaths of a worker that was using its GPU are held against that GPU instead.
_MOST_LOSSES = 3

KILLED_WORKERS = "one task killed several workers; is memory short?"


class _Placed(NamedTuple):
    address: str
    has_gpu: bool
    future: "Future"


class Placement(Generic[Item, Result]):
    """The tasks of one `map_with_gpus`: those that wait here, and those that are on a worker."""

    def __init__(
        self,
        client: "Client",
        roster: GpuRoster,
        task: Callable[[Item, bool], Result],
        items: Sequence[Item],
        on_done: Callable[[Any], None],
    ) -> None:
        self._client = client
        self._roster = roster
        self._task = task
        self._items = items
        self._on_done = on_done
        self._waiting = deque(range(len(items)))
        self._placed: dict[int, _Placed] = {}
        self._losses = Counter[int]()

    @property
    def is_finished(self) -> bool:
        return not (self._waiting or self._placed)

    def fill(self, threads: dict[str, int]) -> None:
        """Send a task for each free thread. `threads` has the workers that may be given any.

        Each worker gets one more to go on with, unless that would take too much memory, or the end
        is so near that another worker might be left idle.
        """
        load = Counter(placed.address for placed in self._placed.values())
        while self._waiting:
            address = self._next_worker(threads, load)
            if address is None:
                return
            self._send(self._waiting.popleft(), address)
            load[address] += 1

    def _next_worker(self, threads: dict[str, int], load: Counter[str]) -> str | None:
        if free := [address for address in threads if load[address] < threads[address]]:
            return min(free, key=load.__getitem__)
        without_spare = [address for address in threads if load[address] == threads[address]]
        if not without_spare or len(self._waiting) <= sum(threads.values()):
            return None
        queued = len(threads) - len(without_spare)
        task_bytes = carried_bytes(self._items[self._waiting[0]])
        return without_spare[0] if may_queue(queued, task_bytes) else None

    def _send(self, index: int, address: str) -> None:
        has_gpu = address in self._roster.passed
        arguments = self._task, self._items[index], has_gpu
        future = self._client.submit(reporting_faults, *arguments, workers=[address], pure=False)
        future.add_done_callback(self._on_done)
        self._placed[index] = _Placed(address, has_gpu, future)

    def collect(self, present: set[str]) -> Iterator[Result]:
        """The results so far. A task whose GPU failed, or whose worker left, waits again."""
        for index, (address, has_gpu, future) in list(self._placed.items()):
            result = outcome(future, address in present)
            if result is NoResult.PENDING:
                continue
            del self._placed[index]
            if result is NoResult.LOST:
                self._note_loss(index, address, has_gpu)
            elif isinstance(result, DeviceFault):
                self._roster.reject(address, result.reason)
            else:
                yield result
                continue
            future.cancel()
            self._waiting.appendleft(index)

    def _note_loss(self, index: int, address: str, has_gpu: bool) -> None:
        if has_gpu:
            self._roster.note_death(address)
            return
        self._losses[index] += 1
        if self._losses[index] > _MOST_LOSSES:
            raise RunError(KILLED_WORKERS)
