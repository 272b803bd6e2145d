"""A search's tables as gwpy's objects. gwpy is optional, and slow to import."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gwtopo.errors import InputError


def to_gwpy(table: Any) -> Any:
    """Convert a waveform, a spectrum, a table of events or segments to gwpy's own type.

    It needs the extra ``gwf``.

    Parameters
    ----------
    table : DataFrame, dict or list
        What a `Search` gave, or any rows and columns of it.

    Returns
    -------
    TimeSeriesDict
        For a `Search.waveform`, by its columns.
    dict of FrequencySeries
        For a `Search.spectrum`, by detector.
    EventTable
        For any other DataFrame, such as `Search.triggers` or `Search.injections`.
    DataQualityDict
        For `Search.segments`. Each detector's flag is active where it was searched, and is known
        from the search's start to its end.
    SegmentList
        For one detector's list of those.

    Raises
    ------
    InputError
        For anything else, or if gwpy is not installed.

    Examples
    --------
    >>> import gwtopo
    >>> gwtopo.to_gwpy({"H1": [[1e9, 1e9 + 28]]})["H1"].livetime
    28.0
    """
    try:
        import gwpy  # noqa: F401
    except ImportError:
        raise InputError("to_gwpy needs gwpy: pip install 'gwtopo[gwf]'") from None
    if isinstance(table, pd.DataFrame):
        convert = {"time": _time_series, "frequency": _frequency_series}
        is_series = "score" not in table  # triggers may have been indexed by their time
        return (convert.get(str(table.index.name), _events) if is_series else _events)(table)
    return _flags(table) if isinstance(table, Mapping) else _segments(table)


def _time_series(table: pd.DataFrame) -> Any:
    from gwpy.timeseries import TimeSeries, TimeSeriesDict

    times, unit = table.index.to_numpy(), _unit(table)
    return TimeSeriesDict(
        (name, TimeSeries(column.to_numpy(float, copy=True), unit, times=times, name=name))
        for name, column in table.items()
    )


def _frequency_series(table: pd.DataFrame) -> dict[Any, Any]:
    from gwpy.frequencyseries import FrequencySeries

    frequencies, unit = table.index.to_numpy(), f"{_unit(table)} Hz^(-1/2)".strip()
    return {
        name: FrequencySeries(
            column.to_numpy(float, copy=True), unit, name=name, frequencies=frequencies
        )
        for name, column in table.items()
    }


def _unit(table: pd.DataFrame) -> str:
    return "strain" if table.attrs.get("is_strain") else ""


def _events(table: pd.DataFrame) -> Any:
    from gwpy.table import EventTable

    from gwtopo.strain.exports.tables import as_records

    events = EventTable(as_records(table.reset_index() if table.index.name else table))
    events.convert_bytestring_to_unicode()
    return events


def _flags(segments: Mapping[str, Any]) -> Any:
    from gwpy.segments import DataQualityDict, DataQualityFlag

    active = {name: _segments(spans) for name, spans in segments.items()}
    edges = [edge for spans in active.values() for span in spans for edge in span]
    known = [(min(edges), max(edges))] if edges else []
    return DataQualityDict(
        (name, DataQualityFlag(f"{name}:SEARCHED:1", active=spans, known=known))
        for name, spans in active.items()
    )


def _segments(spans: Any) -> Any:
    from gwpy.segments import Segment, SegmentList

    is_list = isinstance(spans, list | np.ndarray)
    if not is_list or any(np.shape(span) != (2,) for span in spans):
        raise InputError(
            "to_gwpy takes a search's waveform, spectrum, triggers, injections or segments, "
            f"not a {type(spans).__name__}"
        )
    return SegmentList(Segment(float(start), float(end)) for start, end in spans)
