"""Tangent vectors, held in factors."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..linalg.arrays import Array, Free, adjoint, free_inner, free_norm, inner, norm
from ..linalg.operators import LowRank, Operator
from ..linalg.projected import reject
from .point import Point


@dataclass(frozen=True, eq=False, slots=True)
class TangentVector:
    """The matrix ``u @ core @ vt + up @ vt + u @ vp.T + normal`` at ``(u, s, vt)``.

    On a complex set, each transpose is a conjugate one.

    Vectors at one point can be added, subtracted and scaled. One that does not raise
    the rank unpacks as ``du, ds, dvt``, a velocity of the point's factors: it is the
    matrix ``(du * s) @ vt + (u * ds) @ vt + (u * s) @ dvt``. That is how pymanopt
    passes it to a Hessian.

    Attributes:
        point: The point of rank k at which the vector is attached.
        core: Shape (k, k).
        up: Shape (m, k), orthogonal to ``u``.
        vp: Shape (n, k), orthogonal to ``vt.T``.
        normal: The part that raises the rank, orthogonal to ``u`` and ``vt``;
            ``None`` for a vector that is tangent to the matrices of rank k.

    Examples:
        >>> from pymanopt_variety import DeterminantalVariety
        >>> variety = DeterminantalVariety(2, 2, 1)
        >>> point = variety.nearest_point([[1, 0], [0, 0]])
        >>> (2 * variety.projection(point, [[1, 2], [3, 4]])).to_dense()
        array([[2., 4.],
               [6., 0.]])
    """

    point: Point
    core: Array
    up: Array
    vp: Array
    normal: LowRank | None = None
    # The move of the free variables, in a run on a product.
    free: Free = 0.0

    # Makes ``np.float64(2) * vector`` defer to ``__rmul__``.
    __array_ufunc__ = None

    def to_dense(self) -> Array:
        """Return the vector as an m-by-n array."""
        return in_factors(self).to_dense()

    def __len__(self) -> int:
        return 3

    def __iter__(self) -> Iterator[Array]:
        if self.normal:
            raise ValueError(
                "A vector that raises the rank is no velocity of the point's factors: "
                "read its attributes, or call to_dense()."
            )
        (u, s, vt), ds = self.point, self.core.diagonal().real.copy()
        # Half of the rest goes to each side, so that a symmetric vector has du = dv.
        half = 0.5 * (self.core - np.diag(ds))
        du, dv = u @ half + self.up, adjoint(half @ vt) + self.vp
        return iter((du / s, ds, adjoint(dv / s)))

    def __mul__(self, factor: float) -> TangentVector:
        if not isinstance(factor, float) and np.size(factor) != 1:
            raise TypeError("A tangent vector can be multiplied by a number only.")
        normal = self.normal and LowRank(factor * self.normal.left, self.normal.right)
        core, up, vp = factor * self.core, factor * self.up, factor * self.vp
        return TangentVector(self.point, core, up, vp, normal, factor * self.free)

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> TangentVector:
        return self * (1 / divisor)

    def __neg__(self) -> TangentVector:
        return self * -1.0

    def __add__(self, other: TangentVector) -> TangentVector:
        require_attached(other, self.point)
        a, b = self.normal, other.normal
        normal = a or b
        if a and b:
            normal = LowRank(np.hstack([a.left, b.left]), np.hstack([a.right, b.right]))
        core, up, vp = self.core + other.core, self.up + other.up, self.vp + other.vp
        return TangentVector(self.point, core, up, vp, normal, self.free + other.free)

    def __sub__(self, other: TangentVector) -> TangentVector:
        return self + -other


@dataclass(frozen=True, eq=False, slots=True)
class Transported(TangentVector):
    """A vector that has just come from ``origin``.

    pymanopt's Liu-Storey rule takes its inner product with one that is still there.
    """

    origin: Point | None = None

    @classmethod
    def of(cls, new: TangentVector, origin: Point) -> Transported:
        return cls(new.point, new.core, new.up, new.vp, None, new.free, origin)


def from_products(point: Point, zv: Array, ztu: Array) -> TangentVector:
    """Project Z on the tangent space of the stratum, given Z V and Zᵀ U."""
    u, _, vt = point
    core = adjoint(u) @ zv
    return TangentVector(point, core, zv - u @ core, ztu - adjoint(vt) @ adjoint(core))


def in_factors(vector: TangentVector) -> LowRank:
    u, _, vt = vector.point
    left, right = [u @ vector.core + vector.up, u], [adjoint(vt), vector.vp]
    if vector.normal:
        left.append(vector.normal.left)
        right.append(vector.normal.right)
    return LowRank(np.hstack(left), np.hstack(right), vector.free)


def ambient_inner(a: LowRank, b: LowRank) -> float:
    """The inner product of two results of `in_factors`, from any two points."""
    return a.inner(b) + free_inner(a.free, b.free)


def inner_product(a: TangentVector, b: TangentVector) -> float:
    """The Frobenius inner product of two vectors at one point."""
    value = inner(a.core, b.core) + inner(a.up, b.up) + inner(a.vp, b.vp)
    value += free_inner(a.free, b.free)
    return value + a.normal.inner(b.normal) if a.normal and b.normal else value


def length(vector: TangentVector) -> float:
    return math.sqrt(max(inner_product(vector, vector), 0.0))


def length_in_factors(gradient: TangentVector) -> float:
    """The norm of a gradient in factors of unit norm, and in the free variables."""
    core, s = gradient.core, gradient.point.s
    sides = np.vstack([core, gradient.up]), np.vstack([core.T, gradient.vp])
    longer = max(norm(side * np.sqrt(s / s.sum())) for side in sides)
    return math.hypot(longer, free_norm(gradient.free))


def projected_length(point: Point, matrix: Operator) -> float:
    """The length of a matrix's projection on the tangent space of a full stratum."""
    u, _, vt = point
    zv, ztu = matrix.products(u, vt)
    basis, short, long = (u, zv, ztu) if len(zv) < len(ztu) else (adjoint(vt), ztu, zv)
    return math.hypot(norm(reject(basis, short)), norm(long), free_norm(matrix.free))


def same_bases(a: Point, b: Point) -> bool:
    if a.u is b.u and a.vt is b.vt:
        return True
    return np.array_equal(a.u, b.u) and np.array_equal(a.vt, b.vt)


def require_attached(vector: TangentVector, point: Point) -> None:
    """Refuse a vector whose blocks refer to other bases than those of ``point``."""
    if not isinstance(vector, TangentVector):
        raise TypeError(
            f"Expected a tangent vector, got {type(vector).__name__}: make one with "
            "tangent_cone_projection(point, matrix)."
        )
    if not same_bases(vector.point, point):
        raise ValueError(
            "The tangent vector belongs to another point: move it with "
            "transport(point_a, point_b, vector)."
        )


def attached(vector: TangentVector, point: Point) -> TangentVector:
    """The checked vector at ``point``, whose singular values may be other ones."""
    require_attached(vector, point)
    return vector if vector.point is point else replace(vector, point=point)
