"""The costs that the package computes itself, in passes over their data."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import TypeAlias

import numpy as np

from ..geometry.point import Point
from ..linalg.arrays import Array, Factors, Pair, adjoint
from ..linalg.operators import Operator, Primed
from ..runtime.meter import charge, passes_for_columns
from .lifted import FactorFunction, Lifted
from .objective import Evaluation, Objective

Hessian: TypeAlias = Callable[[Array, Array], Pair]


class BuiltIn(Objective):
    """Its evaluations charge the meter for all but the products of `gradient`."""

    @abstractmethod
    def first_order(self, point: Point) -> tuple[float, Pair]:
        """The cost, with ∇f V and ∇fᵀ U. The factors need not be an SVD."""

    @abstractmethod
    def gradient(self, point: Point) -> Operator:
        """∇f, for products with other vectors."""

    @abstractmethod
    def hessian(self, point: Point) -> Hessian:
        """The map of `Evaluation.joint_hessian`."""

    def evaluate(self, point: Point) -> Evaluation:
        return _BuiltInEvaluation(self, point)

    def lifted(self, factors: Factors) -> Lifted:
        charge(costs=1)
        ones = np.ones(factors.left.shape[1])
        point = Point(factors.left, ones, adjoint(factors.right))
        cost, products = self.first_order(point)

        def gradient() -> Factors:
            charge(gradients=1)
            return Factors(*products)

        return Lifted(cost, gradient)


class _BuiltInEvaluation(Evaluation):
    objective: BuiltIn

    def __init__(self, objective: BuiltIn, point: Point) -> None:
        charge(costs=1)
        cost, self._products = objective.first_order(point)
        super().__init__(objective, point, cost)

    def _gradient(self) -> Operator:
        charge(gradients=1)
        u, _, vt = self.point
        return Primed(self.objective.gradient(self.point), u, vt, self._products)

    def on_factors(self) -> FactorFunction:
        return self.objective.lifted

    @cached_property
    def _hessian(self) -> Hessian:
        return self.objective.hessian(self.point)

    def joint_hessian(self, move: Factors) -> Factors:
        charge(hessian_products=1)
        return Factors(*self._hessian(move.left, move.right))


def charge_products(y: Array, zt: Array, rank: int) -> None:
    """For a call of a gradient's `Operator.products`."""
    charge(gradients=passes_for_columns(max(y.shape[1], len(zt)), rank))
