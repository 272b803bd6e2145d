"""Digests of samples and files, which tell a rerun whether they have changed."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import xxhash


def digest(samples: np.ndarray) -> str:
    """XXH3-128 of the values as float64, so that their stored type and order play no part."""
    return digest_of_all([samples])


def digest_each(events: np.ndarray) -> list[str]:
    """The `digest` of each row of an array."""
    return list(map(xxhash.xxh3_128_hexdigest, np.ascontiguousarray(events, dtype="<f8")))


def digest_of_all(blocks: Iterable[np.ndarray]) -> str:
    """The `digest` of `blocks` laid end to end, of which only one is in memory at a time."""
    state = xxhash.xxh3_128()
    for block in blocks:
        with np.errstate(all="ignore"):  # converting a signalling NaN raises a flag
            state.update(np.ascontiguousarray(block, dtype="<f8").data)
    return state.hexdigest()


def digest_of_file(path: Path) -> str:
    return xxhash.xxh3_128_hexdigest(path.read_bytes())
