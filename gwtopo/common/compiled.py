"""The decorators of compiled code. All release the GIL, and cache what Numba compiles.

==========================  ===================  ===================  ==========================
                            may allocate arrays  allocates nothing    allocates nothing, and may
                                                                      fuse multiply-adds
==========================  ===================  ===================  ==========================
callable from Python too    `kernel`             `nonallocating`      `vectorised`
compiled into its callers   `inline_allocating`  `inline`             `fused`
==========================  ===================  ===================  ==========================

Numba normally counts the references to each array, which in a short function costs more than the
work. Code that allocates nothing can do without the counts, but cannot create a new array.

A fused multiply-add computes ``a * b + c`` with one rounding instead of two. It is faster, but the
exact predicates rely on every rounding, so they must never use `vectorised` or `fused`.
"""

import functools
import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

from gwtopo.common.files import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

#: Casts for an index that is known not to be negative. Numba tests each signed index, to count a
#: negative one from the end as Python does. That test costs time and can keep a loop from being
#: vectorised, and an unsigned index is spared it. `unsigned` needs a value below 2^32, and
#: rounds a float down.
unsigned = cast(Callable[[float], int], np.uint32)
unsigned64 = cast(Callable[[int], int], np.uint64)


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
    """Compile a function with no restrictions."""
    return _compile(function, _nrt=True, fastmath=False)


def nonallocating(function: Function) -> Function:
    """Compile a function that works only in the arrays that it is given."""
    return _compile(function, _nrt=False, fastmath=False)


def vectorised(function: Function) -> Function:
    """Like `nonallocating`, with fused multiply-adds: for plain loops over floats."""
    return _compile(function, _nrt=False, fastmath={"contract"})


def inline_allocating(function: Function) -> Function:
    """Like `inline`, but it may return an array. It counts references if its caller does."""
    return _helper(function)


def inline(function: Function) -> Function:
    """Compile a helper into each kernel that calls it. Called from Python, it is plain Python."""
    return _helper(function, _nrt=False)


def fused(function: Function) -> Function:
    """Like `inline`, with fused multiply-adds."""
    return _helper(function, _nrt=False, fastmath={"contract"})


@inline
def largest(power: np.ndarray) -> np.float32:
    """The maximum of float32 values that are not negative.

    Read as integers, their bits have the same order, and a maximum of integers is vectorised.
    """
    bits = power.view(np.int32)
    peak = bits[0]
    for k in range(len(bits)):
        peak = max(peak, bits[k])
    return np.int32(peak).view(np.float32)
