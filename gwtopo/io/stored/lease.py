"""Let one of many jobs do the set-up that they share, on file systems where locking fails.

A lease only saves work. What is written under it is deterministic and atomic, so no harm is done
in the rare race in which two jobs both believe that they hold it.
"""

import os
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

HEARTBEAT = 2.0

#: NFS may serve a file's old modification time for a minute.
STALE_AFTER = 90.0

#: A lease that still names no holder after this was never held.
_EMPTY_AFTER = 1.0


@contextmanager
def lease(
    path: Path,
    on_wait: Callable[[], None] = lambda: None,
    on_heartbeat: Callable[[], None] = lambda: None,
) -> Iterator[None]:
    """Hold the file `path`, and touch it now and then to show that its holder is alive.

    While another holds it, `on_wait` is called once, and `on_heartbeat` at each sign of life.
    """
    _acquire(path, on_wait, on_heartbeat)
    released = threading.Event()

    def beat() -> None:
        while not released.wait(HEARTBEAT):
            with suppress(OSError):
                os.utime(path)

    threading.Thread(target=beat, daemon=True).start()
    try:
        yield
    finally:
        released.set()
        path.unlink(missing_ok=True)


def _acquire(path: Path, on_wait: Callable[[], None], on_heartbeat: Callable[[], None]) -> None:
    seen = None
    since = time.monotonic()
    polls = 0
    while not _create(path):
        with suppress(FileNotFoundError):
            holder = path.read_text()
            state = holder, path.stat().st_mtime_ns
            if state != seen:  # only our own clock is trusted, for nodes disagree on the time
                if seen:
                    on_heartbeat()
                seen = state
                since = time.monotonic()
            patience = STALE_AFTER if holder else _EMPTY_AFTER
            if _has_died(holder) or time.monotonic() - since > patience:
                path.unlink()
                continue
        polls += 1
        if polls == 5:
            on_wait()
        time.sleep(min(0.05 * polls, 1.0))


def _create(path: Path) -> bool:
    """False if it is there already."""
    try:
        path.touch(exist_ok=False)
    except FileExistsError:
        return False
    try:
        path.write_text(f"{socket.gethostname()} {os.getpid()}")
    except OSError as error:
        path.unlink(missing_ok=True)
        raise OSError(error.errno, error.strerror, str(path)) from error
    return True


def _has_died(holder: str) -> bool:
    host, _, process = holder.partition(" ")
    if host != socket.gethostname() or not process.isdecimal():
        return False
    try:
        os.kill(int(process), 0)
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return False
