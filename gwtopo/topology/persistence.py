"""The public face of the topology stage: diagrams and volumes of any points in the plane."""

import operator
from contextlib import suppress
from functools import cached_property
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from gwtopo.errors import InputError, require_choice
from gwtopo.topology.build import Engine, Sizes, build_by, only_plane, unpack
from gwtopo.topology.filtration import Filtration
from gwtopo.topology.tree import Tree, ranked_holes
from gwtopo.topology.volumes import collect_volume, plateau_bandwidth


class NoSuchRowError(InputError, IndexError):
    """A row was asked for that the diagram does not have."""


class PersistenceTree:
    """The holes among points in the plane: their sizes, their shapes and how they nest.

    Let a disc of growing radius surround each point. A hole is *born* at the radius at which the
    discs close a ring around it, and *dies* at the radius at which they cover it. This is the
    persistent homology of the alpha filtration. Make a tree with `persistence_tree`.

    Attributes
    ----------
    points : numpy.ndarray, shape (n, 2)
        The points. Radii are in the same units.

    Examples
    --------
    Twelve points on the unit circle have one hole, which ten triangles fill.

    >>> import numpy as np
    >>> import gwtopo
    >>> angle = np.arange(12) * np.pi / 6
    >>> tree = gwtopo.persistence_tree(np.column_stack([np.cos(angle), np.sin(angle)]))
    >>> tree
    <PersistenceTree of 12 points, with 1 hole>
    >>> tree.diagram().round(3)
    array([[0.259, 1.   ]])
    >>> tree.volume(0).shape
    (10, 3)
    """

    def __init__(self, points: np.ndarray, built: tuple[np.ndarray, Sizes]) -> None:
        self._points = points
        self._built = built

    def __repr__(self) -> str:
        points = _counted(len(self._points), "point")
        holes = _counted(len(self._holes), "hole")
        return f"<PersistenceTree of {points}, with {holes}>"

    @property
    def points(self) -> np.ndarray:
        """A float64 copy of the points that were given, of shape ``(n, 2)``, in the same order.

        Examples
        --------
        >>> import gwtopo
        >>> gwtopo.persistence_tree([(0, 0), (3, 4)]).points
        array([[0., 0.],
               [3., 4.]])
        """
        return self._points

    def diagram(self, dim: int = 1) -> np.ndarray:
        """The persistence diagram: the radii at which each feature is born and dies.

        Parameters
        ----------
        dim : {1, 0}, default 1
            1 for holes, and 0 for connected components.

        Returns
        -------
        numpy.ndarray, shape (pairs, 2)
            Birth and death, in the units of the points, with the most persistent pair first.
            These are radii, where GUDHI gives their squares. No pair has zero length. In dimension
            0, the first pair is the component that never dies, ``(0, inf)``.

        Raises
        ------
        InputError
            If `dim` is neither 0 nor 1.

        Examples
        --------
        The sides of this rectangle close at the radius 4, and its centre is covered at 5.

        >>> import gwtopo
        >>> tree = gwtopo.persistence_tree([(0, 0), (8, 0), (8, 6), (0, 6)])
        >>> tree.diagram()
        array([[4., 5.]])
        >>> tree.diagram(0)
        array([[ 0., inf],
               [ 0.,  4.],
               [ 0.,  3.],
               [ 0.,  3.]])
        """
        if np.ndim(dim) != 0 or dim not in (0, 1):
            raise InputError(f"points in the plane have diagrams of dim 0 and 1, not {dim!r}")
        if dim == 1:
            return np.column_stack([self._tree.birth[self._holes], self._tree.death[self._holes]])
        if len(self.points) == 0:
            return np.empty((0, 2))
        deaths = np.r_[np.inf, np.sort(self._component_deaths())[::-1]]
        return np.column_stack([np.zeros_like(deaths), deaths])

    def volume(self, k: int, epsilon: float = 0.0) -> np.ndarray:
        """The Delaunay triangles that fill one hole.

        Parameters
        ----------
        k : int
            The hole's row in ``diagram(1)``. A negative row counts from the end.
        epsilon : float, default 0.0
            The bandwidth, as a fraction of the hole's birth radius. Zero gives the *minimum
            volume*, which is all that the hole encloses at its birth. More gives the *stable
            volume*, without the parts that are cut off before the radius ``(1 + epsilon) * birth``.

        Returns
        -------
        numpy.ndarray of int, shape (triangles, 3)
            The corners of each triangle, anticlockwise, as indices into `points`.

        Raises
        ------
        InputError
            If `epsilon` is not a number of zero or more, or `k` is not an integer. Also if there
            is no row `k`, in which case the error is an `IndexError` too.

        Examples
        --------
        >>> import gwtopo
        >>> tree = gwtopo.persistence_tree([(0, 0), (8, 0), (8, 6), (0, 6)])
        >>> tree.points[tree.volume(0)].shape  # two triangles, of three corners, in the plane
        (2, 3, 2)
        >>> len(tree.volume(0, epsilon=0.3))  # the diagonal appears at 1.25 times the birth
        1
        """
        bandwidth = _as_bandwidth(epsilon)
        members = np.empty(len(self._tree.parent), np.uint32)
        count = collect_volume(self._tree, self._node(k), bandwidth, members)
        return self._filtration.triangles[members[:count]].astype(np.intp)

    def plateau(self, k: int) -> float:
        """The bandwidth at which one hole's stable volume is least sensitive to the bandwidth.

        As the bandwidth grows, the volume shrinks in steps. The plateau rule takes the start of
        the longest step between 0 and 0.15, or among the first ten if fewer end in that range.

        Parameters
        ----------
        k : int
            The hole's row in ``diagram(1)``. A negative row counts from the end.

        Returns
        -------
        float
            The `epsilon` to pass to `volume`, as a fraction of the hole's birth radius.

        Raises
        ------
        InputError
            If `k` is not an integer. Also if there is no row `k`, in which case the error is an
            `IndexError` too.

        Examples
        --------
        The last point adds a bay that is soon cut off. The stable volume leaves it out.

        >>> import gwtopo
        >>> tree = gwtopo.persistence_tree([(0, 0), (8, 0), (7, 6), (1, 6), (4, -6.5)])
        >>> epsilon = tree.plateau(0)
        >>> len(tree.volume(0)), len(tree.volume(0, epsilon))
        (3, 2)
        """
        return plateau_bandwidth(self._tree, self._node(k))

    def outermost(self) -> np.ndarray:
        """The holes that lie in no other hole. Their volumes never overlap.

        Returns
        -------
        numpy.ndarray of int, shape (holes,)
            Rows of ``diagram(1)``, in rising order.

        Examples
        --------
        A waist divides this hole in two as the discs grow. The smaller half lies within the whole.

        >>> import gwtopo
        >>> points = [(0, 0), (7, 0), (13, 0), (13, 8), (7, 9), (0, 8), (-2, 4), (14, 4)]
        >>> tree = gwtopo.persistence_tree(points)
        >>> len(tree.diagram())
        2
        >>> tree.outermost()
        array([0])
        """
        root = len(self._tree.joined)
        return np.flatnonzero(self._tree.parent[self._holes] == root)

    @cached_property
    def _filtration(self) -> Filtration:
        return unpack(*self._built)[0]

    @cached_property
    def _tree(self) -> Tree:
        return unpack(*self._built)[1]

    @cached_property
    def _holes(self) -> np.ndarray:
        """The tree's node for each row of ``diagram(1)``."""
        return ranked_holes(self._tree, False)

    def _node(self, k: int) -> int:
        try:
            row = operator.index(k)
        except TypeError:
            raise InputError(f"k must be the integer number of a row, not {k!r}") from None
        if not -len(self._holes) <= row < len(self._holes):
            raise NoSuchRowError(f"there is no row {k}: the diagram has {len(self._holes)} rows")
        return self._holes[row]

    def _component_deaths(self) -> np.ndarray:
        """The radii at which two connected components merge."""
        if len(self._filtration.triangles) == 0:  # points on a line merge with their neighbours
            gaps = np.diff(np.unique(self.points, axis=0), axis=0)
            return np.hypot(*gaps.T) / 2
        # Every edge either gives birth to a hole or merges two components, so strike out one edge
        # for each birth. Equal births strike out consecutive edges.
        radii = np.sort(self._filtration.edge_radius)
        births = np.sort(self._tree.birth[:-1])
        equal_before = np.arange(len(births)) - np.searchsorted(births, births)
        return np.delete(radii, np.searchsorted(radii, births) + equal_before)


