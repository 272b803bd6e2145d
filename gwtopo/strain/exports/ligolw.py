"""A search as a LIGO_LW document, the XML that the field's pipelines exchange.

A trigger is a row of ``coinc_event``, whose ``coinc_event_id`` is the trigger's own row. For each
live detector it has a row of ``sngl_burst`` or ``sngl_inspiral``, which ``coinc_event_map`` joins
to it. What is not measured has no column, and what is withheld is null.

Its rate is in ``coinc_inspiral``, even if it is a burst. The library no longer defines
``multi_burst``, so gwpy could not read that table, and ``igwn_ligolw_add`` would refuse the file.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from igwn_ligolw import ligolw, lsctables, utils
from numpy.typing import ArrayLike

from gwtopo.common.files import atomic
from gwtopo.errors import InputError
from gwtopo.io.settings import flatten
from gwtopo.io.stored.manifests import SearchManifest
from gwtopo.strain.methods.binaries.shapes import FREEDOM
from gwtopo.strain.results import Results
from gwtopo.strain.segments import by_network, merged

#: A table's columns: an array for each, or one value for all its rows.
Columns = dict[str, Any]

_PROGRAM = "gwtopo"

#: The whole seconds of a GPS time have 32 bits.
_LATEST = 2**31 - 1

#: The document has one process, one time slide and one kind of coincidence.
_PROCESS = {"process:process_id": 0}

#: What a trigger's detectors each have their own value of.
_OF_EACH = ("time", "snr", "hrss", "chi_squared")


def write_ligolw(path: Path, results: Results, manifest: SearchManifest) -> None:
    """It is gzipped if the name ends in ``.gz``."""
    live = {name: merged(spans) for name, spans in results.segments.items()}
    if max(np.abs(spans).max(initial=0) for spans in live.values()) >= _LATEST:
        raise InputError(f"{path}: LIGO_LW holds no GPS time beyond {_LATEST}; use .h5 or .csv")
    triggers = results.triggers.reset_index(drop=True)
    singles = _in_each_detector(triggers, results.detectors)
    if "chirp_mass" in triggers:
        kind, columns = lsctables.SnglInspiralTable, _inspirals(singles)
    else:
        kind, columns = lsctables.SnglBurstTable, _bursts(singles)
    tables = {
        **_provenance(results, manifest),
        **_live_time(live),
        kind: columns,
        **_coincidences(triggers, singles, results.detectors, kind.tableName),
    }
    document = ligolw.Document()
    root = document.appendChild(ligolw.LIGO_LW())
    for table in tables.items():
        root.appendChild(_table(*table))
    with atomic(path) as draft, draft.open("wb") as file:
        utils.write_fileobj(document, file, compress="gz" if path.suffix.lower() == ".gz" else None)


def _table(kind: type[ligolw.Table], columns: Columns) -> ligolw.Table:
    table = kind.new(list(columns))
    frame = pd.DataFrame({ligolw.Column.ColumnName(name): own for name, own in columns.items()})
    for row in frame.astype(object).where(frame.notna(), None).to_dict("records"):
        table.appendRow(**row)
    return table


def _gps(name: str, times: ArrayLike) -> Columns:
    """The two columns of a time: whole seconds, and nanoseconds."""
    whole, fraction = np.divmod(np.asarray(times, float), 1)
    carried, nanoseconds = np.divmod(np.rint(fraction * 1e9).astype(np.int64), 10**9)
    return {name: whole.astype(np.int64) + carried, f"{name}_ns": nanoseconds}


def _in_each_detector(triggers: pd.DataFrame, detectors: tuple[str, ...]) -> pd.DataFrame:
    """A row for each live detector of each trigger, with that one's own values of `_OF_EACH`."""
    names = triggers["detectors"].to_numpy()
    each = []
    for detector in detectors:
        own = {name: triggers.get(f"{name}_{detector}", np.nan) for name in _OF_EACH}
        rows = triggers.assign(**own, ifo=detector, trigger=triggers.index)
        rows["time"] = rows["time"].fillna(triggers["time"])
        rows[["tstart", "tend"]] = rows[["tstart", "tend"]].add(rows["time"] - triggers["time"], 0)
        each.append(rows[np.array([detector in live.split(",") for live in names], bool)])
    return pd.concat(each).sort_values("trigger", kind="stable", ignore_index=True)


def _provenance(results: Results, manifest: SearchManifest) -> dict[type, Columns]:
    settings = flatten(manifest.config)
    return {
        lsctables.ProcessTable: {
            "process_id": [0],
            "program": _PROGRAM,
            "version": manifest.versions.get(_PROGRAM),
            "ifos": _ifos(results.detectors),
            "comment": f"{results.background_time:.6g} s of background",
        },
        lsctables.ProcessParamsTable: {
            **_PROCESS,
            "program": _PROGRAM,
            "param": "--set",
            "type": "lstring",
            "value": [f"{key}={json.dumps(value)}" for key, value in settings.items()],
        },
    }


def _ifos(names: tuple[str, ...] | list[str]) -> str:
    return ",".join(sorted(names))


