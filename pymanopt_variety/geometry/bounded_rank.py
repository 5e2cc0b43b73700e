"""What every feasible set offers, and what follows from its nearest points."""

import math
from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from ..inputs.checks import checked_dtype, checked_integer, checked_number
from ..inputs.conversion import is_single
from ..linalg.arrays import Seed, Shape, adjoint, gaussian
from ..linalg.dense import product_svd
from ..linalg.lanczos import rounding_level
from ..linalg.operators import LowRank, Operator
from ..linalg.projected import Deflated
from ..linalg.singular import spectral_norm
from .lift import Lift, ProductLift
from .normal_cones import NormalCones
from .normalisation import Normalisation
from .point import (
    Point,
    as_low_rank,
    is_compact_svd,
    is_triple,
    read_triple,
    scaled,
    shape_of,
    truncated,
    with_matrix,
)
from .tangent import TangentVector, attached, from_products, in_factors, length

TOL = 1e-12


class BoundedRankSet(NormalCones):
    """A closed cone of matrices of rank at most r, and the base of your own set.

    A subclass supplies `truncate`. If its matrices fill only a linear subspace, as the
    symmetric ones do, it supplies `project_on_span` too. The tangent cones and the
    retraction follow from those two.

    A ``matrix`` argument is a dense array, a SciPy sparse matrix or array, a
    ``LinearOperator``, an `Operator`, a point or a tangent vector. Large ones are
    decomposed by block Lanczos: there ``tol`` bounds the relative residuals, and
    ``seed`` draws the first block.

    Args:
        shape: The shape (m, n) of the matrices.
        max_rank: The bound r on their rank.
        dimension: That of the set, which only pymanopt's solvers read. By default it
            is that of all matrices of rank r.
        name: What messages call the set.
        dtype: ``float`` or ``complex``.

    Examples:
        >>> import numpy as np
        >>> from pymanopt_variety.extend import BoundedRankSet
        >>> class Symmetric(BoundedRankSet):
        ...     def project_on_span(self, matrix):
        ...         return (matrix + matrix.T) / 2
        ...     def truncate(self, matrix, rank, **accuracy):
        ...         values, vectors = np.linalg.eigh(matrix.to_dense())
        ...         kept = np.argsort(-abs(values))[:rank]
        ...         return vectors[:, kept], values[kept], vectors[:, kept].T
        >>> Symmetric((2, 2), 1).nearest_point([[1, 2], [0, 1]]).to_dense()
        array([[1., 1.],
               [1., 1.]])
    """

    # What the optimizers may assume of the package's own sets: that the rank is the
    # only constraint, or that every point is (u, s, u.T).
    is_unconstrained = is_semidefinite = False
    # Whether every vector of `lift` gives a point of the set.
    is_lifted = False
    # Whether the set is one of the package's own, whose results need no checks.
    is_built_in = False
    # Whether `nearest_point` works.
    has_nearest_points = True
    # No X that a run reaches has a larger norm.
    radius = math.inf
    # What takes a point of `set_of_steps` to one of the set, if the two differ.
    normalisation: Normalisation | None = None

    def __init__(
        self,
        shape: Shape,
        max_rank: int,
        *,
        dimension: int | None = None,
        name: str | None = None,
        dtype: Any = float,
    ) -> None:
        if np.shape(shape) != (2,):
            raise ValueError(f"shape must be a pair (m, n), got {shape!r}.")
        m, n = checked_integer(shape[0], "m", 1), checked_integer(shape[1], "n", 1)
        r = checked_integer(max_rank, "The rank r", 1, min(m, n))
        name = (
            name or f"{m}-by-{n} matrices of rank at most {r} in {type(self).__name__}"
        )
        self.dtype = checked_dtype(dtype)
        if dimension is None:
            dimension = (m + n - r) * r * (1 + self.is_complex)
        name = "complex " * self.is_complex + name
        super().__init__(name, dimension, (m, n), r)

    def __repr__(self) -> str:
        return self._call(self.shape, self.max_rank)

    def _call(self, *arguments: Any) -> str:
        given = [*map(str, arguments)] + ["dtype=complex"] * self.is_complex
        return f"{type(self).__name__}({', '.join(given)})"

    @property
    def is_complex(self) -> bool:
        return self.dtype.kind == "c"

    @property
    def is_bounded(self) -> bool:
        return self.radius < math.inf

    @property
    def set_of_matrices(self) -> "BoundedRankSet":
        """The set of a point's matrix, where a point holds more than that."""
        return self

    def with_matrices(self, other: "BoundedRankSet") -> "BoundedRankSet":
        """This set, with another in the place of its `set_of_matrices`."""
        return other

    @abstractmethod
    def truncate(self, matrix: Operator, rank: int, **accuracy: Any) -> Any:
        """To override: a nearest matrix of the set that has at most this rank.

        Callers use `nearest_point`, which checks the arguments and the result.

        Args:
            matrix: A matrix in the span of the set.
            rank: From 1 to r.
            **accuracy: For an iterative method, the relative tolerance ``tol``, a
                ``seed``, and the level ``noise`` below which singular values do not
                matter. An exact method ignores them.

        Returns:
            Any factors ``(u, s, vt)`` of the matrix ``(u * s) @ vt``, with at most
            ``rank`` values in ``s``.
        """

    def project_on_span(self, matrix: Operator) -> Any:
        """To override: the projection on the least linear space that holds the set.

        It must keep tangent vectors tangent. By default it is the identity.
        """
        return matrix

    def straighten(self, vector: TangentVector) -> TangentVector:
        """To override, for `RFD` and `RFDR`: the part of a projection on the tangent
        cone along which the straight line stays in the set."""
        raise TypeError(
            f"No restricted tangent cone is known for {type(self).__name__}: a "
            "straight line may leave the set. RFD, CRFD and their relatives need one, "
            "so use P2GDR or AcceleratedP2GDR."
        )

    @property
    def lift(self) -> Lift:
        """The factors in which derivatives are taken."""
        return ProductLift(self.shape, 0, self.dtype)

    @property
    def set_of_steps(self) -> "BoundedRankSet":
        """The set in which a run takes its steps."""
        return self

    def _in_span(self, operator: Operator) -> Operator:
        return self._operator(
            self.project_on_span(operator), "project_on_span's result"
        )

    def _truncate(
        self, operator: Operator, rank: int, seed: Seed, tol: float, noise: float = 0.0
    ) -> Point:
        """`truncate`, whose result is checked unless the set is one of ours."""
        accuracy = {"tol": tol, "seed": seed, "noise": noise}
        if self.is_built_in:
            return self.typed(self.truncate(operator, rank, **accuracy), "matrix")
        if rank == 0:
            return self.zero_point()
        found = self.truncate(self._in_span(operator), rank, **accuracy)
        if not is_triple(found):
            raise TypeError(
                f"truncate must return factors (u, s, vt), got {type(found).__name__}."
            )
        u, s, vt = found = read_triple(found, "truncate's result", self.dtype)
        self._require_shape(shape_of(found), "truncate's result")
        if len(s) > rank:
            raise ValueError(
                f"truncate returned {len(s)} columns for rank={rank}: keep at most "
                "that many, which may be fewer than max_rank."
            )
        point = Point(*product_svd(u * s, adjoint(vt))) if len(s) else found
        floor = max(noise, rounding_level(operator) * point.s.max(initial=0.0))
        return truncated(point, int(np.count_nonzero(point.s > floor)))

    def _restrict(self, vector: TangentVector) -> TangentVector:
        point, part = vector.point, self._in_span(in_factors(vector))
        return from_products(point, *part.products(point.u, point.vt))

    def _retract(self, point: Point, vector: TangentVector) -> Point:
        if not math.isfinite(length(vector)):
            raise FloatingPointError
        target = as_low_rank(point) + in_factors(vector)
        return self._truncate(target, self.max_rank, 0, TOL)

    def _normal_block(self, point: Point, operator: Operator) -> Operator:
        """The part of a matrix that is normal to the point's stratum."""
        return Deflated(self._in_span(operator), point.u, adjoint(point.vt))

    def _rise(
        self, point: Point, operator: Operator, seed: Seed, tol: float, noise: float
    ) -> Point:
        """The part that raises the rank, of a projection on the tangent cone."""
        block, room = self._normal_block(point, operator), self.max_rank - len(point.s)
        return self._truncate(block, room, seed, tol, noise)

    def _settled_rise(
        self, vector: TangentVector, operator: Operator
    ) -> TangentVector | None:
        """`rank_increase`, where a rough projection below rank r has found none."""
        exact = self.tangent_cone_projection(vector.point, operator)
        return replace(0.0 * vector, normal=exact.normal)

    def _checked_rank(self, rank: int | None) -> int:
        if rank is None:
            return self.max_rank
        return checked_integer(rank, "rank", 0, self.max_rank)

    def zero_point(self) -> Point:
        """The zero matrix, which has no columns."""
        m, n = self.shape
        return self.typed(Point(np.empty((m, 0)), np.empty(0), np.empty((0, n))))

    def default_start(self) -> Point:
        """Where a run begins that is given no start."""
        return self.zero_point()

    def random_point(self, rank: int | None = None, seed: Seed = None) -> Point:
        """A random point of at most the given rank, by default r, and of 2-norm 1."""
        k, rng = self._checked_rank(rank), np.random.default_rng(seed)
        sides = (
            gaussian(rng, (size, self.max_rank), self.dtype) for size in self.shape
        )
        point = self.nearest_point(LowRank(next(sides), next(sides)), k, seed=rng)
        return scaled(point, 1 / point.s[0]) if len(point.s) else point

    def as_point(self, matrix: Any, name: str = "matrix") -> Point:
        """A matrix that lies in the set, as a point that shares no memory with it.

        For any other it raises ``ValueError``, and calls the matrix ``name``.
        """
        operator, copy = self._operator(matrix, name), None
        if is_triple(matrix):
            u, s, vt = point = read_triple(matrix, name, self.dtype)
            if len(s) <= self.max_rank and is_compact_svd(point):
                copy = self._point(
                    Point(u.copy(), s.copy(), adjoint(adjoint(vt).copy()))
                )
        if copy is not None and self.is_built_in:
            return copy
        point = self.nearest_point(operator)
        # Single precision leaves a trace of full rank in any matrix.
        parts = matrix if is_triple(matrix) else [matrix]
        single = not isinstance(matrix, TangentVector | Operator) and any(
            map(is_single, parts)
        )
        allowed = (1e-5 if single else 1e-10) * point.s.max(initial=0.0)
        rest = operator - as_low_rank(point)
        distance = spectral_norm(rest, np.random.default_rng(0), allowed / 8)
        if distance > allowed:
            raise ValueError(
                f"{name} is at distance {distance:.3g} from the {self}: it must be "
                f"one, and its rank must be at most {self.max_rank}. Pass "
                f"{self!r}.nearest_point({name}) instead."
            )
        return copy or point

    def nearest_point(
        self,
        matrix: Any,
        rank: int | None = None,
        *,
        tol: float = TOL,
        seed: Seed = 0,
    ) -> Point:
        """A nearest point of rank at most ``rank``, by default r.

        Singular values at rounding level are left out.
        """
        operator = self._operator(matrix)
        return self._truncate(operator, self._checked_rank(rank), seed, tol)

    def reduce_rank(self, point: Any, rank: int) -> Point:
        """A nearest point of rank at most ``rank`` to a point of the set."""
        point, rank = self._point(point), self._checked_rank(rank)
        if self.is_lifted or rank >= len(point.s):
            return truncated(point, rank)
        return self.nearest_point(point, rank)

    def proximal_point(self, matrix: Operator, alpha: float, seed: Seed) -> Point:
        """Where a step of size α lands that aimed at a matrix outside the set.

        That is the nearest point, unless the set holds a nuclear norm.
        """
        return self.nearest_point(matrix, seed=seed)

    def retraction(self, point: Any, tangent_vector: TangentVector) -> Point:
        """The nearest point to ``point + tangent_vector``, in O((m + n) r²).

        A step that is not finite gives NaN singular values, and so a NaN cost,
        from which a solver backs off.
        """
        point = self._point(point)
        vector = attached(tangent_vector, point)
        try:
            return self._retract(point, vector)
        except FloatingPointError:
            u, s, vt = point.padded(max(1, len(point.s)))
            return with_matrix(point, Point(u, s * np.nan, vt))

    def rank(self, point: Any) -> int:
        """The number of singular values above 0."""
        return len(self._point(point).s)

    def delta_rank(self, point: Any, delta: float) -> int:
        """The number of singular values above ``delta``."""
        delta = checked_number(delta, "delta", "[0, inf]")
        return int(np.count_nonzero(self._point(point).s > delta))

    def tangent_cone_projection(
        self, point: Any, matrix: Any, *, tol: float = TOL, seed: Seed = 0
    ) -> TangentVector:
        """A projection of a matrix on the tangent cone.

        At rank k it is the projection on the stratum's tangent space, plus the
        nearest point of rank at most r - k to the remaining block.
        """
        point, operator = self._point(point), self._operator(matrix)
        vector = self.projection(point, operator)
        if len(point.s) == self.max_rank:
            return vector
        noise = rounding_level(operator) * length(vector)
        normal = self._rise(point, operator, seed, tol, noise)
        return replace(vector, normal=as_low_rank(normal)) if len(normal.s) else vector

    def rank_increase(
        self, vector: TangentVector, matrix: Operator
    ) -> TangentVector | None:
        """The part that raises the rank, of a matrix's projection on the tangent cone.

        Where ``vector``, a rough projection, has none, that is checked. The result is
        ``None`` if the check does not settle.
        """
        if vector.normal or len(vector.point.s) == self.max_rank:
            return replace(0.0 * vector, normal=vector.normal)
        return self._settled_rise(vector, matrix)

    def restricted_tangent_cone_projection(
        self, point: Any, matrix: Any, *, tol: float = TOL, seed: Seed = 0
    ) -> TangentVector:
        """The tangent-cone projection, less the smaller off-diagonal block.

        The straight line from the point along the result stays in the set.
        """
        vector = self.tangent_cone_projection(point, matrix, tol=tol, seed=seed)
        return self.straighten(vector)


def refuse_other_span(cls: type[BoundedRankSet], base: type[BoundedRankSet]) -> None:
    """Our sets take short cuts that hold for them alone."""
    if cls.project_on_span is not base.project_on_span:
        raise TypeError(
            f"{cls.__name__} is another set than {base.__name__}, whose formulas it "
            "would inherit: derive it from pymanopt_variety.extend.BoundedRankSet."
        )
