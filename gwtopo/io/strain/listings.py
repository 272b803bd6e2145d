"""Remember what a file holds, where finding that out means reading all of it.

Every shard must know the span of every file, but should read only its own.
"""

import json
from collections.abc import Callable
from pathlib import Path

import numpy as np

from gwtopo.common.cache import cached
from gwtopo.io.strain.stretch import Reader, Stretch

_KEPT = ("key", "detector", "start", "sample_rate", "length")
_SPANS = ("vetoed", "injections")


def remembered(
    path: Path, list_stretches: Callable[[], list[Stretch]], read: Reader, choice: object = None
) -> list[Stretch]:
    """The result of `list_stretches`, cached on disk for this file and this `choice`.

    The key includes the time of the file's last change of status, which unlike its time of
    modification cannot be set back.
    """
    status = path.stat()
    identity = (str(path), status.st_size, status.st_mtime_ns, status.st_ctime_ns, choice)

    def compute() -> np.ndarray:
        rows = [{name: getattr(s, name) for name in _KEPT + _SPANS} for s in list_stretches()]
        return np.frombuffer(json.dumps(rows).encode(), np.uint8)

    stretches = []
    for row in json.loads(cached(repr(identity).encode(), compute).tobytes()):
        spans = {name: tuple(map(tuple, row[name])) for name in _SPANS}
        stretches.append(Stretch(path, read=read, **row | spans))
    return stretches
