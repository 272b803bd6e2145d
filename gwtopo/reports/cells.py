"""A measured figure and its interval as text, or the reason why there is none."""

from gwtopo.evaluation.measures import Record


def format_auc(record: Record) -> str:
    return _format(record, "auc", ".3f")


def format_gap(record: Record) -> str:
    return _format(record, "value", "+.3f")


def format_found(record: Record) -> str:
    return _format(record, "found", ".3f")


def _format(record: Record, figure: str, style: str) -> str:
    if record[figure] is None:
        return record["note"]
    value = format(record[figure], style)
    if record["low"] is None:
        return f"{value} ({record['note']})"
    return f"{value} [{record['low']:{style}}, {record['high']:{style}}]"
