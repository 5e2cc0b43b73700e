"""A matrix of low rank, held as its compact SVD."""

from __future__ import annotations

import math
from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..inputs.checks import checked_integer, checked_places
from ..inputs.conversion import finite_array
from ..linalg.arrays import (
    EPS,
    Array,
    Free,
    Shape,
    adjoint,
    free_inner,
    free_norm,
    inner,
    norm,
)
from ..linalg.dense import random_complement, thin_qr
from ..linalg.operators import LowRank, Operator
from ..linalg.tall import gathered
from ..runtime.memory import require_dense_fits

#: A computed singular value below this share of the largest is rounding.
SVD_NOISE = 4 * EPS


class Point(NamedTuple):
    """The matrix ``X = (u * s) @ vt`` of rank k, where k may be 0.

    On a complex set ``u`` and ``vt`` are complex, as NumPy's SVD gives them.

    Attributes:
        u: Shape (m, k), with orthonormal columns.
        s: Shape (k,), positive and descending.
        vt: Shape (k, n), with orthonormal rows.

    Examples:
        >>> from pymanopt_variety import DeterminantalVariety
        >>> point = DeterminantalVariety(2, 2, 1).nearest_point([[1, 2], [2, 4]])
        >>> point.s, point.entries([0, 1], [1, 1])
        (array([5.]), array([2., 4.]))
    """

    u: Array
    s: Array
    vt: Array

    def to_dense(self) -> Array:
        """Return X as an m-by-n array."""
        require_dense_fits(shape_of(self), "ask for point.entries(rows, cols) instead")
        return (self.u * self.s) @ self.vt

    def entries(self, rows: ArrayLike, cols: ArrayLike) -> Array:
        """Return ``X[rows, cols]`` without forming X. The indices broadcast."""
        i, j = checked_places(rows, cols, shape_of(self))
        x = gathered(self.u * self.s, self.vt.T, i.ravel(), j.ravel())
        return x.reshape(i.shape)

    def padded(self, r: int) -> tuple[Array, Array, Array]:
        """Return ``(u, s, vt)`` for the same X, with exactly ``r`` columns.

        The new singular values are 0 and the factors stay orthonormal.
        """
        u, s, vt = self
        extra = checked_integer(r, "r", len(s), min(shape_of(self))) - len(s)
        if extra == 0:
            return u, s, vt
        # One seed for both sides keeps a symmetric point symmetric.
        u, v = (
            np.hstack([f, random_complement(f, extra, np.random.default_rng(0))])
            for f in (u, adjoint(vt))
        )
        return u, np.concatenate([s, np.zeros(extra)]), adjoint(v)


class JointPoint(Point):
    """A point with free variables beside it. It unpacks like any other."""

    free: Array

    def _replace(self, **factors: Array) -> Point:  # type: ignore[override]
        return joined(*Point(*self)._replace(**factors), self.free)


def free_of(point: Any) -> Free:
    return point.free if isinstance(point, JointPoint) else 0.0


def joined(u: Array, s: Array, vt: Array, free: Free) -> Point:
    """The point with these free variables, if there are any."""
    if not isinstance(free, np.ndarray):
        return Point(u, s, vt)
    point = JointPoint(u, s, vt)
    point.free = free
    return point


def with_matrix(point: Point, matrix: Point) -> Point:
    """The point with another matrix, and all else as it is."""
    return joined(*matrix, free_of(point))


@singledispatch
def scaled(point: Point, factor: float) -> Point:
    """A positive multiple of a point."""
    return joined(point.u, factor * point.s, point.vt, factor * free_of(point))


def size_of(point: Point) -> float:
    """The distance from the origin."""
    return math.hypot(norm(point.s), free_norm(free_of(point)))


def extent(point: Point) -> float:
    """The largest singular value, or the largest size of a free variable."""
    return max(float(point.s.max(initial=0.0)), float(np.abs(free_of(point)).max()))


def is_isolated(point: Point) -> bool:
    """Whether the point's stratum holds no other, as for the zero matrix."""
    return len(point.s) == 0 and not isinstance(free_of(point), np.ndarray)


def shape_of(point: Point) -> Shape:
    return len(point.u), point.vt.shape[1]


