"""The completion cost through BLAS, for data that is mostly observed."""

from functools import cached_property

import numpy as np

from ...geometry.bounded_rank import BoundedRankSet
from ...geometry.factor_calculus import Pair
from ...geometry.point import Point
from ...kernels.choice import passes_for
from ...kernels.losses import Loss, terms
from ...kernels.observations import Observations
from ...linalg.arrays import Array
from ...linalg.operators import Operator
from ..objective import DenseEvaluation, Evaluation, Objective
from ..rows import RowStructure
from ..work import charge
from .row_solvers import EntryRows

# The loss is taken a few rows at a time, so that its temporaries stay in the cache.
_BLOCK, _MIN_ROWS = 12_000, 16


class DenseCompletion(Objective):
    """Holds the data and the weights as m-by-n arrays, with 0 where unobserved."""

    least_cost, is_double = 0.0, True

    def __init__(
        self, variety: BoundedRankSet, observed: Observations, loss: Loss
    ) -> None:
        self.variety, self.observed, self.loss = variety, observed, loss
        self.values = observed.scattered(observed.values)
        weights = observed.weights
        self.weights = observed.scattered(1.0 if weights is None else weights)

    @cached_property
    def _rows(self) -> RowStructure:
        return EntryRows(passes_for(self.observed, self.variety.max_rank), self.loss)

    def row_structure(self) -> RowStructure:
        return self._rows

    def evaluate(self, point: Point) -> Evaluation:
        return _DenseEvaluation(self, point)


class _DenseEvaluation(DenseEvaluation):
    def __init__(self, objective: DenseCompletion, point: Point) -> None:
        self._objective = objective
        charge(costs=1)
        weights, left = objective.weights, point.u * point.s
        self._slopes, costs = np.empty(weights.shape), []
        height = max(_MIN_ROWS, _BLOCK // weights.shape[1])
        for start in range(0, len(weights), height):
            rows = slice(start, start + height)
            x = left[rows] @ point.vt
            value, slope, _, _ = terms(objective.loss, x, objective.values[rows])
            costs.append(np.einsum("ij,ij->", weights[rows], value))
            np.multiply(weights[rows], slope, out=self._slopes[rows])
        super().__init__(objective, point, float(np.sum(costs)))

    def _gradient(self) -> Operator:
        charge(gradients=1)
        return self._primed(self._slopes)

    @cached_property
    def _weighted_curvature(self) -> Array:
        objective = self._objective
        x = self.point.to_dense()
        return objective.weights * terms(objective.loss, x, objective.values)[2]

    def lifted_hessian(self, a: Array, b: Array) -> Pair:
        charge(hessian_products=1)
        return self._lift(lambda direction: self._weighted_curvature * direction, a, b)
