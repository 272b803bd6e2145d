"""An evaluation as plain text, for a terminal or a job's log."""

from gwtopo.common.text_tables import format_table
from gwtopo.evaluate.metrics import Metrics, format_auc
from gwtopo.evaluate.strata import READINGS


def summarise(metrics: Metrics) -> str:
    """The counts, the AUC of the headline statistics in each stratum, and their differences."""
    lines = [_counts(metrics), "AUC [95 % interval]", _auc_table(metrics)]
    lines.append("\nscore minus each, over all events [paired 95 % interval]")
    difference = "  {statistic}: {value:+.3f} [{low:+.3f}, {high:+.3f}] on {events:,} events"
    return "\n".join(lines + [difference.format(**row) for row in metrics.differences])


def _counts(metrics: Metrics) -> str:
    run = metrics.run
    kinds = ("signals", "noise", "unlabelled", "unreadable", "missing")
    counts = ", ".join(f"{run[kind]:,} {kind}" for kind in kinds if run[kind])
    simulated = "simulated " if run["simulated_by_gwtopo"] else ""
    partial = "PARTIAL RUN of " if run["missing"] else ""
    return f"{partial}{run['events']:,} {simulated}events: {counts}"


def _auc_table(metrics: Metrics) -> str:
    rows = []
    for (family, reading), table in metrics.tables().items():
        if family != "all":
            rows.append([f"\nBy {'NSM' if family == 'Z' else family}: {READINGS[reading]}"])
        for records in table:
            first = records[0]
            name = first["stratum"].removeprefix(f"{family} ")
            sizes = [f"{first[kind]:,}" for kind in ("signals", "noise")]
            rows.append([name, *sizes, *map(format_auc, records)])
    statistics = [name.removeprefix("baseline_") for name in metrics.headline]
    return format_table(["stratum", "signals", "noise", *statistics], rows)
