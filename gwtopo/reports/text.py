"""An evaluation on one screen, for a terminal or a job's log. The report has the rest."""

import textwrap
from dataclasses import replace

from gwtopo.evaluation.detections import CALIBRATED_OR, PLAIN_OR
from gwtopo.evaluation.metrics import Metrics
from gwtopo.io.stored.manifests import Substitute
from gwtopo.reports import tabulate
from gwtopo.reports.tables import SCREEN, Cell, Table, as_text
from gwtopo.reports.wording import (
    describe_withheld,
    main_level,
    measure_name,
    name_test,
    own_test,
    shown_detections,
)

#: With the command, and the line that says where the report is, they fill a screen of 30.
_LINES = 28

# A table is cut short at so many lines.
_OVERVIEW_LINES = 13
_STRATA_LINES = 14
_DETECTION_LINES = 10

_MOST_DETECTORS = 4

_KEY = "% columns: found at that false-alarm rate. *: few events. -: no figure."


def summarise(metrics: Metrics) -> str:
    """Strata that the user did not ask for are left out if the screen has no room for them."""
    heading = _heading(metrics)
    overview = _cut_short(tabulate.overview(metrics, is_brief=True), _OVERVIEW_LINES)
    strata = {
        family: _cut_short(table, _STRATA_LINES)
        for family, table in tabulate.brief_areas(metrics).items()
    }
    detections = _detections(metrics)
    while True:
        sections = [heading, overview, "\n".join(strata.values()), detections]
        text = "\n\n".join(filter(None, sections)) + f"\n{_KEY}"
        spare = [family for family in strata if family not in metrics.cut_by]
        if len(text.splitlines()) <= _LINES or not spare:
            return text
        del strata[spare[-1]]


def _heading(metrics: Metrics) -> str:
    run = metrics.run
    kinds = ("signals", "noise", "unlabelled", "unreadable", "missing")
    counts = ", ".join(f"{run[kind]:,} {kind}" for kind in kinds if run[kind])
    simulated = "simulated " if run["simulated_by_gwtopo"] else ""
    partial = "PARTIAL RUN of " if run["missing"] else ""
    sentences = [*metrics.remarks, describe_withheld(metrics)]
    if run["null"]["substitute"] == Substitute.LABELLED:
        sentences.append("The p-values come from the labelled noise, so it is no test of them.")
    paragraphs = [f"{partial}{run['events']:,} {simulated}events: {counts}", " ".join(sentences)]
    return "\n".join(textwrap.fill(text, SCREEN) for text in paragraphs if text.strip())


def _detections(metrics: Metrics) -> str:
    """The run's own test in each detector, and then the calibrated OR of the other two.

    A comparison has room only for each run's two ORs.
    """
    if not metrics.detections:
        return ""
    records = shown_detections(metrics)

    def rows_of(test: str, detectors: list[str]) -> Table:
        chosen = [r for r in records if r["test"] == test and r["detector"] in detectors]
        table = tabulate.detections(metrics, chosen)
        return replace(table, rows=table.rows[1:])  # without the test's heading

    own = own_test(metrics)
    detectors = [] if metrics.compared else metrics.run["config"]["data"]["detectors"]
    table = rows_of(own, [*detectors[:_MOST_DETECTORS], PLAIN_OR, CALIBRATED_OR])
    rows = list(table.rows)
    for test in metrics.main_tests:
        if test != own and not metrics.compared:
            label, *shares = rows_of(test, [CALIBRATED_OR]).rows[0]
            rows.append([Cell(f"{label.text} by {measure_name(test)}"), *shares])
    title = f"Per cent detected at p <= {main_level(metrics):g} by {name_test(own)}"
    return f"{title}\n{_cut_short(replace(table, rows=rows), _DETECTION_LINES)}"


def _cut_short(table: Table, lines: int) -> str:
    """As many of its rows as fit."""
    for count in range(min(len(table.rows), lines), 0, -1):
        text = as_text(replace(table, rows=table.rows[:count]))
        if count < len(table.rows):
            text += f"\n... and {len(table.rows) - count:,} more in the report"
        if len(text.splitlines()) <= lines:
            break
    return text
