"""The public face of the topology stage: diagrams and volumes of any points in the plane."""

import operator
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from gwtopo.errors import InputError, require_choice
from gwtopo.topology.build import Engine, Sizes, build, unpack
from gwtopo.topology.filtration import Filtration
from gwtopo.topology.gudhi_engine import build_with_gudhi
from gwtopo.topology.tree import Tree, ranked_holes
from gwtopo.topology.volumes import collect_volume, plateau_bandwidth

_ENGINES = {"native": build, "gudhi": build_with_gudhi}


class PersistenceTree:
    """The persistent homology of an alpha filtration. Made by `persistence_tree`."""

    def __init__(self, points: np.ndarray, built: tuple[np.ndarray, Sizes]) -> None:
        self._points, self._built = points, built

    def __repr__(self) -> str:
        return f"<PersistenceTree of {len(self._points):,} points>"

    @property
    def points(self) -> np.ndarray:
        """The ``(n, 2)`` points that `volume` indexes."""
        return self._points

    @cached_property
    def _filtration(self) -> Filtration:
        return unpack(*self._built)[0]

    @cached_property
    def _tree(self) -> Tree:
        return unpack(*self._built)[1]

    @cached_property
    def _holes(self) -> np.ndarray:
        return ranked_holes(self._tree, False)

    def diagram(self, dim: int = 1) -> np.ndarray:
        """An ``(n, 2)`` array of birth and death radii, most persistent first.

        These are radii, where GUDHI gives their squares. No pair has zero length. In dimension
        0, the first pair is the component that never dies, ``(0, inf)``.
        """
        if dim == 1:
            return np.column_stack([self._tree.birth[self._holes], self._tree.death[self._holes]])
        if dim != 0:
            raise InputError(f"points in the plane have diagrams of dim 0 and 1, not {dim!r}")
        if len(self.points) == 0:
            return np.empty((0, 2))
        if len(self._filtration.triangles):  # every edge either opens a hole or ends a component
            radii, births = np.sort(self._filtration.edge_radius), np.sort(self._tree.birth[:-1])
            repeats = np.arange(len(births)) - np.searchsorted(births, births)
            deaths = np.delete(radii, np.searchsorted(radii, births) + repeats)
        else:
            deaths = np.hypot(*np.diff(np.unique(self.points, axis=0), axis=0).T) / 2
        deaths = np.r_[np.inf, np.sort(deaths)[::-1]]
        return np.column_stack([np.zeros_like(deaths), deaths])

    def volume(self, k: int, epsilon: float = 0.0) -> np.ndarray:
        """The triangles of row `k` of ``diagram(1)``, as ``(m, 3)`` indices into `points`.

        This is the stable volume at the bandwidth `epsilon`; 0.0 gives the minimum volume.
        """
        if not epsilon >= 0:
            raise InputError(f"epsilon must be zero or more, not {epsilon!r}")
        members = np.empty(len(self._tree.parent), np.uint32)
        count = collect_volume(self._tree, self._node(k), float(epsilon), members)
        return self._filtration.triangles[members[:count]].astype(np.intp)

    def plateau(self, k: int) -> float:
        """The bandwidth that the plateau rule picks for row `k`, to pass to `volume`."""
        return plateau_bandwidth(self._tree, self._node(k))

    def outermost(self) -> np.ndarray:
        """The rows of ``diagram(1)`` that lie in no other hole. Their volumes never overlap."""
        return np.flatnonzero(self._tree.parent[self._holes] == len(self._tree.joined))

    def _node(self, k: int) -> int:
        if not -len(self._holes) <= operator.index(k) < len(self._holes):
            raise IndexError(f"there is no row {k}: the diagram has {len(self._holes)} rows")
        return self._holes[k]


def persistence_tree(points: ArrayLike, engine: Engine = "native") -> PersistenceTree:
    """The persistence tree of the alpha filtration of ``(n, 2)`` points.

    Repeated, collinear and cocircular points are allowed. Both engines triangulate exactly.
    ``"native"`` gives radii to a relative 1e-12, and ``"gudhi"``, far slower, rounds exact ones.
    """
    array = np.array(points, order="C")
    if array.dtype != np.float64 or array.shape[1:] != (2,):
        array = _converted(array)
    require_choice("engine", engine, _ENGINES)
    try:
        return PersistenceTree(array, _ENGINES[engine](array))
    except FloatingPointError:
        row = np.flatnonzero(~np.isfinite(array).all(axis=1))[0]
        raise InputError(f"points must be finite, but row {row} is {array[row]}") from None


def _converted(array: np.ndarray) -> np.ndarray:
    if array.dtype.kind == "c":
        raise InputError("points must be real: pass np.column_stack([z.real, z.imag])")
    if array.size and array.shape[1:] != (2,):
        hint = "; pass the transpose" if array.ndim == 2 and len(array) == 2 else ""
        raise InputError(f"points must have shape (n, 2), not {array.shape}{hint}")
    return array.astype(np.float64).reshape(-1, 2)
