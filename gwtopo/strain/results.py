"""The results of a finished search, and the files in its folder that hold them.

triggers.parquet     a row for each trigger, loudest first
background.parquet   how many triggers noise gives, by score
injections.parquet   with injections/, any simulated signals: see `injections.tables`
mlgwsc.hdf           the triggers, for MLGWSC-1's evaluation
search.json          the times, the segments, what was left out, and the gates

The folder also holds the parts of `gwtopo.strain.deep`, and for a time `gwtopo.strain.whitened`.
"""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np
import pandas as pd

from gwtopo.common.files import atomic, write_json
from gwtopo.common.findings import Finding
from gwtopo.errors import InputError
from gwtopo.execution import Progress
from gwtopo.io.hdf5 import create_hdf5
from gwtopo.io.stored import migrations
from gwtopo.io.stored.earlier import earlier_searches
from gwtopo.io.stored.lifecycle import amend_manifest
from gwtopo.io.stored.manifests import SearchManifest
from gwtopo.io.stored.status import Status
from gwtopo.io.stored.store import RunStore
from gwtopo.io.strain import GivenStrain
from gwtopo.io.strain.stretch import LeftOut
from gwtopo.statistics.transients.views import chirp_lags
from gwtopo.strain.accounts import is_vetoed, left_out
from gwtopo.strain.background import RATE_COLUMNS
from gwtopo.strain.chunks import Details
from gwtopo.strain.conditioning import SHORTEST
from gwtopo.strain.deep import SecondPass
from gwtopo.strain.dispatch import Dispatcher
from gwtopo.strain.gates import Gate, GatedCandidate, candidates
from gwtopo.strain.injections.run import Injected
from gwtopo.strain.injections.tables import gather_sets, read_sets, write_sets
from gwtopo.strain.methods import require_resumable
from gwtopo.strain.ranking import Ranking, searched_chunks
from gwtopo.strain.segments import by_network, coincident, contains, duration, merged, without
from gwtopo.strain.traces import Trace, findings_of
from gwtopo.strain.whitened import WhitenedStore
from gwtopo.strain.wording import time_in_words

#: Seconds by which a trigger's time may miss a merger that it holds.
_TIME_TOLERANCE = 0.2

#: Solar masses: the chirp mass of MLGWSC-1's lightest binary. It is followed from so many hertz.
_LIGHTEST = 6.0
_LOWEST_END = 35.0

#: Seconds: a detector that is alone for less has just lost its partner to a gate, or to an edge.
_WORTH_A_WORD = 5.0

#: The slides are planned by an estimate of their time, so this share of what was wanted will do.
_ALL_OF_IT = 0.99


