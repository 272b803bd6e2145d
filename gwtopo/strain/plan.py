"""Where a search's chunks begin and end.

Those of a long span lie on a grid of GPS time. So more strain, or another choice of time, moves
only the few that are beside it, and the others need not be done again.
"""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from gwtopo.io.strain import Network
from gwtopo.io.strain.stretch import LIMITS, Stretch, joined, within
from gwtopo.strain.segments import coincident, merged, whole_seconds, without


def chunk_times(network: Network, size: int) -> list[tuple[int, int]]:
    """In pieces of about `size` seconds, but for any that flags and vetoes leave nothing of."""
    left = (_searchable(own) for own in network.values())
    searchable = joined(span for spans in left for span in spans.tolist())
    chunks = (chunk for span in spans_to_search(network) for chunk in _cut(*span, size))
    return [chunk for chunk in chunks if within(searchable, *chunk)]


def spans_to_search(network: Network) -> list[tuple[int, int]]:
    """First the coincident time, then the rest. So all of a short file serves its own slides."""
    spans = chosen(network)
    shared = whole_seconds(coincident(spans))
    unshared = without(whole_seconds(np.concatenate(list(spans.values()))), shared)
    return [(int(start), int(end)) for start, end in (*shared, *unshared)]


def chosen(network: Network) -> dict[str, np.ndarray]:
    """Each detector's strain within the chosen segments, and between the chosen start and end."""
    spans = {}
    for name, own in network.items():
        beyond = [span for s in own for reason in LIMITS for span in s.unchosen.get(reason, ())]
        spans[name] = without(merged([(s.start, s.end) for s in own]), merged(beyond))
    return spans


def _searchable(stretches: list[Stretch]) -> np.ndarray:
    lost = [span for stretch in stretches for span in (*stretch.vetoed, *stretch.glitchy)]
    return without(merged([(s.start, s.end) for s in stretches]), merged(lost))


def _cut(start: int, end: int, size: int) -> Iterator[tuple[int, int]]:
    """What the grid leaves at either end is halved, since the longest chunk sets a ring's cost."""
    grid = range(math.ceil(start / size + 1) * size, end - size + 1, size)
    if len(grid) < 2:
        edges = np.linspace(start, end, max(1, round((end - start) / size)) + 1)
        yield from pairwise(np.rint(edges).astype(int).tolist())
        return
    for low, high in pairwise([start, *grid, end]):
        yield from pairwise([low, high] if high - low == size else [low, (low + high) // 2, high])
