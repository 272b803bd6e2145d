"""Work on all the cores of this machine: in this process, and in a `Worker` for each other core.

Dask's scheduler and its workers would take seconds to start, which is much of a short run. Here
this process goes on with its own work while the others start. A thread for each worker then feeds
it from the queue that this process also takes from, so no task ever waits for a worker to start.
"""

import multiprocessing
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field
from queue import SimpleQueue
from typing import Any

from gwtopo.common.messages import note
from gwtopo.errors import RunError
from gwtopo.execution.executors import GpuTerms, Item, Result
from gwtopo.execution.local import LocalExecutor
from gwtopo.execution.process import tune_process
from gwtopo.execution.worker import Worker, WorkerDiedError

#: A task that has killed so many workers is given up.
_MOST_DEATHS = 3


@dataclass(eq=False)
class _Job:
    task: Callable[[Any], Any]
    item: Any
    future: Future = field(default_factory=Future)


class Pool:
    """An `Executor` for so many `cores`. Work that needs GPUs goes to Dask, which can steer it."""

    def __init__(self, cores: int) -> None:
        self._cores = cores
        self._changed = threading.Condition()  # guards the three values below
        self._queue: deque[_Job] = deque()
        self._workers: list[Worker] = []
        self._feeders: list[threading.Thread] = []
        self._with_gpus = LocalExecutor(cores)

    def prepare(self, tasks: int, warm_ups: Sequence[Callable[[], object]] = ()) -> None:
        if multiprocessing.current_process().daemon:  # which may have no children
            return
        with self._changed:
            for number in range(len(self._feeders), min(self._cores, tasks) - 1):
                turn = number % max(len(warm_ups), 1)  # each begins with another
                own = [*warm_ups[turn:], *warm_ups[:turn]]
                self._feeders.append(threading.Thread(target=self._feed, args=[own], daemon=True))
                self._feeders[-1].start()

    def map(
        self, task: Callable[[Item], Result], items: Sequence[Item], ordered: bool = False
    ) -> Iterator[Result]:
        jobs = [_Job(task, item) for item in items]
        with self._changed:
            self._queue.extend(jobs)
            self._changed.notify_all()
        self.prepare(len(jobs))
        return self._results(jobs, ordered)

    def on_each_gpu(
        self, task: Callable[[], Result], cores_per_process: int | None = None
    ) -> list[Result]:
        results = self._with_gpus.on_each_gpu(task, cores_per_process)
        self._stop_workers()
        return results

    def idle_cores(self) -> int:
        return self._with_gpus.idle_cores()

    def map_with_gpus(
        self, task: Callable[[Item, bool], Result], items: Sequence[Item], terms: GpuTerms
    ) -> Iterator[Result]:
        return self._with_gpus.map_with_gpus(task, items, terms)

    def close(self) -> None:
        self._stop_workers()
        self._with_gpus.close()

    def _results(self, jobs: list[_Job], ordered: bool) -> Iterator[Any]:
        finished: SimpleQueue[Future] = SimpleQueue()
        for job in jobs:
            job.future.add_done_callback(finished.put)
        try:
            for job in jobs:
                if ordered:
                    self._work_until(job.future.done)
                    yield job.future.result()
                else:
                    self._work_until(lambda: not finished.empty())
                    yield finished.get().result()
        finally:
            with self._changed:
                left = set(jobs)
                self._queue = deque(job for job in self._queue if job not in left)

    def _work_until(self, has_result: Callable[[], bool]) -> None:
        """Do jobs in this process, for as long as there are any."""
        while not has_result():
            with self._changed:
                if not self._queue:
                    return
                job = self._queue.popleft()
            job.future.set_result(job.task(job.item))

    def _feed(self, warm_ups: Sequence[Callable[[], object]]) -> None:
        """The life of one feeder. It ends when it is no longer listed."""
        worker = self._start_worker(warm_ups)
        while worker and (job := self._await_job()):
            worker = self._do(job, worker)

    def _is_wanted(self) -> bool:
        return threading.current_thread() in self._feeders

    def _await_job(self) -> _Job | None:
        with self._changed:
            self._changed.wait_for(lambda: self._queue or not self._is_wanted())
            return self._queue.popleft() if self._is_wanted() else None

    def _start_worker(self, warm_ups: Sequence[Callable[[], object]] = ()) -> Worker | None:
        """None if it fails to start. The other cores then do the work."""
        try:
            with self._changed:
                if not self._is_wanted():
                    return None
                worker = Worker()
                self._workers.append(worker)
            worker.call(tune_process)
        except (OSError, WorkerDiedError):
            if self._is_wanted():
                note("a worker process could not start, so one core stays idle")
            return None
        for warm_up in warm_ups:
            with suppress(Exception):  # any fault will come again in a task, and be reported then
                worker.call(warm_up)
        return worker

    def _do(self, job: _Job, worker: Worker | None) -> Worker | None:
        """Settle the job's future, whatever happens. Returns the worker, or its replacement."""
        for _ in range(_MOST_DEATHS):
            if worker is None:
                break
            try:
                job.future.set_result(worker.perform(job.task, job.item))
            except WorkerDiedError:
                worker = self._start_worker()
                continue
            except Exception as error:
                job.future.set_exception(error)
            return worker
        job.future.set_exception(RunError("one task killed several workers; is memory short?"))
        return worker

    def _stop_workers(self) -> None:
        with self._changed:
            workers = self._workers
            self._workers = []
            self._feeders = []
            self._changed.notify_all()
        for worker in workers:
            worker.signal_to_stop()
        for worker in workers:
            worker.await_end()
