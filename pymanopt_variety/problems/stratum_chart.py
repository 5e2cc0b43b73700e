"""The chart of tangent vectors, for any set and for long steps."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ..geometry.factor_calculus import on_stratum
from ..geometry.point import Point
from ..geometry.tangent import (
    TangentVector,
    in_factors,
    inner_product,
    length,
)
from ..linalg.arrays import Array, Factors, Free, Pair, adjoint, column_dots, norm
from ..linalg.dense import nearest_unitary
from ..linalg.operators import LowRank, Operator
from .chart import Chart
from .objective import Evaluation, TangentMap

# A basis that has turned to below this cosine gives its vectors another meaning.
_ALIGNED = 0.99


class StratumChart(Chart):
    """Tangent vectors a Vᵀ + U bᵀ among the matrices of the point's rank, retracted.

    It serves any set, and the long steps of Newton's method and of a preconditioner,
    which on the factors would be swamped by the product of the two moves. Unlike the
    blocks of a tangent vector, a and b never mix two rows or two columns of X, whose
    curvatures may differ by more than rounding leaves room for.

    Args:
        at: The cost at the point.
        scale: The user's preconditioner times this gives the metric, unless it is 0.
        bases: U and V are turned within their spans, to be nearest to these.
    """

    def __init__(
        self, at: Evaluation, scale: float = 0.0, bases: Pair | None = None
    ) -> None:
        super().__init__(at)
        self._scale, self._turns = scale, None
        self._bases = own = at.point.u, adjoint(at.point.vt)
        if bases is not None:
            self._turns = [_rotation(*pair) for pair in zip(own, bases, strict=True)]
            self._bases = own[0] @ self._turns[0], own[1] @ self._turns[1]
            cosines = np.concatenate([*map(column_dots, self._bases, bases)])
            self.has_drifted = bool((cosines < _ALIGNED).any())

    @classmethod
    def preconditioned(cls, at: Evaluation) -> StratumChart | None:
        """``None`` without a preconditioner, or if it does not lead downhill."""
        if at.objective.preconditioner is None:
            return None
        gradient = at.objective.variety.projection(at.point, at.gradient)
        image = at.objective.preconditioner(at.point)(gradient)
        slope = inner_product(gradient, image)
        # In this scale, the first direction has its Frobenius norm.
        return cls(at, slope / length(image) ** 2) if 0 < slope < math.inf else None

    def _turned(self, a: Array, b: Array, *, back: bool = False) -> Pair:
        """From blocks that go with the point's own bases to the chart's, or back."""
        if self._turns is None:
            return a, b
        p, q = (adjoint(turn) if back else turn for turn in self._turns)
        return a @ q, b @ p

    def _tangent(self, a: Array, b: Array, c: Free) -> TangentVector:
        u, v = self._bases
        matrix = LowRank(np.hstack([a, u]), np.hstack([v, b]), c)
        return self._variety.projection(self.at.point, matrix)

    def _vector(self, z: Array) -> TangentVector:
        return self._tangent(*self._lift.split(z), self._lift.free(z))

    def _pulled_back(self, matrix: Operator) -> Array:
        u, _, vt = self.at.point
        return self._lift.join(*self._turned(*matrix.products(u, vt)), matrix.free)

    @cached_property
    def _steepest(self) -> LowRank:
        return in_factors(self._variety.projection(self.at.point, self.at.gradient))

    def _gradient(self) -> Array:
        """Rounding must leave no part along which the point does not move. There is no
        curvature to stop a step, and Newton's system would have no solution."""
        gradient, (u, _, vt) = self.at.gradient, self.at.point
        if not self._variety.is_lifted:
            again = self._variety.projection(self.at.point, self._steepest)
            return self._pulled_back(in_factors(again))
        a, b = gradient.products(u, vt)
        gap = (adjoint(u) @ a - adjoint(vt @ b)) / 2
        return self._lift.join(
            *self._turned(a - u @ gap, b + adjoint(vt) @ adjoint(gap)), gradient.free
        )

    def hessian(self, z: Array) -> Array:
        at, lift = self.at, self._lift
        if not self._variety.is_lifted:
            return self._pulled_back(in_factors(at.hessian_on_stratum(self._vector(z))))
        roots = np.sqrt(at.point.s)
        a, b = (block / roots for block in self._turned(*lift.split(z), back=True))
        left, right, free = at.joint_hessian(Factors(a, b, lift.free(z)))
        image = on_stratum(at.point.s, self._steepest, (a, b), (left, right))
        return lift.join(*self._turned(*image), free)

    def point(self, z: Array) -> Point:
        return self._variety.retraction(self.at.point, self._vector(z))

    def axes(self, stride: float) -> Pair:
        k = len(self.at.point.s)
        return np.broadcast_to(np.eye(k), (2, k, k)), np.ones((2, k))

    def length(self, z: Array) -> float:
        return length(self._vector(z))

    def share(self, z: Array, least: float) -> float:
        """The stratum curves most at its least singular value."""
        s = self.at.point.s
        return norm(z) / max(math.sqrt(s[0] * s[-1]), least)

    @property
    def is_preconditioned(self) -> bool:
        return self._scale > 0

    @cached_property
    def _preconditioner(self) -> TangentMap:
        assert self.at.objective.preconditioner is not None
        return self.at.objective.preconditioner(self.at.point)

    def preconditioned_move(self, gradient: Array) -> Array:
        """The user's preconditioner, on this chart's vectors."""
        lift, (u, v) = self._lift, self._bases

        def halved(a: Array, b: Array) -> Pair:
            """Both a and b reach the block Uᵀ X V, so each takes half of it."""
            return a - u @ (adjoint(u) @ a) / 2, b - v @ (adjoint(v) @ b) / 2

        # A factor that stands on both sides has the sum of both in a gradient.
        a, b = halved(*(part * len(lift.blocks) / 2 for part in lift.split(gradient)))
        vector = self._tangent(a, b, lift.free(gradient))
        image = in_factors(self._scale * self._preconditioner(vector))
        return lift.pack(*halved(*image.products(u, adjoint(v))), image.free)

    def following(self, z: Array, at: Evaluation) -> Chart:
        return StratumChart(at, self._scale, self._bases)


def _rotation(basis: Array, target: Array) -> Array:
    """The orthogonal Q for which ``basis @ Q`` is nearest to ``target``."""
    if not basis.size:
        return np.eye(0)
    return nearest_unitary(adjoint(basis) @ target)
