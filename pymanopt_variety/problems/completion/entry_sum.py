"""The completion cost through passes over the entries."""

from abc import abstractmethod
from contextlib import AbstractContextManager
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from ...geometry.bounded_rank import BoundedRankSet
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

LossType = TypeVar("LossType", bound=AnyLoss)


class EntrySum(BuiltIn, Generic[LossType]):
    """A weighted sum of losses over the entries."""

    def __init__(
        self,
        variety: BoundedRankSet,
        observed: Observations,
        loss: LossType,
        threads: int | None = None,
    ) -> None:
        self.passes = passes_for(observed, variety.max_rank, threads)
        self.variety, self.observed, self.loss = variety, self.passes.observed, loss

    @abstractmethod
    def derivatives(self, point: Point, *, second: bool) -> Pair:
        """The first derivative at each entry, and the second or an empty array."""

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


class SparseCompletion(EntrySum[Loss]):
    """Under a built-in loss, a step on the kernels stores nothing for an entry."""

    least_cost, is_double = 0.0, True

    def first_order(self, point: Point) -> tuple[float, Pair]:
        return self.passes.first_order(self.loss, point.u, point.s, adjoint(point.vt))

    def derivatives(self, point: Point, *, second: bool) -> Pair:
        return self.passes.derivatives(
            self.loss, point.u * point.s, adjoint(point.vt), second
        )


class _SparseGradient(Operator):
    """∇f, whose entries are stored once a product with new vectors is asked for."""

    def __init__(self, objective: EntrySum[Any], point: Point) -> None:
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
        return np.bincount(lines, squares(self._slopes), self.shape[1 - axis]).astype(
            float
        )

    def largest_entry(self) -> Entry:
        if not len(self._slopes):
            return Entry(0, 0, 0.0)
        observed, place = self._objective.observed, np.abs(self._slopes).argmax()
        row, column = int(observed.rows()[place]), int(observed.cols[place])
        return Entry(row, column, self._slopes[place].item())


def objective_on_entries(
    observed: Observations, rank: int, loss: AnyLoss, threads: int | None = None
) -> EntrySum[Any]:
    """The sum, for either kind of loss."""
    variety = DeterminantalVariety(*observed.shape, rank, dtype=observed.values.dtype)
    if isinstance(loss, FunctionLoss):
        return FunctionCompletion(variety, observed, loss, threads)
    return SparseCompletion(variety, observed, loss, threads)


class FunctionCompletion(EntrySum[FunctionLoss]):
    """Under a user's loss, passes gather and scatter, and autograd sees vectors.

    A pass holds the fitted values and the slopes, one number an entry each.
    """

    is_users = True

    def first_order(self, point: Point) -> tuple[float, Pair]:
        values, slopes = self._terms(point, 1)
        products = self.passes.products(slopes, point.u, adjoint(point.vt))
        return float(values.sum()), products

    def derivatives(self, point: Point, *, second: bool) -> Pair:
        terms = self._terms(point, 1 + second)
        return terms[1].copy(), terms[2].copy() if second else np.empty(0)

    def _terms(self, point: Point, order: int) -> Array:
        x = self.passes.gather(point.u * point.s, adjoint(point.vt))
        terms = self.loss.terms(x, self.observed.values, order)
        if self.observed.weights is not None:
            terms *= self.observed.weights
        return terms
