"""pymanopt's manifolds whose point is a factor Y of X = Y Yᵀ."""

import copy
from typing import Any

import numpy as np

from ...geometry.point import Point, is_triple
from ...geometry.semidefinite import PSDVariety
from ...geometry.tangent import TangentVector
from ...inputs.conversion import finite_array, typed_array
from ...linalg.arrays import (
    EPS,
    Array,
    Factors,
    adjoint,
    column_dots,
    norm,
    widened,
)
from ...linalg.dense import nearest_unitary, thin_svd
from ...linalg.operators import LowRank
from .factors import Arrays, Form, from_two_factors, not_tangent


class GramForm(Form):
    """Y is ``u * sqrt(s)``, with zero columns up to the manifold's ``width``."""

    has_orthonormal_factors = has_lower_ranks = False
    asymmetry = (
        "changes when Y becomes Y @ Q for an orthogonal or unitary Q, so it is no "
        "function of Y @ Y.T, or of Y @ conj(Y).T if Y is complex"
    )
    _product = "Y @ Y.T"
    # The Y to which each that is written is turned.
    _target: Array | None = None

    def __init__(
        self, kind: type[PSDVariety], n: int, width: int, dtype: Any = float
    ) -> None:
        self.variety: PSDVariety = kind(n, min(width, n), dtype=dtype)
        self._width = width

    def _turned(self, y: Array) -> Array:
        """From the manifold's layout of Y to ours, or back."""
        return y

    def _given(self, y: Array) -> Array:
        """As the user's functions take it."""
        return self._turned(widened(y, self._width) if y.shape[1] < self._width else y)

    def _taken(self, value: Array, point: Point) -> Array:
        return self._turned(value)[:, : len(point.s)]

    def read(self, value: Any, name: str) -> Point:
        if is_triple(value := from_two_factors(value, name)):
            return super().read(value, name)
        dtype = self.variety.dtype
        y, n = self._turned(finite_array(value, name, dtype)), self.variety.shape[0]
        if y.ndim != 2 or len(y) != n or y.shape[1] > self._width:
            raise ValueError(
                f"{name} has shape {np.shape(value)}, but a point of this manifold is "
                f"the factor Y of X = {self._product}: pass an array of shape "
                f"{self._given(np.empty((n, 0))).shape}, or one of a lower rank with "
                "its zeros left out."
            )
        return self.variety.from_factor(y, name)

    def facing(self, value: Any) -> Form:
        if is_triple(from_two_factors(value, "")):
            return self
        new, y = copy.copy(self), typed_array(value, "", self.variety.dtype)
        new._target = widened(self._turned(y), self._width)
        return new

    def write(self, point: Point) -> Any:
        y = point.u * np.sqrt(point.s)
        if self._target is not None:
            y = _nearest_turn(widened(y, self._width), self._target)
        return self._given(y)

    def singular_values(self, value: Any) -> Array:
        return thin_svd(self._turned(value))[1] ** 2

    def arguments(self, point: Point) -> Arrays:
        return [self.write(point)]

    def factors(self, *args: Any) -> tuple[Any, Any]:
        return self._turned(args[0]), self._turned(args[0])

    def partials(self, point: Point, gradient: Arrays) -> Point:
        dy, root = self._taken(gradient[0], point), np.sqrt(point.s)
        du, ds = dy * root / 2, column_dots(point.u, dy) / (2 * root)
        return Point(du, ds, adjoint(du))

    def velocity(self, point: Point, move: Factors) -> Arrays:
        return [self._given((move.left + move.right) / 2)]

    def hessian(
        self, point: Point, partials: Point, change: Arrays, move: Factors
    ) -> Factors:
        half = self._taken(change[0], point) / 2
        return Factors(half, half)

    def write_gradient(self, vector: TangentVector) -> Any:
        u, s, _ = vector.point
        move: Array = 2 * (u @ vector.core + vector.up) * np.sqrt(s)
        if normalisation := self.variety.normalisation:
            move = normalisation.tangent(move, u * np.sqrt(s))
        return self._given(move)

    def read_vector(self, point: Point, value: Any, name: str) -> TangentVector:
        if np.shape(value) != self.write(point).shape:
            raise not_tangent(value, name)
        move = self._taken(typed_array(value, name, point.u.dtype), point)
        half = LowRank(2 * move, point.u * np.sqrt(point.s))
        return self.variety.projection(point, half)


def _nearest_turn(y: Array, target: Array) -> Array:
    """The Y Q that is nearest to the target, for a unitary Q.

    Where several are, a faint pull toward Q = I leaves zero columns as they are.
    """
    overlap = adjoint(y) @ target
    pull = (EPS * norm(overlap) or 1.0) * np.eye(len(overlap))
    return y @ nearest_unitary(overlap + pull)


class ObliqueForm(GramForm):
    """pymanopt's ``Oblique``, whose point is Yᵀ, with columns of unit length."""

    asymmetry = (
        "changes when Y becomes Q @ Y for an orthogonal Q, so it is no function of "
        "Y.T @ Y, and only such a cost on Oblique is one of a matrix of low rank"
    )
    _product = "Y.T @ Y"

    def _turned(self, y: Array) -> Array:
        return y.T