@dataclass(frozen=True, eq=False)
class Results:
    """`gwtopo.Search` extends these, and describes them."""

    triggers: pd.DataFrame
    injection_sets: dict[str, pd.DataFrame]  #: by name, the latest last
    gates: pd.DataFrame
    candidates: pd.DataFrame
    detectors: tuple[str, ...]
    segments: dict[str, list[list[float]]]
    left_out: pd.DataFrame
    live_time: float
    background_time: float
    wanted_time: float
    background: str
    findings: list[Finding]
    background_counts: pd.DataFrame | None  #: see `Background.curve`; None if the folder lacks it

    @property
    def injections(self) -> pd.DataFrame | None:
        """The latest of the `injection_sets`."""
        return next(reversed(self.injection_sets.values()), None)

    def loudest(self, fewest: int, most: int) -> pd.DataFrame:
        """The triggers down to the last confident one, within these limits on their number."""
        last = np.flatnonzero(self.triggers["confident"]).max(initial=-1)
        return self.triggers.head(np.clip(last + 1, fewest, most))

    @property
    def lone_time(self) -> float:
        """The seconds that were searched beyond the live time: one of several detectors was on."""
        live = {name: merged(spans) for name, spans in self.segments.items()}
        return duration(without(merged(np.concatenate(list(live.values()))), coincident(live)))

    @property
    def accounts(self) -> pd.DataFrame:
        """By detector, the seconds that were given: those searched, and the rest by reason."""
        searched = {name: duration(merged(spans)) for name, spans in self.segments.items()}
        lost = self.left_out.assign(seconds=self.left_out["end"] - self.left_out["start"])
        by_reason = lost.groupby(["reason", "detector"])["seconds"].sum().unstack()
        rows = pd.concat([pd.DataFrame(searched, ["searched"]), by_reason]).astype(float).fillna(0)
        return pd.concat([rows.sum().to_frame("given").T, rows])

    @property
    def deepest_time(self) -> float:
        """The seconds in which one false alarm is the lowest rate that the search can tell."""
        if len(self.detectors) > 1:
            return self.background_time
        return min(self.background_time, self.live_time)

    @property
    def shortfall(self) -> str:
        """Why the background is shorter than was wanted; empty if it is not."""
        if self.background_time >= _ALL_OF_IT * self.wanted_time:
            return ""
        wanted = f"{time_in_words(self.wanted_time)} of background cannot be had"
        if len(self.detectors) == 1:
            return f"{wanted}, since one detector has no time slides"
        if not self.background_time:
            return f"{wanted}, since no two detectors were on together"
        if any(finding.kind == "storm" for finding in self.findings):
            return f"{wanted}, since the detectors are noisy in the same minutes"
        needed = self.live_time * math.sqrt(self.wanted_time / self.background_time)
        return (
            f"{wanted}: the slides of {self.live_time:,.0f} s give "
            f"{time_in_words(self.background_time)}. That would take about "
            f"{float(f'{needed:.2g}'):,.0f} s of live time"
        )


def gather_results(
    status: Status,
    injected: Sequence[Injected],
    network: GivenStrain,
    dispatcher: Dispatcher,
) -> Results:
    """This makes the second pass. Each of `injected` is the same search with simulated signals."""
    method = dispatcher.method
    records = status.records.values()
    live = {name: merged([s for r in records for s in r.live.get(name, ())]) for name in network}
    if not searched_chunks(status):
        name, stretches = next(iter(network.items()))
        raise InputError(f"{stretches[0].path}: {_why_dead(name)}")
    second_pass = SecondPass(status, network, dispatcher)
    ranking = Ranking(
        status, method, list(network), dispatcher.executor, dispatcher.progress, second_pass
    )
    WhitenedStore(status.store.folder, status.manifest.fingerprint).clear()

    marked = [span for found in network.values() for s in found for span in s.injections]
    is_marked = contains(merged(marked), ranking.triggers["time"].to_numpy())
    triggers = ranking.triggers.assign(hardware_injection=is_marked)
    triggers = triggers[~is_vetoed(triggers, network)].reset_index(drop=True)
    first = {"time": "float64", "score": "float64"} | RATE_COLUMNS
    column_types = first | method.trigger_columns(list(network))

    details = [Details.of(record) for record in records]
    gates = [gate for chunk in details for gate in chunk.gates]
    gates.sort(key=lambda gate: (gate.time, gate.detector))
    traces = [trace for chunk in details for trace in chunk.traces]
    findings = findings_of(traces + ranking.storms)
    findings += [Finding("silence", _why_dead(name), "It is left out") for name in _dead(live)]
    return Results(
        triggers=triggers.reindex(columns=list(column_types)).astype(column_types),
        injection_sets=gather_sets(status, injected, ranking, dispatcher.progress),
        background_counts=ranking.background.curve(),
        background="time slides" if len(network) > 1 else "simulated Gaussian noise",
        live_time=ranking.live_time,
        background_time=ranking.background.time,
        wanted_time=second_pass.wanted_time,
        detectors=tuple(network),
        segments={name: spans.tolist() for name, spans in live.items()},
        left_out=_table(left_out(network, live, traces, gates), LeftOut),
        gates=_table(gates, Gate),
        candidates=_table(candidates(gates, triggers), GatedCandidate),
        findings=network.findings() + findings + _alone(live),
    )


