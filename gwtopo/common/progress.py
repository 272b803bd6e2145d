"""Progress on standard error: a bar on a terminal, and plain lines in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

Advance = Callable[[int], None]

_LOG_INTERVAL = 10.0


class Progress:
    def __init__(self, quiet: bool = False) -> None:
        self._quiet = quiet

    def note(self, message: str) -> None:
        if not self._quiet:
            clock = "" if sys.stderr.isatty() else time.strftime("%Y-%m-%d %H:%M:%S ")
            print(f"{clock}{message}", file=sys.stderr, flush=True)

    @contextmanager
    def stage(self, name: str, total: int, unit: str = "events") -> Iterator[Advance]:
        """Yield a function to call with the number of `unit` just finished."""
        start = time.monotonic()
        done = 0

        def status(count: int) -> str:
            nonlocal done
            done += count
            elapsed = max(time.monotonic() - start, 1e-9)
            left = timedelta(seconds=round(elapsed * (total - done) / done)) if done else "unknown"
            ending = f"ETA {left}" if done < total else f"in {elapsed:.1f} s"
            rate = f"{done / elapsed:,.0f}" if done >= 10 * elapsed else f"{done / elapsed:.2g}"
            return f"{done:,}/{total:,} {unit}, {rate}/s, {ending}"

        if sys.stderr.isatty() and not self._quiet:
            yield from _bar(name, total, status)
            return
        logged = start

        def log(count: int) -> None:
            nonlocal logged
            line = status(count)
            if done >= total or time.monotonic() - logged > _LOG_INTERVAL:
                logged = time.monotonic()
                self.note(f"{name}: {line}")

        yield log


def _bar(name: str, total: int, status: Callable[[int], str]) -> Iterator[Advance]:
    from rich import console, progress

    columns = f"{name:<11}", progress.BarColumn(24), "{task.description}"
    with progress.Progress(*columns, console=console.Console(stderr=True)) as bar:
        task = bar.add_task(status(0), total=total)
        yield lambda count: bar.update(task, advance=count, description=status(count))
