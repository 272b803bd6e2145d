"""Write a run's arrays for a network: one HDF5 file, with the features, in a chunk an event."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from gwtopo.common.compiled import announce_compiling
from gwtopo.common.files import require_space
from gwtopo.common.messages import note
from gwtopo.events.analysed import AnalysedEvents
from gwtopo.events.dispatch import gpu_engines
from gwtopo.events.engines import EngineKind
from gwtopo.events.results import Results
from gwtopo.execution import Executor, Progress
from gwtopo.execution.executors import GpuTerms
from gwtopo.io.hdf5 import NewHdf5, ReservedRows, create_hdf5
from gwtopo.io.stored import migrations
from gwtopo.learn.array_layout import AXES, Layout
from gwtopo.learn.array_tasks import ArrayTask, Block, Recipe
from gwtopo.learn.features import Features, add_features

#: A task reads and writes about so many bytes, which bounds the memory. A GPU needs more events.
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
    remedy = "Choose fewer arrays, or a smaller --size or --sample-rate"
    require_space(path, len(lot) * _event_bytes(layout.recipe), remedy)
    with create_hdf5(path) as file, announce_compiling(progress.note):
        places = _create_datasets(file, layout, len(lot))
        _add_table(file, features, results)
        whole = ArrayTask(layout.recipe, slice(0, len(lot)), lot, places)
        blocks = _perform(whole, device, executor, progress)
        with progress.stage("drawing", len(lot)) as advance:
            for rows, block in blocks:
                for name, values in block.items():
                    file[name][rows] = values
                file.require_written()
                advance(rows.stop - rows.start)
        is_complete = file["complete"] = file["live"][:].all(axis=1)
    if incomplete := np.sum(~is_complete):
        note(
            f"events with a dead detector: {incomplete:,}. What it would give is 0, and the "
            "datasets 'live' and 'complete' mark them"
        )
    if unreadable := len(results.all_unreadable):
        note(f"unreadable events: {unreadable:,}. As in the run's table, they have no row")


def _event_bytes(recipe: Recipe) -> int:
    return sum(math.prod(shape) * dtype.itemsize for shape, dtype in recipe.slots.values())


def _create_datasets(file: NewHdf5, layout: Layout, events: int) -> dict[str, ReservedRows]:
    """Returns the places of the arrays."""
    file.attrs.update(migrations.stamp("arrays") | layout.attributes)
    file.update(layout.datasets)
    places = {}
    for name, (shape, dtype) in layout.recipe.slots.items():
        if name not in AXES:
            file.create_dataset(name, (events, *shape), dtype)
            continue
        places[name] = file.reserve(name, (events, *shape), dtype)
        for axis, label in zip(file[name].dims, ("event", *AXES[name]), strict=True):
            axis.label = label
    return places


def _add_table(file: NewHdf5, features: Features, results: Results) -> None:
    """One NaN would ruin a network's weights, so here a dead detector's features are 0."""
    add_features(file, replace(features, read=lambda: map(np.nan_to_num, features.read())))
    for field in ("id", "reason"):
        texts = [getattr(entry, field) for entry in results.all_unreadable]
        file.create_dataset(f"unreadable/{field}", len(texts), h5py.string_dtype(), texts)


def _perform(
    whole: ArrayTask, device: str, executor: Executor, progress: Progress
) -> Iterator[tuple[slice, Block]]:
    """Do it in parts, and yield their results as they come. The engine is chosen as for a run."""
    kinds = gpu_engines(device, whole.part(0, 1), executor, progress)
    most = _GPU_TASK_BYTES if kinds == {EngineKind.WHOLE} else _TASK_BYTES
    size = max(1, most // max(_event_bytes(whole.recipe), 8 * math.prod(whole.lot.shape)))
    tasks = [whole.part(first, size) for first in range(0, len(whole.lot), size)]
    if not kinds:
        return executor.map(ArrayTask.perform, tasks)
    terms = GpuTerms(required=device == "cuda", tell=progress.note)
    return executor.map_with_gpus(ArrayTask.perform, tasks, terms)
