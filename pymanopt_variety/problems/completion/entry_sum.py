"""The completion cost through passes over the entries."""

from contextlib import AbstractContextManager
from functools import cached_property

import numpy as np

from ...geometry.determinantal import DeterminantalVariety
from ...geometry.point import Point
from ...kernels.choice import passes_for
from ...kernels.losses import Loss
from ...kernels.observations import Observations
from ...linalg.arrays import Array, Pair, adjoint, squares
from ...linalg.operators import Entry, Operator
from ...runtime.memory import require_dense_fits
from ..built_in import BuiltIn, Hessian, charge_products
from ..rows import RowStructure
from .losses import AnyLoss, FunctionLoss
from .row_solvers import rows_for


class EntrySum(BuiltIn):
    """A weighted sum of losses over the entries.

    Under a built-in loss, a step on the kernels stores nothing for an entry. Under a
    user's, passes gather and scatter, and autograd sees the vectors between them.
    """

    def __init__(
        self,
        observed: Observations,
        rank: int,
        loss: AnyLoss,
        threads: int | None = None,
    ) -> None:
        self.variety = DeterminantalVariety(
            *observed.shape, rank, dtype=observed.values.dtype
        )
        self.passes = passes_for(observed, rank, threads)
        self.observed, self.loss = self.passes.observed, loss
        self.is_users = isinstance(loss, FunctionLoss)
        if not self.is_users:
            self.least_cost, self.is_double = 0.0, True

    def first_order(self, point: Point) -> tuple[float, Pair]:
        u, s, v = point.u, point.s, adjoint(point.vt)
        if isinstance(self.loss, Loss):
            return self.passes.first_order(self.loss, u, s, v)
        values, slopes = self.loss.weighted(
            self.passes.gather(u * s, v), self.observed, 1
        )
        return float(values.sum()), self.passes.products(slopes, u, v)

    def derivatives(self, point: Point, *, second: bool) -> Pair:
        """The first derivative at each entry, and the second or an empty array."""
        factors = point.u * point.s, adjoint(point.vt)
        if isinstance(self.loss, Loss):
            return self.passes.derivatives(self.loss, *factors, second)
        terms = self.loss.weighted(
            self.passes.gather(*factors), self.observed, 1 + second
        )
        return terms[1].copy(), terms[2].copy() if second else np.empty(0)

    def row_structure(self) -> RowStructure:
        return self._rows

    @cached_property
    def _rows(self) -> RowStructure:
        return rows_for(self.passes, self.loss)

    def gradient(self, point: Point) -> Operator:
        return _SparseGradient(self, point)

    def hessian(self, point: Point) -> Hessian:
        """It stores two numbers an entry."""
        factors = (f * np.sqrt(point.s) for f in (point.u, adjoint(point.vt)))
        return self.passes.hessian(*self.derivatives(point, second=True), *factors)

    def working(self) -> AbstractContextManager[None]:
        return self.passes.working()


class _SparseGradient(Operator):
    """∇f, whose entries are stored once a product with new vectors is asked for."""

    def __init__(self, objective: EntrySum, point: Point) -> None:
        self._objective, self._point = objective, point
        self.shape = objective.variety.shape

    @cached_property
    def _slopes(self) -> Array:
        return self._objective.derivatives(self._point, second=False)[0]

    def products(self, y: Array, zt: Array) -> Pair:
        charge_products(y, zt, self._objective.variety.max_rank)
        return self._objective.passes.products(self._slopes, y, adjoint(zt))

    def to_dense(self) -> Array:
        require_dense_fits(self.shape, "work with the factors")
        return self._objective.observed.scattered(self._slopes)

    def line_squares(self, axis: int) -> Array:
        observed = self._objective.observed
        lines = observed.rows() if axis else observed.cols
        sums = np.bincount(lines, squares(self._slopes), self.shape[1 - axis])
        return sums.astype(float)

    def largest_entry(self) -> Entry:
        if not len(self._slopes):
            return Entry(0, 0, 0.0)
        observed, place = self._objective.observed, np.abs(self._slopes).argmax()
        row, column = int(observed.rows()[place]), int(observed.cols[place])
        return Entry(row, column, self._slopes[place].item())