def truncated(point: Point, rank: int) -> Point:
    """The nearest point of rank at most ``rank``."""
    u, s, vt = point
    if rank >= len(s):
        return point
    u, vt = np.ascontiguousarray(u[:, :rank]), np.asfortranarray(vt[:rank])
    return joined(u, s[:rank], vt, free_of(point))


def filled(point: Point, r: int) -> Point:
    """`Point.padded`, as a point that keeps its free variables."""
    return joined(*point.padded(r), free_of(point))


def inserted(point: Point, y: Array, value: float, z: Array) -> Point:
    """X + value y zᴴ, for unit columns that are orthogonal to those of the point."""
    (u, s, vt), k = point, int(np.count_nonzero(point.s > value))
    u, v = np.insert(u, [k], y, axis=1), np.insert(adjoint(vt), [k], z, axis=1)
    return point._replace(u=u, s=np.insert(s, k, value), vt=adjoint(v))


def from_svd(u: Array, s: Array, vt: Array) -> Point:
    """The point of a computed SVD, less the values that are lost in rounding."""
    floor = SVD_NOISE * s.max(initial=0.0)
    return truncated(Point(u, s, vt), int(np.count_nonzero(s > floor)))


def as_low_rank(point: Point) -> LowRank:
    return LowRank(point.u * point.s, adjoint(point.vt), free_of(point))


def difference(a: Point, b: Point) -> LowRank:
    """``a - b``, with ``right`` orthonormal.

    The subtraction happens entry by entry in ``left``, so its norm is accurate
    even for points that are close.
    """
    right, coefficients = thin_qr(np.hstack([adjoint(a.vt), adjoint(b.vt)]))
    left = np.hstack([a.u * a.s, -b.u * b.s]) @ adjoint(coefficients)
    return LowRank(left, right, free_of(a) - free_of(b))


def length_of(move: LowRank) -> float:
    """The norm of a `difference`."""
    return math.hypot(norm(move.left), free_norm(move.free))


def slope_along(move: LowRank, gradient: Operator) -> float:
    """The inner product of a `difference` with a gradient."""
    slope = inner(move.left, gradient.times(move.right))
    return slope + free_inner(move.free, gradient.free)


@singledispatch
def distance(a: Point, b: Point) -> float:
    """‖a - b‖, by the cheap formula unless that cancels."""
    squares = inner(a.s, a.s) + inner(b.s, b.s)
    square = squares - 2 * inner(
        a.s[:, None] * (adjoint(a.u) @ b.u) * b.s, a.vt @ adjoint(b.vt)
    )
    if not square > 1e4 * EPS * squares:
        return length_of(difference(a, b))
    return math.hypot(math.sqrt(square), free_norm(free_of(a) - free_of(b)))


def is_triple(value: Any) -> bool:
    """Whether ``value`` looks like ``(u, s, vt)`` and not like three rows."""
    if not (isinstance(value, tuple | list) and len(value) == 3):
        return False
    first, depth = value[0], 0
    while isinstance(first, tuple | list):
        first, depth = first[0] if first else None, depth + 1
    return depth + len(getattr(first, "shape", ())) == 2


def read_triple(value: Any, name: str, dtype: Any) -> Point:
    """Check the shapes and values of ``(u, s, vt)``, but not that it is an SVD."""
    u, s, vt = (
        finite_array(factor, name, dtype)
        for factor, dtype in zip(value, (dtype, float, dtype), strict=True)
    )
    if not (s.ndim == 1 and vt.ndim == 2 and u.shape[1] == len(s) == len(vt)):
        raise ValueError(
            f"{name} must be (u, s, vt) with shapes (m, k), (k,) and (k, n), "
            f"got {u.shape}, {s.shape} and {vt.shape}."
        )
    return Point(u, s, vt)


def is_compact_svd(point: Point) -> bool:
    u, s, vt = point
    identity = np.eye(len(s))
    gaps = (
        np.abs(gram - identity).max(initial=0.0)
        for gram in (adjoint(u) @ u, vt @ adjoint(vt))
    )
    return bool((s > 0).all() and (np.diff(s) <= 0).all() and max(gaps) < 1e-12)
