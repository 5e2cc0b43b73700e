"""The passes over the observed entries, in NumPy and SciPy alone.

They need no compiler and take any rank. The compiled ones derive from them.
"""

import copy
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from ..linalg.arrays import (
    Array,
    Indices,
    Pair,
    adjoint,
    adjoint_times,
    column_dots,
    squares,
    widened,
)
from ..linalg.tall import gathered
from .losses import DAMPING, Loss, terms
from .observations import Observations

# BLAS on the whole matrix beats indexing, up to this many places for each entry.
_PLACES_AN_ENTRY = 16
# The numbers in a temporary that must be whole, and in one that can be cut to fit the
# cache.
_LARGEST, _BLOCK = 2**23, 2**17
# Conjugate gradients stop at this share of a row's residual, or after this many steps,
# since the next sweep changes the problem anyway.
_TOLERANCE, _MAX_STEPS = 0.03, 30


class Passes:
    """The entries, in one panel, and the operations on them. X is L Rᴴ throughout.

    A number "at each entry" is a vector in the order of ``observed``.
    """

    def __init__(self, observed: Observations) -> None:
        self.observed = observed

    @cached_property
    def _rows(self) -> Indices:
        return self.observed.rows()

    @cached_property
    def _places(self) -> Indices | None:
        """Those of the entries in the whole matrix, if that is worth forming."""
        (m, n), cols = self.observed.shape, self.observed.cols
        is_formed = m * n <= min(_PLACES_AN_ENTRY * len(cols), _LARGEST)
        return self._rows * np.intp(n) + cols if is_formed else None

    def on(self, observed: Observations) -> Self:
        """The same passes, for other values and weights at the same places."""
        other = copy.copy(self)
        other.observed = observed
        vars(other).pop("transposed", None)
        return other

    @cached_property
    def transposed(self) -> Self:
        """Over the entries of Xᴴ, copied when it is first needed."""
        return type(self)(self.observed.adjoint())

    def working(self) -> AbstractContextManager[None]:
        """The context in which passes are quickest."""
        return nullcontext()

    def first_order(
        self, loss: Loss, u: Array, s: Array, v: Array
    ) -> tuple[float, Pair]:
        """The cost at ``(u * s) @ v.T``, with ∇f v and ∇fᵀ u."""
        values, slopes, _, _ = self._terms(loss, self.gather(u * s, v))
        return float(values.sum()), self.products(slopes, u, v)

    def derivatives(self, loss: Loss, left: Array, right: Array, second: bool) -> Pair:
        """The first derivative at each entry, and the second or an empty array."""
        _, slopes, curvatures, _ = self._terms(loss, self.gather(left, right))
        return slopes, curvatures if second else np.empty(0)

    def _terms(self, loss: Loss, x: Array) -> list[Array]:
        weights = self.observed.weights
        weights = np.ones(len(x)) if weights is None else weights
        return [weights * term for term in terms(loss, x, self.observed.values)]

    def _matrix(self, values: Array) -> Any:
        """A dense or sparse array with these values at the entries."""
        observed = self.observed
        if self._places is None:
            parts = values, observed.cols, observed.starts
            return sparse.csr_array(parts, observed.shape)
        matrix = np.zeros(observed.shape, values.dtype)
        matrix.ravel()[self._places] = values
        return matrix

    def gather(self, left: Array, right: Array) -> Array:
        """X at each entry."""
        if self._places is not None:
            return (left @ adjoint(right)).take(self._places)
        return gathered(left, right.conj(), self._rows, self.observed.cols)

    def products(self, slopes: Array, y: Array, z: Array) -> Pair:
        """G z and Gᵀ y, for the matrix G that has ``slopes`` at the entries."""
        matrix = self._matrix(slopes)
        return matrix @ z, adjoint_times(matrix, y)

    def hessian(
        self, slopes: Array, curvatures: Array, left: Array, right: Array
    ) -> Callable[[Array, Array], Pair]:
        """(a, b) ↦ (H R + G b, Hᵀ L + Gᵀ a), where H = curvatures * (a Rᵀ + L bᵀ).

        The factors are filled with zero columns to the width of a and b.
        """
        gradient = self._matrix(slopes)

        def times(a: Array, b: Array) -> Pair:
            y, z = widened(left, a.shape[1]), widened(right, a.shape[1])
            change = self.gather(np.hstack([a, y]), np.hstack([z, b]))
            hr, htl = self.products(curvatures * change, y, z)
            return hr + gradient @ b, htl + adjoint_times(gradient, a)

        return times

    def improve_rows(
        self,
        loss: Loss,
        left: Array,
        right: Array,
        penalty: Array,
        trust: Array | None,
        may_be_rough: bool,
    ) -> Pair:
        """Move each row of ``left`` to the minimiser of its quadratic upper bound.

        ``trust`` scales the weights of each column. The second result is each row's
        mean loss before the move.
        """
        observed, (m, k) = self.observed, left.shape
        values, slopes, _, bounds = self._terms(loss, self.gather(left, right))
        masses = np.bincount(self._rows, observed.weights, m)
        misfits = np.bincount(self._rows, values, m) / np.where(masses, masses, 1.0)
        if trust is not None:
            slopes, bounds = (x * trust[observed.cols] for x in (slopes, bounds))
        gradient = self._matrix(slopes) @ right + penalty * left
        if max(observed.shape) * k * k > _LARGEST:
            return left - self._iterated(bounds, right, penalty, gradient), misfits
        grams = _grams(self._matrix(bounds), right, penalty)
        moves = np.linalg.solve(grams.conj(), gradient[:, :, None])
        return left - moves[:, :, 0], misfits

    def _iterated(
        self, bounds: Array, right: Array, penalty: Array, gradient: Array
    ) -> Array:
        """Conjugate gradients in all rows at once, preconditioned by the diagonals."""
        diagonals = self._matrix(bounds) @ squares(right) + penalty
        scales = _ratio(np.ones(diagonals.shape), diagonals)
        solution, residual = np.zeros_like(gradient), gradient.copy()
        direction = scales * residual
        errors = column_dots(residual.T, direction.T)
        enough = _TOLERANCE**2 * errors
        for _ in range(_MAX_STEPS):
            if not (is_open := errors > enough).any():
                break
            image = self._matrix(bounds * self.gather(direction, right)) @ right
            image += penalty * direction
            sizes = _ratio(is_open * errors, column_dots(direction.T, image.T))[:, None]
            solution += sizes * direction
            residual -= sizes * image
            previous, errors = errors, column_dots(residual.T, (scales * residual).T)
            direction *= _ratio(errors, previous)[:, None]
            direction += scales * residual
        return solution

    def reduced_model(self, left: Array, right: Array, penalty: Array) -> Pair:
        """The gradient and the Hessian of Kaufman's model of the squared loss.

        Row i, with weights W and the rows B of ``right`` at its entries, adds
        (W - W B (Bᵀ W B + penalty)⁻¹ Bᵀ W) ⊗ l lᵀ to the Hessian.
        """
        (n, k), (a, b) = right.shape, np.triu_indices(len(penalty))
        _, slopes, weights, _ = self._terms(Loss(), self.gather(left, right))
        matrix, blocks = self._matrix(weights), np.zeros((len(a), n * n), right.dtype)
        height = max(_BLOCK // (n * max(n, k)), len(a))
        for start in range(0, len(left), height):
            part, rows = matrix[start : start + height], left[start : start + height]
            part = part.toarray() if sparse.issparse(part) else part
            weighted = part[:, None] * adjoint(right)
            solved = np.linalg.solve(_grams(part, right, penalty), weighted)
            shares = (adjoint(weighted) @ -solved).reshape(-1, n * n)
            shares[:, :: n + 1] += part
            blocks += (rows[:, a] * rows[:, b].conj()).T @ shares
        hessian, blocks = np.empty((n, k, n, k), right.dtype), blocks.reshape(-1, n, n)
        hessian[:, b, :, a], hessian[:, a, :, b] = adjoint(blocks), blocks
        return adjoint_times(self._matrix(slopes), left), hessian.reshape(n * k, n * k)


def _grams(weights: Any, right: Array, penalty: Array) -> Array:
    """Bᴴ W B + penalty for each row."""
    k = len(penalty)
    grams = weights @ (right.conj()[:, :, None] * right[:, None]).reshape(-1, k * k)
    diagonals = grams[:, :: k + 1]
    diagonals += penalty + DAMPING * diagonals.mean(axis=1, keepdims=True)
    diagonals[diagonals == 0] = 1.0  # Nothing determines it, so it stays.
    return grams.reshape(-1, k, k)


def _ratio(above: Array, below: Array) -> Array:
    return np.divide(above, below, out=np.zeros(below.shape), where=below > 0)