def persistence_tree(points: ArrayLike, engine: Engine = "native") -> PersistenceTree:
    """Find the holes among points in the plane, by the persistence of their alpha filtration.

    Parameters
    ----------
    points : array_like, shape (n, 2)
        Finite coordinates, in the same unit on both axes. Repeated, collinear and cocircular
        points are allowed. For the result of `find_zeros`, first divide the times by the window's
        width and multiply the frequencies by it.
    engine : {"native", "gudhi"}, default "native"
        Both triangulate exactly. ``"native"`` gives radii to a relative 1e-12. ``"gudhi"`` is far
        slower, and rounds exact radii.

    Returns
    -------
    PersistenceTree
        The diagrams, and the triangles that fill each hole.

    Raises
    ------
    InputError
        If `points` are not finite real numbers of that shape, or `engine` is unknown.

    Examples
    --------
    >>> import gwtopo
    >>> tree = gwtopo.persistence_tree([(0, 0), (8, 0), (8, 6), (0, 6)])
    >>> tree
    <PersistenceTree of 4 points, with 1 hole>
    >>> tree.diagram()
    array([[4., 5.]])
    """
    array = _as_points(points)
    require_choice("engine", str(engine), get_args(Engine))
    try:
        built = build_by(engine, array, np.array([0, len(array)]))
        return PersistenceTree(array, only_plane(built))
    except FloatingPointError:
        row = np.flatnonzero(~np.isfinite(array).all(axis=1))[0]
        raise InputError(f"points must be finite, but row {row} is {array[row]}") from None


def _as_points(points: ArrayLike) -> np.ndarray:
    """A float64 copy of shape ``(n, 2)``, or an error that says what to pass instead."""
    try:
        array = np.array(points, order="C")
    except ValueError:
        raise InputError("points must have shape (n, 2), but their rows differ in length") from None
    if array.dtype == np.float64 and array.shape[1:] == (2,):
        return array
    if array.dtype.kind == "c":
        raise InputError("points must be real: pass np.column_stack([z.real, z.imag])")
    if array.size and array.shape[1:] != (2,):
        hint = "; pass the transpose" if array.ndim == 2 and len(array) == 2 else ""
        raise InputError(f"points must have shape (n, 2), not {array.shape}{hint}")
    try:
        return array.astype(np.float64).reshape(-1, 2)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"points must be numbers: {error}") from None


def _as_bandwidth(epsilon: float) -> float:
    with suppress(TypeError, ValueError):
        if epsilon >= 0:
            return float(epsilon)
    raise InputError(f"epsilon must be zero or more, not {epsilon!r}")


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
