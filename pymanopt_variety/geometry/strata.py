"""pymanopt's manifold interface, answered on the stratum of each point."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from ..inputs.conversion import real_array, typed_array
from ..linalg.arrays import Pair, Seed, Shape, Triple, adjoint, gaussian
from ..linalg.foreign import as_operator
from ..linalg.operators import Operator
from ..linalg.projected import reject
from . import factor_calculus, tangent
from .point import Point, as_low_rank, is_compact_svd, is_triple, read_triple, shape_of
from .tangent import (
    TangentVector,
    Transported,
    attached,
    in_factors,
    require_attached,
    same_bases,
)


class StratifiedManifold(Manifold):  # type: ignore[misc]
    """A union of smooth manifolds, one for each rank from 0 to ``max_rank``.

    pymanopt's solvers see the manifold of matrices that have the rank of the
    point they pass, with the real part of the Frobenius inner product.

    Attributes:
        shape: The shape (m, n) of the matrices.
        max_rank: The bound r on their rank.
        dtype: That of their entries, float64 or complex128.
    """

    dtype = np.dtype(float)  # Older pickles have none of their own.

    def __init__(self, name: str, dimension: int, shape: Shape, max_rank: int) -> None:
        super().__init__(name, dimension, point_layout=3)
        self.shape = shape
        self.max_rank = max_rank

    @abstractmethod
    def _restrict(self, vector: TangentVector) -> TangentVector:
        """Project a tangent vector of all rank-k matrices on this set's stratum."""

    def typed(self, point: Point, name: str = "point") -> Point:
        """A real point as one of a complex set. The other way round is refused."""
        u, _, vt = point
        if u.dtype == vt.dtype == self.dtype:
            return point
        u, vt = (typed_array(factor, name, self.dtype) for factor in (u, vt))
        return point._replace(u=u, vt=vt)

    def _point(self, point: Any) -> Point:
        """Check a point argument; zero singular values are dropped."""
        if not isinstance(point, Point) or (len(point.s) and not point.s[-1] > 0):
            if not is_triple(point):
                raise TypeError(
                    f"A point is a tuple (u, s, vt), got {type(point).__name__}: "
                    "make one with nearest_point(matrix)."
                )
            u, s, vt = point = read_triple(point, "point", self.dtype)
            if not s.all():
                point = Point(u[:, s != 0], s[s != 0], vt[s != 0])
            if not is_compact_svd(point):
                raise ValueError(
                    "A point needs orthonormal u and vt, and positive descending s: "
                    "make one with nearest_point((u, s, vt))."
                )
        self._require_shape(shape_of(point), "point")
        if len(point.s) > self.max_rank:
            raise ValueError(
                f"The point has rank {len(point.s)}, above the bound {self.max_rank}: "
                "truncate it with nearest_point(point)."
            )
        return self.typed(point)

    def _operator(self, matrix: Any, name: str = "matrix") -> Operator:
        operator: Operator
        if isinstance(matrix, TangentVector):
            operator = in_factors(matrix)
        elif is_triple(matrix):
            operator = as_low_rank(read_triple(matrix, name, self.dtype))
        else:
            operator = as_operator(matrix, name, self.dtype)
        self._require_shape(operator.shape, name)
        return operator

    def _partials(self, point: Point, values: Any) -> Triple:
        """Check derivatives with respect to the factors."""
        if not is_triple(values) or any(
            np.shape(value) != factor.shape
            for value, factor in zip(values, point, strict=True)
        ):
            raise ValueError(
                "Derivatives must be (du, ds, dvt), shaped like the point's factors, "
                "and the point must have no zero singular value: leave it unpadded."
            )
        du, dvt = (typed_array(x, "A derivative", self.dtype) for x in values[::2])
        return du, real_array(values[1], "The derivative in s"), dvt

    def _require_shape(self, shape: Shape, name: str) -> None:
        if shape != self.shape:
            raise ValueError(
                f"{name} has shape {shape}: pass one of the set's shape, {self.shape}."
            )

    @property
    def typical_dist(self) -> float:
        """The largest radius that pymanopt's ``TrustRegions`` uses by default."""
        return float(self.dim)

    def inner_product(
        self, point: Any, tangent_vector_a: TangentVector, tangent_vector_b: Any
    ) -> float:
        """The Frobenius inner product of two tangent vectors."""
        point, a, b = self._point(point), tangent_vector_a, tangent_vector_b
        require_attached(a, point)
        if isinstance(b, Transported) and b.origin and same_bases(b.origin, point):
            return np.float64(tangent.ambient_inner(in_factors(a), in_factors(b)))
        require_attached(b, point)
        # A NumPy scalar, since pymanopt's solvers count on dividing by a zero one.
        return np.float64(tangent.inner_product(a, b))

    def norm(self, point: Any, tangent_vector: TangentVector) -> float:
        """The Frobenius norm of a tangent vector."""
        require_attached(tangent_vector, self._point(point))
        return np.float64(tangent.length(tangent_vector))

    def projection(self, point: Any, vector: Any) -> TangentVector:
        """Project a matrix on the tangent space of the point's stratum."""
        point = self._point(point)
        products = self._operator(vector).products(point.u, point.vt)
        return self._restrict(tangent.from_products(point, *products))

    def to_tangent_space(self, point: Any, vector: Any) -> TangentVector:
        """Like `projection`; cheaper for a vector that is nearly tangent."""
        if not isinstance(vector, TangentVector) or vector.point is not point:
            return self.projection(point, vector)
        up, vp = reject(point.u, vector.up), reject(adjoint(point.vt), vector.vp)
        return self._restrict(TangentVector(point, vector.core, up, vp))

    def transport(
        self, point_a: Any, point_b: Any, tangent_vector_a: TangentVector
    ) -> TangentVector:
        """Project a tangent vector on the tangent space at another point."""
        origin = self._point(point_a)
        require_attached(tangent_vector_a, origin)
        return Transported.of(self.projection(point_b, tangent_vector_a), origin)

    def zero_vector(self, point: Any) -> TangentVector:
        """The zero tangent vector."""
        point = self._point(point)
        (m, n), k = self.shape, len(point.s)
        core, up, vp = (np.zeros((rows, k), self.dtype) for rows in (k, m, n))
        return TangentVector(point, core, up, vp)

    def random_tangent_vector(self, point: Any, seed: Seed = None) -> TangentVector:
        """A random unit vector tangent to the stratum; zero at the zero matrix."""
        point = self._point(point)
        rng = np.random.default_rng(seed)
        (m, n), k = self.shape, len(point.s)
        core, up, vp = (gaussian(rng, (rows, k), self.dtype) for rows in (k, m, n))
        vector = self.to_tangent_space(point, TangentVector(point, core, up, vp))
        return vector / tangent.length(vector) if k else vector

    def embedding(self, point: Any, tangent_vector: TangentVector) -> Triple:
        """A velocity of ``(u, s, vt)`` that moves X along a tangent vector."""
        du, ds, dvt = replace(attached(tangent_vector, self._point(point)), normal=None)
        return du, ds, dvt

    def euclidean_to_riemannian_gradient(
        self, point: Any, euclidean_gradient: Any
    ) -> TangentVector:
        """Convert partial derivatives ``(du, ds, dvt)``, or the matrix ∇f."""
        if not is_triple(euclidean_gradient):
            return self.projection(point, euclidean_gradient)
        point = self._point(point)
        partials = self._partials(point, euclidean_gradient)
        return self._restrict(factor_calculus.riemannian_gradient(point, partials))

    def euclidean_to_riemannian_hessian(
        self,
        point: Any,
        euclidean_gradient: Any,
        euclidean_hessian: Any,
        tangent_vector: TangentVector,
    ) -> TangentVector:
        """Convert partial derivatives and their change along `embedding`."""
        point = self._point(point)
        tangent_vector = attached(tangent_vector, point)
        partials = self._partials(point, euclidean_gradient)
        change = self._partials(point, euclidean_hessian)
        velocity = factor_calculus.lifted_velocity(tangent_vector)
        lifted = factor_calculus.lifted_hessian(point, partials, change, *velocity)
        products = factor_calculus.gradient_products(point, partials)
        return self._restrict(self.hessian_from_lift(tangent_vector, products, lifted))

    def hessian_from_lift(
        self, vector: TangentVector, products: Pair, lifted: Pair
    ) -> TangentVector:
        """The Riemannian Hessian times a vector, before its projection on the set."""
        point, move = vector.point, factor_calculus.lifted_velocity(vector)
        steepest = in_factors(tangent.from_products(point, *products))
        left, right = factor_calculus.on_stratum(point.s, steepest, move, lifted)
        found = tangent.from_products(point, left, right)
        return replace(found, vp=reject(adjoint(point.vt), right))
