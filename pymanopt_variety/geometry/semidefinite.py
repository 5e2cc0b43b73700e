"""The symmetric positive-semidefinite n-by-n matrices of rank at most r."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..inputs.checks import checked_dtype, checked_integer
from ..inputs.labels import require_matching_axes
from ..linalg.arrays import Array, Seed, Triple, adjoint, hermitian_part
from ..linalg.dense import eigh, random_complement
from ..linalg.eigen import largest_eigenpair, positive_eigenpairs, positive_part_norm
from ..linalg.operators import LowRank, Operator
from ..linalg.projected import Symmetrised
from .bounded_rank import BoundedRankSet, refuse_other_span
from .determinantal import distance_to_corank
from .factor_calculus import mirrored
from .lift import GramLift, Lift
from .point import Point
from .retraction import sum_in_bases, surviving_rank
from .tangent import TangentVector, length


class PSDVariety(BoundedRankSet):
    """The symmetric positive-semidefinite n-by-n matrices of rank at most r.

    A point is ``(u, s, u.T)`` with k = 0, ..., r columns, so costs written for
    `DeterminantalVariety` work unchanged. The ambient space is that of symmetric
    matrices: gradients and matrices to project are symmetrised.

    In the basis ``[U, U⊥]``, call the lower right block of a matrix N. Then

    - the tangent cone asks that N ⪰ 0 and that N have rank at most r - k;
    - both normal cones ask that the other blocks vanish, and at rank r no more;
    - below rank r, the regular normal cone asks that N ⪯ 0, and the normal cone
      that N ⪯ 0 or that N have rank at most n - r.

    No restricted tangent cone is known, since a straight line that turns the range of X
    leaves the set. So `RFD`, `CRFD` and their relatives do not apply.

    Args:
        n: The order of the matrices.
        r: The bound on the rank, from 1 to n.
        dtype: ``float`` or ``complex``. Complex matrices are Hermitian, and a point is
            ``(u, s, u.conj().T)``.

    Examples:
        >>> import numpy as np
        >>> from pymanopt_variety import PSDVariety
        >>> PSDVariety(3, 2).nearest_point(np.diag([1, -3, 2])).s
        array([2., 1.])
    """

    is_semidefinite = is_lifted = is_built_in = True

    def __init__(self, n: int, r: int, *, dtype: Any = float) -> None:
        n = checked_integer(n, "n", 1)
        r = checked_integer(r, "The rank r", 1, n)
        kind, dimension = "symmetric", n * r - r * (r - 1) // 2
        if checked_dtype(dtype).kind == "c":
            kind, dimension = "Hermitian", (2 * n - r) * r
        name = f"{kind} positive-semidefinite {n}-by-{n} matrices of rank at most {r}"
        super().__init__((n, n), r, dimension=dimension, name=name, dtype=dtype)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        refuse_other_span(cls, PSDVariety)

    @property
    def lift(self) -> Lift:
        return GramLift(self.shape[:1], 0, self.dtype)

    def __repr__(self) -> str:
        return self._call(self.shape[0], self.max_rank)

    def random_point(self, rank: int | None = None, seed: Seed = None) -> Point:
        """A point with a uniformly random basis and eigenvalues in (0, 1]."""
        k, rng = self._checked_rank(rank), np.random.default_rng(seed)
        u = random_complement(self.zero_point().u, k, rng)
        return Point(u, 1 - np.sort(rng.uniform(size=k)), adjoint(u))

    def from_factor(self, y: Array, name: str) -> Point:
        """Y Yᵀ as a point. An error calls the factor ``name``."""
        return self.lift.point(self.lift.pack(y, y))

    def _point(self, point: Any) -> Point:
        u, _, vt = point = super()._point(point)
        if np.abs(u - adjoint(vt)).max(initial=0.0) > 1e-10:
            raise ValueError(
                "A positive-semidefinite point is (u, s, u.T), with the conjugate if "
                "complex, but vt is not that: make one with nearest_point(matrix)."
            )
        return point

    def _operator(self, matrix: Any, name: str = "matrix") -> Operator:
        operator = super()._operator(matrix, name)
        if operator is not matrix:
            require_matching_axes(matrix, name)
        return operator

    def _partials(self, point: Point, values: Any) -> Triple:
        return mirrored(*super()._partials(point, values))

    def _restrict(self, vector: TangentVector) -> TangentVector:
        side = 0.5 * (vector.up + vector.vp)
        return TangentVector(vector.point, hermitian_part(vector.core), side, side)

    def _retract(self, point: Point, vector: TangentVector) -> Point:
        left, core, right = sum_in_bases(point, vector)
        values, vectors = eigh(core @ (adjoint(right) @ left))
        k = surviving_rank(point, values[: self.max_rank], length(vector))
        u = left @ vectors[:, :k]
        return Point(u, values[:k].copy(), adjoint(u))

    def project_on_span(self, matrix: Operator) -> Operator:
        """The symmetric or Hermitian part."""
        return Symmetrised(matrix)

    def truncate(self, matrix: Operator, rank: int, **accuracy: Any) -> Point:
        """The largest positive eigenpairs, which `nearest_point` calls."""
        rng = np.random.default_rng(accuracy.pop("seed"))
        s, u = positive_eigenpairs(matrix, rank, rng, **accuracy)
        return Point(u, s, adjoint(u))

    def _settled_rise(
        self, vector: TangentVector, operator: Operator
    ) -> TangentVector | None:
        point = vector.point
        found = largest_eigenpair(Symmetrised(operator), point.u, length(vector))
        if found is None:
            return None
        value, y = found
        rise = LowRank(value * y, y) if value > 0 else None
        return replace(0.0 * vector, normal=rise)

    def _normal_gap(self, point: Point, block: Operator, negligible: float) -> float:
        if positive_part_norm(block, enough=0.0) == 0:
            return 0.0
        to_low_rank = distance_to_corank(point, block, self.max_rank, negligible)
        return min(to_low_rank, positive_part_norm(block, enough=to_low_rank))

    def _regular_normal_distance(self, point: Point, operator: Operator) -> float:
        along = length(self.projection(point, operator))
        rising = positive_part_norm(self._normal_block(point, operator))
        return math.hypot(along, rising)

    def _project_normal_block(self, point: Point, block: Array, regular: bool) -> Array:
        values, vectors = eigh(block)
        candidates = [np.minimum(values, 0.0)]
        if not regular:
            # The r least in size include the k zeros that belong to the point.
            low_rank = values.copy()
            low_rank[np.argsort(np.abs(values))[: self.max_rank]] = 0.0
            candidates.append(low_rank)
        kept = min(candidates, key=lambda c: float(np.linalg.norm(values - c)))
        return (vectors * kept) @ adjoint(vectors)
