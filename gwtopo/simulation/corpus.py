"""Simulate a whole corpus: as an array, in Kaggle's layout, or as one HDF5 file."""

import json
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gwtopo.common import limits
from gwtopo.common.files import atomic, write_json
from gwtopo.errors import BadEventError, InputError
from gwtopo.execution import Executor, Progress
from gwtopo.execution.process import has_memory_for, tune_process
from gwtopo.io.events.arrays import for_task
from gwtopo.io.events.corpus import RECIPE_FILE
from gwtopo.io.events.hdf5 import write_corpus
from gwtopo.io.events.labels import LABELS_FILE, PARAMETERS_FILE
from gwtopo.io.events.named import GPS_COLUMNS
from gwtopo.io.events.source import Listing, Source
from gwtopo.io.stored import migrations
from gwtopo.io.stored.lifecycle import fingerprint
from gwtopo.io.text import write_csv
from gwtopo.simulation.events import Simulation
from gwtopo.simulation.noise import g2net_scene, whole_spectrum
from gwtopo.simulation.recorded import RecordedNoise

#: A task has so many events, or fewer if they are large.
_BLOCK = 128
_BLOCK_SECONDS = 0.4  # roughly

#: The strain of some events, unless a worker has written it already, and their true parameters.
SimulatedBlock = tuple[list[np.ndarray], list[dict[str, float]]]


@dataclass(frozen=True)
class Order:
    """The corpus that is wanted. With recorded `noise`, its scene is the simulation's."""

    count: int
    simulation: Simulation
    noise: RecordedNoise | None = None

    @property
    def is_like_g2net(self) -> bool:
        """If so, a run needs to be told nothing about the events."""
        return self.simulation.scene is g2net_scene()

    def recipe(self) -> dict[str, Any]:
        """What the events depend on. Whatever was not asked for is None."""
        simulation, noise = self.simulation, self.noise
        glitches, scene = simulation.glitches, simulation.scene
        form = scene.detectors, scene.sample_rate, scene.samples, scene.spectrum.asd.tolist()
        return {
            "events": self.count,
            "seed": simulation.seed,
            "signal_fraction": simulation.signal_fraction,
            "population": simulation.population,
            "snr": simulation.snr and list(simulation.snr),
            "glitch_fraction": glitches and glitches.fraction,
            "glitches": glitches and list(glitches.kinds),
            "noise": noise and str(noise.source.path),
            "scene": None if self.is_like_g2net else fingerprint(*form),
        }


class _Block(NamedTuple):
    """The events of one task."""

    numbers: Sequence[int]
    source: Source | None = None  #: of their noise, if it is recorded
    locations: Sequence[str] = ()


def simulate_array(
    order: Order, executor: Executor, progress: Progress
) -> tuple[np.ndarray, Listing]:
    """``(events, detectors, samples)`` of strain, with the ids and the truth."""
    strain = _room_for((order.count, *order.simulation.scene.shape))
    listing, events = _simulate(order, None, executor, progress)
    for row, event in enumerate(events):
        strain[row] = event
    return strain, listing


def _room_for(shape: tuple[int, ...]) -> np.ndarray:
    """The system may promise memory that it lacks, and kill the process once that is used."""
    needed = math.prod(shape) * np.dtype(float).itemsize
    if has_memory_for(needed):
        with suppress(MemoryError):
            return np.empty(shape)
    raise InputError(
        f"{shape[0]:,} events take {needed / 1e9:,.1f} GB, which is more memory than is free: "
        "pass a folder or a .h5 file as out, and they are written there"
    )


def simulate_file(path: Path, order: Order, executor: Executor, progress: Progress) -> Listing:
    """Write one HDF5 file, which states how it was made."""
    listing, events = _simulate(order, None, executor, progress)
    path.parent.mkdir(parents=True, exist_ok=True)
    described = replace(listing, recipe=json.dumps(order.recipe()))
    write_corpus(path, described, order.simulation.scene.shape, events)
    return listing


def simulate_folder(
    folder: Path, order: Order, file_format: str, executor: Executor, progress: Progress
) -> Listing:
    """Fill `folder`, which must be new, empty, or hold an attempt at this same corpus.

    `file_format` is ``"g2net"`` or ``"hdf5"``.
    """
    _claim(folder, order.recipe() | {"format": file_format})
    if file_format == "hdf5":
        return simulate_file(folder / "corpus.h5", order, executor, progress)
    listing, events = _simulate(order, folder.resolve(), executor, progress)
    for _ in events:  # the workers write the files
        pass
    _write_truth(folder, listing)
    return listing


