"""The completion cost through BLAS, for data that is mostly observed."""

from functools import cached_property

from ...geometry.bounded_rank import BoundedRankSet
from ...geometry.factor_calculus import Pair
from ...geometry.point import Point
from ...linalg.arrays import Array, inner
from ...linalg.operators import Operator
from ..matrix import DenseEvaluation
from ..objective import Evaluation, Objective
from ..rows import RowStructure
from .losses import Loss, terms
from .observations import Observations


class DenseCompletion(Objective):
    """Holds the data and the weights as m-by-n arrays, with 0 where unobserved."""

    def __init__(
        self, variety: BoundedRankSet, observed: Observations, loss: Loss
    ) -> None:
        self.variety, self.loss = variety, loss
        self._observed = observed
        self._rows: RowStructure | None = None
        self.values = observed.scattered(observed.values)
        weights = observed.weights
        self.weights = observed.scattered(1.0 if weights is None else weights)

    def row_structure(self) -> RowStructure:
        if self._rows is None:
            from .passes import Passes  # Imports numba.
            from .row_solvers import CompiledRows

            self._rows = CompiledRows(Passes(self._observed), self.loss)
        return self._rows

    def evaluate(self, point: Point) -> Evaluation:
        return _DenseEvaluation(self, point)


class _DenseEvaluation(DenseEvaluation):
    def __init__(self, objective: DenseCompletion, point: Point) -> None:
        self._weights = objective.weights
        value, self._slope, self._curvature, _ = terms(
            objective.loss, point.to_dense(), objective.values
        )
        super().__init__(objective, point, inner(self._weights, value))

    def _gradient(self) -> Operator:
        return self._primed(self._weights * self._slope)

    @cached_property
    def _weighted_curvature(self) -> Array:
        return self._weights * self._curvature

    def lifted_hessian(self, a: Array, b: Array) -> Pair:
        return self._lift(lambda direction: self._weighted_curvature * direction, a, b)
