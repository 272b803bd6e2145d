"""Cut the planned events block by block, and write them as they come."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gwtopo.common import limits
from gwtopo.common.messages import note
from gwtopo.errors import BadEventError, InputError, require_whole
from gwtopo.execution import Executor, Progress
from gwtopo.execution.process import tune_process
from gwtopo.execution.tasks import Shard
from gwtopo.io.events.cuts import CutEvents, Provenance, write_cuts
from gwtopo.io.events.source import limit_passed_by
from gwtopo.io.stored.lifecycle import fingerprint
from gwtopo.io.strain import GivenStrain, Network
from gwtopo.spectral.stretches import runs
from gwtopo.strain.cutting.filters import HIGHPASS, frequencies
from gwtopo.strain.cutting.surroundings import CONTEXT, Surroundings, WhiteEvent
from gwtopo.strain.cutting.times import Coverage, Window

if TYPE_CHECKING:  # a plain cut needs no waveforms
    from gwtopo.strain.cutting.injections import Injections

#: Hertz: an event's rate by default, if the strain has as much, and the lowest that is allowed.
_USUAL_RATE = 2048
_LOWEST_RATE = 128

#: Seconds before an event's end: the middle of the times at which the presets expect a merger.
_BEFORE_THE_END = 0.35

#: Events that start within the same so many GPS seconds are cut from the same span of strain. So
#: no event depends on which others are cut, or by which shard.
_BLOCK = 64

#: A task has at most so many samples of events, and takes roughly so many seconds.
_TASK_SAMPLES = 2**20
_TASK_SECONDS = 0.3


def settle_window(
    network: Network, duration: float, position: float | None, rate: int | None, needs_all: bool
) -> Window:
    """What is not given suits the presets."""
    slowest = min((s for own in network.values() for s in own), key=lambda s: s.sample_rate)
    if rate is None:
        rate = max(min(int(slowest.sample_rate) // 2 * 2, _USUAL_RATE), _LOWEST_RATE)
    rate = require_whole("rate", rate, _LOWEST_RATE, limits.STRAIN_RATE)
    if rate % 2:
        raise InputError(f"rate must be even, not {rate}")
    if slowest.sample_rate < rate:
        raise InputError(f"{slowest.path}: is sampled at {slowest.sample_rate} Hz, below {rate} Hz")
    if not 0 < duration <= limits.CUT_SECONDS:
        raise InputError(f"duration must be positive, and at most {limits.CUT_SECONDS} s")
    samples = round(duration * rate)
    if limit := limit_passed_by((len(network), samples)):
        raise InputError(f"{duration:g} s at {rate} Hz are {samples:,} samples, but {limit}")
    if position is None:
        position = max(samples / rate - _BEFORE_THE_END, samples / rate / 2)
    if not 0 <= position <= duration:
        raise InputError(f"position must lie within the event's {duration:g} s, not at {position}")
    detectors = tuple(sorted(network, key=lambda name: ("HLVKG".find(name[0]) % 6, name)))
    fewest = len(detectors) if needs_all else min(2, len(detectors))
    note(f"each event: {samples / rate:g} s at {rate} Hz in {', '.join(detectors)}")
    return Window(detectors, fewest, rate, samples, float(position))


@dataclass(frozen=True)
class Recipe:
    """All that decides a corpus."""

    network: GivenStrain
    window: Window
    events: pd.DataFrame  #: as from `with_off_source`
    injections: "Injections | None"
    has_listed: bool  #: whether the user gave any of the times

    @property
    def signal_times(self) -> tuple[float, float]:
        """The seconds into an event between which signals peak, be they listed or injected."""
        times = [*self.injections.signal_times(self.window)] if self.injections else []
        if self.has_listed or not times:
            times.append(self.window.position)
        return min(times), max(times)

    def provenance(self, settings: dict[str, Any], shard: Shard) -> Provenance:
        """With the user's other `settings`, which only describe how it came about."""
        stretches = [s for name in self.window.detectors for s in self.network[name]]
        spans = [(s.detector, s.start, s.end, s.sample_rate, str(s.failing)) for s in stretches]
        made = asdict(self.window) | {"injections": self.injections and asdict(self.injections)}
        hashes = pd.util.hash_pandas_object(self.events, index=False)
        identity = fingerprint(made, spans, int(hashes.sum()))
        share = shard.index, shard.count
        return Provenance(made | settings, stretches, self.signal_times, identity, share)


