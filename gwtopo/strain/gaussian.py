"""The background of one detector, which has no slides: simulated Gaussian noise."""

from collections.abc import Callable

import numpy as np

from gwtopo.common.cache import cached
from gwtopo.execution import Executor, Progress
from gwtopo.io.stored.status import Status
from gwtopo.strain.conditioning import White
from gwtopo.strain.config import SearchConfig
from gwtopo.strain.segments import contains, merged


def white_chunk(config: SearchConfig, number: int) -> White:
    """One chunk of simulated noise from GPS time zero, with its context."""
    context = config.whitening.context
    length = (config.search.chunk + 2 * context) * config.sample_rate
    samples = np.random.default_rng([3, config.null.seed, number]).standard_normal(length)
    return White(-context, samples, np.ones(length, bool))


def gaussian_background(
    task: Callable[[int], np.ndarray],
    status: Status,
    config: SearchConfig,
    executor: Executor,
    progress: Progress,
) -> tuple[np.ndarray, float]:
    """The rows that `task` gives for each chunk of noise, and the seconds of all those chunks.

    A row ends in a frequency. It is left out if the searched strain held no noise there.
    """
    chunk = config.search.chunk
    count = -(-config.null.size // chunk)

    def compute() -> np.ndarray:
        found = []
        with progress.stage("background", count * chunk, "s") as advance:
            for part in executor.map(task, range(count), ordered=True):
                found.append(part)
                advance(chunk)
        return np.concatenate(found)

    rows = cached(config.model_dump_json().encode(), compute)
    return rows[~_is_always_empty(status, rows[:, -1])], count * chunk


def _is_always_empty(status: Status, frequency: np.ndarray) -> np.ndarray:
    """Whether a filter has emptied each frequency in all the chunks that have live time."""
    is_empty = np.ones(len(frequency), bool)
    for record in status.records.values():
        if any(record.live.values()):
            bands = [(t["low"], t["high"]) for t in record.traces if t["kind"] == "band"]
            is_empty &= contains(merged(bands), frequency)
    return is_empty
