"""An evaluation on one screen, for a terminal or a job's log. The report has the rest."""

import textwrap
from dataclasses import replace

from gwtopo.evaluation.detections import CALIBRATED_OR, PLAIN_OR
from gwtopo.evaluation.measures import RATES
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
    percent,
    share_of_noise,
    shown_detections,
)

#: With the command, and the line that says where the report is, they fill a screen of 30.
_LINES = 28

# A table is cut short at so many lines.
_OVERVIEW_LINES = 12
_STRATA_LINES = 12
_DETECTION_LINES = 10

_MOST_DETECTORS = 4
_ORS = (PLAIN_OR, CALIBRATED_OR)

_KEY = "*: few events. -: no figure."
_KEY_OF_SHARES = "% columns: found at that false-alarm rate. "


def summarise(metrics: Metrics) -> str:
    """Strata that the user did not ask for are left out if the screen has no room for them."""
    heading = _heading(metrics)
    overview = _overview(metrics)
    strata = {
        family: _cut_short(table, _STRATA_LINES)
        for family, table in tabulate.brief_areas(metrics).items()
    }
    detections = _detections(metrics)
    has_shares = any(percent(rate) in overview for rate in RATES)
    key = _KEY_OF_SHARES * has_shares + _KEY
    while True:
        sections = [heading, overview, "\n".join(strata.values()), detections]
        text = "\n\n".join(filter(None, sections)) + f"\n{key}"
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


def _overview(metrics: Metrics) -> str:
    """If long names leave no room for the shares found, those go below, or are left out.

    The first to give way is a rate that the noise is too little to resolve.
    """
    table = tabulate.overview(metrics, is_brief=True)
    shares = [
        column
        for column, rate in enumerate(RATES, 3)
        if any(record["found"] is not None for record in metrics.found_in_all(rate))
    ]
    if not _is_one_piece(table):
        table = table.with_columns([0, 1, 2, *shares])
    if not shares or _is_one_piece(table):
        return _cut_short(table, _OVERVIEW_LINES)
    areas = _cut_short(table.with_columns([0, 1, 2]), _OVERVIEW_LINES)
    both = f"{areas}\n{as_text(table.with_columns([0, *range(3, len(table.header))]))}"
    return both if len(both.splitlines()) <= _OVERVIEW_LINES else areas


def _is_one_piece(table: Table) -> bool:
    return len(as_text(table).splitlines()) == 1 + len(table.rows)


def _detections(metrics: Metrics) -> str:
    if not metrics.detections:
        return ""
    test, level = own_test(metrics), main_level(metrics)
    table = _of_each_run(metrics, test) if metrics.compared else _of_each_detector(metrics, test)
    title = f"Per cent detected at p <= {level:g} by {name_test(test)}"
    notes = {r["note"] for r in metrics.detections if (r["test"], r["level"]) == (test, level)}
    if "null too small" in notes:
        title += " (-: null too small)"
    return f"{title}\n{_cut_short(table, _DETECTION_LINES)}"


def _of_each_detector(metrics: Metrics, own: str) -> Table:
    """The test `own` in each detector and both ORs; then the calibrated OR of the other two."""
    records = shown_detections(metrics)

    def rows_of(test: str, detectors: list[str]) -> Table:
        chosen = [r for r in records if r["test"] == test and r["detector"] in detectors]
        table = tabulate.detections(metrics, chosen)
        return replace(table, rows=table.rows[1:])  # without the test's heading

    detectors = metrics.run["config"]["data"]["detectors"][:_MOST_DETECTORS]
    table = rows_of(own, [*detectors, *_ORS])
    rows = list(table.rows)
    for test in metrics.main_tests:
        if test != own:
            label, *shares = rows_of(test, [CALIBRATED_OR]).rows[0]
            rows.append([Cell(f"{label.text} by {measure_name(test)}"), *shares])
    return replace(table, rows=rows)


def _of_each_run(metrics: Metrics, test: str) -> Table:
    """Both ORs, over all events."""
    rows: dict[str, list[Cell]] = {}
    for record in shown_detections(metrics):
        is_wanted = (record["test"], record["level"]) == (test, main_level(metrics))
        if is_wanted and record["family"] == "all" and record["detector"] in _ORS:
            row = rows.setdefault(record["run"], [Cell(record["run"])])
            row += map(tabulate.share_cell, (share_of_noise(record), record))
    header = ["run", "plain OR: noise", "signals", "calibrated: noise", "signals"]
    return Table("detections", "", header, list(rows.values()))


def _cut_short(table: Table, lines: int) -> str:
    """As many of its rows as fit."""
    for count in range(min(len(table.rows), lines - 1), 0, -1):
        text = as_text(replace(table, rows=table.rows[:count])).splitlines()
        if len(text) <= lines:
            break
    is_whole = count == len(table.rows) and len(text) <= lines
    return "\n".join(text[:lines] + ["... and more in the report"] * (not is_whole))
