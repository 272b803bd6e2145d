"""Gather a finished search into its triggers, and write them."""

from dataclasses import asdict, replace
from functools import partial

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa

from gwtopo.common.cache import cached
from gwtopo.common.files import atomic, write_json
from gwtopo.errors import InputError
from gwtopo.execution import Executor, Progress
from gwtopo.io.strain import Network
from gwtopo.noise.strain.whitening import CORRUPTED
from gwtopo.runs.lifecycle import amend_manifest
from gwtopo.runs.status import Status
from gwtopo.strain.conditioning import SHORTEST
from gwtopo.strain.config import SearchConfig
from gwtopo.strain.gates import Gate, candidates
from gwtopo.strain.ranking import Ranked, rank_alone, rank_coincidences
from gwtopo.strain.scanner import SCHEMA, Scanner
from gwtopo.strain.segments import by_network, contains, duration, merged
from gwtopo.strain.traces import Trace, findings_of

#: Seconds by which a trigger's time may miss the true one, for MLGWSC-1's evaluation.
TIME_TOLERANCE = 0.15

#: A volume of this excess, next to another detector's gate, makes that gate a candidate.
_LOUD_EXCESS = 30.0

_COLUMNS = {
    **{"time": "float64", "score": "float64", "far": "float64", "far_is_limit": "bool"},
    **dict.fromkeys(("frequency", "tstart", "tend", "fstart", "fend"), "float64"),
    **{"detectors": "string", "view": "string", "hardware_injection": "bool"},
}


def rank_search(
    status: Status, network: Network, config: SearchConfig, executor: Executor, progress: Progress
) -> Ranked:
    records = status.records.values()
    live = {name: merged([s for r in records for s in r.live.get(name, ())]) for name in network}
    for name, spans in live.items():
        if not len(spans):
            raise InputError(
                f"{network[name][0].path}: {name} has no {SHORTEST} s without a break; its strain "
                "is NaN, constant or vetoed by its quality mask"
            )
    singles = pa.concat_tables(status.parts(SCHEMA.names)).to_pandas()
    if len(network) == 1:
        (spans,) = live.values()
        noise, noise_time = _gaussian(config, executor, progress)
        noise = noise[~_is_always_empty(status, noise[:, 2])]
        ranked = rank_alone(singles, spans, config.search, noise, noise_time)
    elif any(len(group) > 1 and duration(spans) >= 1 for group, spans in by_network(live)):
        widths = {name: view.width for name, view in config.for_windows().expanded_views().items()}
        ranked = rank_coincidences(singles, live, config.search, widths)
    else:
        raise InputError(
            f"the usable data of {status.manifest.input} do not overlap in time, once "
            f"{CORRUPTED} s are dropped at each end of a segment"
        )
    marked = [span for found in network.values() for s in found for span in s.injections]
    times = ranked.triggers["time"].to_numpy()
    ranked.triggers["hardware_injection"] = contains(merged(marked), times)
    ranked = _with_gates_and_findings(ranked, status, singles)
    _write(status, ranked, live)
    amend_manifest(status.store, progress, noise=list(ranked.findings))
    return ranked


def _is_always_empty(status: Status, frequency: np.ndarray) -> np.ndarray:
    """Whether a filter has emptied each frequency in all the chunks that have live time."""
    is_empty = np.ones(len(frequency), bool)
    for record in status.records.values():
        if any(record.live.values()):
            bands = [(t["low"], t["high"]) for t in record.traces if t["kind"] == "band"]
            is_empty &= contains(merged(bands), frequency)
    return is_empty


def _with_gates_and_findings(ranked: Ranked, status: Status, singles: pd.DataFrame) -> Ranked:
    records = status.records.values()
    gates = [Gate(**entry) for record in records for entry in record.gates]
    gates.sort(key=lambda gate: (gate.time, gate.detector))
    loud = singles[singles["excess"] > _LOUD_EXCESS]
    shared = candidates(gates, list(zip(loud["detector"], loud["time"], strict=True)))
    findings = findings_of(Trace(**entry) for record in records for entry in record.traces)
    return replace(ranked, gates=gates, candidates=shared, findings=findings)


def _noise_chunk(config: SearchConfig, number: int) -> np.ndarray:
    table = Scanner(config).gaussian_noise(number)
    time = table["time"].to_numpy() + number * config.search.chunk
    return np.column_stack([time, table["excess"], table["frequency"]])


def _gaussian(
    config: SearchConfig, executor: Executor, progress: Progress
) -> tuple[np.ndarray, float]:
    chunk = config.search.chunk
    count = -(-config.null.size // chunk)

    def compute() -> np.ndarray:
        found = []
        with progress.stage("background", count * chunk, "s") as advance:
            for part in executor.map(partial(_noise_chunk, config), range(count), ordered=True):
                found.append(part)
                advance(chunk)
        return np.concatenate(found)

    return cached(config.model_dump_json().encode(), compute), count * chunk


def _write(status: Status, ranked: Ranked, live: dict[str, np.ndarray]) -> None:
    folder = status.store.folder
    each = [f"{name}_{detector}" for detector in live for name in ("time", "excess")]
    kinds = _COLUMNS | dict.fromkeys(each, "float64")
    triggers = ranked.triggers.reindex(columns=list(kinds)).astype(kinds)
    with atomic(folder / "triggers.parquet") as draft:
        triggers.to_parquet(draft, index=False)
    with atomic(folder / "mlgwsc.hdf") as draft, h5py.File(draft, "w", locking=False) as file:
        file["time"] = triggers["time"]
        file["stat"] = triggers["score"]
        file["var"] = np.full(len(triggers), TIME_TOLERANCE)
    times = {"live_time": ranked.live_time, "background_time": ranked.background_time}
    segments = {name: spans.tolist() for name, spans in live.items()}
    summary: dict[str, object] = {"format_version": 1, **times, "background": ranked.basis}
    summary["segments"] = segments
    summary["gates"] = [asdict(gate) for gate in ranked.gates]
    summary["candidates"] = [asdict(candidate) for candidate in ranked.candidates]
    write_json(folder / "search.json", summary)
