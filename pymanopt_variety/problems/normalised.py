"""The cost f∘N, which a run minimises on a set with a fixed diagonal or trace."""

import math
from functools import cached_property, partial

import numpy as np

from ..geometry.bounded_rank import BoundedRankSet
from ..geometry.dual_cone import DualCone
from ..geometry.elliptope import ElliptopeVariety
from ..geometry.normalisation import Dual, Normalisation
from ..geometry.point import Point
from ..geometry.tangent import length
from ..linalg.arrays import EPS, Factors, gaussian, norm, widened
from .lifted import FactorFunction, Lifted
from .objective import Evaluation, Objective, Preconditioner, Sweep, TangentMap, Wrapper

# The factor of a point that has just been normalised misses by about this much.
_ROUNDED = 64 * EPS
# A higher rank clearly gains if its slope is this many times the one that is left at
# the point's own rank.
_CLEAR = 10.0
# With this many further columns, exact rotations on a connected graph have no poor
# local minimiser (McRae and Boumal, arXiv:2307.02941).
_ROOM = 2


def normalised(objective: Objective) -> Objective:
    """f∘N; or f itself, on a set that needs no normalisation."""
    normalisation = objective.variety.normalisation
    return objective if normalisation is None else _Normalised(objective, normalisation)


def with_room(objective: Objective) -> Objective | None:
    """The same cost at a higher r, if its set falls apart into pieces.

    The real elliptope does at r = block. Each block of Y is then orthogonal, and no
    small step changes the sign of its determinant.
    """
    variety = objective.plain.variety
    base = variety.set_of_matrices
    if not (isinstance(base, ElliptopeVariety) and objective.takes_any_width):
        return None
    n, r = base.shape[0], base.max_rank
    if base.is_complex or not base.block == r < n:
        return None
    wide = _Normalised(objective.plain, base.normalisation)
    cone = ElliptopeVariety(n, min(r + _ROOM, n), r).set_of_steps
    wide.variety = variety.with_matrices(cone)
    wide.preconditioner = None  # It takes the vectors of the user's own set.
    return wide


class _Normalised(Wrapper):
    """An evaluation is at the normalised point, so every iterate is feasible."""

    def __init__(self, fit: Objective, normalisation: Normalisation) -> None:
        super().__init__(fit)
        self.variety, self._normalisation = fit.variety.set_of_steps, normalisation
        if fit.preconditioner is not None:
            self.preconditioner = partial(_within, fit.variety, fit.preconditioner)

    @property
    def plain(self) -> Objective:
        return self.fit

    def feasible(self, point: Point) -> Point:
        if self._normalisation.error(point.u * np.sqrt(point.s)) <= _ROUNDED:
            return point
        return self.variety.lift.point(self.variety.lift.balanced(point))

    def evaluate(self, point: Point) -> Evaluation:
        return _NormalisedEvaluation(self, self.feasible(point), self._normalisation)

    def sweep(self) -> Sweep | None:
        return self.fit.sweep()


def _within(variety: BoundedRankSet, given: Preconditioner, point: Point) -> TangentMap:
    """The user's map is one of the set's own tangent vectors."""
    apply = given(point)
    return lambda vector: apply(variety.to_tangent_space(point, vector))


class _NormalisedEvaluation(Evaluation):
    gradient: Dual

    def __init__(
        self, objective: Objective, point: Point, normalisation: Normalisation
    ) -> None:
        self._fit, self._normalisation = objective.plain.evaluate(point), normalisation
        super().__init__(objective, point, self._fit.cost)

    @property
    def plain(self) -> Evaluation:
        return self._fit

    @cached_property
    def precision(self) -> float:
        return self._fit.precision

    def _gradient(self) -> Dual:
        return Dual(self._fit.gradient, self.point, self._normalisation)

    def on_factors(self) -> FactorFunction | None:
        """It takes normalised factors only."""
        tangent = self._normalisation.tangent
        if (fit := self._fit.on_factors()) is None:
            return None

        def function(factors: Factors) -> Lifted:
            value = fit(factors)

            def gradient() -> Factors:
                found = value.gradient()
                half = tangent((found.left + found.right) / 2, factors.left)
                return found.with_sides(half, half)

            return Lifted(value.cost, gradient)

        return function

    def joint_hessian(self, move: Factors) -> Factors:
        """The Riemannian Hessian among the normalised factors.

        That of f∘N itself has further terms for moves that N undoes. With those,
        Newton's step would only scale Y.
        """
        normalisation, (u, s, _) = self._normalisation, self.point
        y = widened(u * np.sqrt(s), move.left.shape[1])
        z = normalisation.tangent(move.left, y)
        found = self._fit.joint_hessian(move.with_sides(z, z))
        held = normalisation.times(self.gradient.multipliers, z)
        image = normalisation.tangent((found.left + found.right) / 2 - held, y)
        return found.with_sides(image, image)

    def curvature(self) -> float:
        """That along a turn of each eigenvector by a random angle."""
        u, roots = self.point.u, np.sqrt(self.point.s)
        move = gaussian(np.random.default_rng(0), u.shape, u.dtype) * roots
        image = self.joint_hessian(Factors(move, move)).left
        found = norm(image / roots) / norm(move * roots)
        return found if math.isfinite(found) else 0.0

    def remark(self) -> str:
        return on_higher_ranks(self, self._fit) + self._fit.remark()


def on_higher_ranks(at: Evaluation, fit: Evaluation) -> str:
    """A remark if the gradient is a dual matrix that is not semidefinite, at rank r.

    ``fit`` is the cost alone at that point.
    """
    variety, (u, s, vt) = at.objective.variety, at.point
    cone = variety.set_of_matrices
    if not (isinstance(cone, DualCone) and len(s) == cone.max_rank < len(u)):
        return ""
    left = length(variety.projection(at.point, at.gradient))
    size = norm(fit.gradient.products(u, vt)[0]) / len(s) ** 0.5
    level = max(_CLEAR * left, at.precision**0.5 * size)
    if not cone.could_rise(at.point, -at.gradient, level):
        return ""
    return (
        " But the cost falls toward a higher rank, so this is not its minimum over "
        f"all ranks. Either r = {len(s)} is too low, or the run has ended at a "
        "poor stationary point. In both cases, raise r and go on from this point."
    )
