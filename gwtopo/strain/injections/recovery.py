"""The table of a set of injections: the truth of each signal, beside its best trigger."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gwtopo.strain.background import CLEARANCE
from gwtopo.strain.injections.run import Injected
from gwtopo.strain.injections.sets import NEAR_A_SIGNAL, NOT_LIVE
from gwtopo.strain.ranking import Ranking
from gwtopo.strain.segments import contains, merged

#: Seconds by which a trigger may lie outside an injection, and still be its own.
_NEAR = 0.15

#: Signals elsewhere in its chunk move the score of a trigger by less than this.
_RAISED = 2.0

#: The columns of its trigger that an injection keeps, where the method has them.
_RECOVERED = re.compile(r"time|frequency|duration|coherence|chirp_mass|(snr|hrss)(_.+)?")

_LEAST_COLUMNS = ("time", "tstart", "tend", "snr", "hrss", "source")


def recovered(injected: Injected, ranking: Ranking) -> pd.DataFrame:
    """A row for each signal that was made. Its ``attrs`` count the sources that were not."""
    truths: dict[tuple, dict[str, Any]] = {}
    best: dict[tuple, dict[str, Any]] = {}
    left_out: Counter[str] = Counter()
    quiet = ranking.triggers[["time", "score"]].sort_values("time")
    for number, record in sorted(injected.status.records.items()):
        start, end = record.details["span"]
        left_out.update(record.details["left_out"])
        for layer, part in injected.layers(record):
            triggers = _new(ranking.with_signals(part, number), quiet) if part else None
            for truth in layer.truths:
                key = truth["time"], truth["source"]
                if start <= truth["time"] < end:
                    truths[key] = truth
                # At the edge of a chunk, the trigger may be the neighbour's.
                found = None if triggers is None else _best_trigger(truth, triggers)
                if found and found["score"] > best.get(key, {}).get("score", -np.inf):
                    best[key] = found

    keys = sorted(truths)
    table = pd.DataFrame([truths[key] for key in keys])
    if not keys:
        table = pd.DataFrame(columns=_LEAST_COLUMNS, dtype=float)
    names = filter(_RECOVERED.fullmatch, injected.method.trigger_columns(injected.detectors))
    columns = {name: f"recovered_{name}" for name in names} | {"score": "score"}
    found_columns = pd.DataFrame([best.get(key, {}) for key in keys], columns=list(columns))
    table = injected.sources.completed(table)
    table = table.join(found_columns.astype(float).rename(columns=columns))
    if injected.sources.given is not None:
        left_out[NOT_LIVE] = injected.sources.given - len(table) - left_out.total()
    table.attrs = {"left_out": dict(+left_out)}
    return table


def _new(triggers: pd.DataFrame, quiet: pd.DataFrame) -> pd.DataFrame:
    """Those that the search does not have without the signals, whose own are sorted by time.

    Or a signal that lasts for a minute would be credited with the loudest noise in that minute.
    """
    times, scores = quiet.to_numpy().T
    nearby = np.searchsorted(times, np.add.outer(triggers["time"].to_numpy(), [-_NEAR, _NEAR]))
    before = np.array([scores[first:last].max(initial=-np.inf) for first, last in nearby])
    return triggers[triggers["score"].to_numpy() > before + _RAISED]


def _best_trigger(truth: Mapping[str, Any], triggers: pd.DataFrame) -> dict[str, Any] | None:
    own = triggers[triggers["time"].between(truth["tstart"] - _NEAR, truth["tend"] + _NEAR)]
    return dict(own.iloc[own["score"].argmax()]) if len(own) else None


def rated(table: pd.DataFrame, ranking: Ranking) -> pd.DataFrame:
    """With the rates of their scores in this background, in place of any that they had.

    One next to a real signal would be credited with it, so it goes, and the rest take its weight.
    """
    signals = ranking.triggers.query("confident")[["tstart", "tend"]].to_numpy()
    near_signals = merged(signals + np.array([-1, 1]) * (1 + CLEARANCE))
    times = table[["time", "recovered_time"]].to_numpy()
    is_near = contains(near_signals, times).any(axis=1)
    kept = table[~is_near].reset_index(drop=True)
    if is_near.any():
        left_out = Counter(table.attrs["left_out"]) + Counter({NEAR_A_SIGNAL: int(is_near.sum())})
        kept.attrs = table.attrs | {"left_out": dict(left_out)}
        if "weight" in kept:
            kept["weight"] *= len(table) / max(len(kept), 1)

    scores = kept["score"].fillna(0).to_numpy()
    rates = ranking.rates_of_injections(scores, kept["time"].to_numpy())
    for name in ("far", "far_exclusive"):
        kept[name] = np.where(kept["score"].notna(), rates[name], np.inf)
    return kept
