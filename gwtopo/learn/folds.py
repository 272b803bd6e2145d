"""Folds for cross-validation, such that no event is judged by trees that know its noise.

Two things see to that. Related events are put into one fold, unless the user chooses the folds.
And whatever the folds, the trees that judge one are fitted without the relatives of its events.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold

from gwtopo.common import limits
from gwtopo.common.defaults import FOLDS
from gwtopo.errors import InputError, refusing, require_whole
from gwtopo.learn.features import Features

#: Events that start within so many durations are neighbours. A long signal or glitch spans both.
_REACH = 2.0

#: Noise drifts, so a fold takes whole stretches of time. It gets about so many.
_STRETCHES_PER_FOLD = 5

#: Features are compared along so many random directions, in each of which they scatter by about a
#: half. A copy in single precision lies within a tenth of that distance of its original.
_DIRECTIONS = 12
_NEAR = 0.05
_MOST_NEAR = 16


@dataclass(frozen=True, eq=False)
class Origins:
    """Where some events come from. Each array has one entry for each, and numbers count from 0."""

    samples: np.ndarray  #: a number that copies share
    noise: np.ndarray  #: one that is shared by all events that seem to have the same noise
    name: np.ndarray  #: one for each id
    start: np.ndarray  #: GPS time, in units of an event's duration; NaN if it is not known
    noise_model: np.ndarray  #: a number for each of those by which the events were measured

    @classmethod
    def unrelated(cls, events: int) -> Self:
        each = np.arange(events)
        return cls(each, each, each, np.full(events, np.nan), np.zeros(events, int))

    @classmethod
    def of(
        cls, features: Features, samples: np.ndarray, start: np.ndarray, noise_model: np.ndarray
    ) -> Self:
        """Events have the same noise if their features all but agree, or if they share a true name.

        A number is none, for many a corpus counts its events from 0.
        """
        alike = _joined(samples, _near_copies(features))
        ids = features.ids.to_pandas()
        name = pd.factorize(ids)[0]
        is_named = _is_unknown(alike, start) & ~ids.str.fullmatch(r"0|[1-9]\d{0,7}").to_numpy(bool)
        return cls(samples, _joined(alike, np.where(is_named, name, -1)), name, start, noise_model)

    def take(self, rows: np.ndarray) -> Self:
        return replace(self, **{name: values[rows] for name, values in vars(self).items()})

    def related_to(self, is_held: np.ndarray) -> np.ndarray:
        """A mask of the held events, of their copies, and of their neighbours in time."""
        is_related: np.ndarray = np.isin(self.noise, self.noise[is_held])
        held = np.sort(self.start[is_held & ~np.isnan(self.start)])
        before = np.searchsorted(held, self.start - _REACH, side="right")
        until = np.searchsorted(held, self.start + _REACH, side="left")
        return is_related | (until > before)

    def groups(self, folds: int) -> np.ndarray:
        """A number for each event, which those share that belong in one fold.

        Where nothing else is known, events of one id may be one event that was processed in two
        ways. If they are not, it does no harm to keep them together.
        """
        is_timed = ~np.isnan(self.start)
        stretch = np.full(len(is_timed), -1)
        stretch[is_timed] = _stretches(self.start[is_timed], folds)
        name = np.where(_is_unknown(self.noise, self.start), self.name, -1)
        return _joined(self.noise, stretch, name)


def _is_unknown(noise: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Whether an event has no copy and no time, so that there is only its id to go by."""
    return np.asarray((np.bincount(noise)[noise] == 1) & np.isnan(start))


def _near_copies(features: Features) -> np.ndarray:
    """A number for each event, which it shares with its rounded or rescaled copies."""
    events, width = features.shape
    sample = np.nan_to_num(features.matrix(np.arange(min(events, 1024))))
    low, middle, high = np.quantile(sample, [0.1, 0.5, 0.9], axis=0)
    if np.count_nonzero(high > low) < _DIRECTIONS:  # so few might well agree by chance
        return np.arange(events)
    scale = np.where(high > low, (high - low) / 2, np.inf)
    directions = np.random.default_rng(0).standard_normal((width, _DIRECTIONS))
    directions /= np.sqrt(np.count_nonzero(high > low))
    bounded = (np.nan_to_num(np.tanh((batch - middle) / scale)) for batch in features.read())
    points = np.concatenate([batch @ directions for batch in bounded])
    _, nearest = KDTree(points).query(points, _MOST_NEAR, distance_upper_bound=_NEAR)
    event, rank = np.nonzero(nearest < events)
    return _linked(np.array([event, nearest[event, rank]]), events)