def _live_time(live: Mapping[str, np.ndarray]) -> dict[type, Columns]:
    """Each span with one set of detectors, and each detector's own segments."""
    rows = sorted((*span, _ifos(group)) for group, spans in by_network(live) for span in spans)
    starts, ends, ifos = zip(*rows, strict=True)
    summary = _PROCESS | {"ifos": list(ifos)}
    for kind in ("in", "out"):
        summary |= _gps(f"{kind}_start_time", starts) | _gps(f"{kind}_end_time", ends)

    numbers = np.arange(len(live))
    spans = np.concatenate(list(live.values()))
    return {
        lsctables.SearchSummaryTable: summary,
        lsctables.SegmentDefTable: {
            **_PROCESS,
            "segment_def_id": numbers,
            "ifos": list(live),
            "name": "SEARCHED",
            "version": 1,
            "comment": f"searched by {_PROGRAM}",
        },
        lsctables.SegmentSumTable: {
            **_PROCESS,
            "segment_sum_id": numbers,
            "segment_definer:segment_def_id": numbers,
            **_gps("start_time", np.full(len(live), spans.min())),
            **_gps("end_time", np.full(len(live), spans.max())),
            "comment": None,
        },
        lsctables.SegmentTable: {
            **_PROCESS,
            "segment_id": np.arange(len(spans)),
            "segment_definer:segment_def_id": numbers.repeat([len(own) for own in live.values()]),
            **_gps("start_time", spans[:, 0]),
            **_gps("end_time", spans[:, 1]),
        },
    }


def _single(singles: pd.DataFrame) -> Columns:
    """What the rows of bursts and of inspirals share."""
    own = {"event_id": singles.index, "ifo": singles["ifo"], "snr": singles["snr"]}
    return _PROCESS | own | {"search": _PROGRAM}


def _bursts(singles: pd.DataFrame) -> Columns:
    columns = _single(singles) | {
        **_gps("peak_time", singles["time"]),
        **_gps("start_time", singles["tstart"]),
        **_gps("stop_time", singles["tend"]),
        "duration": singles["tend"] - singles["tstart"],
        "flow": singles["fstart"],
        "fhigh": singles["fend"],
        "central_freq": (singles["fstart"] + singles["fend"]) / 2,
        "bandwidth": singles["fend"] - singles["fstart"],
        "peak_frequency": singles["frequency"],
        "hrss": singles["hrss"],
    }
    for number, name in {"one": "far", "two": "far_is_limit", "three": "score"}.items():
        columns[f"param_{number}_name"] = name
        columns[f"param_{number}_value"] = singles[name].astype(float)
    return columns


def _inspirals(singles: pd.DataFrame) -> Columns:
    total = singles["mass_1"] + singles["mass_2"]
    return _single(singles) | {
        **_gps("end_time", singles["time"]),
        "event_duration": singles["duration"],
        "mass1": singles["mass_1"],
        "mass2": singles["mass_2"],
        "mtotal": total,
        "mchirp": singles["chirp_mass"],
        "eta": singles["mass_1"] * singles["mass_2"] / total**2,
        "chi": singles["chi_eff"],
        # By LAL's convention it is not reduced, and "dof" counts the bands, of two degrees each.
        "chisq": singles["chi_squared"] * FREEDOM,
        "chisq_dof": FREEDOM // 2 + 1,
    }


def _coincidences(
    triggers: pd.DataFrame, singles: pd.DataFrame, detectors: tuple[str, ...], table: str
) -> dict[type, Columns]:
    """`table` names that of the `singles`."""
    live = [names.split(",") for names in triggers["detectors"]]
    return {
        lsctables.TimeSlideTable: {
            **_PROCESS,
            "time_slide_id": 0,
            "instrument": list(detectors),
            "offset": 0.0,
        },
        lsctables.CoincDefTable: {
            "coinc_def_id": [0],
            "search": table.removeprefix("sngl_"),  # tools look for "inspiral"
            "search_coinc_type": 0,
            "description": f"{table}<-->{table} coincidences",
        },
        lsctables.CoincTable: {
            **_PROCESS,
            "coinc_event_id": triggers.index,
            "coinc_definer:coinc_def_id": 0,
            "time_slide:time_slide_id": 0,
            "instruments": [_ifos(names) for names in live],
            "nevents": [len(names) for names in live],
            "likelihood": triggers["score"],
        },
        lsctables.CoincInspiralTable: {
            "coinc_event:coinc_event_id": triggers.index,
            "ifos": [_ifos(names) for names in live],
            **_gps("end_time", triggers["time"]),
            "snr": triggers.get("snr"),
            "mass": triggers.get("mass_1", np.nan) + triggers.get("mass_2", np.nan),
            "mchirp": triggers.get("chirp_mass"),
            "false_alarm_rate": triggers["far"],
            "combined_far": triggers["far"],
        },
        lsctables.CoincMapTable: {
            "coinc_event:coinc_event_id": singles["trigger"],
            "table_name": table,
            "event_id": singles.index,
        },
    }
