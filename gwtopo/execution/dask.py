"""Feed tasks to a Dask cluster a few at a time, and never wait for workers that will not come."""

import threading
import time
from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack
from functools import partial
from itertools import takewhile
from operator import methodcaller
from typing import TYPE_CHECKING, Any

from gwtopo.errors import DeviceError, RunError
from gwtopo.execution.executors import Item, Result

if TYPE_CHECKING:
    from distributed import Client, Future

GPU = {"GPU": 1}

NO_GPU_WORKER = (
    "no worker of the Dask cluster has the resource GPU; start them with "
    "'dask cuda worker --resources GPU=1'"
)


class DaskExecutor(ABC):
    """Connects on first use, so that a run with nothing left to do starts no workers."""

    #: Seconds to wait while the cluster has no worker that could take a task.
    patience = 60.0

    def __init__(self) -> None:
        self._resources = ExitStack()
        self._client: Client | None = None
        self._workers: dict[str, dict[str, Any]] = {}
        self._looked = -1e9

    @abstractmethod
    def _connect(self) -> "Client":
        """Whatever must be closed afterwards goes on `_resources`."""

    def _check_cluster(self) -> None:  # noqa: B027 - a hook, empty unless the cluster can fail
        """Called while no suitable worker is there. Raises if none can still come."""

    @property
    def client(self) -> "Client":
        if self._client is None:
            import dask

            # Its defaults must be there before any is changed, or undoing that would remove them.
            import distributed  # noqa: F401

            # A task on an array carries its own rows, which is the least that can be sent.
            no_warning = {"distributed.admin.large-graph-warning-threshold": "1TB"}
            self._resources.enter_context(dask.config.set(no_warning))
            self._client = self._connect()
        return self._client

    def close(self) -> None:
        self._resources.close()
        self._client = None
        self._workers = {}
        self._looked = -1e9

    def map(
        self, task: Callable[[Item], Result], items: Sequence[Item], ordered: bool = False
    ) -> Iterator[Result]:
        return self._stream(lambda item: self.client.submit(task, item, pure=False), items, ordered)

    def on_each_gpu(self, task: Callable[[], Result]) -> list[Result]:
        """Each task is bound to its worker: a loose restriction would loosen the resource too."""
        self._await_workers(gpu=False)
        if not (addresses := self._with_gpu()):
            raise DeviceError(NO_GPU_WORKER)
        submit = partial(self.client.submit, task, resources=GPU, pure=False)
        futures = {address: submit(workers=[address]) for address in addresses}
        while waiting := [address for address, future in futures.items() if not future.done()]:
            time.sleep(0.05)
            self._await_workers(gpu=True)
            for address in set(waiting) - self._workers.keys():  # it has left
                futures.pop(address).cancel()
        return [_result(future) for future in futures.values()] or self.on_each_gpu(task)

    def map_from_gpu(
        self,
        on_gpu: Callable[[Item], Any],
        on_cpu: Callable[[Item, Any], Result],
        items: Sequence[Item],
    ) -> Iterator[Result]:
        """Dask would keep each CPU task beside its data, so each is steered to an idle worker."""
        placed: list[tuple[str, Future]] = []

        def submit(item: Item) -> "Future":
            placed[:] = [(address, future) for address, future in placed if not future.done()]
            load = Counter(address for address, _ in placed)
            target = min(self._workers, key=lambda a: (load[a] + 1) / self._spare_threads(a))
            staged = self.client.submit(on_gpu, item, resources=GPU, priority=1, pure=False)
            near = {"workers": [target], "allow_other_workers": True, "pure": False}
            placed.append((target, self.client.submit(on_cpu, item, staged, **near)))
            return placed[-1][1]

        return self._stream(submit, items, gpu=True)

    def _with_gpu(self) -> list[str]:
        return [a for a, worker in self._workers.items() if worker["resources"].get("GPU", 0) >= 1]

    def _spare_threads(self, address: str) -> float:
        worker = self._workers[address]
        return max(worker["nthreads"] - worker["resources"].get("GPU", 0), 1e-3)

    def _await_workers(self, gpu: bool) -> None:
        deadline = None
        while True:
            if deadline or time.monotonic() - self._looked > 1:
                self._workers = self.client.scheduler_info(n_workers=-1)["workers"]
                self._looked = time.monotonic()
            if self._with_gpu() if gpu else self._workers:
                return
            self._check_cluster()
            deadline = deadline or time.monotonic() + self.patience
            if time.monotonic() > deadline:
                cause = NO_GPU_WORKER if self._workers else "the Dask cluster has no workers"
                raise RunError(f"gave up after {self.patience:g} s: {cause}")
            time.sleep(0.25)

    def _stream(
        self,
        submit: Callable[[Item], "Future"],
        items: Sequence[Item],
        ordered: bool = False,
        gpu: bool = False,
    ) -> Iterator[Any]:
        """Keep a few tasks per thread in flight, so that memory does not grow with the corpus."""
        waiting = deque(items)
        flying = list["Future"]()
        woken = threading.Event()
        done = methodcaller("done")
        while waiting or flying:
            self._await_workers(gpu)
            room = 2 * sum(worker["nthreads"] for worker in self._workers.values()) + 2
            while waiting and len(flying) < room:
                flying.append(submit(waiting.popleft()))
                flying[-1].add_done_callback(lambda _: woken.set())
            woken.wait(timeout=1)  # and look again, for workers may have come or gone
            woken.clear()
            for future in list(takewhile(done, flying) if ordered else filter(done, flying)):
                flying.remove(future)
                yield _result(future)


def _result(future: "Future") -> Any:
    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker as error:
        raise RunError("one task killed several workers; is memory short?") from error
    except CancelledError as error:
        raise RunError("the connection to the Dask scheduler was lost") from error
