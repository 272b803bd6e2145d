"""Rank a finished search, a chunk at a time: its triggers and their rates."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from gwtopo.common.cache import cached
from gwtopo.execution import Executor, Progress
from gwtopo.io.stored.status import Status
from gwtopo.strain.background import (
    Background,
    floored,
    p_values,
    significance,
    taint_of,
    within_own_slides,
)
from gwtopo.strain.chunks import Details, stored_part
from gwtopo.strain.clusters import clustered, describing_rows, one_for_each_signal
from gwtopo.strain.conditioning import White
from gwtopo.strain.deep import SecondPass, Shares
from gwtopo.strain.methods.interface import Candidates, Method, Part
from gwtopo.strain.pairings import Ring
from gwtopo.strain.segments import contains, merged
from gwtopo.strain.slides import Clock, close_circle
from gwtopo.strain.traces import Trace
from gwtopo.strain.weights import Depth

#: With this p-value in the slides within chunks, a trigger is a likely signal to the second pass.
_LIKELY = 0.1


class Ranking:
    """The triggers of a search in which at least one chunk had strain, and their background."""

    def __init__(
        self,
        status: Status,
        method: Method,
        detectors: Sequence[str],
        executor: Executor,
        progress: Progress,
        second_pass: SecondPass | None = None,
    ) -> None:
        """Without a `second_pass`, the background is that of the slides within the chunks."""
        self._status = status
        self._method = method
        self._detectors = detectors
        traces = (t for record in status.records.values() for t in Details.of(record).traces)
        self._shared_noise = merged([(t.low, t.high) for t in traces if t.kind == "shared"])
        parts = (self._part(status, number) for number in searched_chunks(status))
        self.scorer = method.scorer(detectors, parts)
        self.background = Background()
        #: By the GPS start of each chunk: the weight of a trigger that has the most slides there.
        self._least_weights: dict[float, float] = {}
        found, self.live_time = self._gather()
        self.storms: list[Trace] = []  #: the chunks that are slid only against themselves
        if second_pass and (rings := second_pass.plan()):
            self.background, found["weight"] = self._deepened(second_pass, rings, found)
        triggers = one_for_each_signal(found, method.config.search.cluster)
        rated = triggers[self._has_rate(triggers)]
        self._scores = rated["score"].to_numpy()
        if len(detectors) == 1:
            scores, time = _gaussian_background(status, method, executor, progress)
            self.background.cover(self.live_time, time)
            self.background.add(scores, self.live_time / time)
            columns, confident = self._rates(self._scores, are_triggers=True), rated[:0]
        else:
            least = self.background.least_rates(rated["weight"].to_numpy())
            most = method.config.search.confident
            eligible = rated[p_values(least, self.live_time) <= most]
            confident = eligible[: self.background.exclude_confident(eligible, most)]
            columns = within_own_slides(self.background.rates(self._scores), least)
        rates = pd.DataFrame(columns | significance(columns["far"], self.live_time), rated.index)
        rates["confident"] = rated.index.isin(confident.index)
        flags = rates.select_dtypes(bool).reindex(triggers.index, fill_value=False)
        self.triggers = triggers.join([rates.select_dtypes(float), flags])

    def with_signals(self, part: Part, chunk: int) -> pd.DataFrame:
        """The triggers that can have a rate, in a `part` of that `chunk` with injected signals."""
        quiet = self._part(self._status, chunk)
        triggers = clustered(self.scorer.candidates(part, quiet), self._method)
        found = self._described(part, quiet, triggers)
        return found[self._has_rate(found)]

    def rates_of_injections(self, scores: np.ndarray, times: np.ndarray) -> dict[str, np.ndarray]:
        """The columns of rates, for triggers that are not the search's own, at some GPS `times`.

        Like its own, they get no lower rate than the slides of their stretch of strain can show.
        """
        rates = self._rates(scores, are_triggers=False)
        if len(self._detectors) == 1:
            return rates
        starts, weights = np.transpose(sorted(self._least_weights.items()))
        chunks = np.searchsorted(starts[1:], times, side="right")
        return within_own_slides(rates, self.background.least_rates(weights[chunks]))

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
        """The triggers at zero lag, and their live time. Those in slides join the background.

        A trigger's ``weight`` is that which it would have in a slide.
        """
        found = []
        live_time = 0.0
        for number in searched_chunks(self._status):
            part = self._part(self._status, number)
            clock = part.clock
            triggers = clustered(self.scorer.candidates(part, part), self._method)
            real = self._described(part, part, triggers.take(triggers.slide == 0))
            found.append(real.assign(chunk=number, weight=_weight_within(clock)))
            self._least_weights[self._start(number, clock)] = _weight_within(clock)
            live_time += clock.live_time
            if clock.live_time and clock.background_time:
                self.background.cover(clock.live_time, clock.background_time)
                add_slid(self.background, triggers, clock, real)
        return pd.concat(found), live_time

    def _deepened(
        self, second_pass: SecondPass, rings: list[Ring], real: pd.DataFrame
    ) -> tuple[Background, np.ndarray]:
        """The background anew, with its tail from the slides across chunks.

        With it come the weights that the `real` triggers, those at zero lag, would have there.
        """
        listed = one_for_each_signal(real, self._method.config.search.cluster)
        rated = listed[self._has_rate(listed)]
        signals = rated[: self.background.exclude_confident(rated, _LIKELY)]
        time = self.background.time + sum(ring.paired_time - ring.own_time for ring in rings)
        spans = signals[["tstart", "tend"]].to_numpy()
        shares = Shares.of(self.background, spans, time, self._method)

        background = Background()
        depths: dict[int, Depth] = {}
        for depth, score, weight, times in second_pass.perform(rings, self.scorer, shares):
            background.cover(depth.ring.live_time, depth.times[-1])
            background.add(score, weight, times, taint_of(times, real))
            depths |= dict.fromkeys(depth.ring.chunks, depth)

        weights = real["weight"].to_numpy(copy=True)
        for number in searched_chunks(self._status):
            part = self._part(self._status, number)
            clock = part.clock
            if not (clock.live_time and clock.background_time):
                continue
            candidates, seeds = self.scorer.candidates(part, part), self.scorer.seeds(part)
            if number not in depths:
                background.cover(clock.live_time, clock.background_time)
                add_slid(background, clustered(candidates, self._method), clock, real)
                continue
            depth = depths[number]
            unpaired, log_shares = shares.clusters(candidates, seeds, self._method)
            add_slid(background, unpaired.take(~depth.reaches(log_shares)), clock, real)

            # Were a trigger noise, it would not have lost slides for being a likely signal.
            as_noise = replace(shares, signals=shares.signals[:0])
            zero_lag = candidates.take(candidates.slide == 0)
            _, log_shares = as_noise.clusters(zero_lag, seeds, self._method)
            weights[real["chunk"] == number] = _weights(log_shares, depth, clock)
            most = np.array([shares.log_effort])
            self._least_weights[self._start(number, clock)] = _weights(most, depth, clock).item()
            if depth.has_storm:
                span = clock.start, clock.start + clock.period
                self.storms.append(Trace("storm", " and ".join(clock.detectors), *span))
        return background, weights

    def _described(
        self, part: Part, without_injections: Part, triggers: Candidates
    ) -> pd.DataFrame:
        """Some `triggers` at zero lag.

        Each is described by the candidate that is best if its chunk is searched alone. So its time
        and its waveform do not depend on the rest of the search.
        """
        scorer = self._method.scorer(self._detectors, [without_injections])
        alone = scorer.candidates(part, without_injections)
        window = self._method.config.search.cluster
        rows = describing_rows(triggers, alone.take(alone.slide == 0), window)
        return self._method.describe(part, rows).assign(score=triggers.score)

    def _start(self, chunk: int, clock: Clock) -> float:
        """Of its usable strain. Its circle begins earlier, within the chunk before."""
        live = self._status.records[chunk].live.values()
        return min((start for spans in live for start, _ in spans), default=clock.start)

    def _part(self, status: Status, number: int) -> Part:
        columns = self._method.ranked_columns
        return stored_part(status.store, status.records[number], self._detectors, columns)


def add_slid(
    background: Background, triggers: Candidates, clock: Clock, real: pd.DataFrame
) -> None:
    """Those of a chunk's `triggers` that are in its slides."""
    slid = triggers.take(triggers.slide > 0)
    times = clock.slid(slid.time, np.arange(len(clock.detectors))[:, None] * slid.slide)
    background.add(slid.score, _weight_within(clock), times, taint_of(times, real))


def _weights(log_shares: np.ndarray, depth: Depth, clock: Clock) -> np.ndarray:
    """Of a chunk's triggers with such shares, in whichever pass counts them."""
    return np.where(depth.reaches(log_shares), depth.weights(log_shares), _weight_within(clock))


def _weight_within(clock: Clock) -> float:
    """Of a trigger in the slides within a chunk. Without any, it stands only for itself."""
    return clock.live_time / clock.background_time if clock.background_time else 1.0


def searched_chunks(status: Status) -> list[int]:
    """The numbers of the chunks that had usable strain."""
    records = sorted(status.records.items())
    return [number for number, record in records if Details.of(record).clock]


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
