"""Constraints on the entries of X, and on linear combinations of them."""

import math
from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

from ...geometry.bounded_rank import BoundedRankSet
from ...geometry.point import Point
from ...inputs.checks import checked_sparse
from ...inputs.conversion import finite_array
from ...kernels.pairs import Pairs
from ...linalg.arrays import Array, Indices, Pair, adjoint, hermitian_part, widened
from ...linalg.operators import Explicit, Hermitian, Operator
from ...runtime.memory import require_dense_fits
from ..built_in import BuiltIn, Hessian
from ..objective import Objective
from .constraint import Constraint, read_bounds, spread
from .penalty import Current, Interval

# From this share of its entries on, all of X is quicker to form than those are.
_FILLED = 0.05


def entry_bounds(given: Bounds, name: str, variety: BoundedRankSet) -> "Linear":
    remedy = "bound single entries with a sparse LinearConstraint, and not with Bounds"
    require_dense_fits(variety.shape, remedy)
    bounds = read_bounds(given, name)
    return _Entries(name, variety, spread(bounds, variety.shape, name), bounds)


def linear_constraint(
    given: LinearConstraint, name: str, variety: BoundedRankSet
) -> "Linear":
    matrix, count = given.A, math.prod(variety.shape)
    if matrix.ndim != 2 or matrix.shape[1] != count:
        raise ValueError(
            f"A of {name} has shape {matrix.shape}, but it multiplies X.ravel(): give "
            f"it {count} columns, with X[i, j] in column i * {variety.shape[1]} + j."
        )
    if sparse.issparse(matrix):
        matrix = checked_sparse(matrix, f"A of {name}")
    matrix = sparse.coo_array(matrix, copy=True)
    matrix.data = finite_array(matrix.data, f"A of {name}", variety.dtype)
    bounds = read_bounds(given, name)
    return _Combinations(name, variety, spread(bounds, matrix.shape[:1], name), matrix)


class Linear(Constraint):
    """On a set of Hermitian matrices, `gradient` is Hermitian."""

    def __init__(self, name: str, variety: BoundedRankSet, interval: Interval) -> None:
        self.name, self.variety, self._interval = name, variety, interval

    @abstractmethod
    def at(self, left: Array, right: Array) -> Array:
        """The values at X = L Rᴴ, which must be a Hermitian matrix on such a set."""

    @abstractmethod
    def gradient(self, slopes: Array) -> Any:
        """That of Re⟨slopes, c(X)⟩, as a dense or a sparse array."""

    def interval(self, start: Point) -> Interval:
        return self._interval

    def values(self, point: Point) -> Array:
        return self.at(point.u * point.s, adjoint(point.vt))

    def term(self, current: Current) -> Objective:
        """The current penalty, as a cost of X."""
        return _Term(self, current)


class _Entries(Linear):
    def __init__(
        self, name: str, variety: BoundedRankSet, interval: Interval, bounds: Pair
    ) -> None:
        super().__init__(name, variety, interval)
        self._bounds = bounds

    def at(self, left: Array, right: Array) -> Array:
        return (left @ adjoint(right)).ravel()

    def gradient(self, slopes: Array) -> Array:
        matrix = slopes.reshape(self.variety.shape)
        return hermitian_part(matrix) if self.variety.is_semidefinite else matrix

    def squared_slopes(self, point: Point, size: float) -> Array:
        return np.ones(1)

    def given(self) -> Bounds:
        return Bounds(*self._bounds)


class _Combinations(Linear):
    """A keeps only the columns that it uses, so no array is as large as X."""

    def __init__(
        self, name: str, variety: BoundedRankSet, interval: Interval, matrix: Any
    ) -> None:
        super().__init__(name, variety, interval)
        self._given, (m, n) = matrix, variety.shape
        places = matrix.col.astype(np.int64)
        mirrored = places % n * n + places // n if variety.is_semidefinite else places
        used = np.unique(np.append(places, mirrored))
        self._is_filled = len(used) >= _FILLED * m * n
        used = np.arange(m * n) if self._is_filled else used
        shape = matrix.shape[0], len(used)

        def on(where: Indices, data: Array) -> Any:
            columns = np.searchsorted(used, where)
            return sparse.csr_array((data, (matrix.row, columns)), shape)

        self._forward = own = on(places, matrix.data)
        # A Hermitian gradient is half of Aᴴ y, plus the adjoint of that.
        self._is_mirrored = variety.is_semidefinite and variety.is_complex
        if variety.is_semidefinite and not variety.is_complex:
            self._forward = own = (own + on(mirrored, matrix.data)) / 2
        self._backward = adjoint(own)
        rows, cols = (x.astype(np.int32) for x in np.divmod(used, n))
        self._pairs = Pairs(variety.shape, rows, cols)
        self._starts = np.searchsorted(rows, np.arange(m + 1)).astype(np.int32)

    def at(self, left: Array, right: Array) -> Array:
        if self._is_filled:
            return self._forward @ (left @ adjoint(right)).ravel()
        return self._forward @ self._pairs.gather(left, right.conj())

    def gradient(self, slopes: Array) -> Any:
        data, shape = self._backward @ slopes, self.variety.shape
        if self._is_filled:
            matrix = data.reshape(shape)
        else:
            matrix = sparse.csr_array((data, self._pairs.cols, self._starts), shape)
        return hermitian_part(matrix) if self._is_mirrored else matrix

    def squared_slopes(self, point: Point, size: float) -> Array:
        return np.ravel((abs(self._forward) ** 2).sum(axis=1))

    @cached_property
    def rows(self) -> Any:
        """On a real semidefinite set, each row is that of a symmetric matrix."""
        own, (_, n) = self._forward, self.variety.shape
        places = self._pairs.rows.astype(np.int64) * n + self._pairs.cols
        parts = own.data, places[own.indices], own.indptr
        return sparse.csr_array(parts, self._given.shape)

    def given(self) -> LinearConstraint:
        return LinearConstraint(self._given, *self._interval[:2])


class _Term(BuiltIn):
    is_double = True

    def __init__(self, constraint: Linear, current: Current) -> None:
        self.variety, self._constraint = constraint.variety, constraint
        self._current = current

    def first_order(self, point: Point) -> tuple[float, Pair]:
        cost, slopes = self._current.penalty.terms(self._constraint.values(point))
        return cost, self._operator(slopes).products(point.u, point.vt)

    def gradient(self, point: Point) -> Operator:
        _, slopes = self._current.penalty.terms(self._constraint.values(point))
        return self._operator(slopes)

    def _operator(self, slopes: Array) -> Operator:
        kind = Hermitian if self.variety.is_semidefinite else Explicit
        return kind(self._constraint.gradient(slopes))

    def hessian(self, point: Point) -> Hessian:
        constraint, penalty = self._constraint, self._current.penalty
        values, roots = constraint.values(point), np.sqrt(point.s)
        gradient = self._operator(penalty.terms(values)[1])
        curvatures, k = penalty.curvatures(values), len(roots)
        left, right = point.u * roots, adjoint(point.vt) * roots

        def product(a: Array, b: Array) -> Pair:
            if self.variety.is_semidefinite:
                a = b = (a + b) / 2
            move = constraint.at(
                np.hstack([a[:, :k], left]), np.hstack([right, b[:, :k]])
            )
            change = curvatures * move.real
            if np.iscomplexobj(move):
                change = change + 1j * penalty.weights * move.imag
            first = gradient.products(a, adjoint(b))
            second = self._operator(change).products(left, adjoint(right))
            return (
                first[0] + widened(second[0], a.shape[1]),
                first[1] + widened(second[1], a.shape[1]),
            )

        return product
