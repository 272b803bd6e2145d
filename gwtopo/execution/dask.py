"""The Dask executor, on local processes or on a running scheduler."""

import logging
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from itertools import takewhile
from operator import methodcaller
from typing import TYPE_CHECKING, Any

from gwtopo.errors import InputError, RunError
from gwtopo.execution.cores import granted_cores
from gwtopo.execution.executors import Item, Result

if TYPE_CHECKING:
    from distributed import Client

#: Starting workers takes as long as this many tasks, so fewer run inline unless workers are named.
_WORTH_A_CLUSTER = 8


class DaskExecutor:
    """Connects on first use, so that a run with nothing left to do starts no workers."""

    def __init__(self, workers: int | None, scheduler: str | None) -> None:
        self._workers, self._scheduler = workers, scheduler
        self._resources = ExitStack()
        self._client: Client | None = None

    @property
    def client(self) -> "Client":
        if self._client is None:
            self._client = self._connect(self._scheduler) if self._scheduler else self._start()
        return self._client

    def _connect(self, address: str) -> "Client":
        from distributed import Client

        target = {"scheduler_file" if address.endswith(".json") else "address": address}
        try:
            return self._resources.enter_context(Client(**target, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach the Dask scheduler {address}: {error}") from error

    def _start(self) -> "Client":
        import dask
        from distributed import Client, LocalCluster

        quiet = {
            "distributed.worker.profile.enabled": False,
            "distributed.scheduler.http.routes": [],
            "distributed.worker.http.routes": [],
        }
        self._resources.enter_context(dask.config.set(quiet))
        cluster = LocalCluster(
            n_workers=self._workers or granted_cores(),
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            worker_dashboard_address=None,
            memory_limit=0,  # tasks keep nothing, so there is nothing to spill
            silence_logs=logging.CRITICAL,
        )
        self._resources.enter_context(cluster)
        return self._resources.enter_context(Client(cluster, set_as_default=False))

    def map(
        self, task: Callable[[Item], Result], items: Sequence[Item], ordered: bool = False
    ) -> Iterator[Result]:
        is_optional = not (self._client or self._scheduler or self._workers)
        if not items or (is_optional and len(items) < _WORTH_A_CLUSTER):
            return map(task, items)
        return self._stream(lambda item: self.client.submit(task, item, pure=False), items, ordered)

    def _stream(
        self, submit: Callable[[Item], Any], items: Sequence[Item], ordered: bool
    ) -> Iterator[Any]:
        """Keep a few tasks per thread in flight, so that memory does not grow with the corpus."""
        from distributed import KilledWorker

        waiting, flying, woken = deque(items), list[Any](), threading.Event()
        while waiting or flying:
            room = 3 * sum(self.client.nthreads().values()) + 2
            while waiting and len(flying) < room:
                flying.append(submit(waiting.popleft()))
                flying[-1].add_done_callback(lambda _: woken.set())
            woken.wait(timeout=2)  # and look again, for workers may have joined
            woken.clear()
            done = methodcaller("done")
            for future in list(takewhile(done, flying) if ordered else filter(done, flying)):
                flying.remove(future)
                try:
                    yield future.result()
                except KilledWorker as error:
                    raise RunError("one task killed several workers; is memory short?") from error

    def close(self) -> None:
        self._resources.close()
