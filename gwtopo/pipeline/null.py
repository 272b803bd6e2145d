"""The Monte Carlo null: noise of the run's spectrum, passed through the run's own stages.

It is always computed on the CPU, so that shards on any mix of devices share one null.
"""

import hashlib
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import gwtopo
from gwtopo.execution import Executor, Progress
from gwtopo.execution.process import tune_process
from gwtopo.files import atomic, cache_folder
from gwtopo.inference.method import Columns, stack
from gwtopo.pipeline.analysis import Analysis, warm_up
from gwtopo.pipeline.config import Config
from gwtopo.spectral.spectrum import Spectrum

#: Each block has a random stream of its own, so the null does not depend on who computes it.
_BLOCK = 512
_STREAM = 0


def obtain_null(
    config: Config, spectrum: Spectrum, executor: Executor, progress: Progress
) -> Columns:
    """The tested statistics of ``null.size`` noise events, from the cache if they are there."""
    config = config.without_extras()
    cached = cache_folder() / "nulls" / f"{_key(config, spectrum)}.parquet"
    with suppress(OSError, pa.ArrowException):
        return read_null(cached)

    warm_up(config, spectrum, progress)
    blocks = []
    starts = range(0, config.null.size, _BLOCK)
    with progress.stage("null", config.null.size, "noise events") as advance:
        for block in executor.map(partial(_noise_block, config, spectrum), starts, ordered=True):
            blocks.append(block)
            advance(len(block))
    names = Analysis(config, spectrum).method.tested
    null = dict(zip(names, np.concatenate(blocks).T, strict=True))
    with suppress(OSError):  # a full cache must not stop the run
        cached.parent.mkdir(exist_ok=True)
        write_null(cached, null)
    return null


def _noise_block(config: Config, spectrum: Spectrum, start: int) -> np.ndarray:
    tune_process()
    analysis = Analysis(config, spectrum)
    rng = np.random.default_rng([_STREAM, config.null.seed, start])
    count = min(_BLOCK, config.null.size - start)
    size = 2 * max(1, analysis.backend.batch_size // 2)  # even, or the draws would depend on it
    strains = (analysis.noise.draw(rng, min(size, count - done)) for done in range(0, count, size))
    columns = analysis.measure(map(analysis.transform, strains))
    return stack(columns, analysis.method.tested)


def _key(config: Config, spectrum: Spectrum) -> str:
    settings = config.model_dump_json(
        exclude={"base": True, "whitening": {"spectrum", "file_holds"}, "null": {"alpha"}}
    )
    parts = settings.encode(), spectrum.frequency.tobytes(), spectrum.asd.tobytes(), _code()
    return hashlib.sha256(b"".join(parts)).hexdigest()[:32]


@cache
def _code() -> bytes:
    """The source that a null depends on, so that no other release's null is taken for ours."""
    package = Path(gwtopo.__file__).parent
    folders = [package / name for name in ("spectral", "topology", "inference")]
    files = [path for folder in folders for path in sorted(folder.glob("*.py"))]
    files += [Path(__file__), Path(__file__).with_name("analysis.py")]
    return b"".join(path.read_bytes() for path in files)


def write_null(path: Path, null: Columns) -> None:
    with atomic(path) as draft:
        pq.write_table(pa.table(null), draft, use_dictionary=False, write_page_checksum=True)


def read_null(path: Path) -> Columns:
    table = pq.ParquetFile(path, page_checksum_verification=True).read(use_threads=False)
    return {name: table[name].to_numpy() for name in table.column_names}
