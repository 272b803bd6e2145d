"""The table of a sweep, for the terminal."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from gwtopo.common.text_tables import format_table

#: For each column that is shown if the table has it: its title, and how a row is written.
_SHOWN = {
    "auc": ("AUC of {statistic}", "{auc:.3f} [{low:.3f}, {high:.3f}]"),
    "gain": ("gain on the first", "{gain:+.4f} [{gain_low:+.4f}, {gain_high:+.4f}]"),
    "signals_detected": ("signals detected", "{signals_detected:.3f}"),
    "noise_detected": ("noise detected", "{noise_detected:.3f}"),
    "detected": ("events detected", "{detected:.3f}"),
    "withheld": ("withheld", "{withheld:,}"),
}


def summarise_sweep(
    table: pd.DataFrame, keys: Sequence[str], statistic: str, others: Sequence[str]
) -> str:
    """The `table` is of one `statistic`. The runs differ in the `others` too."""
    left_out = {"detected": "signals_detected" in table, "withheld": not table["withheld"].any()}
    shown = [name for name in _SHOWN if name in table and not left_out.get(name)]
    records = table.to_dict("records")
    header = [*keys, *(_SHOWN[name][0].format(statistic=statistic) for name in shown)]
    rows = [[*(str(r[key]) for key in keys), *(_cell(name, r) for name in shown)] for r in records]
    lines = [format_table(header, rows), f"Events are detected by the p-value of {statistic}."]
    if table["note"].notna().any():
        lines.append("Where no share is given, the null is too small for any to reach null.alpha.")
    if others:
        lines.append(f"The runs also differ in {', '.join(others)}: see evaluate --statistic.")
    return "\n".join(lines)


def _cell(name: str, record: Mapping[str, Any]) -> str:
    return "none" if pd.isna(record[name]) else _SHOWN[name][1].format_map(record)
