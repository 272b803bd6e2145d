"""The Monte Carlo null: noise from the run's noise model, passed through the run's own stages.

It is always computed on the CPU, so that shards on any mix of devices share one null.
"""

import json
from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from gwtopo.common.cache import cached_together
from gwtopo.common.files import atomic
from gwtopo.common.sharing import in_groups
from gwtopo.events.analysis import Analysis
from gwtopo.events.joint import JointAnalysis, footing
from gwtopo.events.noise.model import NoiseModel
from gwtopo.events.noise.papers import papers_noise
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

#: Roughly what a block takes, and one of the paper's test alone.
_BLOCK_SECONDS = 1.0
_PAPERS_BLOCK_SECONDS = 0.1

#: The size of a null that only gives the paper's scores, at most.
_SIZE_FOR_SCORES = 1999

#: From the analyses of some nulls to the tested statistics of each.
Obtain = Callable[[Sequence[Analysis], Executor, Progress], list[Columns]]


def obtain_each(
    obtain: Obtain, analyses: Sequence[Analysis], executor: Executor, progress: Progress
) -> list[list[Columns]]:
    """The one or two nulls of each of some runs: see `Config.by_null`."""
    each = [[Analysis(own, run.noise) for own in run.config.by_null()] for run in analyses]
    nulls = iter(obtain(list(chain.from_iterable(each)), executor, progress))
    return [[next(nulls) for _ in own] for own in each]


def obtain_nulls(
    analyses: Sequence[Analysis], executor: Executor, progress: Progress
) -> list[Columns]:
    """The tested statistics of ``null.size`` noise events, from the cache if they are there."""

    def compute(missing: list[int]) -> list[np.ndarray]:
        lean = [_as_drawn(analyses[position]) for position in missing]
        draw = partial(_draw, executor=executor, progress=progress)
        return in_groups(lean, lambda own: (footing(own), own.config.null.seed), draw)

    arrays = cached_together([_key(own.config, own.noise) for own in analyses], compute)
    pairs = zip(analyses, arrays, strict=True)
    return [dict(zip(own.tested, values.T, strict=True)) for own, values in pairs]


def _is_papers(analysis: Analysis) -> bool:
    return {analysis.columns[name].name for name in analysis.tested} == {"paper"}


def _as_drawn(analysis: Analysis) -> Analysis:
    """With only what the null needs, and the noise that is drawn for it."""
    if _is_papers(analysis):
        analysis = Analysis(analysis.config, papers_noise(analysis.config, analysis.noise))
    return analysis.for_null()


def _draw(analyses: list[Analysis], executor: Executor, progress: Progress) -> list[np.ndarray]:
    """One draw serves them all, for a smaller null is the start of a larger one."""
    configs = [analysis.config for analysis in analyses]
    size = max(config.null.size for config in configs)
    starts = range(0, size, _BLOCK)
    is_papers = all(map(_is_papers, analyses))
    seconds = _PAPERS_BLOCK_SECONDS if is_papers else _BLOCK_SECONDS
    executor.prepare(len(starts), seconds, warm_ups(configs[0]))
    warm_up(analyses[0], progress)
    blocks = []
    task = partial(_noise_block, configs, analyses[0].noise, size)
    with progress.stage("the paper's null" if is_papers else "null", size, "noise events") as step:
        for block in executor.map(task, starts, ordered=True):
            blocks.append(block)
            step(len(block[0]))
    each = zip(configs, zip(*blocks, strict=True), strict=True)
    return [np.concatenate(own)[: config.null.size] for config, own in each]


def token_nulls(
    analyses: Sequence[Analysis], executor: Executor, progress: Progress
) -> list[Columns]:
    """No p-value is given, so the least null that can lay the table out will do."""
    fewest = [
        Analysis(_with_size(own.config, least_null_size(own.config.null.alpha)), own.noise)
        for own in analyses
    ]
    return obtain_nulls(fewest, executor, progress)


def nulls_for_scores(
    analyses: Sequence[Analysis], executor: Executor, progress: Progress
) -> list[Columns]:
    """Small ones for those `analyses` that have the paper's test, to give only its scores."""
    fewer = []
    for analysis in analyses:
        if "paper" in (config := analysis.config.by_null()[-1]).wanted:
            size = min(config.null.size, _SIZE_FOR_SCORES)
            fewer.append(Analysis(_with_size(config, size), analysis.noise))
    return obtain_nulls(fewer, executor, progress)


def _with_size(config: Config, size: int) -> Config:
    return config.model_copy(update={"null": config.null.model_copy(update={"size": size})})


def _noise_block(
    configs: Sequence[Config], noise: NoiseModel, size: int, start: int
) -> list[np.ndarray]:
    tune_process()
    joint = JointAnalysis(configs, noise, for_null=True)
    rng = np.random.default_rng([_STREAM, configs[0].null.seed, start])
    batches = noise.draw(rng, min(_BLOCK, size - start), joint.backend.batch_size)
    each = joint.each_tested(joint.measure(map(joint.transform_prepared, batches)))
    return [stack(columns, list(columns)) for columns in each]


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
