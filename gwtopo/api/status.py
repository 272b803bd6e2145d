"""How far a run, a sweep or a search is."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from gwtopo.api.arguments import AnyPath, as_path
from gwtopo.common.findings import Finding
from gwtopo.io.stored.manifests import RunManifest
from gwtopo.io.stored.status import verify_status
from gwtopo.io.stored.store import RunStore
from gwtopo.io.stored.sweeps import SweepStore


@dataclass(frozen=True)
class RunStatus:
    """The result of `status`.

    Attributes
    ----------
    kind : {"run", "sweep", "search"}
        Of a sweep, the counts are sums over its `runs`.
    chunks : dict
        How many chunks are ``done``, ``missing`` and ``failed``, and their ``total``.
    events : dict
        Likewise for events, and how many are ``unreadable``. Empty for a search.
    missing : list of int
        The chunks that have not been tried, or that a job is at work on.
    failures : dict
        By chunk, why the last attempt failed.
    devices : list of str
        Those that have computed parts.
    findings : list of Finding
        What the noise check corrected, and what it warned of.
    engines : dict
        How many chunks each engine has done: ``cpu``, ``split`` or ``whole``.
    redone : dict
        How many ``events`` a GPU left to the CPU, and how many of their ``planes`` it could not
        decide or hold.
    lost : dict
        By path, what is wrong with each of its own files that is missing or has changed.
    strays : dict
        By path, why a file would mislead: one among the parts that is none, or an outdated report.
    runs : dict
        Of a sweep: the status of each run by its name, or None if that has not begun.

    Examples
    --------
    >>> import gwtopo
    >>> _ = gwtopo.run(gwtopo.simulate(4), "first", {"null.size": 39})
    >>> gwtopo.status("first").events["done"]
    4
    """

    kind: str
    chunks: dict[str, int]
    events: dict[str, int]
    missing: list[int]
    failures: dict[int, str]
    devices: list[str]
    findings: list[Finding]
    engines: dict[str, int]
    redone: dict[str, int]
    lost: dict[Path, str]
    strays: dict[Path, str]
    runs: "dict[str, RunStatus | None]" = field(default_factory=dict)

    @property
    def finished(self) -> bool:
        """Whether every chunk is done, and no file is `lost`."""
        is_done = self.chunks["done"] == self.chunks["total"] and all(self.runs.values())
        return is_done and not self.lost


def status(folder: AnyPath) -> RunStatus:
    """Say how much of a run, a sweep or a search is done, missing and failed, even during work.

    Parameters
    ----------
    folder : path
        What `run`, `sweep`, `search` or `submit` was given as ``out``.

    Returns
    -------
    RunStatus

    Raises
    ------
    InputError
        If the folder holds none of them.

    Examples
    --------
    >>> import gwtopo
    >>> corpus = gwtopo.simulate(4)
    >>> _ = gwtopo.run(corpus, "half", {"null.size": 39}, chunk_size=2, shard=(0, 2))
    >>> gwtopo.status("half").missing
    [1]
    """
    sweep = SweepStore(as_path(folder))
    return _of_sweep(sweep) if sweep.exists() else _of_run(RunStore(as_path(folder)))


def _of_sweep(store: SweepStore) -> RunStatus:
    stores = {own.name: RunStore(store.folder / own.folder) for own in store.read_grid().points}
    runs = {name: _of_run(s) if s.manifest_path.exists() else None for name, s in stores.items()}
    begun = [run for run in runs.values() if run]

    def total(counts: Iterable[dict[str, int]], *always: str) -> dict[str, int]:
        summed = Counter(dict.fromkeys(always, 0))
        for own in counts:
            summed.update(own)
        return dict(summed)

    lost = {path: fault for run in begun for path, fault in run.lost.items()}
    if all(run and run.finished for run in runs.values()):
        summary = store.table_path, store.plot_path
        lost |= {path: "is missing" for path in summary if not path.exists()}
    return RunStatus(
        kind="sweep",
        chunks=total((run.chunks for run in begun), "done", "missing", "failed", "total"),
        events=total(run.events for run in begun),
        missing=sorted({chunk for run in begun for chunk in run.missing}),
        failures={chunk: cause for run in begun for chunk, cause in run.failures.items()},
        devices=sorted({device for run in begun for device in run.devices}),
        findings=list(dict.fromkeys(finding for run in begun for finding in run.findings)),
        engines=total(run.engines for run in begun),
        redone=total((run.redone for run in begun), "events", "planes"),
        lost=lost,
        strays={path: why for run in begun for path, why in run.strays.items()},
        runs=runs,
    )


def _of_run(store: RunStore) -> RunStatus:
    found = verify_status(store)
    manifest = found.manifest
    failures = found.failures()
    missing = [chunk for chunk in found.unfinished if chunk not in failures]
    groups = {"missing": missing, "failed": list(failures), "total": list(manifest.chunks)}
    chunks = {"done": len(found.records)} | {name: len(group) for name, group in groups.items()}
    events = {}
    if isinstance(manifest, RunManifest):
        events["done"] = sum(record.analysed for record in found.records.values())
        events["unreadable"] = sum(len(record.unreadable) for record in found.records.values())
        events |= {name: manifest.events_in(group) for name, group in groups.items()}
    records = found.records.values()
    planes = [undecided for record in records for _, undecided in record.redone]
    return RunStatus(
        kind=manifest.kind,
        chunks=chunks,
        events=events,
        missing=missing,
        failures=failures,
        devices=found.devices,
        findings=manifest.findings,
        engines=dict(Counter(record.engine for record in records if record.engine)),
        redone={"events": len(planes), "planes": sum(planes)},
        lost=found.lost_files(),
        strays=found.stray_files(),
    )
