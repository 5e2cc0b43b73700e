"""The determinantal variety, as a cost with a term w ‖X‖_* sees it.

On each stratum that term is smooth, with the gradient w U Vᵀ. A step N that raises the
rank adds w ‖N‖_* to it, which no gradient can express. So the set takes that part: its
projection on the tangent cone lowers each singular value of the normal block by w, and
drops those that do not exceed it. The cost then falls along the projection G at the
rate ‖G‖², as a smooth one does, and that is all that the maps rely on.
"""

import math
from dataclasses import replace

import numpy as np

from ..linalg.arrays import Seed, adjoint, column_dots, norm
from ..linalg.lanczos import is_small
from ..linalg.operators import Operator
from ..linalg.thresholding import largest_excess, shrunk_svd, values_down_to
from .bounded_rank import TOL, BoundedRankSet
from .determinantal import DeterminantalVariety
from .point import Point, as_low_rank
from .tangent import TangentVector, length


def with_kink(variety: BoundedRankSet, weight: float) -> BoundedRankSet:
    """The determinantal variety, or its product, under a nuclear norm."""
    if not variety.is_unconstrained:
        raise ValueError(
            "A nuclear norm is supported on DeterminantalVariety and PSDVariety only, "
            f"not on the {variety}: take it out of the cost."
        )
    return variety.with_matrices(_Kinked(variety.set_of_matrices, weight))


class _Kinked(DeterminantalVariety):
    def __init__(self, variety: BoundedRankSet, weight: float) -> None:
        super().__init__(*variety.shape, variety.max_rank, dtype=variety.dtype)
        self._weight = weight

    def _retract(self, point: Point, vector: TangentVector) -> Point:
        """A singular value that the step takes through zero stays at zero.

        The nearest point would reflect it. It would then zigzag about the kink, with
        ever shorter steps for all the others.
        """
        u, s, vt = moved = super()._retract(point, vector)
        left, right = point.u, adjoint(point.vt)
        if rise := vector.normal:
            sizes = np.sqrt(column_dots(rise.left, rise.left))
            left = np.hstack([left, rise.left / np.where(sizes > 0, sizes, 1.0)])
            right = np.hstack([right, rise.right])
        kept = column_dots(adjoint(left) @ u, adjoint(right) @ adjoint(vt)) >= 0
        return moved if kept.all() else Point(u[:, kept], s[kept], vt[kept])

    def _rise(
        self, point: Point, operator: Operator, seed: Seed, tol: float, noise: float
    ) -> Point:
        block, room = self._normal_block(point, operator), self.max_rank - len(point.s)
        rng = np.random.default_rng(seed)
        if tol >= 1 and len(point.s) and not is_small(block, room, tol):
            room = 1  # Only a steep rise shows in a sketch, and a narrow one finds it.
        return Point(*shrunk_svd(block, self._weight, room, rng, tol=tol, noise=noise))

    def proximal_point(self, matrix: Operator, alpha: float, seed: Seed) -> Point:
        level, rng = alpha * self._weight, np.random.default_rng(seed)
        return Point(*shrunk_svd(matrix, level, self.max_rank, rng, tol=TOL))

    def _settled_rise(
        self, vector: TangentVector, operator: Operator
    ) -> TangentVector | None:
        point = vector.point
        block = self._normal_block(point, operator)
        found = largest_excess(block, self._weight, length(vector))
        if found is None:
            return None
        rise = Point(*found)
        return replace(0.0 * vector, normal=as_low_rank(rise) if len(rise.s) else None)

    def _regular_normal_distance(self, point: Point, operator: Operator) -> float:
        """The regular subgradients have a normal block of 2-norm at most w."""
        block = self._normal_block(point, operator)
        excess = values_down_to(block, self._weight, 0) - self._weight
        along = length(self.projection(point, operator))
        return math.hypot(along, norm(np.maximum(excess, 0)))

    def _normal_gap(self, point: Point, block: Operator, negligible: float) -> float:
        """Limits from rank r add the blocks with r - k singular values equal to w."""
        k, room = len(point.s), self.max_rank - len(point.s)
        values = values_down_to(block, self._weight, room)[: min(self.shape) - k]
        excess = values - self._weight
        return min(norm(np.maximum(excess, 0)), norm(np.sort(np.abs(excess))[:room]))
