"""Coordinates in which the metric of one of pymanopt's manifolds is the plain one.

Most manifolds have the metric of the arrays around them. The open sets have one that
puts their boundary infinitely far away, so that near it every gradient looks small.
"""

import math
from typing import Any

import numpy as np
from pymanopt import manifolds

from ..linalg.arrays import Array, adjoint, hermitian_part, norm

_DEFINITE = (
    manifolds.SymmetricPositiveDefinite,
    manifolds.HermitianPositiveDefinite,
    manifolds.SpecialHermitianPositiveDefinite,
)
# A positive number stays above this. Its slope is held times its square, which must not
# underflow, or nothing would show that it should rise again.
_LEAST = 1e-120


class Frame:
    """A self-adjoint map from coordinates to arrays. This one is the identity.

    Attributes:
        size: The length of a large move.
    """

    has_boundary = False

    def __init__(self, x: Array) -> None:
        self._x, self.size = x, norm(x) or 1.0

    def times(self, array: Array, power: int = 1) -> Array:
        """The map, or with the ``power`` -1 its inverse."""
        return array

    def inward(self, move: Array) -> Array:
        """The part of an array that leads away from the boundary."""
        raise NotImplementedError

    def retracted(self, manifold: Any, vector: Any) -> Array:
        """Where one of the manifold's tangent vectors leads."""
        return np.asarray(manifold.retraction(self._x, vector))


class _Open(Frame):
    has_boundary = True

    def __init__(self, x: Array, units: Array) -> None:
        if not 0 < units.min() <= units.max() < math.inf:
            raise FloatingPointError("The point has left its manifold.")
        self._x, self._units, self.size = x, units, math.sqrt(x.size)

    def times(self, array: Array, power: int = 1) -> Array:
        return array * self._units**power


class _Orthant(_Open):
    def inward(self, move: Array) -> Array:
        return np.maximum(move, 0)

    def retracted(self, manifold: Any, vector: Any) -> Array:
        """pymanopt's retraction is a parabola, which turns back once x has halved. On
        variances in unlike units, that takes ten times the work of the geodesic."""
        return np.asarray(np.maximum(manifold.exp(self._x, vector), _LEAST))


class _Ball(_Open):
    def inward(self, move: Array) -> Array:
        return self._x * np.minimum(np.sum(move * self._x, axis=-1, keepdims=True), 0)


class _Cone(_Open):
    def __init__(self, x: Array) -> None:
        values, axes = np.linalg.eigh(hermitian_part(x))
        super().__init__(x, values)
        self._roots = {p: _composed(values ** (p / 2), axes) for p in (1, -1)}

    def times(self, array: Array, power: int = 1) -> Array:
        return self._roots[power] @ array @ self._roots[power]

    def inward(self, move: Array) -> Array:
        values, axes = np.linalg.eigh(hermitian_part(move))
        return _composed(np.maximum(values, 0), axes)


def _composed(values: Array, axes: Array) -> Array:
    return (axes * values[..., None, :]) @ adjoint(axes)


def frame_at(manifold: Any, x: Array) -> Frame:
    """It raises ``FloatingPointError`` for an array outside an open set."""
    if isinstance(manifold, manifolds.Positive):
        return _Orthant(x, x)
    if isinstance(manifold, manifolds.PoincareBall):
        return _Ball(x, 1 / manifold.conformal_factor(x))
    return _Cone(x) if isinstance(manifold, _DEFINITE) else Frame(x)
