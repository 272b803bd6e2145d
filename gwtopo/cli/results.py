"""Commands that read a run."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import gwtopo
from gwtopo.cli import options
from gwtopo.common.files import absolute
from gwtopo.common.findings import joined
from gwtopo.common.text_tables import format_table
from gwtopo.errors import InputError

_CHUNKS_SHOWN = 20

#: More objects than an evaluation makes, unless it has to compile kernels.
_MANY_OBJECTS = 1_000_000


def status(
    run: options.RunArgument,
    check: Annotated[bool, Option("--check", help="Exit with 1 if it is not finished.")] = False,
) -> None:
    """Show how much of a run or a sweep is done, missing and failed."""
    found = gwtopo.status(run)
    print(_by_run(found) if found.runs else _by_state(found))
    if found.devices:
        print(f"devices: {', '.join(found.devices)}")
    if found.engines.keys() - {"cpu"}:
        counts_of = (f"{engine} {count:,}" for engine, count in found.engines.items())
        print(f"chunks by engine: {', '.join(counts_of)}")
        print("redone on the CPU: {events:,} events, for {planes:,} planes".format(**found.redone))
    for finding in joined(found.findings):
        print(finding.labelled())
    if found.missing:
        more = ", ..." if len(found.missing) > _CHUNKS_SHOWN else ""
        print(f"missing chunks: {', '.join(map(str, found.missing[:_CHUNKS_SHOWN]))}{more}")
    for chunk, cause in list(found.failures.items())[:_CHUNKS_SHOWN]:
        print(f"chunk {chunk} failed: {cause}")
    for path, fault in (found.lost | found.strays).items():
        print(f"warning: {path}: {fault}")
    print("Finished." if found.finished else "Not finished: if no job is at work, run it again.")
    if check and not found.finished:
        raise Exit(options.FAILED)


def _by_state(found: "gwtopo.RunStatus") -> str:
    columns = {"events": found.events, "chunks": found.chunks}
    counts = {title: column for title, column in columns.items() if column}
    rows = [
        [state, *(f"{column[state]:,}" if state in column else "" for column in counts.values())]
        for state in found.events or found.chunks
    ]
    return format_table(["", *counts], rows)


def _by_run(found: "gwtopo.RunStatus") -> str:
    states = "done", "unreadable", "missing", "failed", "total"
    rows = [
        [name, *(f"{run.events[state]:,}" for state in states)] if run else [f"{name}: not begun"]
        for name, run in found.runs.items()
    ]
    return format_table(["events of", *states], rows)


def evaluate(
    runs: Annotated[
        list[Path],
        Argument(
            metavar="RUN...",
            help="A run's or a sweep's folder. Further runs, and files of scores, are compared "
            "with a run. NAME=PATH gives one a name.",
        ),
    ],
    output: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            metavar="FOLDER",
            help="Where to write the report. For one run, by default RUN/report.",
        ),
    ] = None,
    statistic: Annotated[
        list[str] | None,
        Option(
            metavar="PATTERN",
            help="Columns to evaluate, by name or as in 'sv_energy_1_*'. May be repeated.",
        ),
    ] = None,
    reference: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="The run or statistic to set the others against. By default, the first.",
        ),
    ] = None,
    strata_from: Annotated[
        str | None,
        Option(metavar="NAME", help="The run that gives the strata. By default, the first."),
    ] = None,
    by: Annotated[
        list[str] | None,
        Option(
            metavar="COLUMN[=EDGES]",
            help="Also make strata by a column, as in true_snr=0,6,12,inf. May be repeated.",
        ),
    ] = None,
    scores: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="Your own scores, by id, to set beside ours. May be repeated."),
    ] = None,
    partial: Annotated[
        bool, Option("--partial", help="Evaluate an unfinished run, and mark it as such.")
    ] = False,
    labels: Annotated[
        Path | None, Option(metavar="FILE", help="Labels to use in place of the run's own.")
    ] = None,
    figures: Annotated[
        list[str] | None,
        Option(
            metavar="FORMAT",
            help="Also write each plot alone, for a paper: pdf, svg or png. May be repeated.",
        ),
    ] = None,
) -> None:
    """Draw ROC curves by stratum and write a report, for one run or for several side by side."""
    from gwtopo.io.stored.sweeps import SweepStore

    given = _with_names(runs)
    is_comparison = len(runs) > 1 or isinstance(given, dict)
    if figures and is_comparison and not output:
        raise InputError("the figures of a comparison need a folder: add -o FOLDER")
    if not is_comparison and SweepStore(runs[0]).exists():
        output = output or runs[0] / "report"
    with _seldom_collecting():
        evaluation = gwtopo.evaluate(
            given,
            by or (),
            scores or None,
            partial,
            labels,
            statistics=statistic or (),
            reference=reference,
            strata_from=strata_from,
        )
        page = None if is_comparison and not output else evaluation.report(output, figures or ())
    ending = f"The report is {page.resolve()}" if page else "For a report, add -o FOLDER."
    print(f"\n{evaluation.summary()}\n{ending}")


def _with_names(arguments: list[Path]) -> list[Path] | dict[str, Path]:
    """By name, if any is given as ``NAME=PATH``. A path that exists is never read so."""
    pairs = []
    for argument in arguments:
        name, _, path = str(argument).partition("=")
        is_named = name and path and not argument.exists() and Path(path).expanduser().exists()
        pairs.append((name, Path(path)) if is_named else (absolute(argument).name, argument))
    if [path for _, path in pairs] == arguments:
        return arguments
    if len(dict(pairs)) < len(pairs):
        raise InputError("each run or file of scores needs a name of its own")
    return dict(pairs)


@contextmanager
def _seldom_collecting() -> Iterator[None]:
    """Put off the search for cycles, during work that makes many objects and little garbage."""
    thresholds = gc.get_threshold()
    gc.set_threshold(_MANY_OBJECTS)
    try:
        yield
    finally:
        # This counts the new objects as old. Otherwise all of them would be searched now.
        gc.freeze()
        gc.unfreeze()
        gc.set_threshold(*thresholds)
