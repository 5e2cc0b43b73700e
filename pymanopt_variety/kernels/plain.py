"""The passes in NumPy and SciPy alone, which need no compiler and take any rank."""

import math
from collections.abc import Callable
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
from .losses import DAMPING, Loss
from .observations import Observations, index_type
from .passes import Passes

# BLAS on the whole matrix beats indexing, up to this many places for each entry.
_PLACES_AN_ENTRY = 16
# The numbers in a temporary that must be whole, and in one that can be cut to fit the
# cache.
_LARGEST, _BLOCK = 2**23, 2**17
# Conjugate gradients stop at this share of a row's residual, or after this many steps,
# since the next sweep changes the problem anyway.
_TOLERANCE, _MAX_STEPS = 0.03, 30


class PlainPasses(Passes):
    """The entries must be in one panel."""

    def __init__(self, observed: Observations) -> None:
        super().__init__(observed)
        self._rows, size = observed.rows(), math.prod(observed.shape)
        self._places = None
        if size <= min(_PLACES_AN_ENTRY * len(self._rows), _LARGEST):
            self._places = self._rows * np.intp(observed.shape[1]) + observed.cols

    def _transpose(self) -> Self:
        old, (m, n) = self.observed, self.observed.shape
        order = np.argsort(old.cols, kind="stable")
        starts = np.searchsorted(old.cols[order], np.arange(n + 1))
        cols: Indices = self._rows[order].astype(index_type(m))
        weights = None if old.weights is None else old.weights[order]
        return type(self)(
            Observations((n, m), starts, cols, old.values[order].conj(), weights)
        )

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
        if self._places is not None:
            return (left @ adjoint(right)).take(self._places)
        return gathered(left, right.conj(), self._rows, self.observed.cols)

    def products(self, slopes: Array, y: Array, z: Array) -> Pair:
        matrix = self._matrix(slopes)
        return matrix @ z, adjoint_times(matrix, y)

    def hessian(
        self, slopes: Array, curvatures: Array, left: Array, right: Array
    ) -> Callable[[Array, Array], Pair]:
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
        return left - np.linalg.solve(grams.conj(), gradient[:, :, None])[
            :, :, 0
        ], misfits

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
