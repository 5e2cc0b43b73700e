"""What the sets with a fixed diagonal or trace have in common.

Their own methods give the true cones, for users and for pymanopt's solvers. Each comes
from that of `PSDVariety` by finding the multipliers Λ. Our optimizers need none of
them: they minimise f∘N on the `set_of_steps`.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.sparse.linalg import LinearOperator, cg

from ..linalg.arrays import Array, Pair, Seed, adjoint, flattened, gaussian, inner, norm
from ..linalg.operators import Explicit, LowRank, Operator
from .bounded_rank import TOL, BoundedRankSet
from .lift import Lift
from .normalisation import Normalisation, NormalisedLift
from .normalised_cone import NormalisedCone, constrained_direction
from .point import Point, truncated
from .semidefinite import PSDVariety
from .tangent import TangentVector, from_products, in_factors, length

# A point that misses the constraints by at most this is left as it is.
_FEASIBLE = 1e-13
# The linear system for Λ has a condition number near 2, so a few dozen steps solve it.
_CG_TOL = 1e-15


class NormalisedSet(PSDVariety):
    """The matrices of `PSDVariety` that a `Normalisation` leaves as they are."""

    normalisation: Normalisation

    def __init__(
        self, n: int, r: int, normalisation: Normalisation, what: str, dtype: Any
    ) -> None:
        super().__init__(n, r, dtype=dtype)
        self.normalisation, (count, size) = normalisation, normalisation
        self._name += f" with {what}"
        self._dimension -= count * (
            size**2 if self.is_complex else size * (size + 1) // 2
        )

    @property
    def set_of_steps(self) -> BoundedRankSet:
        return NormalisedCone(self, self.normalisation)

    @property
    def lift(self) -> Lift:
        return NormalisedLift(self.shape[0], 0, self.dtype, self.normalisation)

    @property
    def _plain(self) -> PSDVariety:
        return PSDVariety(self.shape[0], self.max_rank, dtype=self.dtype)

    def zero_point(self) -> Point:
        """Raises ``ValueError``, since the set does not hold the zero matrix."""
        raise ValueError(f"Zero is not among the {self}: use random_point().")

    def default_start(self) -> Point:
        return self.random_point(seed=0)

    def random_point(self, rank: int | None = None, seed: Seed = None) -> Point:
        """The normalised Gram matrix of a Gaussian factor with ``rank`` columns."""
        shape = self.shape[0], self._checked_rank(rank)
        y = gaussian(np.random.default_rng(seed), shape, self.dtype)
        return self.from_factor(y, f"A matrix of rank {shape[1]}")

    def from_factor(self, y: Array, name: str) -> Point:
        try:
            return super().from_factor(y / (np.abs(y).max(initial=0.0) or 1.0), name)
        except FloatingPointError:
            raise ValueError(
                f"{name} cannot be normalised to one of the {self}, since its trace, "
                "or an entry or a block on its diagonal, is zero or singular. Use "
                "another, such as random_point()."
            ) from None

    def as_point(self, matrix: Any, name: str = "matrix") -> Point:
        """A positive-semidefinite matrix of rank at most r, normalised, as a point.

        For any other it raises ``ValueError``, and calls the matrix ``name``.
        """
        point = self._plain.as_point(matrix, name)
        y = point.u * np.sqrt(point.s)
        is_feasible = self.normalisation.error(y) <= _FEASIBLE
        return point if is_feasible else self.from_factor(y, name)

    def reduce_rank(self, point: Any, rank: int) -> Point:
        """The point less its smallest eigenvalues, normalised."""
        point = truncated(self._point(point), self._checked_rank(rank))
        return self.as_point(point, f"The truncation to rank {rank}")

    def _retract(self, point: Point, vector: TangentVector) -> Point:
        return self.lift.point(self.lift.balanced(super()._retract(point, vector)))

    def random_tangent_vector(self, point: Any, seed: Seed = None) -> TangentVector:
        """A random unit vector tangent to the stratum, or zero if there is none."""
        vector = self._plain.random_tangent_vector(point, seed)
        return constrained_direction(vector, self.normalisation) or 0.0 * vector

    def _restrict(self, vector: TangentVector) -> TangentVector:
        return self._split(super()._restrict(vector))[0]

    def _seen(self, vector: TangentVector) -> Array:
        """What the constraints see of a symmetric vector."""
        u, rise, blocks = vector.point.u, vector.normal, self.normalisation.blocks
        seen = blocks(u @ vector.core + 2 * vector.up, u)
        return seen + blocks(rise.left, rise.right) if rise else seen

    def _scaling(self, point: Point) -> Callable[[Array], Array]:
        """A symmetric change of variable under which all Λ act about equally on U."""
        values, vectors = np.linalg.eigh(self.normalisation.blocks(point.u, point.u))
        root = vectors / values[:, None] ** 0.25 @ adjoint(vectors)

        def scaled(flat: Array) -> Array:
            blocks = flattened(flat).view(root.dtype).reshape(root.shape)
            return root @ (blocks + adjoint(blocks)) @ root / 2

        return scaled

    def _split(self, vector: TangentVector) -> tuple[TangentVector, Array]:
        """The vector less the tangent part of the Λ that makes it feasible, and Λ."""
        point, scaled = vector.point, self._scaling(vector.point)

        def along(blocks: Array) -> TangentVector:
            image = self.normalisation.times(blocks, point.u)
            return from_products(point, image, image)

        def product(flat: Array) -> Array:
            return flattened(scaled(self._seen(along(scaled(flat)))))

        seen = flattened(scaled(self._seen(vector)))
        system, size = LinearOperator(2 * seen.shape, product, dtype=float), norm(seen)
        if 0 < size < math.inf:
            seen = size * cg(system, seen / size, rtol=_CG_TOL)[0]
        return vector - along(scaled(seen)), scaled(seen)

    def hessian_from_lift(
        self, vector: TangentVector, products: Pair, lifted: Pair
    ) -> TangentVector:
        """That of the Lagrangian f - ⟨Λ, X⟩, projected."""
        point, times = vector.point, self.normalisation.times
        mean = (products[0] + products[1]) / 2
        blocks = self._split(from_products(point, mean, mean))[1]
        move = (point.u @ vector.core / 2 + vector.up) / np.sqrt(point.s)
        mean = mean - times(blocks, point.u)
        image = (lifted[0] + lifted[1]) / 2 - times(blocks, move)
        return super().hessian_from_lift(vector, (mean, mean), (image, image))

    def _shifted(self, matrix: Operator, blocks: Array) -> Operator:
        return matrix - Explicit(self.normalisation.matrix(blocks, self.shape[0]))

    def _least(
        self, point: Point, matrix: Operator, part: Callable[[Operator], LowRank]
    ) -> Operator:
        """A - Λ, for the Λ that makes ``part`` of it least.

        That part is what a projection on a cone leaves, so the derivative of half its
        square is what the constraints see of it.
        """
        blocks = self._split(self._plain.projection(point, matrix))[1]
        first, scaled = self._shifted(matrix, blocks), self._scaling(point)
        if not (size := part(first).norm()):
            return first

        def square(flat: Array) -> tuple[float, Array]:
            rest = part(self._shifted(first, size * scaled(flat)))
            seen = self.normalisation.blocks(rest.left, rest.right)
            return (rest.norm() / size) ** 2 / 2, -flattened(scaled(seen)) / size

        found = minimize(
            square, 0 * flattened(blocks), jac=True, method="L-BFGS-B", tol=0.0
        )
        return self._shifted(first, size * scaled(found.x))

    def tangent_cone_projection(
        self, point: Any, matrix: Any, *, tol: float = TOL, seed: Seed = 0
    ) -> TangentVector:
        """A projection of a matrix on the tangent cone.

        Below rank r it takes an iteration, and has about eight digits. If the bound r
        then cuts through a repeated eigenvalue, it is only the projection on a part of
        the cone.
        """
        point, operator = self._point(point), self._operator(matrix)
        along = self.projection(point, operator)
        if len(point.s) == self.max_rank:
            return along

        def part(shifted: Operator) -> TangentVector:
            return self._plain.tangent_cone_projection(
                point, shifted, tol=tol, seed=seed
            )

        rise = part(self._least(point, operator, lambda x: in_factors(part(x)))).normal
        if rise is None:
            return along
        # It is orthogonal to the stratum, so its best multiple is found on its own.
        ray = self._split(replace(0.0 * along, normal=rise))[0]
        factors = in_factors(ray)
        slope = inner(factors.left, operator.times(factors.right))
        return along + slope / length(ray) ** 2 * ray if slope > 0 else along

    def _settled_rise(
        self, vector: TangentVector, operator: Operator
    ) -> TangentVector | None:
        whole = self.tangent_cone_projection(vector.point, operator)
        return self._split(replace(0.0 * whole, normal=whole.normal))[0]

    def in_tangent_cone(self, point: Any, matrix: Any, tol: float = 1e-9) -> bool:
        """Whether a matrix is in the tangent cone, up to ``tol`` times its 2-norm."""
        operator = self._operator(matrix)
        seen = self._seen(self._plain.tangent_cone_projection(point, operator))
        is_kept = np.abs(seen).max() <= self._allowance(operator, tol)
        return bool(is_kept) and self._plain.in_tangent_cone(point, operator, tol)

    def _off_normal(self, point: Point, matrix: Operator, regular: bool) -> Array:
        """What the projection on a normal cone leaves of the symmetric part."""

        def part(shifted: Operator) -> LowRank:
            kept = self._plain._dense_normal_projection(point, shifted, regular)
            return LowRank(shifted.to_dense() - kept, np.eye(len(kept)))

        return part(self._least(point, self._in_span(matrix), part)).left

    def _dense_normal_projection(self, point: Any, matrix: Any, regular: bool) -> Array:
        point, operator = self._point(point), self._in_span(self._operator(matrix))
        return operator.to_dense() - self._off_normal(point, operator, regular)

    def _regular_normal_distance(self, point: Point, operator: Operator) -> float:
        return norm(self._off_normal(point, operator, regular=True))

    def normal_cone_distance(
        self, point: Any, matrix: Any, *, negligible: float = 0.0
    ) -> float:
        """The distance from a matrix to the normal cone.

        Below rank r that cone is not convex, and the result is a local minimum of the
        distance. It is 0 exactly for a matrix in the cone.
        """
        point, operator = self._point(point), self._operator(matrix)
        if len(point.s) == self.max_rank:
            return length(self.projection(point, operator))
        return norm(self._off_normal(point, operator, regular=False))