def _stretches(start: np.ndarray, folds: int) -> np.ndarray:
    """Each event's stretch of time. Overlapping events are parted only if they overfill a fold."""
    order = np.argsort(start, kind="stable")
    begins_chain = np.diff(start[order], prepend=-np.inf) >= 1
    chain = np.cumsum(begins_chain) - 1
    is_long = np.bincount(chain)[chain] > len(start) / folds
    rank = np.where(is_long, np.arange(len(start)), np.flatnonzero(begins_chain)[chain])
    stretch = np.empty(len(start), int)
    stretch[order] = rank * folds * _STRETCHES_PER_FOLD // max(len(start), 1)
    return stretch


def _joined(*partitions: np.ndarray) -> np.ndarray:
    """Groups of events that share a number in any of some `partitions`, in which -1 is none."""
    links = []
    for numbers in partitions:
        members = np.flatnonzero(numbers >= 0)
        _, first, which = np.unique(numbers[members], return_index=True, return_inverse=True)
        links.append([members, members[first[which]]])
    return _linked(np.hstack(links), len(partitions[0]))


def _linked(pairs: np.ndarray, events: int) -> np.ndarray:
    """A number for each event, which is the same at both ends of each of ``(2, pairs)``."""
    graph = coo_array((np.ones(pairs.shape[1], bool), tuple(pairs)), shape=(events, events))
    groups: np.ndarray = connected_components(graph, directed=False)[1]
    return groups


@dataclass(frozen=True, eq=False)
class FoldChoice:
    """What the user has asked for. An array has one entry for each labelled event."""

    folds: Any = FOLDS  #: how many; or an array that names them; or a splitter of scikit-learn's
    groups: np.ndarray | None = None

    def assign(self, labels: np.ndarray, origins: Origins, seed: int) -> np.ndarray:
        """The name of each event's fold."""
        if isinstance(self.folds, np.ndarray):
            if self.groups is not None:
                raise InputError("give each event its fold or its group, but not both")
            folds = self.folds
        elif hasattr(self.folds, "split"):
            folds = _by_splitter(self.folds, labels, self.groups)
        else:
            count = require_whole("folds", self.folds, 2, limits.FOLDS)
            groups = origins.groups(count) if self.groups is None else self.groups
            folds = stratified(labels, groups, count, seed)
            if (found := len(np.unique(folds))) < count:
                raise InputError(f"the events form too few groups for {count} folds: {found}")
        if not 2 <= (found := len(pd.unique(folds))) <= limits.FOLDS:
            raise InputError(f"there must be 2 to {limits.FOLDS} folds, and there are {found:,}")
        return folds


def stratified(labels: np.ndarray, groups: np.ndarray, count: int, seed: int) -> np.ndarray:
    """Folds of whole `groups`, each with its share of both classes. Few groups give fewer."""
    numbers, names = pd.factorize(groups)
    if len(names) <= count or np.bincount(labels, minlength=2).min() < count:
        return np.asarray(numbers % count)
    if len(names) == len(labels):
        return _by_splitter(StratifiedKFold(count, shuffle=True, random_state=seed), labels)
    splitter = StratifiedGroupKFold(count, shuffle=True, random_state=seed)
    return _by_splitter(splitter, labels, groups)


def _by_splitter(splitter: Any, labels: np.ndarray, groups: np.ndarray | None = None) -> np.ndarray:
    folds = np.full(len(labels), -1)
    complaint = f"folds: {type(splitter).__name__} must hold each event out once"
    with refusing(f"folds: {type(splitter).__name__} cannot split the events", ValueError):
        for fold, (_, held) in enumerate(splitter.split(labels[:, None], labels, groups)):
            if np.any(folds[held] >= 0):
                raise InputError(complaint)
            folds[held] = fold
    if np.any(folds < 0):
        raise InputError(complaint)
    return folds
