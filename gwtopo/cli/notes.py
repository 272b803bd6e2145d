"""Print what the readers log: what they took from a file, and what they skipped."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager


class _Notes(logging.Handler):
    """Each note is printed once, however often its file is read."""

    def __init__(self) -> None:
        super().__init__()
        self._printed: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        from gwtopo.execution import Progress

        if (message := record.getMessage()) not in self._printed:
            self._printed.add(message)
            Progress().note(message)


@contextmanager
def printing_notes() -> Iterator[None]:
    logger = logging.getLogger("gwtopo")
    handler = _Notes()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
