"""Keep each kernel's machine code in a file that is named after all that went into it.

Numba's own cache goes by the file in which a kernel lies, so it misses a change to a function that
the kernel calls from another file. And processes that start together each compile every kernel.
"""

import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import llvmlite
import locket
import numba
import numpy as np
from numba.core import serialize, sigutils
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.runtime import rtsys

from gwtopo.common.cache import read_entry, write_entry
from gwtopo.common.compiled.fingerprint import describe_type, digest, fingerprint
from gwtopo.common.compiled.linking import link
from gwtopo.common.compiled.primitives import primitive
from gwtopo.common.files import cache_folder, read_only_caches

#: Seconds to wait for another process that is compiling the same kernel.
_PATIENCE = 300.0

#: Numba's settings that change the code that it writes.
_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")


class CachedKernel(CPUDispatcher):
    """Compiles a function for each new set of argument types, unless some process already has."""

    def __init__(self, handle: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(handle.__wrapped__, targetoptions=options)  # type: ignore[attr-defined]
        self._cache = _Files(handle, options)

    def compile(self, signature: Any) -> Any:
        path = self._cache.path(signature)
        if path.exists():
            return super().compile(signature)
        with _turn_to_write(path):
            return super().compile(signature)


def has_kernels() -> bool:
    """Whether any kernel has been compiled yet."""
    for folder in (cache_folder(), *read_only_caches()):
        with suppress(OSError):
            if any((folder / "kernels").glob("*.nbc")):
                return True
    return False


class _Files(NullCache):
    """The part of Numba's interface for caches that a dispatcher uses."""

    def __init__(self, handle: Callable[..., Any], options: dict[str, Any]) -> None:
        self._handle = handle
        self._options = dict(options)

    def path(self, signature: Any) -> Path:
        arguments, _ = sigutils.normalize_signature(signature)
        versions = sys.version_info[:2], numba.__version__, llvmlite.__version__, np.__version__
        name = digest(
            fingerprint(self._handle),
            [describe_type(argument) for argument in arguments],
            [fingerprint(link), fingerprint(primitive), self._options],
            versions,
            [repr(getattr(numba.config, setting)) for setting in _SETTINGS],
            cpu_target.target_context.codegen().magic_tuple(),  # the processor
        )
        return cache_folder() / "kernels" / f"{self._handle.__name__}-{name}.nbc"

    def load_overload(self, signature: Any, context: Any) -> CompileResult | None:
        rtsys.initialize(context)  # Numba's own cache also imports all that compiling would need
        payload = read_entry(self.path(signature))
        if payload is None:
            return None
        try:
            parts = pickle.loads(payload)
        except (ImportError, AttributeError):  # it names a type that has moved since
            return None
        return CompileResult._rebuild(context, *parts)

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.lifted or result.library.has_dynamic_globals:
            return  # it holds addresses in this process, such as that of a large constant array
        write_entry(self.path(signature), serialize.dumps(result._reduce()))


@contextmanager
def _turn_to_write(path: Path) -> Iterator[None]:
    """Wait while another process compiles `path`. Where locks do not work, both compile it."""
    lock = path.with_suffix(".lock")
    with ExitStack() as held:
        with suppress(OSError, locket.LockError):
            lock.parent.mkdir(exist_ok=True)
            held.enter_context(locket.lock_file(lock, timeout=_PATIENCE))
            held.callback(_remove, lock)
        yield


def _remove(lock: Path) -> None:
    with suppress(OSError):
        lock.unlink()
