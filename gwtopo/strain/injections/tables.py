"""The table of each set of injections: the truth of each signal, beside what was recovered."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from gwtopo.common.files import atomic
from gwtopo.execution import Progress
from gwtopo.io.stored.status import Status
from gwtopo.io.stored.store import RunStore
from gwtopo.strain.background import CLEARANCE
from gwtopo.strain.chunks import stored_part
from gwtopo.strain.injections.run import Injected
from gwtopo.strain.ranking import Ranking, searched_chunks
from gwtopo.strain.segments import contains, merged

#: Seconds by which a trigger may lie outside an injection, and still be its own.
_NEAR = 0.15


def gather_sets(
    status: Status, injected: Injected | None, ranking: Ranking, progress: Progress
) -> dict[str, pd.DataFrame]:
    """Without new ones, any earlier ones of this same search, since its background may be new."""
    if injected:
        return {injected.name: _rated(_recovered(injected, ranking), ranking)}
    path = status.store.folder / "injections.parquet"
    if path.name in status.manifest.digests and not status.store.faults(status.manifest, [path]):
        return {"injections": _rated(pd.read_parquet(path), ranking)}
    if path.exists() and path.name not in status.manifest.digests:
        progress.note("the earlier release's injections had other scores; pass --inject again")
        path.unlink()
    return {}


def write_sets(store: RunStore, sets: Mapping[str, pd.DataFrame]) -> list[Path]:
    """Returns the files, for the manifest to vouch for."""
    path = store.folder / "injections.parquet"
    for table in sets.values():
        with atomic(path) as draft:
            table.to_parquet(draft, index=False, write_page_checksum=True)
    return [path] if sets else []


def read_sets(store: RunStore) -> dict[str, pd.DataFrame]:
    """By name, the latest last."""
    path = store.folder / "injections.parquet"
    return {"injections": pd.read_parquet(path)} if path.exists() else {}


def _recovered(injected: Injected, ranking: Ranking) -> pd.DataFrame:
    """Each injection's truth, with the score of its best trigger, if it has one."""
    rows: list[dict[str, float]] = []
    for number in searched_chunks(injected.status):
        record = injected.status.records[number]
        columns = injected.method.ranked_columns
        part = stored_part(injected.status.store, record, injected.detectors, columns)
        rows += _with_best_triggers(
            record.details["injections"], ranking.with_signals(part, number)
        )
    return pd.DataFrame(rows, columns=None if rows else ["time", "snr", "score"], dtype=float)


def _rated(table: pd.DataFrame, ranking: Ranking) -> pd.DataFrame:
    """With the rates of their scores in this background, in place of any that they had."""
    # An injection next to a real signal would be credited with it.
    signals = ranking.triggers.query("confident")[["tstart", "tend"]].to_numpy()
    near_signals = merged(signals + np.array([-1, 1]) * (1 + CLEARANCE))
    table = table[~contains(near_signals, table["time"].to_numpy())].reset_index(drop=True)

    rates = ranking.rates_of_injections(table["score"].fillna(0).to_numpy())
    for name in ("far", "far_exclusive"):
        table[name] = np.where(table["score"].notna(), rates[name], np.inf)
    return table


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
