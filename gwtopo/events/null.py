"""The Monte Carlo null: noise from the run's noise model, passed through the run's own stages.

It is always computed on the CPU, so that shards on any mix of devices share one null.
"""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from gwtopo.common.cache import cached
from gwtopo.common.files import atomic
from gwtopo.events.analysis import Analysis
from gwtopo.events.noise.model import NoiseModel
from gwtopo.events.noise.papers import papers_noise
from gwtopo.events.noise.record import describe_model
from gwtopo.events.settings.config import Config
from gwtopo.events.warm_up import warm_up, warm_ups
from gwtopo.execution import Executor, Inline, Progress
from gwtopo.execution.process import tune_process
from gwtopo.statistics.columns import SCORE, Columns, stack
from gwtopo.statistics.interface import Calibration
from gwtopo.statistics.pvalues import least_null_size

#: Each block has a random stream of its own, so the null does not depend on who computes it.
_BLOCK = 512
_STREAM = 0

#: These settings of the null do not change its events.
_UNDRAWN = {"alpha", "from_corpus"}

#: Roughly what a block takes, and one of the paper's test alone.
_BLOCK_SECONDS = 1.0
_PAPERS_BLOCK_SECONDS = 0.1

#: The size of a null that only gives the paper's scores, at most.
_SIZE_FOR_SCORES = 1999

#: From the settings of one null to its tested statistics.
Obtain = Callable[[Config, NoiseModel, Executor, Progress], Columns]


def obtain_each(
    obtain: Obtain, config: Config, noise: NoiseModel, executor: Executor, progress: Progress
) -> list[Columns]:
    """The one or two nulls of a run: see `Config.by_null`."""
    return [obtain(own, noise, executor, progress) for own in config.by_null()]


def obtain_null(
    config: Config, noise: NoiseModel, executor: Executor, progress: Progress
) -> Columns:
    """The tested statistics of ``null.size`` noise events, from the cache if they are there."""
    analysis = Analysis(config, noise)
    is_papers = {analysis.columns[name].name for name in analysis.tested} == {"paper"}

    def compute() -> np.ndarray:
        starts = range(0, config.null.size, _BLOCK)
        seconds = _PAPERS_BLOCK_SECONDS if is_papers else _BLOCK_SECONDS
        executor.prepare(len(starts), seconds, warm_ups(config))
        warm_up(config, noise, progress)
        blocks = []
        task = partial(_noise_block, config, papers_noise(config, noise) if is_papers else noise)
        stage = "the paper's null" if is_papers else "null"
        with progress.stage(stage, config.null.size, "noise events") as advance:
            for block in executor.map(task, starts, ordered=True):
                blocks.append(block)
                advance(len(block))
        return np.concatenate(blocks)

    return dict(zip(analysis.tested, cached(_key(config, noise), compute).T, strict=True))


def token_null(
    config: Config, noise: NoiseModel, executor: Executor, progress: Progress
) -> Columns:
    """No p-value is given, so the least null that can lay the table out will do."""
    fewest = _with_size(config, least_null_size(config.null.alpha))
    return obtain_null(fewest, noise, executor, progress)


def simulated_scores(analysis: Analysis) -> Calibration:
    """The paper's scores, for a run whose null is not simulated. They must not depend on labels."""
    config = analysis.config.by_null()[-1]
    fewer = _with_size(config, min(config.null.size, _SIZE_FOR_SCORES))
    null = obtain_null(fewer, analysis.noise, Inline(), Progress(quiet=True))
    tests = analysis["paper"].calibrate(null)
    return lambda measured: {
        name: values for name, values in tests(measured).items() if name.startswith(SCORE)
    }


def _with_size(config: Config, size: int) -> Config:
    return config.model_copy(update={"null": config.null.model_copy(update={"size": size})})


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


def _paths(path: Path) -> list[Path]:
    return [path, path.with_stem(f"{path.stem}-paper")]


def write_nulls(path: Path, nulls: list[Columns]) -> None:
    """The first goes to `path`, and last, for that file shows that all are there."""
    for own, null in reversed(list(zip(_paths(path), nulls, strict=False))):
        with atomic(own) as draft:
            pq.write_table(pa.table(null), draft, use_dictionary=False, write_page_checksum=True)


def read_nulls(path: Path) -> list[Columns]:
    return [_read(own) for own in _paths(path) if own == path or own.exists()]


def _read(path: Path) -> Columns:
    table = pq.ParquetFile(path, page_checksum_verification=True).read(use_threads=False)
    return {name: table[name].to_numpy() for name in table.column_names}
