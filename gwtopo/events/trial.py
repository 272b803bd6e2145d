"""A small real run on simulated noise, to time the whole pipeline from reading to writing."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from gwtopo.common.progress import Advance
from gwtopo.events.chunks import EventChunk, RunId
from gwtopo.events.dispatch import chunks_per_task, dispatch
from gwtopo.events.prepare import Corpus, create_run, plan_run
from gwtopo.events.run_nulls import ensure_nulls
from gwtopo.events.settings.config import Config, NullSettings
from gwtopo.execution import Inline, Progress, open_executor

#: Tasks for each core. The first two and the last one are not timed; see `steady_rate`.
_ROUNDS = 8

#: A trial is short, but its rate must be that of a long run, on all the workers.
_TASK_SECONDS = 10.0

#: The size of a null hardly changes the cost of an event, and the p-values are thrown away.
_NULL_SIZE = 99


class Trial:
    """Every chunk reads the same events from one file, so the disk's cache holds them."""

    def __init__(self, config: Config, strain: np.ndarray, folder: Path) -> None:
        """`strain` is ``(events, detectors, samples)`` of noise with G2Net's spectrum."""
        config = _for_trial(config)
        np.save(folder / "noise.npy", strain)
        planned = plan_run(Corpus(folder / "noise.npy"), folder / "run", config)
        store = self._store = planned.store
        store.parts_folder.mkdir(parents=True)
        manifest = create_run(planned, len(strain))
        store.write_manifest(manifest)
        ensure_nulls({planned: manifest.fingerprint}, Inline(), Progress(quiet=True))
        run = RunId(store, manifest.fingerprint)
        self._chunk = EventChunk((run,), planned.source, 0, planned.plan)

    def rate(self, device: str, cores: int) -> tuple[float, float]:
        """Events per second with that ``--device``, and the share of them that a GPU had."""
        chunk = self._chunk
        is_joined = device != "cpu" and not chunk.engines.obstacle
        count = _ROUNDS * cores * (chunks_per_task(chunk) if is_joined else 1)
        chunks = [replace(chunk, number=number) for number in range(count)]
        stopwatch = _Stopwatch(self._store.parts_folder)
        with open_executor(cores) as executor:
            executor.prepare(count, _TASK_SECONDS)
            (records,) = dispatch(chunks, device, executor, stopwatch)
        on_gpu = sum(record.device != "cpu" for record in records.values())
        events_per_task = chunk.size * count / len(stopwatch.times)
        return events_per_task * steady_rate(stopwatch.times, cores), on_gpu / len(records)


def steady_rate(finished: Sequence[float], cores: int) -> float:
    """Tasks per second, from the times at which they `finished`.

    It leaves out the first two for each core, which wait for workers to start, and the last one,
    beside which other cores fall idle. Tasks tend to end in waves, so a line is fitted.
    """
    times = np.sort(finished)[2 * cores - 1 : len(finished) - cores]
    return float(1 / np.polyfit(np.arange(len(times)), times - times[0], 1)[0])


def _for_trial(config: Config) -> Config:
    null = NullSettings(size=_NULL_SIZE, seed=0, alpha=0.5, from_corpus="never")
    whitening = config.whitening.model_copy(update={"spectrum": "g2net", "correct": "never"})
    data = config.data.model_copy(update={"recordings": False})
    return config.model_copy(update={"null": null, "whitening": whitening, "data": data})


class _Stopwatch(Progress):
    """Shows nothing, and notes when each task ends. It deletes the parts, to spare the disk."""

    def __init__(self, parts: Path) -> None:
        super().__init__(quiet=True)
        self._parts = parts
        self.times: list[float] = []

    @contextmanager
    def stage(self, name: str, total: int, unit: str = "events") -> Iterator[Advance]:
        yield self._task_ended

    def _task_ended(self, events: int) -> None:
        self.times.append(time.perf_counter())
        for part in self._parts.glob("part-*.parquet"):
            part.unlink()
