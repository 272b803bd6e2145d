"""Commands that read a run."""

import sys
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from gwtopo.cli import options
from gwtopo.cli.tables import print_table
from gwtopo.errors import InputError

if TYPE_CHECKING:
    from gwtopo.evaluate.metrics import Evaluation
    from gwtopo.runs.status import Status


def open_finished(run: Path, otherwise: str = "") -> "Status":
    from gwtopo.runs.status import read_status
    from gwtopo.runs.store import RunStore

    found = read_status(RunStore(run))
    if found.missing:
        raise InputError(
            f"{run}: {found.missing:,} of {found.manifest.events:,} events are not analysed yet. "
            f"Run again to finish it{otherwise}."
        )
    return found


def print_warnings(run: "Status") -> None:
    """Whoever reads a run's p-values must hear what its noise check found."""
    for finding in run.manifest.findings:
        if finding.warning:
            print(finding.labelled(), file=sys.stderr)


def status(
    run: options.Run,
    check: Annotated[bool, Option("--check", help="Exit with 1 if it is not finished.")] = False,
) -> None:
    """Show how much of a run is done, missing and failed."""
    from gwtopo.runs.status import read_status
    from gwtopo.runs.store import RunStore

    found = read_status(RunStore(run))
    manifest = found.manifest
    failures = found.failures()
    waiting = sorted({*manifest.chunks} - {*found.records, *failures})

    def row(name: str, chunks: Collection[int]) -> list[str]:
        return [name, f"{manifest.events_in(chunks):,}", f"{len(chunks):,}"]

    rows = [
        ["done", f"{found.analysed:,}", f"{len(found.records):,}"],
        ["unreadable", f"{len(found.unreadable):,}", ""],
        row("missing", waiting),
        row("failed", failures),
        row("total", manifest.chunks),
    ]
    table = [["", "events", "chunks"], *rows]
    if manifest.is_search:  # a search has no events
        table = [[name, chunks] for name, _, chunks in table if chunks]
    print_table(table[0], table[1:])
    if found.devices:
        print(f"devices: {', '.join(found.devices)}")
    for finding in manifest.findings:
        print(finding.labelled())
    if waiting:
        print(f"missing chunks: {', '.join(map(str, waiting[:20]))}{', ...' * (len(waiting) > 20)}")
    for chunk, cause in list(failures.items())[:10]:
        print(f"chunk {chunk} failed: {cause}")
    print("Not finished: if no job is at work, run it again." if found.missing else "Finished.")
    if check and found.missing:
        raise Exit(options.FAILED)


def evaluate(
    run: options.Run,
    by: Annotated[
        list[str] | None,
        Option(
            metavar="COLUMN[=EDGES]",
            help="Also make strata by a column, as in true_snr=0,6,12,inf. May be repeated.",
        ),
    ] = None,
    scores: Annotated[
        list[Path] | None,
        Option(metavar="CSV", help="Your own scores, by id, to set beside ours. May be repeated."),
    ] = None,
    partial: Annotated[
        bool, Option("--partial", help="Evaluate an unfinished run, and mark it as such.")
    ] = False,
) -> None:
    """Draw ROC curves by stratum, and write RUN/report."""
    from gwtopo.evaluate.metrics import evaluate_run
    from gwtopo.evaluate.strata import Cut
    from gwtopo.reports.run import write_report
    from gwtopo.runs.status import read_status
    from gwtopo.runs.store import RunStore

    found = read_status(RunStore(run)) if partial else open_finished(run, ", or pass --partial")
    evaluation = evaluate_run(found, [Cut.parse(text) for text in by or ()], scores or ())
    page = write_report(evaluation, found, run / "report")
    _print_evaluation(evaluation)
    print_warnings(found)
    if evaluation.calibration_warning:
        print(f"warning: {evaluation.calibration_warning}", file=sys.stderr)
    print(f"\nThe report is {page.resolve()}")


def _print_evaluation(evaluation: "Evaluation") -> None:
    from gwtopo.evaluate.metrics import format_auc
    from gwtopo.evaluate.strata import READINGS

    run = evaluation.run
    kinds = ("signals", "noise", "unlabelled", "unreadable", "missing")
    counts = ", ".join(f"{run[kind]:,} {kind}" for kind in kinds if run[kind])
    simulated = "simulated " if run["simulated_by_gwtopo"] else ""
    partial = "PARTIAL RUN of " if run["missing"] else ""
    print(f"\n{partial}{run['events']:,} {simulated}events: {counts}")
    print("AUC [95 % interval]")
    rows = []
    for (family, reading), table in evaluation.tables().items():
        if family != "all":
            rows.append([f"\nBy {'NSM' if family == 'Z' else family}: {READINGS[reading]}"])
        for records in table:
            first = records[0]
            sizes = f"{first['signals']:,}", f"{first['noise']:,}"
            name = first["stratum"].removeprefix(f"{family} ")
            rows.append([name, *sizes, *map(format_auc, records)])
    statistics = [name.removeprefix("baseline_") for name in evaluation.headline]
    print_table(["stratum", "signals", "noise", *statistics], rows)
    print("\nscore minus each, over all events [paired 95 % interval]")
    line = "  {statistic}: {value:+.3f} [{low:+.3f}, {high:+.3f}] on {events:,} events"
    for row in evaluation.differences:
        print(line.format(**row))