def cut_corpus(
    recipe: Recipe, path: Path, provenance: Provenance, executor: Executor, progress: Progress
) -> None:
    """Write the share of the events that `provenance` names. Shards follow each other in time."""
    index, count = provenance.shard
    total = len(recipe.events)
    events = recipe.events.iloc[index * total // count : (index + 1) * total // count]
    window = recipe.window
    frequency = frequencies(window.rate)
    tasks = list(_tasks(events, Coverage(recipe.network, window)))

    def blocks() -> Iterator[CutEvents]:
        executor.prepare(len(tasks), _TASK_SECONDS)
        work = partial(_cut_block, window, recipe.injections)
        is_filled = np.zeros(len(frequency), bool)
        with progress.stage("cutting", len(events), "cuts") as advance:
            for block in executor.map(work, tasks, ordered=True):
                yield block
                is_filled |= np.isnan(block.asd[np.isfinite(block.strain[..., 0])]).any(axis=0)
                advance(len(block.table))
        for first, last in runs(is_filled & (frequency >= HIGHPASS[0])):
            band = f"{frequency[first]:.0f} to {frequency[last - 1]:.0f} Hz"
            note(f"a filter has emptied {band} in some of the strain: simulated noise fills it")

    write_cuts(path, (len(window.detectors), window.samples), frequency, provenance, blocks())


@dataclass(frozen=True)
class _Task:
    """Some events of one block."""

    events: dict[str, np.ndarray]  #: the columns of their plan
    absent: list[dict[str, str]]  #: for each: the detectors that cannot give it, and why
    start: int  #: GPS, of the strain that is read
    end: int
    files: Network


def _tasks(events: pd.DataFrame, coverage: Coverage) -> Iterator[_Task]:
    window = coverage.window
    columns = {str(name): values.to_numpy() for name, values in events.items()}
    starts = columns["first"] / window.rate
    absent: list[dict[str, str]] = [{} for _ in starts]
    for name in window.detectors:
        for row in np.flatnonzero(~coverage.holds(name, starts)):
            absent[row][name] = coverage.why_not(name, starts[row])
    most = max(_TASK_SAMPLES // (len(window.detectors) * window.samples), 1)
    blocks, firsts = np.unique(columns["first"] // (_BLOCK * window.rate), return_index=True)
    for block, first, last in zip(
        blocks.tolist(), firsts, [*firsts[1:], len(events)], strict=False
    ):
        start = block * _BLOCK - CONTEXT
        end = (block + 1) * _BLOCK + math.ceil(window.duration) + CONTEXT
        files = coverage.files_between(start, end)
        for low in range(first, last, most):
            rows = slice(low, min(low + most, last))
            own = {name: values[rows] for name, values in columns.items()}
            yield _Task(own, absent[rows], start, end, files)


def _cut_block(window: Window, injections: "Injections | None", task: _Task) -> CutEvents:
    tune_process()

    @cache
    def surroundings(detector: str) -> Surroundings:
        return Surroundings(task.files[detector], task.start, task.end, window.rate)

    def whitened(first: int, absent: dict[str, str]) -> dict[str, WhiteEvent]:
        """Those detectors that can give the event. The others join the `absent`."""
        event = {}
        for name in window.detectors:
            if name not in absent and len(window.detectors) - len(absent) >= window.fewest:
                try:
                    event[name] = surroundings(name).event(first, window.samples)
                except BadEventError as error:
                    absent[name] = str(error)
        return event

    rows = pd.DataFrame(task.events).to_dict("records")
    strain = np.full((len(rows), len(window.detectors), window.samples), np.nan, np.float32)
    asd = np.full((*strain.shape[:2], len(frequencies(window.rate))), np.nan)
    for number, row in enumerate(rows):
        first = row.pop("first")
        row.update(gps_time=row.pop("time"), gps_start=first / window.rate, left_out="")
        if row["reason"]:
            continue
        absent = dict(task.absent[number])
        event = whitened(first, absent)
        has_enough = len(event) >= window.fewest
        told = "; ".join(f"{name} {reason}" for name, reason in sorted(absent.items()))
        row["left_out" if has_enough else "reason"] = told
        if not has_enough:
            continue
        samples = np.array([own.samples for own in event.values()])
        if injections and not row["off_source"]:
            added, truth = injections.draw(event, first, window, is_noise=row["label"] == 0)
            samples += added
            row.update(truth)
        live = list(map(window.detectors.index, event))
        strain[number, live] = samples
        asd[number, live] = [own.asd for own in event.values()]
    return CutEvents(pd.DataFrame(rows), strain, asd)
