"""The work on one chunk, from its files to its part. It is the same wherever it runs."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pyarrow as pa

from gwtopo.execution.process import tune_process
from gwtopo.gpu import gpu_name
from gwtopo.inference.method import STRATA, Columns
from gwtopo.io.source import Source
from gwtopo.io.spectra import read_spectrum
from gwtopo.pipeline.analysis import Analysis, Batch
from gwtopo.pipeline.config import Config
from gwtopo.pipeline.extras import NESTED
from gwtopo.pipeline.null import read_null
from gwtopo.pipeline.plan import LOCATORS
from gwtopo.pipeline.screening import Screen
from gwtopo.pipeline.store import Receipt, RunStore, Unreadable
from gwtopo.spectral.backend import Backend
from gwtopo.spectral.cuda.probe import checked_backend


@dataclass(frozen=True)
class Chunk:
    """A task: paths and a slice of the plan. Workers read the rest from the run folder."""

    store: RunStore
    fingerprint: str
    source: Source
    number: int
    rows: pa.Table

    def __reduce__(self) -> tuple:
        # A pickled slice would drag the buffers of the whole plan along.
        rows = self.rows.take(np.arange(len(self.rows)))
        return Chunk, (self.store, self.fingerprint, self.source, self.number, rows)


class _Context:
    """What a worker keeps from one chunk of a run to the next."""

    def __init__(self, store: RunStore, fingerprint: str) -> None:
        self.config = Config.model_validate(store.read_manifest().config)
        self.spectrum = read_spectrum(store.spectrum_path, self.config.data.detectors)
        self.analysis = Analysis(self.config, self.spectrum)
        self.p_values = self.analysis.method.calibrate(read_null(store.null_path))

    def screen(self) -> Screen:
        return Screen(self.config.data, self.spectrum.rms())

    @cached_property
    def gpu(self) -> Backend:
        """Every process probes its device, even one that joins in mid-run."""
        return checked_backend(self.analysis.plan, self.analysis.probe())[0]


_context = lru_cache(maxsize=2)(_Context)


@dataclass(frozen=True)
class Staged:
    """What passes from the GPU stage to the CPU stage."""

    batches: list[Batch]
    receipt: Receipt


def analyse_chunk(chunk: Chunk) -> Receipt:
    """Both stages on the CPU, a batch at a time, so that the planes stay in the cache."""
    with _working_on(chunk) as context:
        screen = context.screen()
        statistics = context.analysis.measure(_transform(chunk, screen, context.analysis.backend))
        return _finish(chunk, statistics, _receipt(chunk, screen, "cpu"))


def probe_gpu(store: RunStore, fingerprint: str) -> str:
    """The name of this process's GPU, once it has reproduced the CPU's result."""
    _ = _context(store, fingerprint).gpu
    return gpu_name()


def stage_chunk(chunk: Chunk) -> Staged:
    with _working_on(chunk) as context:
        screen = context.screen()
        batches = list(_transform(chunk, screen, context.gpu))
        return Staged(batches, _receipt(chunk, screen, f"cuda: {gpu_name()}"))


def finish_chunk(chunk: Chunk, staged: Staged) -> Receipt:
    with _working_on(chunk) as context:
        return _finish(chunk, context.analysis.measure(staged.batches), staged.receipt)


def screen_chunk(chunk: Chunk) -> Receipt:
    """The receipt that the chunk would get from its files as they are now."""
    screen = _context(chunk.store, chunk.fingerprint).screen()
    for _ in screen.batches(chunk.source, chunk.rows["location"].to_pylist(), 1):
        pass
    return _receipt(chunk, screen, "none")


@contextmanager
def _working_on(chunk: Chunk) -> Iterator[_Context]:
    tune_process()
    with chunk.store.noting_failure(chunk.number):
        yield _context(chunk.store, chunk.fingerprint)


def _transform(chunk: Chunk, screen: Screen, backend: Backend) -> Iterator[Batch]:
    locations = chunk.rows["location"].to_pylist()
    analysis = _context(chunk.store, chunk.fingerprint).analysis
    strains = screen.batches(chunk.source, locations, backend.batch_size)
    return (analysis.transform(strain, backend) for strain in strains)


def _finish(chunk: Chunk, statistics: Columns, receipt: Receipt) -> Receipt:
    context = _context(chunk.store, chunk.fingerprint)
    p_values = context.p_values(statistics)
    nsm = statistics[f"nsm_{context.config.data.detectors[0]}"]
    columns: Columns = {name: p_values.pop(name) for name in ("score", "p_value")}
    columns["detected"] = columns["p_value"] <= context.config.null.alpha
    columns |= {f"Z_{level}": nsm >= level for level in STRATA} | p_values | statistics

    # Labels meet the statistics only here, as columns side by side.
    known = chunk.rows.drop_columns(list(LOCATORS))
    if unreadable := {entry.position for entry in receipt.unreadable}:
        known = known.filter([row not in unreadable for row in range(len(known))])
    schema = pa.schema([*known.schema, *((name, _column_type(name)) for name in columns)])
    table = pa.Table.from_arrays([*known.columns, *columns.values()], schema=schema)
    chunk.store.write_part(table, receipt)
    return receipt


def _column_type(name: str) -> pa.DataType:
    if name == "detected" or name.startswith("Z_"):
        return pa.bool_()
    if name.startswith(NESTED):
        return pa.list_(pa.list_(pa.float64()))
    return pa.int32() if name.startswith("n_") else pa.float64()


def _receipt(chunk: Chunk, screen: Screen, device: str) -> Receipt:
    ids, locations = chunk.rows["id"], chunk.rows["location"]
    unreadable = [
        Unreadable(row, ids[row].as_py(), chunk.source.describe(locations[row].as_py()), reason)
        for row, reason in screen.reasons.items()
    ]
    return Receipt(chunk.fingerprint, chunk.number, device, screen.checksums, unreadable)
