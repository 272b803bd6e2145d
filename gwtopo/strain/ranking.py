"""Rank a finished search, a chunk at a time: its triggers, their rates, and its injections."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from gwtopo.common.cache import cached
from gwtopo.execution import Executor, Progress
from gwtopo.io.stored.parts import read_part
from gwtopo.io.stored.status import Status
from gwtopo.strain.background import CLEARANCE, Background, floored, taint_of
from gwtopo.strain.chunks import Details
from gwtopo.strain.clusters import clustered, one_for_each_signal
from gwtopo.strain.conditioning import White
from gwtopo.strain.methods.interface import Candidates, Method, Part
from gwtopo.strain.segments import contains, duration, merged
from gwtopo.strain.slides import close_circle

#: Seconds by which a trigger may lie outside an injection, and still be its own.
_NEAR = 0.15


class Ranking:
    """The triggers of a search in which at least one chunk had strain, and their background."""

    def __init__(
        self,
        status: Status,
        method: Method,
        detectors: Sequence[str],
        executor: Executor,
        progress: Progress,
    ) -> None:
        self._status = status
        self._method = method
        self._detectors = detectors
        traces = (t for record in status.records.values() for t in Details.of(record).traces)
        self._shared_noise = merged([(t.low, t.high) for t in traces if t.kind == "shared"])
        parts = (self._part(status, number) for number in searched_chunks(status))
        self.scorer = method.scorer(detectors, parts)
        self.background = Background()
        found, self.live_time = self._gather()
        settings = method.config.search
        triggers = one_for_each_signal(found, settings.cluster)
        rated = triggers[self._has_rate(triggers)]
        self._scores = rated["score"].to_numpy()
        if len(detectors) == 1:
            scores, time = _gaussian_background(status, method, executor, progress)
            self.background.add(scores, np.zeros(len(scores)), self.live_time, time)
            confident = 0
        else:
            confident = self.background.exclude_confident(rated, settings.confident)
        rates = pd.DataFrame(self._rates(self._scores, are_triggers=True), rated.index)
        rates["confident"] = np.arange(len(rated)) < confident
        flags = rates.select_dtypes(bool).reindex(triggers.index, fill_value=False)
        self.triggers = triggers.join([rates.select_dtypes(float), flags])

    def rank_injections(self, injected: Status) -> pd.DataFrame:
        """Each injection's truth, with the score and the rates of its best trigger, if it has one.

        `injected` is the same search with simulated signals.
        """
        rows: list[dict[str, float]] = []
        for number in searched_chunks(injected):
            part = self._part(injected, number)
            candidates = self.scorer.candidates(part, self._part(self._status, number))
            found = self._described(part, clustered(candidates, self._method))
            truths = Details.of(injected.records[number]).injections
            rows += _with_best_triggers(truths, found[self._has_rate(found)])
        table = pd.DataFrame(rows, columns=None if rows else ["time", "snr", "score"], dtype=float)

        # An injection next to a real signal would be credited with it.
        signals = self.triggers.query("confident")[["tstart", "tend"]].to_numpy()
        near_signals = merged(signals + np.array([-1, 1]) * (1 + CLEARANCE))
        table = table[~contains(near_signals, table["time"].to_numpy())].reset_index(drop=True)

        rates = self._rates(table["score"].fillna(0).to_numpy(), are_triggers=False)
        for name in ("far", "far_exclusive"):
            table[name] = np.where(table["score"].notna(), rates[name], np.inf)
        return table

    def _has_rate(self, triggers: pd.DataFrame) -> np.ndarray:
        """Slides tell nothing where one of several detectors is alone, or two share their noise."""
        if len(self._detectors) == 1:
            return np.ones(len(triggers), bool)
        is_network = np.array(["," in names for names in triggers["detectors"]], bool)
        is_shared = contains(self._shared_noise, triggers["time"].to_numpy())
        return is_network & ~is_shared & (self.background.time > 0)

    def _rates(self, scores: np.ndarray, are_triggers: bool) -> dict[str, np.ndarray]:
        """The columns of rates, for the search's own triggers or for injections."""
        rates = self.background.rates(scores)
        if len(self._detectors) > 1:
            return rates
        as_loud = np.searchsorted(-self._scores, -scores, side="right")
        return floored(rates, as_loud - are_triggers, self.live_time)

    def _gather(self) -> tuple[pd.DataFrame, float]:
        """The triggers at zero lag, and their live time. Those in slides join the background."""
        found = []
        live_time = 0.0
        for number in searched_chunks(self._status):
            part = self._part(self._status, number)
            clock = part.clock
            triggers = clustered(self.scorer.candidates(part, part), self._method)
            real = self._described(part, triggers.take(triggers.slide == 0))
            found.append(real.assign(chunk=number))
            live_time += clock.live_time
            if clock.live_time and clock.background_time:
                slid = triggers.take(triggers.slide > 0)
                taint = taint_of(slid, real, clock)
                self.background.add(slid.score, taint, clock.live_time, clock.background_time)
        return pd.concat(found), live_time

    def _described(self, part: Part, triggers: Candidates) -> pd.DataFrame:
        return self._method.describe(part, triggers.row).assign(score=triggers.score)

    def _part(self, status: Status, number: int) -> Part:
        record = status.records[number]
        clock = Details.of(record).clock
        assert clock is not None
        table = read_part(status.store.part_path(number), self._method.ranked_columns)
        live_times = [duration(merged(record.live.get(name, []))) for name in self._detectors]
        return Part(table, clock, np.array(live_times))


