"""`PSDVariety`, for a run whose gradient is the dual matrix S of some constraints.

Near a solution, the spectrum of S begins with a tight cluster at zero. Lanczos would
take far longer than the run to resolve it. So in a large matrix, a rise counts only if
its eigenvalue stands out from the gradient along the stratum, and where S is stored, a
factorisation shows that none does, or leads to those that do.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..linalg.arrays import Array, Seed, adjoint, hermitian_part
from ..linalg.definite import Cholesky, FillInError, cholesky, least_shifted
from ..linalg.dense import extend_basis
from ..linalg.eigen import largest_eigenpair
from ..linalg.lanczos import DENSE_ORDER, LOOSEST_TOL, rounding_level
from ..linalg.operators import Explicit, LowRank, Operator
from .bounded_rank import BoundedRankSet
from .point import Point
from .semidefinite import PSDVariety
from .tangent import TangentVector, length

# Up to this order, a dense decomposition resolves any cluster at once.
_LARGE = 4 * DENSE_ORDER
# A rise stands out at this many times the gradient along the stratum. At 1, that part
# of S alone could make the factorisation fail.
_STANDS_OUT = 2.0
# With up to this many rows for each column, a dense factorisation takes only as long as
# a few gradients. Then each iterate gets one, since a sketch misses a faint rise.
_CHEAP = 16
# There a step adds at most this many columns.
_FEW = 16
# From this tolerance down it is no step that is wanted, but the whole projection.
_EXACT = 1e-6
# Each multiplies the top eigenvector by at least 5 against those of the cluster.
_INVERSE_STEPS = 6


def for_dual_matrices(variety: BoundedRankSet) -> BoundedRankSet:
    """The same set, as a `DualCone` if it is a plain `PSDVariety`."""
    base = variety.set_of_matrices
    is_plain = type(base) is PSDVariety
    return variety.with_matrices(DualCone(base)) if is_plain else variety


class DualCone(PSDVariety):
    def __init__(self, base: BoundedRankSet) -> None:
        super().__init__(base.shape[0], base.max_rank, dtype=base.dtype)
        self._name, self._fills_in = str(base), False

    def _floor(self, point: Point, operator: Operator) -> float:
        """The eigenvalue up to which a rise does not count."""
        is_large = self.shape[0] > _LARGE
        return _STANDS_OUT * length(self.projection(point, operator)) * is_large

    def _is_below(self, operator: Operator, level: float) -> bool | None:
        """Whether all eigenvalues are; ``None`` if no factorisation can tell."""
        if (
            self.shape[0] <= _LARGE
            or self._fills_in
            or (top := _stored(operator)) is None
        ):
            return None
        noise = rounding_level(operator) * float(abs(top).sum(axis=1).max())
        try:
            return not noise or cholesky(-top, max(level, noise)) is not None
        except FillInError:
            self._fills_in = True
            return None

    def _is_held(self, point: Point, operator: Operator) -> bool | None:
        """Whether no rise counts, if a factorisation can tell."""
        return self._is_below(operator, self._floor(point, operator))

    def could_rise(self, point: Point, operator: Operator, level: float) -> bool:
        """Whether the normal block has an eigenvalue above a level, which must stand
        out. It is asked at rank r, where the cones say nothing of that block."""
        if (is_below := self._is_below(operator, level)) is not None:
            return not is_below
        found = largest_eigenpair(operator, point.u, level)
        return found is not None and found[0] > level

    def _rise(
        self, point: Point, operator: Operator, seed: Seed, tol: float, noise: float
    ) -> Point:
        room, floor = self.max_rank - len(point.s), self._floor(point, operator)
        block = self._normal_block(point, operator)
        is_cheap = operator.is_dense and self.shape[0] <= _CHEAP * len(point.s)
        is_close = tol < LOOSEST_TOL
        is_held = self._is_below(operator, floor) if is_cheap or is_close else None
        if is_held:
            return self.zero_point()
        if self.shape[0] > _LARGE and tol > _EXACT:
            # A sketch need only show whether one stands out.
            room = 1 if tol >= 1 else min(room, _FEW)
            if is_held is False and (
                factor := least_shifted(-_stored(operator), floor)
            ):
                # Since the first failed, an eigenvalue is above half the floor.
                block, floor = _on_top(block, point.u, factor, room), floor / 4
        elif self.shape[0] <= _LARGE and is_close and operator.stored_array is not None:
            block, tol = Explicit(block.to_dense()), 0.0
        return self._truncate(block, room, seed, tol, max(noise, floor))

    def _settled_rise(
        self, vector: TangentVector, operator: Operator
    ) -> TangentVector | None:
        if self._is_held(vector.point, operator):
            return replace(0.0 * vector, normal=None)
        return super()._settled_rise(vector, operator)

    def _regular_normal_distance(self, point: Point, operator: Operator) -> float:
        if self._is_held(point, operator):
            return length(self.projection(point, operator))
        return super()._regular_normal_distance(point, operator)

    def normal_cone_distance(self, point: Any, matrix: Any, **options: Any) -> float:
        point = self._point(point)
        if len(point.s) < self.max_rank and self._is_held(
            point, self._operator(matrix)
        ):
            return length(self.projection(point, matrix))
        return super().normal_cone_distance(point, matrix, **options)


def _stored(operator: Operator) -> Any:
    matrix = operator.stored_array
    return None if matrix is None else hermitian_part(matrix)


def _on_top(block: Operator, u: Array, factor: Cholesky, count: int) -> LowRank:
    """A normal block, on the space that inverse iteration finds for its top."""
    basis: Array = np.random.default_rng(0).standard_normal((len(u), count))
    for _ in range(_INVERSE_STEPS):
        basis = extend_basis(u, factor.solve(basis), np.random.default_rng(0))
    return LowRank(basis @ (adjoint(basis) @ block.times(basis)), basis)
