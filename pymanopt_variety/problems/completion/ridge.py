"""Adding ½ ridge ‖X‖² to another cost."""

from contextlib import AbstractContextManager

from ...geometry.factor_calculus import Pair
from ...geometry.point import Point, as_low_rank
from ...linalg.arrays import Array, inner
from ...linalg.operators import LowRank, Operator, Sum
from ..objective import Evaluation, Objective


class Ridged(Objective):
    def __init__(self, fit: Objective, ridge: float) -> None:
        self.variety, self.fit, self.ridge = fit.variety, fit, ridge

    def evaluate(self, point: Point) -> Evaluation:
        return _RidgedEvaluation(self, point)

    def working(self) -> AbstractContextManager[None]:
        return self.fit.working()


class _RidgedEvaluation(Evaluation):
    def __init__(self, objective: Ridged, point: Point) -> None:
        self._fit, self._ridge = objective.fit.evaluate(point), objective.ridge
        penalty = 0.5 * self._ridge * inner(point.s, point.s)
        super().__init__(objective, point, self._fit.cost + penalty)

    def _gradient(self) -> Operator:
        return Sum(self._fit.gradient, self._ridge, as_low_rank(self.point))

    def lifted_hessian(self, a: Array, b: Array) -> Pair:
        left, right = self.balanced(a.shape[1])
        velocity = Sum(LowRank(a, right), 1.0, LowRank(left, b))
        hr, htl = velocity.products(left, right.T)
        xb, xta = LowRank(left, right).products(a, b.T)
        fit = self._fit.lifted_hessian(a, b)
        return fit[0] + self._ridge * (hr + xb), fit[1] + self._ridge * (htl + xta)
