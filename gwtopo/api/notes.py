"""Print what the package logs: what it took from a file, what it skipped, what it corrected."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from gwtopo.common.progress import Progress


class _Printer(logging.Handler):
    """Each note is printed once, however often its file is read."""

    def __init__(self, progress: Progress) -> None:
        super().__init__()
        self._progress = progress
        self._printed: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if message not in self._printed:
            self._printed.add(message)
            self._progress.note(message)


@contextmanager
def printing_notes(wanted: bool = True) -> Iterator[Progress]:
    """Yield the progress report of one call, which is silent unless it is `wanted`."""
    progress = Progress(quiet=not wanted)
    logger = logging.getLogger("gwtopo")
    if not wanted or any(isinstance(handler, _Printer) for handler in logger.handlers):
        yield progress
        return
    printer = _Printer(progress)
    level = logger.level
    propagates = logger.propagate
    logger.addHandler(printer)
    logger.setLevel(logging.INFO)
    logger.propagate = False  # or a handler of the user's would print each note again
    try:
        yield progress
    finally:
        logger.removeHandler(printer)
        logger.setLevel(level)
        logger.propagate = propagates
