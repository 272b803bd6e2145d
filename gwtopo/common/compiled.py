"""The decorators of compiled code: no GIL, and a cache that is neither stale nor read-only.

============================  ===============  ==================  ======================
                              may allocate     only borrows        borrows, may fuse
============================  ===============  ==================  ======================
called from Python too        `kernel`         `borrowing`         `vectorised`
compiled into its callers     `either`         `inline`            `fused`
============================  ===============  ==================  ======================

Code that only borrows its arrays counts no references to them, which in a short function would cost
more than the work. Fusing a multiplication with an addition skips a rounding, so the exact
predicates must never do it.
"""

import functools
import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from gwtopo.common.files import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])


@functools.cache
def _cache_for(package: Path) -> str:
    """A folder named after all the compiled source of one subpackage.

    Numba notices a change to a kernel's own file, but not to the files of the kernels that it
    calls. Kernels call only within their subpackage, so this name covers them all.
    """
    sources = [path.read_bytes() for path in sorted(package.glob("*.py"))]
    kernels = [source for source in sources if b"gwtopo.common.compiled" in source]
    digest = hashlib.sha256(b"".join([Path(__file__).read_bytes(), *kernels])).hexdigest()
    return str(cache_folder() / "kernels" / f"{package.name}-{digest[:16]}")


@contextmanager
def announce_compiling(tell: Callable[[str], None]) -> Iterator[None]:
    """Tell the user if a kernel turns out not to be in the cache."""

    class Listener(event.Listener):
        announced = False

        def on_start(self, _: event.Event) -> None:
            if not self.announced:
                self.announced = True
                tell("compiling the numerical kernels, which takes a minute or two, once")

        def on_end(self, _: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


def _compile(function: Function, **options: Any) -> Function:
    config: Any = numba.config
    users_choice = config.CACHE_DIR
    config.CACHE_DIR = _cache_for(Path(function.__code__.co_filename).parent)
    try:
        options |= {"cache": True, "nogil": True, "error_model": "numpy"}
        options |= {"forceinline": False, "no_cfunc_wrapper": True}
        return cast(Function, numba.njit(**options)(function))
    finally:
        config.CACHE_DIR = users_choice


def _helper(function: Function, **options: Any) -> Function:
    return register_jitable(forceinline=True, error_model="numpy", **options)(function)


def kernel(function: Function) -> Function:
    return _compile(function, _nrt=True, fastmath=False)


def borrowing(function: Function) -> Function:
    return _compile(function, _nrt=False, fastmath=False)


def vectorised(function: Function) -> Function:
    return _compile(function, _nrt=False, fastmath={"contract"})


def either(function: Function) -> Function:
    """It counts references if its caller does. Called from Python, it is plain Python."""
    return _helper(function)


def inline(function: Function) -> Function:
    return _helper(function, _nrt=False)


def fused(function: Function) -> Function:
    return _helper(function, _nrt=False, fastmath={"contract"})
