"""Commands that read a run."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from gwtopo.cli import options
from gwtopo.cli.tables import print_table
from gwtopo.errors import InputError

if TYPE_CHECKING:
    from gwtopo.evaluate.metrics import Evaluation


def evaluate(
    run: options.Run,
    by: Annotated[
        list[str] | None,
        Option(
            metavar="COLUMN[=EDGES]",
            help="Also make strata by a column, as in true_snr=0,6,12,inf. May be repeated.",
        ),
    ] = None,
    partial: Annotated[
        bool, Option("--partial", help="Evaluate an unfinished run, and mark it as such.")
    ] = False,
) -> None:
    """Draw ROC curves by stratum, and write RUN/report."""
    from gwtopo.evaluate.metrics import evaluate_run
    from gwtopo.evaluate.report import write_report
    from gwtopo.evaluate.strata import Cut
    from gwtopo.pipeline.status import survey
    from gwtopo.pipeline.store import RunStore

    status = survey(RunStore(run))
    if status.missing and not partial:
        raise InputError(
            f"{run}: {status.missing:,} of {status.manifest.events:,} events are not analysed yet. "
            "Run again to finish it, or pass --partial."
        )
    evaluation = evaluate_run(status, [Cut.parse(text) for text in by or ()])
    page = write_report(evaluation, status, run / "report")
    _print_evaluation(evaluation)
    print(f"\nThe report is {page.resolve()}")


def _print_evaluation(evaluation: "Evaluation") -> None:
    from gwtopo.evaluate.metrics import format_auc
    from gwtopo.evaluate.strata import READINGS

    run = evaluation.run
    kinds = ("signals", "noise", "unlabelled", "unreadable", "missing")
    counts = ", ".join(f"{run[kind]:,} {kind}" for kind in kinds if run[kind])
    simulated = "simulated " * run["simulated_by_gwtopo"]
    print(
        f"\n{'PARTIAL RUN of ' * bool(run['missing'])}{run['events']:,} {simulated}events: {counts}"
    )
    print("AUC [95 % interval]")
    rows = []
    for (family, reading), table in evaluation.tables().items():
        if family != "all":
            rows.append([f"\nBy {'NSM' if family == 'Z' else family}: {READINGS[reading]}"])
        for records in table:
            first = records[0]
            sizes = f"{first['signals']:,}", f"{first['noise']:,}"
            rows.append(
                [first["stratum"].removeprefix(f"{family} "), *sizes, *map(format_auc, records)]
            )
    print_table(["stratum", "signals", "noise", *evaluation.headline], rows)
