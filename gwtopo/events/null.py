"""The Monte Carlo null: noise from the run's noise model, passed through the run's own stages.

It is always computed on the CPU, so that shards on any mix of devices share one null.
"""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from gwtopo.common.cache import cached
from gwtopo.common.files import atomic
from gwtopo.events.analysis import Analysis
from gwtopo.events.noise.model import NoiseModel
from gwtopo.events.noise.record import describe_model
from gwtopo.events.settings.config import Config
from gwtopo.events.warm_up import warm_up, warm_ups
from gwtopo.execution import Executor, Progress
from gwtopo.execution.process import tune_process
from gwtopo.statistics.columns import Columns, stack
from gwtopo.statistics.pvalues import least_null_size

#: Each block has a random stream of its own, so the null does not depend on who computes it.
_BLOCK = 512
_STREAM = 0

#: These settings of the null do not change its events.
_UNDRAWN = {"alpha", "from_corpus"}

#: Roughly what a block takes.
_BLOCK_SECONDS = 1.0


def obtain_null(
    config: Config, noise: NoiseModel, executor: Executor, progress: Progress
) -> Columns:
    """The tested statistics of ``null.size`` noise events, from the cache if they are there."""

    def compute() -> np.ndarray:
        starts = range(0, config.null.size, _BLOCK)
        executor.prepare(len(starts), _BLOCK_SECONDS, warm_ups(config))
        warm_up(config, noise, progress)
        blocks = []
        task = partial(_noise_block, config, noise)
        with progress.stage("null", config.null.size, "noise events") as advance:
            for block in executor.map(task, starts, ordered=True):
                blocks.append(block)
                advance(len(block))
        return np.concatenate(blocks)

    names = Analysis(config, noise).tested
    return dict(zip(names, cached(_key(config, noise), compute).T, strict=True))


def token_null(
    config: Config, noise: NoiseModel, executor: Executor, progress: Progress
) -> Columns:
    """No p-value is given, so the least null that can lay the table out will do."""
    size = least_null_size(config.null.alpha, config.least_rank)
    fewer = config.model_copy(update={"null": config.null.model_copy(update={"size": size})})
    return obtain_null(fewer, noise, executor, progress)


def _noise_block(config: Config, noise: NoiseModel, start: int) -> np.ndarray:
    tune_process()
    analysis = Analysis(config, noise).for_null()
    rng = np.random.default_rng([_STREAM, config.null.seed, start])
    count = min(_BLOCK, config.null.size - start)
    batches = noise.draw(rng, count, analysis.backend.batch_size)
    columns = analysis.measure(map(analysis.transform_prepared, batches))
    return stack(columns, analysis.tested)


def _key(config: Config, noise: NoiseModel) -> bytes:
    whitening = {"spectrum", "file_holds", "correct"}
    settings = config.model_dump_json(
        exclude={"base": True, "extras": True, "whitening": whitening, "null": _UNDRAWN}
    )
    key = (settings + json.dumps(describe_model(noise))).encode()
    if noise.conditioning:  # its noise is drawn white, whatever the spectrum was
        return key
    return key + noise.spectrum.frequency.tobytes() + noise.spectrum.asd.tobytes()


def write_null(path: Path, null: Columns) -> None:
    with atomic(path) as draft:
        table = pa.table(null)
        pq.write_table(table, draft, use_dictionary=False, write_page_checksum=True)


def read_null(path: Path) -> Columns:
    table = pq.ParquetFile(path, page_checksum_verification=True).read(use_threads=False)
    return {name: table[name].to_numpy() for name in table.column_names}
