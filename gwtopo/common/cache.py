"""Results that are slow to compute and depend only on settings, such as nulls and banks."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from gwtopo.common.files import atomic, cache_folder

#: The packages whose code can change a cached result.
_NUMERICAL = (
    "common",
    "spectral",
    "topology",
    "simulation",
    "statistics",
    "events",
    "strain",
    "series",
    "io/strain",
)


@cache
def _code() -> bytes:
    """A digest of the numerical source, so that no other release's result is taken for ours."""
    package = Path(__file__).parents[1]
    files = [path for name in _NUMERICAL for path in sorted((package / name).rglob("*.py"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).digest()


def cached(key: bytes, compute: Callable[[], np.ndarray]) -> np.ndarray:
    """The array stored under `key`. If there is none, it is computed and stored."""
    path = cache_folder() / "nulls" / f"{hashlib.sha256(_code() + key).hexdigest()[:32]}.npy"
    with suppress(OSError, ValueError, EOFError):
        return np.load(path)
    values = compute()
    with suppress(OSError):  # a full cache must not stop the work
        path.parent.mkdir(exist_ok=True)
        with atomic(path) as draft, draft.open("wb") as file:
            np.save(file, values)
    return values
