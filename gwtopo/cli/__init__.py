"""The command line. Each command makes a call to `gwtopo`, which imports its work only then."""

import gc
import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

import gwtopo
from gwtopo.api.notes import printing_notes
from gwtopo.cli import cluster, corpora, cutting, events, learning, results, runs, search, series
from gwtopo.cli.options import FAILED, WRONG_INPUT
from gwtopo.common.stopping import on_sigterm
from gwtopo.errors import InputError, RunError

#: What the loader, Python's threads and the C library say where a `MemoryError` would be due.
_NO_MEMORY = re.compile("failed to map segment|can't start new thread|[Cc]annot allocate memory")

_OUT_OF_MEMORY = "out of memory. Give the command more, or lower any --workers or --chunk-size"

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    runs.demo,
    runs.run,
    runs.sweep,
    results.evaluate,
    results.status,
    cluster.submit,
    cluster.doctor,
    learning.export,
    learning.train,
    learning.predict,
    search.search,
    search.sensitivity,
    series.detect,
    series.denoise,
    events.inspect,
    events.reconstruct,
    cutting.cut,
    corpora.simulate,
    corpora.pack,
):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"gwtopo {gwtopo.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Find gravitational waves by the topology of spectrogram zeros.

    Exit status: 0 done, 1 failed, 2 wrong usage or input, 3 done but some events were unreadable.
    """


def _stop() -> None:
    """Python prints this once it has unwound, and exits with the status `FAILED`."""
    sys.exit("stopped by SIGTERM; the same command resumes a run or a search")


def _message(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return str(error)


def _is_lack_of_memory(error: BaseException | None) -> bool:
    """Whether it is that, or was caused by that. A refusal has already said what it takes."""
    while error and not isinstance(error, InputError):
        if isinstance(error, MemoryError) or _NO_MEMORY.search(str(error)):
            return True
        error = error.__cause__ or error.__context__
    return False


@contextmanager
def _on_the_terminal() -> Iterator[None]:
    """Print the package's notes, and its warnings as plain lines."""
    with printing_notes() as progress, warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = lambda message, *_, **__: progress.note(f"warning: {message}")
        yield


def main(arguments: list[str] | None = None) -> None:
    try:
        with on_sigterm(_stop), _on_the_terminal():
            app(arguments, prog_name="gwtopo")
    except Exception as error:
        if _is_lack_of_memory(error):
            print(f"error: {_OUT_OF_MEMORY}", file=sys.stderr)
            sys.exit(FAILED)
        if not isinstance(error, InputError | RunError | OSError):
            raise
        print(f"error: {_message(error)}", file=sys.stderr)
        wrong = InputError | NotADirectoryError | IsADirectoryError | FileExistsError
        sys.exit(WRONG_INPUT if isinstance(error, wrong) else FAILED)


def launch() -> None:
    """`main` as a process of its own.

    The imports make a million objects that live to the end. Searching them for cycles, as they are
    made and again at exit, would take a second.

    NumPy and SciPy each start a BLAS thread for every core. An idle one would spin for 2^28 cycles
    before it sleeps, at the start and after every product, and take that time from other work.
    """
    gc.set_threshold(100_000)
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")  # 2^20 cycles
    try:
        main()
    finally:
        gc.freeze()
