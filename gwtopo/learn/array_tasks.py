"""Draw the arrays of some of a run's events, on the engine that this process has."""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gwtopo.common.sharing import sharing
from gwtopo.events import own_shapes
from gwtopo.events.analysed import Lot
from gwtopo.events.analysis import Analysis
from gwtopo.events.batches import EventReader, Live, live_detectors
from gwtopo.events.engines import Engines
from gwtopo.events.noise.model import NoiseModel
from gwtopo.events.settings.config import Config
from gwtopo.execution.process import tune_process
from gwtopo.io.events.source import OwnShapeError
from gwtopo.io.hdf5 import ReservedRows
from gwtopo.statistics.arrays import Choices, Raster, array_statistic, plane_names
from gwtopo.statistics.columns import Columns, rows_of
from gwtopo.statistics.interface import Batch, Setup

#: By dataset, the values of some events. What an event lacks is 0.
Block = dict[str, np.ndarray]


class Slot(NamedTuple):
    """What one event has in a dataset."""

    shape: tuple[int, ...]
    dtype: np.dtype


@dataclass(frozen=True)
class Recipe:
    """All that a worker must know. A run in memory has no folder from which to read it."""

    config: Config = field(compare=False)
    noise: NoiseModel = field(compare=False)
    choices: Choices = field(compare=False)
    names: tuple[str, ...] = field(compare=False)  #: of the arrays
    slots: dict[str, Slot] = field(compare=False)  #: of those, and of all else in a `Block`
    planes: list[str] = field(compare=False)  #: the names of the view's
    key: uuid.UUID = field(default_factory=uuid.uuid4)  #: by which a process knows it again


class ArrayAnalysis(Analysis):
    """It gives the arrays of some `names`, which share their fence and their trees."""

    def __init__(
        self, config: Config, noise: NoiseModel, names: Sequence[str], choices: Choices
    ) -> None:
        setup = Setup(config, config.data.detectors, noise)
        with sharing():
            super().__init__(config, noise, [array_statistic(n, setup, choices) for n in names])

    def direct(self, batch: Batch) -> Columns:
        with sharing():  # for this batch only
            return super().direct(batch)


class _Drawer:
    """For the events that have the same `live` detectors, and the same shape."""

    def __init__(
        self, recipe: Recipe, config: Config, noise: NoiseModel, choices: Choices, live: Live
    ) -> None:
        """`config` and `noise` are those of such events, which may be unable to have the view."""
        setup = Setup(config, config.data.detectors, noise)
        names = recipe.names
        if choices.view not in setup.views:
            names = ("whitened",) if "whitened" in names else ()
            choices = replace(choices, view=setup.first_view.name)
        self.analysis = ArrayAnalysis(config, noise, names, choices)
        view = setup.views[choices.view]
        self.raster = Raster.of(view.grid, choices.size)
        self._live = list(live)
        own = plane_names(view, config.data.detectors)
        self._planes = [place for place, name in enumerate(recipe.planes) if name in own]

    def draw(self, events: Sequence[np.ndarray]) -> Columns:
        """On the CPU."""
        analysis = self.analysis
        if not analysis.statistics:
            return {}
        strain = np.array(events, np.float64)
        size = analysis.backend.batch_size
        batches = (strain[first : first + size] for first in range(0, len(strain), size))
        return analysis.measure(map(analysis.transform, batches))

    def put(self, drawn: Columns, block: Block, rows: list[int]) -> None:
        """Write some events to their `rows` of a `block`."""
        block["live"][np.ix_(rows, self._live)] = True
        if "time" in block:
            block["time"][rows] = self.raster.time
            block["frequency"][rows] = self.raster.frequency
        for name, arrays in drawn.items():
            places = self._live if name == "whitened" else self._planes
            for row, array in zip(rows, arrays, strict=True):
                block[name][row, places, ..., : array.shape[-1]] = array


class _Context:
    """What a process keeps from one task to the next."""

    def __init__(self, recipe: Recipe) -> None:
        self._recipe = recipe
        self._noise = replace(recipe.noise)  # or the recipe would carry the tables that it caches
        self._all = tuple(range(len(recipe.config.data.detectors)))
        self.usual = _Drawer(recipe, recipe.config, self._noise, recipe.choices, self._all)
        self.engines = Engines(self.usual.analysis)
        self._subsets = {self._all: self.usual}

    def of_subset(self, live: Live) -> _Drawer:
        if live not in self._subsets:
            recipe = self._recipe
            own = recipe.config.of_detectors(live), self._noise.of_detectors(live)
            self._subsets[live] = _Drawer(recipe, *own, recipe.choices, live)
        return self._subsets[live]

    def of_recording(self, recording: OwnShapeError) -> _Drawer:
        """For one of its own length or rate. Its region gets as many pixels as the usual one."""
        recipe = self._recipe
        own = own_shapes.analysis_of(recording, recipe.config, self._noise)
        choices = replace(recipe.choices, size=self.usual.raster.size)
        return _Drawer(recipe, own.config, own.noise, choices, self._all)


@lru_cache(maxsize=1)
def _context_of(recipe: Recipe) -> _Context:
    return _Context(recipe)


@dataclass(frozen=True)
class ArrayTask:
    """Some consecutive rows of a run's table."""

    recipe: Recipe
    rows: slice
    lot: Lot
    places: dict[str, ReservedRows]  #: of each array's rows in the file

    @property
    def engines(self) -> Engines:
        return _context_of(self.recipe).engines

    def part(self, first: int, size: int) -> "ArrayTask":
        """Of a task that has all the rows."""
        rows = slice(first, min(first + size, len(self.lot)))
        places = {name: place[rows] for name, place in self.places.items()}
        return ArrayTask(self.recipe, rows, self.lot[rows], places)

    def perform(self, has_gpu: bool = False) -> tuple[slice, Block]:
        """Write the arrays, and return the rest of the block, which is small."""
        tune_process()
        block = self._draw(has_gpu)
        for name, place in self.places.items():
            place.write(block.pop(name))
        return self.rows, block

    def _draw(self, has_gpu: bool) -> Block:
        """The usual events go through an engine, and any others are then read again."""
        context = _context_of(self.recipe)
        engine = context.engines.gpu.engine if has_gpu else context.engines.cpu
        lot = self.lot
        slots = self.recipe.slots.items()
        block = {name: np.zeros((len(lot), *shape), dtype) for name, (shape, dtype) in slots}

        reader = EventReader(self.recipe.config)
        drawn = engine.measure(reader, lot.source, lot.locations.tolist()).columns
        passed = np.delete(np.arange(len(lot)), list(reader.reasons))
        kept = lot.digests[passed]  # events that have none were compared before any task began
        is_same = (kept == np.array(reader.digests, "S")) | (kept == b"")
        usual = passed[is_same].tolist()
        context.usual.put(rows_of(drawn, is_same), block, usual)
        if others := np.delete(np.arange(len(lot)), usual).tolist():
            self._complete(block, others, context)
        return block

    def _complete(self, block: Block, rows: list[int], context: _Context) -> None:
        """With events that have a dead detector or a shape of their own. Others are refused."""
        by_live: dict[Live, dict[int, np.ndarray]] = {}
        for row, event in zip(rows, self.lot[rows].read(), strict=True):
            if isinstance(event, OwnShapeError):
                drawer = context.of_recording(event)
                drawer.put(drawer.draw([event.samples]), block, [row])
            else:
                live = live_detectors(event)
                by_live.setdefault(live, {})[row] = event[list(live)]
        for live, events in by_live.items():
            drawer = context.of_subset(live)
            drawer.put(drawer.draw(list(events.values())), block, list(events))