def searched_chunks(status: Status) -> list[int]:
    """The numbers of the chunks that had usable strain."""
    records = sorted(status.records.items())
    return [number for number, record in records if Details.of(record).clock]


def _with_best_triggers(
    truths: list[dict[str, float]], triggers: pd.DataFrame
) -> Iterator[dict[str, float]]:
    """Each of a chunk's injections, with what its best trigger measured, or else NaN."""
    triggers = triggers.sort_values("score")
    times = np.array([truth["time"] for truth in truths])
    # Long signals overlap, so a trigger is credited only to the nearest.
    nearest = np.searchsorted((times[:-1] + times[1:]) / 2, triggers["time"])
    for index, truth in enumerate(truths):
        is_within = triggers["time"].between(truth["tstart"] - _NEAR, truth["tend"] + _NEAR)
        own = triggers[is_within & (nearest == index)]
        best = own.iloc[-1] if len(own) else dict.fromkeys(("time", "snr", "score"), np.nan)
        yield truth | {"found_time": best["time"], "found_snr": best["snr"], "score": best["score"]}


def _gaussian_background(
    status: Status, method: Method, executor: Executor, progress: Progress
) -> tuple[np.ndarray, float]:
    """For one detector, which has no slides: the scores in simulated noise, and its seconds.

    A trigger is left out if the searched strain held no noise at its frequency.
    """
    config = method.config
    chunk = config.search.chunk
    count = -(-config.null.size // chunk)

    def compute() -> np.ndarray:
        found = []
        with progress.stage("background", count * chunk, "s") as advance:
            for rows in executor.map(partial(_noise_triggers, method), range(count), ordered=True):
                found.append(rows)
                advance(chunk)
        return np.concatenate(found)

    score, frequency = cached(config.model_dump_json().encode(), compute).T
    return score[~_is_always_empty(status, frequency)], count * chunk


def _noise_triggers(method: Method, number: int) -> np.ndarray:
    """The score and the frequency of each trigger in one chunk of noise, from GPS time zero."""
    config = method.config
    context = config.whitening.context
    length = (config.search.chunk + 2 * context) * config.sample_rate
    samples = np.random.default_rng([3, config.null.seed, number]).standard_normal(length)
    whites = {"noise": White(-context, samples, np.ones(length, bool))}
    circle = close_circle(whites, 0, config.search.chunk, config.sample_rate, slides=0, alone=True)
    assert circle is not None
    table = method.analyse(circle, lambda share: None)
    part = Part(table, circle.clock, np.array([circle.clock.live_time]))
    triggers = clustered(method.scorer(list(whites), [part]).candidates(part, part), method)
    return np.column_stack([triggers.score, method.describe(part, triggers.row)["frequency"]])


def _is_always_empty(status: Status, frequency: np.ndarray) -> np.ndarray:
    """Whether a filter has emptied each frequency in all the chunks that have live time."""
    is_empty = np.ones(len(frequency), bool)
    for record in status.records.values():
        if any(record.live.values()):
            traces = Details.of(record).traces
            bands = [(trace.low, trace.high) for trace in traces if trace.kind == "band"]
            is_empty &= contains(merged(bands), frequency)
    return is_empty
