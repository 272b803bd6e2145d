"""Simulate a whole corpus: as an array, in Kaggle's layout, or as one HDF5 file."""

import json
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from pathlib import Path

import numpy as np

from gwtopo.common.files import atomic, write_json
from gwtopo.errors import InputError
from gwtopo.execution import Executor, Progress
from gwtopo.execution.process import has_memory_for, tune_process
from gwtopo.io.events.corpus import RECIPE_FILE
from gwtopo.io.events.hdf5 import write_corpus
from gwtopo.io.events.labels import LABELS_FILE, PARAMETERS_FILE
from gwtopo.io.events.source import Listing
from gwtopo.io.spectra import G2NET_DETECTORS
from gwtopo.io.stored import migrations
from gwtopo.io.text import write_csv
from gwtopo.simulation.events import SAMPLE_RATE, SHAPE, Simulation

_BLOCK = 128
_BLOCK_SECONDS = 0.4  # roughly

#: The strain of some events, unless a worker has written it already, and their true parameters.
SimulatedBlock = tuple[list[np.ndarray], list[dict[str, float]]]


def simulate_array(
    count: int, simulation: Simulation, executor: Executor, progress: Progress
) -> tuple[np.ndarray, Listing]:
    """``(events, detectors, samples)`` of strain, with the ids and the truth."""
    strain = _room_for(count)
    listing, events = _simulate(count, simulation, None, executor, progress)
    for row, event in enumerate(events):
        strain[row] = event
    return strain, listing


def _room_for(count: int) -> np.ndarray:
    """The system may promise memory that it lacks, and kill the process once that is used."""
    needed = count * math.prod(SHAPE) * np.dtype(float).itemsize
    if has_memory_for(needed):
        with suppress(MemoryError):
            return np.empty((count, *SHAPE))
    raise InputError(
        f"{count:,} events take {needed / 1e9:,.1f} GB, which is more memory than is free: "
        "pass a folder as out, and they are written there"
    )


def simulate_corpus(
    folder: Path,
    count: int,
    simulation: Simulation,
    file_format: str,
    executor: Executor,
    progress: Progress,
) -> Listing:
    """Fill `folder`, which must be new, empty, or hold an attempt at this same corpus.

    `file_format` is ``"g2net"`` or ``"hdf5"``.
    """
    _claim(folder, {"events": count, "format": file_format} | asdict(simulation))
    if file_format == "hdf5":
        listing, events = _simulate(count, simulation, None, executor, progress)
        write_corpus(folder / "corpus.h5", listing, SHAPE, events)
        return listing
    listing, events = _simulate(count, simulation, folder.resolve(), executor, progress)
    for _ in events:  # the workers write the files
        pass
    _write_truth(folder, listing)
    return listing


def _simulate(
    count: int, simulation: Simulation, folder: Path | None, executor: Executor, progress: Progress
) -> tuple[Listing, Iterator[np.ndarray]]:
    """The events in the order of their ids. The listing's truth fills in as they are taken.

    With a `folder`, each worker writes its own events there, and none is yielded.
    """
    numbers = sorted(range(count), key=simulation.event_id)
    ids = [simulation.event_id(number) for number in numbers]
    blocks = [numbers[start : start + _BLOCK] for start in range(0, count, _BLOCK)]
    listing = Listing(ids, [], np.empty(0), {}, SAMPLE_RATE, G2NET_DETECTORS)

    def events() -> Iterator[np.ndarray]:
        task = partial(_simulate_block, simulation, folder)
        row = 0
        executor.prepare(len(blocks), _BLOCK_SECONDS)
        with progress.stage("simulating", count) as advance:
            for strains, records in executor.map(task, blocks, ordered=True):
                for record in records:
                    for name in record.keys() - listing.truth.keys():
                        listing.truth[name] = np.full(count, np.nan)
                    for name, value in record.items():
                        listing.truth[name][row] = value
                    row += 1
                yield from strains
                advance(len(records))

    return listing, events()


def _write_truth(folder: Path, listing: Listing) -> None:
    names = sorted(listing.truth.keys() - {"label"})
    table = np.array([listing.truth[name] for name in names]).T
    cells = table.astype(object)
    cells[np.isnan(table)] = None
    rows = ([name, *values] for name, values in zip(listing.ids, cells, strict=True))
    write_csv(folder / PARAMETERS_FILE, ["id", *names], rows)
    labels = listing.truth["label"].astype(int).tolist()
    write_csv(folder / LABELS_FILE, ["id", "target"], zip(listing.ids, labels, strict=True))


def _claim(folder: Path, recipe: dict) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    marker = folder / RECIPE_FILE
    same = marker.is_file() and recipe.items() <= json.loads(marker.read_bytes()).items()
    if not same and any(folder.iterdir()):
        raise InputError(f"{folder}: already holds other files; choose a new folder")
    write_json(marker, migrations.stamp("simulation") | recipe)


def _simulate_block(
    simulation: Simulation, folder: Path | None, numbers: list[int]
) -> SimulatedBlock:
    tune_process()
    strains, records = zip(*map(simulation.event, numbers), strict=True)
    if folder is None:
        return list(strains), list(records)
    for number, strain in zip(numbers, strains, strict=True):
        name = simulation.event_id(number)
        path = folder.joinpath("train", *name[:3], f"{name}.npy")
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic(path, durable=False) as draft, draft.open("wb") as file:
            np.save(file, strain)
    return [], list(records)
