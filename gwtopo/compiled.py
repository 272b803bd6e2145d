"""The decorators of compiled code: no GIL, and a cache that is neither stale nor read-only."""

import functools
import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from gwtopo.files import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])


@functools.cache
def _cache_for(package: Path) -> str:
    """A folder named after all the compiled source of one subpackage.

    Numba notices a change to a kernel's own file, but not to the files of the kernels that it
    calls. Kernels call only within their subpackage, so this name covers them all.
    """
    sources = [path.read_bytes() for path in sorted(package.glob("*.py"))]
    kernels = [source for source in sources if b"gwtopo.compiled" in source]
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
                tell("compiling the numerical kernels, which takes up to a minute, once")

        def on_end(self, _: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


def _compile(function: Function, **options: Any) -> Function:
    config: Any = numba.config
    users_choice = config.CACHE_DIR
    config.CACHE_DIR = _cache_for(Path(function.__code__.co_filename).parent)
    try:
        options |= {"cache": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
        return cast(Function, numba.njit(**options)(function))
    finally:
        config.CACHE_DIR = users_choice


def kernel(function: Function) -> Function:
    """Compile with strict IEEE arithmetic, on which the exact predicates rely."""
    return _compile(function, forceinline=False, _nrt=True, fastmath=False)


def borrowing(function: Function) -> Function:
    """As `kernel`, for one that allocates nothing, and so counts no references to its arrays."""
    return _compile(function, forceinline=False, _nrt=False, fastmath=False)


def either(function: Function) -> Function:
    """A helper for Python and for kernels alike. It counts references if its caller does."""
    return register_jitable(forceinline=True, error_model="numpy")(function)


def inline(function: Function) -> Function:
    """Compile a helper that allocates nothing into each kernel that calls it.

    It only borrows its arrays. Counting references to them would cost more than its own work.
    """
    return register_jitable(forceinline=True, _nrt=False, error_model="numpy")(function)


def fused(function: Function) -> Function:
    """As `inline`, but free to fuse multiplications with additions, which skips a rounding."""
    options = {"forceinline": True, "_nrt": False, "fastmath": {"contract"}}
    return register_jitable(error_model="numpy", **options)(function)


def vectorised(function: Function) -> Function:
    """Compile a loop that allocates nothing, and let it fuse multiplications with additions."""
    return _compile(function, forceinline=False, _nrt=False, fastmath={"contract"})
