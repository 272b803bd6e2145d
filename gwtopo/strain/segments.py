"""Spans of GPS time, as ``(n, 2)`` float64 arrays of starts and ends."""

from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from gwtopo.io.strain import Network


def merged(spans: ArrayLike) -> np.ndarray:
    """Sorted, with touching and overlapping spans joined."""
    starts, ends = np.sort(np.reshape(spans, (-1, 2)).astype(np.float64), axis=0).T
    apart = starts[1:] > ends[:-1]
    opens = np.r_[True, apart][: len(starts)]
    closes = np.r_[apart, True][: len(ends)]
    return np.column_stack([starts[opens], ends[closes]])


def contains(spans: np.ndarray, times: np.ndarray) -> np.ndarray:
    return np.searchsorted(spans.ravel(), times, side="right") % 2 == 1


def duration(spans: np.ndarray) -> float:
    return float(np.diff(spans).sum())


def by_network(live: Mapping[str, np.ndarray]) -> Iterator[tuple[tuple[str, ...], np.ndarray]]:
    """Each set of detectors that are ever on together, and the spans in which just they are."""
    edges = np.unique(np.concatenate([spans.ravel() for spans in live.values()]))
    states = {name: contains(spans, edges) for name, spans in live.items()}
    groups: dict[tuple[str, ...], list] = {}
    for i, span in enumerate(pairwise(edges)):
        groups.setdefault(tuple(name for name in live if states[name][i]), []).append(span)
    return ((names, merged(spans)) for names, spans in groups.items() if names)


def covered(network: Network) -> dict[str, np.ndarray]:
    """The spans in which each detector has a file."""
    return {name: merged([(s.start, s.end) for s in found]) for name, found in network.items()}


def coincident(live: Mapping[str, np.ndarray]) -> np.ndarray:
    """The spans that have two or more detectors, or the only one."""
    needed = min(2, len(live))
    groups = (spans for group, spans in by_network(live) if len(group) >= needed)
    return merged([span for spans in groups for span in spans])


def without(spans: np.ndarray, others: np.ndarray) -> np.ndarray:
    groups = dict(by_network({"these": spans, "others": others}))
    return groups.get(("these",), merged([]))


def whole_seconds(spans: np.ndarray) -> np.ndarray:
    """All that the `spans` touch."""
    return merged(np.column_stack([np.floor(spans[:, 0]), np.ceil(spans[:, 1])]))
