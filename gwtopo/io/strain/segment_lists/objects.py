"""Segment lists as objects: pairs, tables and gwpy's flags, in memory or as JSON."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gwtopo.errors import InputError, refusing, some
from gwtopo.io.strain.gps import LATEST
from gwtopo.io.strain.segment_lists.listed import EVERY, Listed, by_detector, roles_of
from gwtopo.io.strain.stretch import GpsSpan, joined
from gwtopo.io.tables.headings import seconds_in

#: Where the segments are: in GWOSC's timelines, in its second API, and in the segment database's.
JSON_KEYS = ("segments", "results", "active")


def from_json(text: str, path: Path) -> Listed:
    try:
        content = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from error
    except (RecursionError, ValueError) as error:
        raise InputError(f"{path}: not readable JSON: {error}") from error
    return from_memory(content, str(path))


def from_memory(given: Any, origin: str) -> Listed:
    if isinstance(given, pd.DataFrame):
        return _of_table(given, origin)
    if isinstance(given, Mapping):
        return _of_document(given, origin)
    if hasattr(given, "active"):  # gwpy's DataQualityFlag
        spans = joined(_pairs(given.active, origin))
        return Listed(origin, {EVERY: spans}, flag=str(given.name or ""))
    if isinstance(given, list) and given and all(isinstance(row, Mapping) for row in given):
        return _of_table(pd.DataFrame(given), origin)
    return Listed(origin, {EVERY: joined(_pairs(given, origin))})


def _of_document(content: Mapping[str, Any], origin: str) -> Listed:
    key = next((key for key in JSON_KEYS if isinstance(content.get(key), list)), None)
    if key is None:
        raise InputError(f"{origin}: has no list named 'segments'. Found: {some(list(content))}")
    if content.get("next"):
        raise InputError(
            f"{origin}: is one page of a longer list, for it has a 'next'. Ask GWOSC for a larger "
            "pagesize, or pass what gwosc.timeline.get_segments returns"
        )
    flag = content.get("id") or ":".join(str(content[k]) for k in ("ifo", "name") if content.get(k))
    return Listed(origin, from_memory(content[key], origin).spans, flag=str(flag))


def _of_table(table: pd.DataFrame, origin: str) -> Listed:
    """Without a header, it is taken as pairs."""
    headings = dict(enumerate(map(str, table.columns)))
    columns = {role: table.iloc[:, place] for role, place in roles_of(headings, origin).items()}
    if "start" not in columns or not columns.keys() & {"end", "duration"}:
        if all(isinstance(name, int) for name in table.columns):
            return from_memory(table.to_numpy(), origin)
        raise InputError(
            f"{origin}: needs the columns 'start' and 'end'. Found: {some(list(headings.values()))}"
        )

    def times(role: str) -> np.ndarray:
        require_precise(columns[role], origin)
        return np.asarray(columns[role], float) + np.asarray(columns.get(f"{role}_ns", 0)) / 1e9

    with refusing(f"{origin}: must hold GPS seconds", TypeError, ValueError):
        starts = times("start")
        if "end" in columns:
            ends = times("end")
        else:
            unit = seconds_in(str(columns["duration"].name)) or 1
            ends = starts + unit * np.asarray(columns["duration"], float)
    spans = _pairs(np.column_stack([starts, ends]), origin)
    cells = list(map(str, columns["detector"])) if "detector" in columns else None
    return Listed(origin, by_detector(spans, cells, lambda row: f"{origin}, segment {row + 1}"))


def _pairs(given: Any, origin: str) -> list[GpsSpan]:
    """One pair alone will do. A segment may be open at either end."""
    with refusing(f"{origin}: must be pairs of GPS seconds", TypeError, ValueError, OverflowError):
        require_precise(np.asarray(given), origin)
        pairs = np.asarray(given, dtype=float)
    if pairs.size and (pairs.shape[-1:] != (2,) or pairs.ndim > 2):
        raise InputError(f"{origin}: must be pairs of GPS seconds, not of shape {pairs.shape}")
    pairs = pairs.reshape(-1, 2)
    is_time = np.isinf(pairs) | ((pairs >= 0) & (pairs <= LATEST))
    is_sound = is_time.all(axis=1) & (pairs[:, 0] <= pairs[:, 1])
    if not is_sound.all():
        row = is_sound.argmin()
        start, end = pairs[row]
        raise InputError(
            f"{origin}, segment {row + 1}: {start:.15g} and {end:.15g} are not a start and a later "
            "stop, in GPS seconds"
        )
    return [(start, end) for start, end in pairs.clip(0, LATEST).tolist()]


def require_precise(times: Any, origin: str) -> None:
    """In single precision, today's GPS times are 128 s apart."""
    kind = np.asarray(times).dtype
    if kind.kind in "mMbc" or (kind.kind == "f" and kind.itemsize < 8):
        raise InputError(f"{origin}: GPS seconds need float64, not {kind}")
