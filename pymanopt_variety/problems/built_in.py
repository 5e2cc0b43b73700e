"""The costs that the package computes itself, in passes over their data."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import TypeAlias

from ..geometry.point import Point
from ..linalg.arrays import Array, Free, Joint, Pair
from ..linalg.operators import Operator, Primed
from ..runtime.meter import charge, passes_for_columns
from .objective import Evaluation, Objective

Hessian: TypeAlias = Callable[[Array, Array], Pair]


class BuiltIn(Objective):
    """Its evaluations charge the meter for all but the products of `gradient`."""

    @abstractmethod
    def first_order(self, point: Point) -> tuple[float, Pair]:
        """The cost, with ∇f V and ∇fᵀ U."""

    @abstractmethod
    def gradient(self, point: Point) -> Operator:
        """∇f, for products with other vectors."""

    @abstractmethod
    def hessian(self, point: Point) -> Hessian:
        """The map of `Evaluation.joint_hessian`."""

    def evaluate(self, point: Point) -> Evaluation:
        return _BuiltInEvaluation(self, point)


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

    @cached_property
    def _hessian(self) -> Hessian:
        return self.objective.hessian(self.point)

    def joint_hessian(self, a: Array, b: Array, c: Free) -> Joint:
        charge(hessian_products=1)
        return *self._hessian(a, b), 0.0


def charge_products(y: Array, zt: Array, rank: int) -> None:
    """For a call of a gradient's `Operator.products`."""
    charge(gradients=passes_for_columns(max(y.shape[1], len(zt)), rank))
