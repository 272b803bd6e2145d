"""The decorators of compiled code: no GIL, and a cache that is neither stale nor read-only."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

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


def _compile(function: Function, **options: Any) -> Function:
    config: Any = numba.config
    users_choice = config.CACHE_DIR
    config.CACHE_DIR = _cache_for(Path(function.__code__.co_filename).parent)
    try:
        jit = numba.njit(cache=True, nogil=True, error_model="numpy", **options)
        return cast(Function, jit(function))
    finally:
        config.CACHE_DIR = users_choice


def kernel(function: Function) -> Function:
    """Compile with strict IEEE arithmetic, on which the exact predicates rely."""
    return _compile(function, forceinline=False, _nrt=True)


def inline(function: Function) -> Function:
    """Compile a helper that allocates nothing into each kernel that calls it.

    It only borrows its arrays. Counting references to them would cost more than its own work.
    """
    return _compile(function, forceinline=True, _nrt=False)
