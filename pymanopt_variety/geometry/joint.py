"""The product of a set of bounded rank with a space of free variables.

Its strata, cones and projections are those of the set, times the whole space. So a map
that is written for a set runs on the product as it is.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..linalg.arrays import Seed, free_norm
from ..linalg.operators import Operator
from .bounded_rank import TOL, BoundedRankSet
from .lift import Lift
from .point import JointPoint, Point, as_low_rank, free_of, joined
from .tangent import TangentVector, length


class JointSet(BoundedRankSet):
    """Points, tangent vectors and operators each carry ``count`` free variables."""

    def __init__(self, base: BoundedRankSet, count: int) -> None:
        name = f"{base}, with {count} free variables"
        super().__init__(
            base.shape, base.max_rank, dimension=base.dim + count, name=name
        )
        self.base, self.count, self.dtype = base, count, base.dtype
        self.is_unconstrained = base.is_unconstrained
        self.is_semidefinite = base.is_semidefinite
        self.is_lifted, self.is_built_in = base.is_lifted, base.is_built_in
        self.has_nearest_points = base.has_nearest_points
        self.normalisation, self.radius = base.normalisation, base.radius
        self._lift = base.lift.with_free(count)

    @property
    def lift(self) -> Lift:
        return self._lift

    @property
    def is_bounded(self) -> bool:
        return False

    @property
    def set_of_matrices(self) -> BoundedRankSet:
        return self.base

    def with_matrices(self, other: BoundedRankSet) -> BoundedRankSet:
        return JointSet(other, self.count)

    @property
    def set_of_steps(self) -> BoundedRankSet:
        return self.with_matrices(self.base.set_of_steps)

    def default_start(self) -> Point:
        return joined(*self.base.default_start(), np.zeros(self.count))

    def zero_point(self) -> Point:
        return joined(*self.base.zero_point(), np.zeros(self.count))

    def random_point(self, rank: int | None = None, seed: Seed = None) -> Point:
        rng = np.random.default_rng(seed)
        free = rng.uniform(size=self.count) / math.sqrt(self.count)
        return joined(*self.base.random_point(rank, rng), free)

    def zero_vector(self, point: Any) -> TangentVector:
        return replace(self.base.zero_vector(point), free=np.zeros(self.count))

    def random_tangent_vector(self, point: Any, seed: Seed = None) -> TangentVector:
        rng = np.random.default_rng(seed)
        free = rng.standard_normal(self.count) / math.sqrt(self.count)
        vector = replace(self.base.random_tangent_vector(point, rng), free=free)
        return vector / length(vector)

    def projection(self, point: Any, vector: Any) -> TangentVector:
        operator = self._operator(vector)
        return replace(self.base.projection(point, operator), free=operator.free)

    def to_tangent_space(self, point: Any, vector: Any) -> TangentVector:
        return replace(self.base.to_tangent_space(point, vector), free=vector.free)

    def _operator(self, matrix: Any, name: str = "matrix") -> Operator:
        if isinstance(matrix, JointPoint):
            return as_low_rank(matrix)
        return super()._operator(matrix, name)

    def truncate(self, matrix: Operator, rank: int, **accuracy: Any) -> Any:
        return self.base.truncate(matrix, rank, **accuracy)

    def project_on_span(self, matrix: Operator) -> Any:
        return self.base.project_on_span(matrix)

    def straighten(self, vector: TangentVector) -> TangentVector:
        return replace(self.base.straighten(vector), free=vector.free)

    def nearest_point(
        self, matrix: Any, rank: int | None = None, **accuracy: Any
    ) -> Point:
        operator = self._operator(matrix)
        point = self.base.nearest_point(operator, rank, **accuracy)
        return joined(*point, operator.free)

    def proximal_point(self, matrix: Operator, alpha: float, seed: Seed) -> Point:
        return joined(*self.base.proximal_point(matrix, alpha, seed), matrix.free)

    def _retract(self, point: Point, vector: TangentVector) -> Point:
        moved = point
        if len(point.s) or vector.normal:
            moved = self.base.retraction(point, replace(vector, free=0.0))
        return joined(*moved, free_of(point) + vector.free)

    def tangent_cone_projection(
        self, point: Any, matrix: Any, *, tol: float = TOL, seed: Seed = 0
    ) -> TangentVector:
        operator = self._operator(matrix)
        vector = self.base.tangent_cone_projection(point, operator, tol=tol, seed=seed)
        return replace(vector, free=operator.free)

    def rank_increase(
        self, vector: TangentVector, matrix: Operator
    ) -> TangentVector | None:
        return self.base.rank_increase(vector, matrix)

    def normal_cone_distance(self, point: Any, matrix: Any, **options: Any) -> float:
        distance = self.base.normal_cone_distance(point, matrix, **options)
        return math.hypot(distance, free_norm(self._operator(matrix).free))

    def regular_normal_cone_distance(self, point: Any, matrix: Any) -> float:
        distance = self.base.regular_normal_cone_distance(point, matrix)
        return math.hypot(distance, free_norm(self._operator(matrix).free))
