"""A long, faint signal breaks into several volumes. Joined, they give its whole waveform."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from gwtopo.statistics.transients.planes import LIKE_FREQUENCY, Seed, Volume

#: Seconds. No gap between pieces is longer, and nothing shorter is joined.
_LONG = 1.0


def chains(seeds: Sequence[Seed]) -> Iterator[np.ndarray]:
    """The places of those `seeds` of one view that are pieces of one long signal, for each such.

    Neighbours share their detector and kind, and are near in frequency. The gap between them is
    shorter than one of them.
    """
    if len(seeds) < 2:
        return
    described = [(s.detector, s.volume.kind, *s.view_span, *np.log(s.band)) for s in seeds]
    detector, kind, start, end, low, high = np.array(described).T
    duration = end - start
    reach = np.minimum(np.maximum.outer(duration, duration), _LONG)
    adjoins = np.equal.outer(detector, detector) & np.equal.outer(kind, kind)
    adjoins &= (start[:, None] < end + reach) & (low[:, None] < high + LIKE_FREQUENCY)
    count, chain = connected_components(adjoins & adjoins.T, directed=False)
    for number in range(count):
        places = np.flatnonzero(chain == number)
        if len(places) > 1 and end[places].max() - start[places].min() > _LONG:
            yield places


def joined(pieces: Sequence[Seed]) -> Seed:
    """One seed for a chain. Volumes of one kind do not overlap, so their measures add up."""
    kinds, excesses, areas, cells = zip(*(piece.volume for piece in pieces), strict=True)
    volume = Volume(kinds[0], sum(excesses), sum(areas), np.concatenate(cells))
    return Seed.of(pieces[0].detector, pieces[0].plane, volume)
