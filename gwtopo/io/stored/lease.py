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


@contextmanager
def lease(path: Path, on_wait: Callable[[], None] = lambda: None) -> Iterator[None]:
    """Hold the file `path`, and touch it now and then to show that its holder is alive."""
    _acquire(path, on_wait)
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


def _acquire(path: Path, on_wait: Callable[[], None]) -> None:
    seen = None
    since = time.monotonic()
    polls = 0
    while True:
        try:
            with path.open("x") as file:
                file.write(f"{socket.gethostname()} {os.getpid()}")
            return
        except FileExistsError:
            pass
        with suppress(FileNotFoundError):
            state = path.read_text(), path.stat().st_mtime_ns
            if state != seen:  # only our own clock is trusted, for nodes disagree on the time
                seen = state
                since = time.monotonic()
            if _has_died(state[0]) or time.monotonic() - since > STALE_AFTER:
                path.unlink()
                continue
        polls += 1
        if polls == 5:
            on_wait()
        time.sleep(min(0.05 * polls, 1.0))


def _has_died(holder: str) -> bool:
    host, _, process = holder.partition(" ")
    if host != socket.gethostname() or not process.isdecimal():
        return False
    try:
        os.kill(int(process), 0)
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return False
