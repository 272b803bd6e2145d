"""Gather a finished search into its triggers, and write them."""

from dataclasses import asdict, replace

import h5py
import numpy as np

from gwtopo.common.files import atomic, write_json
from gwtopo.common.findings import Finding
from gwtopo.errors import InputError
from gwtopo.execution import Executor, Progress
from gwtopo.io.stored.lifecycle import amend_manifest
from gwtopo.io.stored.status import Status
from gwtopo.io.strain import Network
from gwtopo.strain.coherent.results import rank_coherent
from gwtopo.strain.conditioning import SHORTEST
from gwtopo.strain.config import SearchConfig
from gwtopo.strain.gates import Gate, candidates
from gwtopo.strain.noise.whitening import CORRUPTED
from gwtopo.strain.ranked import Ranked
from gwtopo.strain.segments import by_network, contains, duration, merged
from gwtopo.strain.traces import Trace, findings_of

TRIGGERS_FILE = "triggers.parquet"
INJECTIONS_FILE = "injections.parquet"

#: Seconds by which a trigger's time may miss the true one, for MLGWSC-1's evaluation.
TIME_TOLERANCE = 0.15

#: Seconds: a detector that is alone for less has just lost its partner to a gate, or to an edge.
_WORTH_A_WORD = 5.0

_COLUMNS = {
    **{"time": "float64", "score": "float64", "far": "float64", "far_is_limit": "bool"},
    **dict.fromkeys(("frequency", "tstart", "tend", "fstart", "fend"), "float64"),
    **{"detectors": "string", "view": "string", "hardware_injection": "bool"},
}
_COHERENT_COLUMNS = {
    **{"far_exclusive": "float64", "far_exclusive_is_limit": "bool", "confident": "bool"},
    **dict.fromkeys(("snr", "coherence", "coherent_energy", "residual_energy"), "float64"),
    **{"evidence": "float64", "duration": "float64"},
    **{"seed_detector": "string", "chunk": "int64", "seed": "int64"},
}


def rank_search(
    status: Status,
    network: Network,
    config: SearchConfig,
    executor: Executor,
    progress: Progress,
    injected: Status | None = None,
) -> Ranked:
    """`injected` is the same search with simulated signals, from `run_injections`."""
    records = status.records.values()
    live = {name: merged([s for r in records for s in r.live.get(name, ())]) for name in network}
    needed = min(2, len(network))
    dead = [name for name, spans in live.items() if not len(spans)]
    if len(network) - len(dead) < needed:
        raise InputError(f"{network[dead[0]][0].path}: {_why_dead(dead[0])}")
    ranked = None
    if any(len(group) >= needed and duration(spans) >= 1 for group, spans in by_network(live)):
        ranked = rank_coherent(status, injected, list(network), config, executor, progress)
    if ranked is None:
        raise InputError(
            f"the usable data of {status.manifest.input} do not overlap in time, once "
            f"{CORRUPTED} s are dropped at each end of a segment"
        )
    marked = [span for found in network.values() for s in found for span in s.injections]
    times = ranked.triggers["time"].to_numpy()
    ranked.triggers["hardware_injection"] = contains(merged(marked), times)
    ranked = _with_gates_and_findings(ranked, status)
    left_out = [Finding("silence", _why_dead(name), "It is left out", False) for name in dead]
    ranked = replace(ranked, findings=[*ranked.findings, *left_out, *_alone(network, live)])
    _write(status, ranked, live)
    amend_manifest(status.store, progress, noise=list(ranked.findings))
    return ranked


def _why_dead(detector: str) -> str:
    return (
        f"{detector} has no {SHORTEST} whole GPS seconds without a break, where it could be "
        "searched; its strain is too short, or is NaN, constant or vetoed by its quality mask"
    )


def _alone(network: Network, live: dict[str, np.ndarray]) -> list[Finding]:
    """Where one of several detectors has no partner, by their files or by their usable strain."""
    if len(network) == 1:
        return []
    files = {name: merged([(s.start, s.end) for s in found]) for name, found in network.items()}
    return findings_of(
        Trace("alone", group[0], start, end)
        for each in (files, live)
        for group, spans in by_network(each)
        for start, end in spans.tolist()
        if len(group) == 1 and end - start >= _WORTH_A_WORD
    )


def _with_gates_and_findings(ranked: Ranked, status: Status) -> Ranked:
    records = status.records.values()
    gates = [Gate(**entry) for record in records for entry in record.gates]
    gates.sort(key=lambda gate: (gate.time, gate.detector))
    findings = findings_of(Trace(**entry) for record in records for entry in record.traces)
    return replace(
        ranked, gates=gates, candidates=candidates(gates, ranked.loud), findings=findings
    )


def _write(status: Status, ranked: Ranked, live: dict[str, np.ndarray]) -> None:
    def of_each_detector(*names: str) -> dict[str, str]:
        return {f"{name}_{detector}": "float64" for detector in live for name in names}

    folder = status.store.folder
    kinds = _COLUMNS | of_each_detector("time", "excess")
    kinds |= _COHERENT_COLUMNS | of_each_detector("snr", "delay")
    triggers = ranked.triggers.reindex(columns=list(kinds)).astype(kinds)
    with atomic(folder / TRIGGERS_FILE) as draft:
        triggers.to_parquet(draft, index=False)
    if ranked.injections is not None:
        with atomic(folder / INJECTIONS_FILE) as draft:
            ranked.injections.to_parquet(draft, index=False)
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
