"""The prior over a source's direction and orientation, tabulated by its delays.

A source is seen by each detector at some delay, and with some complex amplitude. The delays are
rounded to samples, and the sources that round alike form a *cell*. The cells are the leaves of a
tree, whose first branch is the second detector's delay, whose next is the third's, and so on.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gwtopo.common.compiled import inline
from gwtopo.common.compiled.lanes import LANES
from gwtopo.statistics.network.geometry import LONGEST_DELAY, SITES, Patch, antennas
from gwtopo.statistics.network.sequences import even_points

#: Sources are stored, and tried, in groups of this many: a few vectors' worth.
GROUP = 4 * LANES

#: A signal from a patch makes the whole sky this much likelier, in the logarithm, once in 150.
_IMPLAUSIBLE = 5.0


class Sources(NamedTuple):
    """Equally likely sources. Each array is ``(sources, detectors)``."""

    delay: np.ndarray  #: seconds after the first detector
    amplitude: np.ndarray  #: complex: the strain that is seen, over that of a face-on source


class SkyPrior(NamedTuple):
    """The tree of delays, and the sources in each of its cells. Node 0 is the root."""

    reach: int  #: the largest delay, in samples
    reaches: np.ndarray  #: (detectors,): that of each
    delay: np.ndarray  #: each node's delay plus `reach`, in samples
    #: (nodes that are no cells, delays): the probability of each delay of the next detector, from
    #: the most negative one in its reach. Zeros fill the rows to whole vectors.
    chance: np.ndarray
    child: np.ndarray  #: likewise: the node that each leads to, or for no chance a node near it
    #: (cells, groups, detectors, real and imaginary part, `GROUP`): each source's unit vector of
    #: SNRs. The cells are the last nodes.
    directions: np.ndarray


def draw_sources(detectors: Sequence[str], count: int, patch: Patch | None = None) -> Sources:
    """Elliptically polarised sources of any orientation, spread evenly over the sky or a `patch`.

    A detector that is not among the `SITES` may lie anywhere on Earth, and face any way.
    """
    around, up, turn, tilt, later = even_points(count, 5).T
    if patch:
        directions = patch.directions(around, up, later)
    else:
        directions = 2 * np.pi * around, np.arcsin(2 * up - 1)
    sites = [name if name in SITES else SITES[0] for name in detectors]
    seen = antennas(sites, *directions, np.pi * turn)
    cosine = (2 * tilt - 1)[:, None]  # of the inclination
    amplitude = seen.plus * (1 + cosine**2) / 2 - 1j * seen.cross * cosine
    delay = seen.delay
    rng = np.random.default_rng(0)
    for column in np.flatnonzero(np.not_equal(sites, detectors)):
        amplitude[:, column] = rng.permutation(amplitude[:, column])
        delay[:, column] = rng.uniform(-LONGEST_DELAY, LONGEST_DELAY, count)
    return Sources(delay - delay[:, :1], amplitude)


@inline
def is_from_elsewhere(aimed: float, anywhere: float, slack: float) -> bool:
    """Whether the log Bayes factor of a patch lies too far below that of the whole sky.

    A loud signal gives much evidence at a wrong delay too, so a prior alone would not reject it.
    A poor waveform costs some directions more than others, up to the share `slack` of the evidence.
    """
    return aimed < anywhere - _IMPLAUSIBLE - slack * max(anywhere, 0.0)


def tabulate_sky(
    sources: Sources,
    sensitivity: np.ndarray,
    frequency: np.ndarray,
    sample_rate: float,
    groups: int = 8,
) -> SkyPrior:
    """The prior for SNR series at `sample_rate` hertz, with `groups` groups in each cell.

    For each detector, `sensitivity` is the SNR that the waveform would have there, up to a common
    factor, and `frequency` is the mean frequency of that SNR, in hertz. A series turns at about
    that rate, so the part of a delay that is lost to rounding becomes a phase. That lets the
    sample rate be low.
    """
    steps = np.rint(sources.delay * sample_rate).astype(np.int64)
    early = steps / sample_rate - sources.delay
    seen = sources.amplitude * sensitivity * np.exp(2j * np.pi * frequency * early)
    seen /= np.linalg.norm(seen, axis=1, keepdims=True)
    reaches = np.abs(steps).max(axis=0)
    reach = int(reaches.max())
    steps += reach

    order = np.lexsort(steps.T[::-1])  # stable, so each cell keeps the sources' even order
    tree, cell_starts = _grow_tree(steps[order])
    sizes = np.diff(cell_starts, append=len(steps))
    # A cell with too few sources repeats them.
    members = order[cell_starts[:, None] + np.arange(groups * GROUP) % sizes[:, None]]
    parts = np.stack([seen.real, seen.imag], axis=2).astype(np.float32)
    directions = np.moveaxis(parts[members.reshape(-1, groups, GROUP)], 2, -1)
    chance, child = _branches(tree, reach - reaches, 2 * reach + 1)
    return SkyPrior(
        reach=reach,
        reaches=reaches,
        delay=tree.delay.astype(np.uint32),
        chance=chance,
        child=child,
        directions=np.ascontiguousarray(directions),
    )


class _Tree(NamedTuple):
    first_child: np.ndarray  #: node ``i`` has the children ``first_child[i]:first_child[i + 1]``
    delay: np.ndarray
    chance: np.ndarray  #: each node's probability, given its parent
    detector: np.ndarray  #: whose delay each node fixes


def _grow_tree(steps: np.ndarray) -> tuple[_Tree, np.ndarray]:
    """The tree of sorted ``(sources, detectors)`` delays, and the first source of each cell.

    A node is a run of sources that agree in their delays so far. Nodes are numbered level by level.
    """
    count = len(steps)
    first_child = []
    delay = [steps[:1, 0]]
    chance = [np.ones(1)]
    parents = np.zeros(1, np.int64)  # the first source of each
    for detector in range(1, steps.shape[1]):
        children = np.union1d(parents, 1 + np.flatnonzero(np.diff(steps[:, detector])))
        nodes_so_far = sum(map(len, delay))
        first_child.append(nodes_so_far + np.searchsorted(children, parents))
        parent = np.searchsorted(parents, children, side="right") - 1
        chance.append(np.diff(children, append=count) / np.diff(parents, append=count)[parent])
        delay.append(steps[children, detector])
        parents = children
    first_child.append(np.array([sum(map(len, delay))]))
    detectors = np.repeat(np.arange(len(delay)), [len(level) for level in delay])
    tree = _Tree(
        np.concatenate(first_child), np.concatenate(delay), np.concatenate(chance), detectors
    )
    return tree, parents


def _branches(tree: _Tree, lowest: np.ndarray, delays: int) -> tuple[np.ndarray, np.ndarray]:
    """`SkyPrior.chance` and `SkyPrior.child`. `lowest` is each detector's least delay."""
    shape = len(tree.first_child) - 1, delays + -delays % LANES
    children = np.arange(1, len(tree.delay))
    parents = np.searchsorted(tree.first_child, children, side="right") - 1
    columns = tree.delay[children] - lowest[tree.detector[children]]
    chance = np.zeros(shape, np.float32)
    chance[parents, columns] = tree.chance[children]
    child = np.broadcast_to(tree.first_child[:-1, None], shape).astype(np.uint32, order="C")
    child[parents, columns] = children
    return chance, np.maximum.accumulate(child, axis=1)
