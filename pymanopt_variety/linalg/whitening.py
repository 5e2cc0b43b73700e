"""Changes of variable X = P X̃ Qᵀ that bring a Hessian near the identity.

They are fitted to pairs (Z, Y), where Y is the Hessian times Z, by lowering
Σ ‖Pᵀ Y Q‖² + ‖P⁻¹ Z Q⁻ᵀ‖² in one side at a time. That criterion (Li, 2018, on
preconditioned stochastic gradient descent) is met exactly where the Hessian is a
Kronecker product, and gives invertible sides where it is not.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .arrays import Array, adjoint
from .dense import svd, thin_qr

_SWEEPS = 3


class Side(NamedTuple):
    """An invertible matrix and its inverse. A diagonal one is held as a vector."""

    forward: Array
    inverse: Array

    @classmethod
    def identity(cls, size: int) -> Side:
        return cls(np.ones(size), np.ones(size))

    def times(self, block: Array) -> Array:
        return _times(self.forward, block)

    def transpose_times(self, block: Array) -> Array:
        return _times(adjoint(self.forward), block)

    def solve(self, block: Array) -> Array:
        return _times(self.inverse, block)

    def then(self, other: Side) -> Side:
        """The product, for a further change of the variable that this one made."""
        return Side(
            _product(self.forward, other.forward), _product(other.inverse, self.inverse)
        )


def _times(matrix: Array, block: Array) -> Array:
    return matrix[:, None] * block if matrix.ndim == 1 else matrix @ block


def _product(a: Array, b: Array) -> Array:
    return a * b if b.ndim == 1 else _times(a, b)


class Whitening(NamedTuple):
    """P and Q. The methods take one matrix or a stack of them."""

    left: Side
    right: Side

    def original(self, whitened: Array) -> Array:
        return adjoint(self.right.times(adjoint(self.left.times(whitened))))

    def whitened(self, original: Array) -> Array:
        return adjoint(self.right.solve(adjoint(self.left.solve(original))))

    def whitened_gradient(self, gradient: Array) -> Array:
        return adjoint(
            self.right.transpose_times(adjoint(self.left.transpose_times(gradient)))
        )

    def then(self, other: Whitening) -> Whitening:
        return Whitening(self.left.then(other.left), self.right.then(other.right))


def fit_whitening(
    steps: Array,
    images: Array,
    full: tuple[bool, bool],
    null: float,
    is_promising: Callable[[Whitening], bool] = bool,
) -> Whitening:
    """Fit to stacks of Z and Y.

    Args:
        steps: The matrices Z, which must span each side that is full.
        images: The matrices Y.
        full: For each side, whether it is any matrix or only a diagonal one.
        null: Curvature below this share of the largest is taken for rounding noise,
            and is not magnified.
        is_promising: Whether the result of the first sweep is worth refining.
    """
    sides = [Side.identity(size) for size in steps.shape[1:]]
    for done in range(_SWEEPS):
        if done == 1 and not is_promising(Whitening(*sides)):
            break
        for i, is_full in enumerate(full):
            z, y = np.hstack(list(steps)), np.hstack(list(images))
            side = _full_side(z, y, null) if is_full else _diagonal_side(z, y)
            sides[i] = sides[i].then(side)
            steps = adjoint(side.solve(steps))
            images = adjoint(side.transpose_times(images))
    return Whitening(*sides)


def _diagonal_side(z: Array, y: Array) -> Side:
    curvatures = np.linalg.norm(y, axis=1) / np.linalg.norm(z, axis=1)
    roots = np.sqrt(_without_nulls(curvatures, 1e-15))
    return Side(1 / roots, roots)


def _full_side(z: Array, y: Array, null: float) -> Side:
    """A^(-1/2) for the A ≻ 0 with A Z Zᵀ A = Y Yᵀ, without squaring Y."""
    root = np.linalg.cholesky(z @ adjoint(z))
    vectors, values, _ = svd(adjoint(thin_qr(adjoint(y) @ root)[1]))
    roots = np.sqrt(_without_nulls(values, null))
    forward = root @ (vectors / roots)
    return Side(forward, adjoint(np.linalg.solve(adjoint(root), vectors) * roots))


def _without_nulls(values: Array, null: float) -> Array:
    relative = values / values.max()
    return np.where(relative > null, relative, 1.0)