def _dead(live: Mapping[str, np.ndarray]) -> list[str]:
    return [name for name, spans in live.items() if not len(spans)]


def _why_dead(detector: str) -> str:
    return (
        f"{detector} has no {SHORTEST} s without a break, where it could be "
        "searched; its strain is too short, damaged, NaN, constant or vetoed by its quality mask"
    )


def _alone(live: dict[str, np.ndarray]) -> list[Finding]:
    """Where one of several detectors has no partner."""
    return findings_of(
        Trace("alone", group[0], start, end)
        for group, spans in by_network(live)
        for start, end in spans.tolist()
        if len(group) == 1 < len(live) and end - start >= _WORTH_A_WORD
    )


def write_results(store: RunStore, results: Results, progress: Progress) -> None:
    tables = {
        "triggers.parquet": results.triggers,
        "background.parquet": results.background_counts,
    }
    for name, table in tables.items():
        if table is not None:
            with atomic(store.folder / name) as draft:
                table.to_parquet(draft, index=False, write_page_checksum=True)
    with create_hdf5(store.folder / "mlgwsc.hdf") as file:
        file["time"] = results.triggers["time"]
        file["stat"] = results.triggers["score"]
        file["var"] = time_tolerance(results.triggers)
    summary = {
        "live_time": results.live_time,
        "background_time": results.background_time,
        "wanted_time": results.wanted_time,
        "background": results.background,
        "segments": results.segments,
        "left_out": results.left_out.to_dict("records"),
        "gates": results.gates.to_dict("records"),
        "candidates": results.candidates.to_dict("records"),
    }
    write_json(store.folder / "search.json", migrations.stamp("search") | summary)
    names = [name for name, table in tables.items() if table is not None]
    written = [store.folder / name for name in (*names, "mlgwsc.hdf", "search.json")]
    written += write_sets(store, results.injection_sets)
    amend_manifest(store, progress, written, noise=results.findings)


def time_tolerance(triggers: pd.DataFrame) -> np.ndarray:
    """Seconds to a merger, at most. A trigger may hold only the inspiral, up to its ``fend``."""
    to_merger = chirp_lags(triggers["fend"].clip(lower=_LOWEST_END).to_numpy(), _LIGHTEST)
    to_end = (triggers["tend"] - triggers["time"]).to_numpy()
    return _TIME_TOLERANCE + to_end + np.maximum(to_merger, 0)


def read_results(store: RunStore, manifest: SearchManifest) -> Results:
    folder = store.folder
    present = [path for name in manifest.digests if (path := folder / name).exists()]
    for path, fault in store.faults(manifest, present).items():
        raise InputError(f"{path}: {fault}; search again to replace it")
    try:
        summary = json.loads((folder / "search.json").read_bytes())
        summary = migrations.search_summary(summary, folder)
        return Results(
            triggers=pd.read_parquet(folder / "triggers.parquet"),
            injection_sets=read_sets(store, manifest),
            background_counts=_read_if_there(folder / "background.parquet"),
            background=summary["background"],
            live_time=summary["live_time"],
            background_time=summary["background_time"],
            wanted_time=summary["wanted_time"],
            detectors=tuple(summary["segments"]),
            segments=summary["segments"],
            left_out=_table(summary["left_out"], LeftOut),
            gates=_table(summary["gates"], Gate),
            candidates=_table(summary["candidates"], GatedCandidate),
            findings=manifest.findings,
        )
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        require_resumable(folder)
        message = f"{folder}: has no readable results; search again to finish it"
        if earlier := earlier_searches(store):
            message += f". The search that it held before is in {earlier[0]}"
        raise InputError(message) from error


def _table(rows: Sequence[object], kind: type) -> pd.DataFrame:
    """From dataclasses of some `kind`, or from dicts with their fields."""
    return pd.DataFrame(rows, columns=[column.name for column in fields(kind)])


def _read_if_there(path: Path) -> pd.DataFrame | None:
    return pd.read_parquet(path) if path.exists() else None
