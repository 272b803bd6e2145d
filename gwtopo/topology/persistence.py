"""The public face of the topology stage: diagrams and volumes of any points in the plane."""

import math
import operator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from gwtopo.compiled import kernel
from gwtopo.errors import InputError, suggest
from gwtopo.topology.components import Engine
from gwtopo.topology.filtration import alpha_filtration
from gwtopo.topology.tree import Tree, build_tree, ranked_holes
from gwtopo.topology.volumes import collect_volume, plateau_bandwidth


@dataclass(frozen=True, eq=False)
class PersistenceTree:
    """The persistent homology of an alpha filtration. Made by `persistence_tree`."""

    points: np.ndarray
    _triangles: np.ndarray = field(repr=False)
    _tree: Tree = field(repr=False)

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
        if len(self._triangles):
            deaths = self._tree.spanning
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
        return self._triangles[members[:count]].astype(np.intp)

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
    array = np.asarray(points)
    if array.dtype.kind == "c":
        raise InputError("points must be real: pass np.column_stack([z.real, z.imag])")
    array = array.astype(np.float64, order="C")
    if array.size == 0:
        array = array.reshape(0, 2)
    if array.ndim != 2 or array.shape[1] != 2:
        hint = "; pass the transpose" if array.ndim == 2 and len(array) == 2 else ""
        raise InputError(f"points must have shape (n, 2), not {array.shape}{hint}")
    if not _all_finite(array):
        row = np.flatnonzero(~np.isfinite(array).all(axis=1))[0]
        raise InputError(f"points must be finite, but row {row} is {array[row]}")

    if engine == "native":
        triangles, fields = _triangles_and_tree(array)
        return PersistenceTree(array, triangles, Tree(*fields))
    if engine != "gudhi":
        raise InputError(f"unknown engine {engine!r}. {suggest(engine, ['native', 'gudhi'])}")

    from gwtopo.topology.gudhi_engine import gudhi_filtration

    filtration = gudhi_filtration(array)
    return PersistenceTree(array, filtration.triangles, build_tree(filtration))


@kernel
def _triangles_and_tree(points: np.ndarray) -> tuple[np.ndarray, tuple]:
    """One call that returns plain tuples: passing named ones to Python costs as much as a tree."""
    filtration = alpha_filtration(points)
    return filtration.triangles, build_tree(filtration)[:]


@kernel
def _all_finite(points: np.ndarray) -> bool:
    """A plain loop: after NumPy's vectorised check, some processors build the tree slower."""
    finite = True
    for i in range(len(points)):
        finite &= math.isfinite(points[i, 0]) & math.isfinite(points[i, 1])
    return finite
