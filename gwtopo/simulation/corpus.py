"""Write a simulated corpus, in Kaggle's layout or as one HDF5 file."""

import json
from collections.abc import Iterator
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np

from gwtopo.common.files import write_json
from gwtopo.errors import InputError
from gwtopo.execution import Executor, Progress
from gwtopo.execution.process import tune_process
from gwtopo.io.events.corpus import RECIPE_FILE
from gwtopo.io.events.hdf5 import write_corpus
from gwtopo.io.events.labels import LABELS_FILE, PARAMETERS_FILE
from gwtopo.io.events.source import Listing
from gwtopo.io.spectra import G2NET_DETECTORS
from gwtopo.io.text import write_csv
from gwtopo.simulation.events import SAMPLE_RATE, SHAPE, Simulation

_BLOCK = 128

CorpusFormat = Literal["g2net", "hdf5"]
Simulated = tuple[list[np.ndarray], list[dict[str, float]]]


def simulate_corpus(
    folder: Path,
    count: int,
    simulation: Simulation,
    file_format: CorpusFormat,
    executor: Executor,
    progress: Progress,
) -> None:
    """Fill `folder`, which must be new, empty, or hold an attempt at this same corpus."""
    _claim(
        folder, {"format_version": 1, "events": count, "format": file_format} | asdict(simulation)
    )
    numbers = sorted(range(count), key=simulation.event_id)
    ids = [simulation.event_id(number) for number in numbers]
    blocks = [numbers[start : start + _BLOCK] for start in range(0, count, _BLOCK)]
    task = partial(
        _simulate_block, simulation, folder.resolve() if file_format == "g2net" else None
    )
    listing = Listing(ids, [], np.empty(0), {}, SAMPLE_RATE, G2NET_DETECTORS)

    def events() -> Iterator[np.ndarray]:
        """Yield the events that workers do not write themselves, and fill in the truth."""
        row = 0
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

    if file_format == "hdf5":
        write_corpus(folder / "corpus.h5", listing, SHAPE, events())
        return
    list(events())
    names = sorted(listing.truth.keys() - {"label"})
    table = np.array([listing.truth[name] for name in names]).T
    rows = ([i, *np.where(np.isnan(row), None, row)] for i, row in zip(ids, table, strict=True))
    write_csv(folder / PARAMETERS_FILE, ["id", *names], rows)
    labels = listing.truth["label"].astype(int).tolist()
    write_csv(folder / LABELS_FILE, ["id", "target"], zip(ids, labels, strict=True))


def _claim(folder: Path, recipe: dict) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    marker = folder / RECIPE_FILE
    same = marker.is_file() and json.loads(marker.read_bytes()) == recipe
    if not same and any(folder.iterdir()):
        raise InputError(f"{folder}: already holds other files; choose a new folder")
    write_json(marker, recipe)


def _simulate_block(simulation: Simulation, folder: Path | None, numbers: list[int]) -> Simulated:
    tune_process()
    strains, records = zip(*map(simulation.event, numbers), strict=True)
    if folder is None:
        return list(strains), list(records)
    for number, strain in zip(numbers, strains, strict=True):
        name = simulation.event_id(number)
        path = folder.joinpath("train", *name[:3], f"{name}.npy")
        path.parent.mkdir(parents=True, exist_ok=True)
        np.save(path, strain)
    return [], list(records)
