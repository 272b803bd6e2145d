"""Commands that analyse a corpus."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from gwtopo.cli import corpora, options, results
from gwtopo.errors import InputError

if TYPE_CHECKING:
    from gwtopo.pipeline.status import Status

_DEMO_EVENTS = 1000


def run(
    corpus: options.Input,
    output: options.RunOutput,
    config: options.Config = "paper",
    labels: options.Labels = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    chunk_size: Annotated[int, Option(metavar="N", help="Events per task and part.")] = 512,
) -> None:
    """Compute the statistics and p-values of every event."""
    from gwtopo.execution import Progress, open_executor
    from gwtopo.pipeline.config import load_config
    from gwtopo.pipeline.run import run_corpus

    settings = load_config(config)
    with open_executor(workers, scheduler) as executor:
        status = run_corpus(
            corpus, output, settings, executor, Progress(), labels=labels, chunk_size=chunk_size
        )
    _conclude(status, output)


def _conclude(status: "Status", output: Path) -> None:
    unreadable = status.unreadable
    if not status.analysed and not status.missing:
        first = unreadable[0]
        raise InputError(f"no event could be analysed. {first.file}: {first.reason}")
    print(f"{status.analysed:,} of {status.manifest.events:,} events are in {output / 'events'}")
    if unreadable:
        print(f"{len(unreadable):,} could not be analysed; see {output / 'unreadable.csv'}")
        for entry in unreadable[:5]:
            print(f"  {entry.file}: {entry.reason}")
        raise Exit(options.SOME_UNREADABLE)


def demo(
    output: Annotated[
        Path, Option("--output", "-o", metavar="DIR", help="Where to put the corpus and the run.")
    ] = Path("gwtopo-demo"),
) -> None:
    """Simulate a small corpus, run it, and evaluate the run."""
    corpora.simulate(output / "corpus", _DEMO_EVENTS, workers=1)
    run(output / "corpus", output / "run")
    results.evaluate(output / "run")
