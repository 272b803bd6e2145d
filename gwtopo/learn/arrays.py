"""Write a run's arrays for a network: one HDF5 file, with the features, in a chunk an event."""

import math
import shutil
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from gwtopo.common.compiled import announce_compiling
from gwtopo.common.messages import note
from gwtopo.errors import InputError
from gwtopo.events.analysed import AnalysedEvents, Lot
from gwtopo.events.dispatch import gpu_engines
from gwtopo.events.engines import EngineKind
from gwtopo.events.results import Results
from gwtopo.execution import Executor, Progress
from gwtopo.execution.executors import GpuTerms
from gwtopo.io.hdf5 import NewHdf5, create_hdf5
from gwtopo.io.stored import migrations
from gwtopo.learn.array_layout import AXES, Layout
from gwtopo.learn.array_tasks import ArrayTask, Block, Recipe
from gwtopo.learn.features import Features, add_features

#: A task reads and returns about so many bytes, which bounds the memory. A GPU needs more events.
_TASK_BYTES = 2**24
_GPU_TASK_BYTES = 2**26


def write_arrays(
    path: Path,
    features: Features,
    results: Results,
    layout: Layout,
    device: str,
    executor: Executor,
    progress: Progress,
) -> None:
    """The file appears whole or not at all. `device` is "auto", "cpu" or "cuda"."""
    lot = AnalysedEvents(results).all()
    _require_space(path, len(lot) * _event_bytes(layout.recipe))
    with create_hdf5(path) as file, announce_compiling(progress.note):
        datasets = _create_datasets(file, layout, len(lot))
        _add_table(file, features, results)
        blocks = _blocks(layout.recipe, lot, device, executor, progress)
        with progress.stage("drawing", len(lot)) as advance:
            for rows, block in blocks:
                for name, values in block.items():
                    datasets[name][rows] = values
                file.require_written()
                advance(rows.stop - rows.start)
        is_complete = file["complete"] = datasets["live"][:].all(axis=1)
    if incomplete := np.sum(~is_complete):
        note(
            f"events with a dead detector: {incomplete:,}. What it would give is 0, and the "
            "datasets 'live' and 'complete' mark them"
        )
    if unreadable := len(results.all_unreadable):
        note(f"unreadable events: {unreadable:,}. As in the run's table, they have no row")


def _event_bytes(recipe: Recipe) -> int:
    return sum(math.prod(shape) * dtype.itemsize for shape, dtype in recipe.slots.values())


def _require_space(path: Path, size: int) -> None:
    """To learn of a full disk at the end might waste hours. Some file systems state no size."""
    total, _, free = shutil.disk_usage(path.absolute().parent)
    if total and size > free:
        raise InputError(
            f"{path}: the arrays take {size / 1e9:,.1f} GB, and its disk has {free / 1e9:,.1f} GB "
            "free. Choose fewer arrays, or a smaller --size or --sample-rate"
        )


def _create_datasets(file: NewHdf5, layout: Layout, events: int) -> dict[str, h5py.Dataset]:
    """Returns those that the tasks fill."""
    file.attrs.update(migrations.stamp("arrays") | layout.attributes)
    file.update(layout.datasets)
    for name, (shape, dtype) in layout.recipe.slots.items():
        chunks = (1, *shape) if name in AXES else None
        dataset = file.create_dataset(name, (events, *shape), dtype, chunks=chunks)
        for axis, label in zip(dataset.dims, ("event", *AXES.get(name, ())), strict=False):
            axis.label = label
    return {name: file[name] for name in layout.recipe.slots}


def _add_table(file: NewHdf5, features: Features, results: Results) -> None:
    """One NaN would ruin a network's weights, so here a dead detector's features are 0."""
    add_features(file, replace(features, read=lambda: map(np.nan_to_num, features.read())))
    for field in ("id", "reason"):
        texts = [getattr(entry, field) for entry in results.all_unreadable]
        file.create_dataset(f"unreadable/{field}", len(texts), h5py.string_dtype(), texts)


def _blocks(
    recipe: Recipe, lot: Lot, device: str, executor: Executor, progress: Progress
) -> Iterator[tuple[slice, Block]]:
    """Each with its rows, as they are finished. The engine is chosen as for a run."""
    kinds = gpu_engines(device, ArrayTask(recipe, slice(0, 1), lot[:1]), executor, progress)
    most = _GPU_TASK_BYTES if kinds == {EngineKind.WHOLE} else _TASK_BYTES
    size = max(1, most // max(_event_bytes(recipe), 8 * math.prod(lot.shape)))
    spans = (slice(first, min(first + size, len(lot))) for first in range(0, len(lot), size))
    tasks = [ArrayTask(recipe, rows, lot[rows]) for rows in spans]
    if not kinds:
        return executor.map(ArrayTask.perform, tasks)
    terms = GpuTerms(required=device == "cuda", tell=progress.note)
    return executor.map_with_gpus(ArrayTask.perform, tasks, terms)
