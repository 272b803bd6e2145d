"""Stop a process by unwinding it, so that its drafts are removed and any lease is given back."""

import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType


@contextmanager
def on_sigterm(stop: Callable[[], object]) -> Iterator[None]:
    """The first SIGTERM calls `stop`. Any further one would only cut its cleaning up short.

    Those still have a handler, since a child would inherit that they are ignored.
    """

    def handle(*_: object) -> None:
        signal.signal(signal.SIGTERM, lambda *_: None)
        stop()

    former = signal.signal(signal.SIGTERM, handle)
    try:
        with no_stop_lost():
            yield
    finally:
        signal.signal(signal.SIGTERM, former)


@contextmanager
def no_stop_lost() -> Iterator[None]:
    """Within this, Ctrl-C and `SystemExit` stop a thread even if they land in a callback.

    Python discards what is raised in `__del__` or in a callback of the garbage collector, and goes
    on. Dask has such a callback, and a signal that comes during a collection is handled just there.
    """
    former = sys.unraisablehook

    def on_discarded(discarded: "sys.UnraisableHookArgs") -> None:
        stop = discarded.exc_value
        if not isinstance(stop, KeyboardInterrupt | SystemExit):
            former(discarded)
            return

        def raise_again(frame: FrameType, *_: object) -> None:
            if frame.f_code is not on_discarded.__code__:
                raise stop

        sys.setprofile(raise_again)  # it runs at this thread's next call, and is unset as it raises

    sys.unraisablehook = on_discarded
    try:
        yield
    finally:
        sys.unraisablehook = former
