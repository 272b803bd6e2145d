"""Rank a finished coherent search, a chunk at a time."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from gwtopo.errors import InputError
from gwtopo.execution import Executor, Progress
from gwtopo.io.stored.status import Status
from gwtopo.strain.coherent.background import CLEARANCE, Background
from gwtopo.strain.coherent.circle import Clock, close_circle
from gwtopo.strain.coherent.clusters import Triggers, find_triggers
from gwtopo.strain.coherent.parts import Part
from gwtopo.strain.coherent.rarity import Census, gaussian_rarity, noise_among
from gwtopo.strain.coherent.seeds import find_seeds
from gwtopo.strain.config import SearchConfig
from gwtopo.strain.gaussian import gaussian_background, white_chunk
from gwtopo.strain.ranked import GAUSSIAN, SLIDES, Ranked
from gwtopo.strain.segments import contains, duration, merged

#: A seed this loud, within another detector's gate, makes that gate a candidate.
_LOUD = 10.0

#: One signal is taken to give at most so many triggers.
_MOST_PARTS = 16

#: Seconds by which a trigger may lie outside an injection, and still be its own.
_NEAR = 0.15


class _Ranking:
    """Scores any part of a search, against the noise in all its parts."""

    def __init__(self, status: Status, detectors: list[str], config: SearchConfig) -> None:
        self._status = status
        self._detectors = detectors
        self._config = config
        self._census = Census.empty(len(detectors), len(config.views))
        self.loud: list[tuple[str, float]] = []
        for number, part in self.parts(status):
            self._census.add(noise_among(part.seeds), self._live_times(number))
            loud = part.seeds[part.seeds["loudness"] > _LOUD]
            self.loud += [(detectors[seed["detector"]], float(seed["time"])) for seed in loud]

    def parts(self, status: Status) -> Iterator[tuple[int, Part]]:
        """The chunks that could be searched: of the search itself, or of its injections."""
        for number, record in sorted(status.records.items()):
            if record.clock:
                yield number, self._read(status, number)

    def _read(self, status: Status, number: int) -> Part:
        clock = Clock(**status.records[number].clock)
        path = status.store.part_path(number)
        return Part.read(path, clock, self._detectors, list(self._config.views))

    def _live_times(self, number: int) -> np.ndarray:
        live = self._status.records[number].live
        return np.array([duration(merged(live.get(name, []))) for name in self._detectors])

    def triggers(self, number: int, part: Part, injected: bool = False) -> Triggers:
        """One detector cannot tell a glitch from a signal, so there only loudness counts."""
        if len(self._detectors) == 1:
            return find_triggers(part, gaussian_rarity(part.seeds), self._config)
        noise = noise_among((self._read(self._status, number) if injected else part).seeds)
        rarity = self._census.rarity(part.seeds, noise, self._live_times(number))
        return find_triggers(part, rarity, self._config)


def rank_coherent(
    status: Status,
    injected: Status | None,
    detectors: list[str],
    config: SearchConfig,
    executor: Executor,
    progress: Progress,
) -> Ranked | None:
    """`injected` is the same search with simulated signals. None if nothing could be searched."""
    ranking = _Ranking(status, detectors, config)
    background = Background()
    found = []
    live_time = 0.0
    for number, part in ranking.parts(status):
        each = ranking.triggers(number, part)
        real = each.where(each.slide == 0)
        found.append(part.describe(real.seed).assign(score=real.score, chunk=number))
        live_time += part.clock.live_time
        if part.clock.background_time:
            slid = each.where(each.slide > 0)
            times = part.clock.live_time, part.clock.background_time
            background.add(slid.score, _taint(slid, found[-1], part.clock), *times)
    if not found:
        return None
    triggers = _one_for_each_signal(pd.concat(found), config.search.cluster)

    confident = 0
    if len(detectors) == 1:
        noise, time = gaussian_background(
            partial(_noise_chunk, config), status, config, executor, progress
        )
        background.add(noise[:, 0], np.zeros(len(noise)), live_time, time)
    elif background.time:
        confident = background.exclude_confident(triggers, config.search.confident)
    else:
        raise InputError(
            f"{status.manifest.input}: the time slides hold no live time; raise search.slides"
        )
    triggers = triggers.assign(**background.rates(triggers["score"].to_numpy()))
    triggers["confident"] = triggers.index < confident

    scores, expected, exclusive = background.curves()
    basis = GAUSSIAN if len(detectors) == 1 else SLIDES
    ranked = Ranked(
        triggers, live_time, background.time, scores, expected, basis, loud=ranking.loud
    )
    if confident:
        ranked = replace(ranked, expected_exclusive=exclusive)
    if injected:
        ranked = replace(ranked, injections=_recovered(injected, ranking, background, triggers))
    return ranked


def _taint(slid: Triggers, real: pd.DataFrame, clock: Clock) -> np.ndarray:
    """For each trigger in a slide, the highest score of a `real` one whose data it uses."""
    steps = np.arange(len(clock.detectors))[:, None] * slid.slide
    times = clock.slid(slid.time, steps)
    taint = np.full(len(slid.time), -np.inf)
    for start, end, score in real[["tstart", "tend", "score"]].to_numpy():
        is_near = (start - CLEARANCE < times) & (times < end + CLEARANCE)
        taint[is_near.any(axis=0) & (taint < score)] = score
    return taint


def _one_for_each_signal(triggers: pd.DataFrame, window: float) -> pd.DataFrame:
    """Loudest first, without those that are part of a louder one.

    A long track has parts that lie further apart than the clustering `window`. A signal on the
    border of two chunks may be found by both.
    """
    triggers = triggers.sort_values("time", ignore_index=True)
    time, start, end, score, chunk = (
        triggers[["time", "tstart", "tend", "score", "chunk"]].to_numpy().T
    )
    is_kept = np.ones(len(triggers), bool)
    for offset in range(1, _MOST_PARTS):
        earlier = np.arange(len(triggers) - offset)
        later = earlier + offset
        is_same = start[later] < end[earlier]
        is_same |= (chunk[later] != chunk[earlier]) & (time[later] - time[earlier] < window)
        is_kept[np.where(score[later] > score[earlier], earlier, later)[is_same]] = False
    return triggers[is_kept].sort_values("score", ascending=False, kind="stable", ignore_index=True)


def _noise_chunk(config: SearchConfig, number: int) -> np.ndarray:
    """The score and the frequency of each trigger in a chunk of Gaussian noise."""
    whites = {"noise": white_chunk(config, number)}
    circle = close_circle(whites, 0, config.search.chunk, config.sample_rate, slides=0, alone=True)
    assert circle is not None
    part = Part.of(find_seeds(circle, config), circle.clock, list(whites), list(config.views))
    found = find_triggers(part, gaussian_rarity(part.seeds), config)
    return np.column_stack([found.score, part.seeds["frequency"][found.seed]])


def _recovered(
    injected: Status, ranking: _Ranking, background: Background, real: pd.DataFrame
) -> pd.DataFrame:
    """Each injection's truth, with the score and the rates of its best trigger, if it has one."""
    rows = []
    for number, part in ranking.parts(injected):
        each = ranking.triggers(number, part, injected=True)
        found = part.describe(each.seed).assign(score=each.score).sort_values("score")
        truths = injected.records[number].injections
        times = np.array([truth["time"] for truth in truths])
        # Long signals overlap, so a trigger is credited only to the nearest.
        nearest = np.searchsorted((times[:-1] + times[1:]) / 2, found["time"])
        for index, truth in enumerate(truths):
            is_within = found["time"].between(truth["tstart"] - _NEAR, truth["tend"] + _NEAR)
            own = found[is_within & (nearest == index)]
            best = own.iloc[-1] if len(own) else dict.fromkeys(("time", "snr", "score"), np.nan)
            measured = {
                "found_time": best["time"],
                "found_snr": best["snr"],
                "score": best["score"],
            }
            rows.append(truth | measured)
    table = pd.DataFrame(rows, columns=None if rows else ["time", "snr", "score"], dtype=float)
    # An injection next to a real signal would be credited with it.
    signals = real.loc[real["confident"], ["tstart", "tend"]].to_numpy()
    near_signals = merged(signals + np.array([-1, 1]) * (1 + CLEARANCE))
    table = table[~contains(near_signals, table["time"].to_numpy())].reset_index(drop=True)
    rates = background.rates(table["score"].fillna(0).to_numpy())
    is_found = table["score"].notna()
    return table.assign(
        **{n: np.where(is_found, rates[n], np.inf) for n in ("far", "far_exclusive")}
    )
