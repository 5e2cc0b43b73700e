"""The normal cones of a set, and tests of whether a matrix lies in a cone."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from ..inputs.checks import checked_number
from ..linalg.arrays import Array
from ..linalg.operators import Operator
from ..linalg.singular import spectral_norm
from ..runtime.memory import require_dense_fits
from .point import Point
from .strata import StratifiedManifold
from .tangent import TangentVector, in_factors, length


class NormalCones(StratifiedManifold):
    """No optimizer needs them. At rank r they are the normal space of the stratum."""

    @abstractmethod
    def tangent_cone_projection(self, point: Any, matrix: Any) -> TangentVector: ...

    @abstractmethod
    def _normal_block(self, point: Point, operator: Operator) -> Operator: ...

    def _normal_gap(self, point: Point, block: Operator, negligible: float) -> float:
        """The distance from a normal block to the normal cone, below rank r."""
        raise self._unknown_cone("normal_cone_distance")

    def _regular_normal_distance(self, point: Point, operator: Operator) -> float:
        """The distance from a matrix to the regular normal cone, below rank r."""
        raise self._unknown_cone("regular_normal_cone_distance")

    def _project_normal_block(self, point: Point, block: Array, regular: bool) -> Array:
        """Project a dense normal block on one of the two cones, below rank r."""
        raise self._unknown_cone("regular_" * regular + "normal_cone_projection")

    def _unknown_cone(self, method: str) -> NotImplementedError:
        return NotImplementedError(
            f"Below rank r, the normal cones of {type(self).__name__} do not follow "
            f"from its nearest points: override {method}."
        )

    def is_clarke_regular(self, point: Any) -> bool:
        """Whether the normal cone and the regular normal cone coincide."""
        return self.max_rank in (len(self._point(point).s), min(self.shape))

    def normal_cone_projection(self, point: Any, matrix: Any) -> Array:
        """A projection of a matrix on the (limiting) normal cone, as a dense array."""
        return self._dense_normal_projection(point, matrix, regular=False)

    def regular_normal_cone_projection(self, point: Any, matrix: Any) -> Array:
        """The projection of a matrix on the regular normal cone, as a dense array."""
        return self._dense_normal_projection(point, matrix, regular=True)

    def _dense_normal_projection(self, point: Any, matrix: Any, regular: bool) -> Array:
        require_dense_fits(self.shape, "use stationarity() for the distance alone")
        point = self._point(point)
        block = self._normal_block(point, self._operator(matrix)).to_dense()
        if len(point.s) == self.max_rank:
            return block
        return self._project_normal_block(point, block, regular)

    def normal_cone_distance(
        self, point: Any, matrix: Any, *, negligible: float = 0.0
    ) -> float:
        """The distance from a matrix to the normal cone, without a dense array.

        A distance below ``negligible`` need not be accurate.
        """
        point, operator = self._point(point), self._operator(matrix)
        along = length(self.projection(point, operator))
        if len(point.s) == self.max_rank:
            return along
        block = self._normal_block(point, operator)
        gap = self._normal_gap(point, block, max(negligible, 1e-4 * along))
        return math.hypot(along, gap)

    def regular_normal_cone_distance(self, point: Any, matrix: Any) -> float:
        """The distance from a matrix to the regular normal cone."""
        point, operator = self._point(point), self._operator(matrix)
        if len(point.s) == self.max_rank:
            return length(self.projection(point, operator))
        return self._regular_normal_distance(point, operator)

    def in_tangent_cone(self, point: Any, matrix: Any, tol: float = 1e-9) -> bool:
        """Whether a matrix is in the tangent cone, up to ``tol`` times its 2-norm."""
        operator = self._operator(matrix)
        allowed = self._allowance(operator, tol)
        rest = operator - in_factors(self.tangent_cone_projection(point, matrix))
        return spectral_norm(rest, np.random.default_rng(0), allowed / 8) <= allowed

    def in_normal_cone(self, point: Any, matrix: Any, tol: float = 1e-9) -> bool:
        """Whether a matrix is in the normal cone, up to ``tol`` times its 2-norm."""
        operator = self._operator(matrix)
        allowed = self._allowance(operator, tol)
        if length(self.projection(point, operator)) > allowed:
            return False
        distance = self.normal_cone_distance(point, operator, negligible=allowed / 8)
        return distance <= allowed

    def in_regular_normal_cone(
        self, point: Any, matrix: Any, tol: float = 1e-9
    ) -> bool:
        """Like `in_normal_cone`, for the polar of the tangent cone."""
        operator = self._operator(matrix)
        projection = self.tangent_cone_projection(point, operator)
        return length(projection) <= self._allowance(operator, tol)

    @staticmethod
    def _allowance(operator: Operator, tol: float) -> float:
        tol = checked_number(tol, "tol", "[0, inf)")
        return tol * spectral_norm(operator, np.random.default_rng(0))