def _simulate(
    order: Order, folder: Path | None, executor: Executor, progress: Progress
) -> tuple[Listing, Iterator[np.ndarray]]:
    """The events in the order of the listing, whose truth fills in as they are taken.

    With a `folder`, each worker writes its own events there, and none is yielded.
    """
    size = min(_BLOCK, limits.EVENT_VALUES // math.prod(order.simulation.scene.shape))
    parts = [slice(start, start + size) for start in range(0, order.count, size)]
    if order.noise:
        listing, blocks = _in_recorded(order.noise, parts)
    else:
        listing, blocks = _in_gaussian(order, parts)

    def events() -> Iterator[np.ndarray]:
        task = partial(_simulate_block, order.simulation, folder)
        row = 0
        executor.prepare(len(blocks), _BLOCK_SECONDS)
        with progress.stage("simulating", order.count) as advance:
            for strains, records in executor.map(task, blocks, ordered=True):
                for record in records:
                    for name in record.keys() - listing.truth.keys():
                        listing.truth[name] = np.full(order.count, np.nan)
                    for name, value in record.items():
                        listing.truth[name][row] = value
                    row += 1
                yield from strains
                advance(len(records))

    return listing, events()


def _in_gaussian(order: Order, parts: list[slice]) -> tuple[Listing, list[_Block]]:
    """The events are in the order of their ids."""
    simulation, scene = order.simulation, order.simulation.scene
    numbers = sorted(range(order.count), key=simulation.event_id)
    ids = [simulation.event_id(number) for number in numbers]
    spectrum = None if order.is_like_g2net else whole_spectrum(scene)
    listing = Listing(
        ids, [], np.empty(0), {}, scene.sample_rate, scene.detectors, spectrum=spectrum
    )
    return listing, [_Block(numbers[part]) for part in parts]


def _in_recorded(noise: RecordedNoise, parts: list[slice]) -> tuple[Listing, list[_Block]]:
    """The events keep their noise's order, ids and GPS times, and any glitches that it lists."""
    own = noise.listing
    kept = (name for name in own.truth if name in GPS_COLUMNS or name.startswith("true_glitch"))
    truth = {name: own.truth[name].copy() for name in kept}
    listing = Listing(
        own.ids, [], np.empty(0), truth, own.sample_rate, own.detectors, own.whitened, own.spectrum
    )
    numbers = range(len(own.ids))
    return listing, [
        _Block(numbers[part], for_task(noise.source, own.locations[part]), own.locations[part])
        for part in parts
    ]


def _write_truth(folder: Path, listing: Listing) -> None:
    names = sorted(listing.truth.keys() - {"label"})
    table = np.array([listing.truth[name] for name in names]).T
    cells = table.astype(object)
    cells[np.isnan(table)] = None
    rows = ([name, *values] for name, values in zip(listing.ids, cells, strict=True))
    write_csv(folder / PARAMETERS_FILE, ["id", *names], rows)
    labels = listing.truth["label"].astype(int).tolist()
    write_csv(folder / LABELS_FILE, ["id", "target"], zip(listing.ids, labels, strict=True))


def _claim(folder: Path, recipe: dict[str, Any]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    marker = folder / RECIPE_FILE
    stored = json.loads(marker.read_bytes()) if marker.is_file() else {}
    same = all(stored.get(key) == value for key, value in recipe.items())
    if not same and any(folder.iterdir()):
        raise InputError(f"{folder}: already holds other files; choose a new folder")
    write_json(marker, migrations.stamp("simulation") | recipe)


def _simulate_block(simulation: Simulation, folder: Path | None, block: _Block) -> SimulatedBlock:
    tune_process()
    events = map(simulation.event, block.numbers, _noise_of(block, simulation))
    strains, records = zip(*events, strict=True)
    if folder is None:
        return list(strains), list(records)
    for number, strain in zip(block.numbers, strains, strict=True):
        name = simulation.event_id(number)
        path = folder.joinpath("train", *name[:3], f"{name}.npy")
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic(path, durable=False) as draft, draft.open("wb") as file:
            np.save(file, strain)
    return [], list(records)


def _noise_of(block: _Block, simulation: Simulation) -> Iterator[np.ndarray | None]:
    """None for an event whose noise is to be drawn."""
    if not block.source:
        yield from [None] * len(block.numbers)
        return
    read = block.source.read(block.locations, simulation.scene.shape)
    for location, noise in zip(block.locations, read, strict=True):
        if isinstance(noise, BadEventError):  # it could be read when it was picked
            raise InputError(f"{block.source.describe(location)}: {noise}")
        yield np.array(noise, np.float64)
