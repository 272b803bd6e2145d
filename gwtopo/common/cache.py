"""Results that are slow to compute and depend only on settings, such as nulls and banks."""

import hashlib
import io
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from gwtopo.common.files import atomic, cache_folder, read_only_caches

#: Bytes of the checksum with which each file of the cache starts.
_CHECK_LENGTH = 32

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
    """The array stored under `key`. If there is none, or it is damaged, it is computed and kept."""
    (values,) = cached_together([key], lambda missing: [compute()])
    return values


def cached_together(
    keys: Sequence[bytes], compute: Callable[[list[int]], Iterable[np.ndarray]]
) -> list[np.ndarray]:
    """Likewise for several. `compute` is given the positions of those that are missing."""
    names = (hashlib.sha256(_code() + key).hexdigest()[:32] for key in keys)
    paths = [cache_folder() / "nulls" / name for name in names]
    entries = enumerate(map(read_entry, paths))
    arrays = {position: np.load(io.BytesIO(entry)) for position, entry in entries if entry}
    if missing := [position for position in range(len(keys)) if position not in arrays]:
        for position, values in zip(missing, compute(missing), strict=True):
            arrays[position] = values
            content = io.BytesIO()
            np.save(content, values)
            write_entry(paths[position], content.getvalue())
    return [arrays[position] for position in range(len(keys))]


def read_entry(path: Path) -> bytes | None:
    """The content of a file of the cache, or of its namesake in a read-only one, if undamaged."""
    namesakes = (folder / path.parent.name / path.name for folder in read_only_caches())
    for place in (path, *namesakes):
        with suppress(OSError):
            stored = place.read_bytes()
            content = stored[_CHECK_LENGTH:]
            if stored[:_CHECK_LENGTH] == _check(content):
                return content
    return None


def write_entry(path: Path, content: bytes) -> None:
    with suppress(OSError):  # a full cache must not stop the work
        path.parent.mkdir(exist_ok=True)
        with atomic(path) as draft:
            draft.write_bytes(_check(content) + content)


def _check(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()
