"""An evaluation as plain text, for a terminal or a job's log."""

from collections.abc import Callable

from gwtopo.common.text_tables import format_table
from gwtopo.errors import some
from gwtopo.evaluation.measures import FEW_ALARMS, RATES, Record
from gwtopo.evaluation.metrics import Metrics, Tables
from gwtopo.evaluation.strata import family_title
from gwtopo.io.stored.manifests import Substitute


def summarise(metrics: Metrics) -> str:
    """The counts, and the headline statistics' AUCs, their differences and the shares they find."""
    areas = _by_stratum(metrics.auc_tables(), format_auc)
    heading = "\n".join([_counts(metrics), *metrics.remarks])
    sections = [f"{heading}\nAUC [95 % interval]\n{areas}", _differences(metrics)]
    if metrics.bayes:
        gaps = _by_stratum(metrics.comparison_tables(metrics.bayes), format_gap)
        sections.append(f"AUC of {metrics.bayes} minus each [paired 95 % interval]\n{gaps}")
    sections.append(_found(metrics))
    sections.append(describe_withheld(metrics))
    if metrics.run["null"]["substitute"] == Substitute.LABELLED:
        sections.append("The p-values come from the labelled noise, so it is no test of them.")
    return "\n\n".join(filter(None, sections))


def describe_withheld(metrics: Metrics) -> str:
    """A sentence on the p-values that the run withheld, if there are any."""
    if not metrics.withheld:
        return ""
    labelled = metrics.run["signals"] + metrics.run["noise"]
    return (
        f"The run withheld {some(list(metrics.withheld))} for up to "
        f"{max(metrics.withheld.values()):,} of {labelled:,} labelled events. "
        "Those are left out of that p-value's false alarms and curves."
    )


def _counts(metrics: Metrics) -> str:
    run = metrics.run
    kinds = ("signals", "noise", "unlabelled", "unreadable", "missing")
    counts = ", ".join(f"{run[kind]:,} {kind}" for kind in kinds if run[kind])
    simulated = "simulated " if run["simulated_by_gwtopo"] else ""
    partial = "PARTIAL RUN of " if run["missing"] else ""
    return f"{partial}{run['events']:,} {simulated}events: {counts}"


def _by_stratum(tables: Tables, format_cell: Callable[[Record], str]) -> str:
    """One table, with a row for each stratum and a column for each statistic."""
    rows = []
    for (family, reading), table in tables.items():
        if family != "all":
            rows.append([f"\n{family_title(family, reading)}"])
        for records in table:
            name = records[0]["stratum"].removeprefix(f"{family} ")
            sizes = [max(record[kind] for record in records) for kind in ("signals", "noise")]
            rows.append([name, *(f"{size:,}" for size in sizes), *map(format_cell, records)])
            if (selected := records[0]["chance_events"]) is not None:
                levels = map(format_chance, records)
                rows.append(["  by chance", f"{selected:,}", f"{sizes[1]:,}", *levels])
    statistics = [_short(record["statistic"]) for record in tables["all", "signals"][0]]
    text = format_table(["stratum", "signals", "noise", *statistics], rows)
    return f"{text}\nby chance: the stratum's noise, in place of its signals, against all noise"


def _differences(metrics: Metrics) -> str:
    lines = [f"{metrics.references[0]} minus each, over all events [paired 95 % interval]"]
    for row in metrics.differences:
        lines.append(f"  {row['statistic']}: {format_gap(row)} on {row['events']:,} events")
    return "\n".join(lines)


def _found(metrics: Metrics) -> str:
    """The shares found among all signals. The report has them by stratum."""
    rows = []
    for rate in RATES:
        records = metrics.found_in_all(rate)
        rows.append([f"{rate:g}", *(format_found(record) + _mark(record) for record in records)])
    lines = [
        "Share of all signals found [95 % interval]",
        format_table(["false-positive rate", *map(_short, metrics.headline)], rows),
    ]
    if any(cell.endswith("*") for row in rows for cell in row):
        lines.append(f"* rough: fewer than {FEW_ALARMS} noise events set the threshold")
    return "\n".join(lines)


def _mark(record: Record) -> str:
    return "*" if record["note"] == "few alarms" else " "


def _short(statistic: str) -> str:
    return statistic.removeprefix("baseline_")


def format_auc(record: Record) -> str:
    return _format(record, "auc", ".3f")


def format_gap(record: Record) -> str:
    return _format(record, "value", "+.3f")


def format_found(record: Record) -> str:
    return _format(record, "found", ".3f")


def format_chance(record: Record) -> str:
    style = "+.3f" if "reference" in record else ".3f"
    return "unknown" if record["chance"] is None else format(record["chance"], style)


def _format(record: Record, figure: str, style: str) -> str:
    """A measured figure and its interval, or the reason why there is none."""
    if record[figure] is None:
        return record["note"]
    value = format(record[figure], style)
    return f"{value} [{record['low']:{style}}, {record['high']:{style}}]"
