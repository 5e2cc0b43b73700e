"""The manifolds whose points are ``(u, s, vt)``."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import autograd.numpy as anp
import numpy as np

from ...geometry import factor_calculus
from ...geometry.bounded_rank import BoundedRankSet
from ...geometry.determinantal import DeterminantalVariety
from ...geometry.factor_calculus import mirrored
from ...geometry.point import Point, filled
from ...geometry.tangent import TangentVector, require_attached
from ...inputs.conversion import real_array
from ...linalg.arrays import Array, Factors, adjoint, column_dots
from ...linalg.projected import reject

Arrays: TypeAlias = Sequence[Array]


class Form:
    """The translation between a manifold and the set on which it is solved.

    This class is for the sets of this package, which need none. Derivatives in the
    factors are shaped like a point, so they are held as one.
    """

    #: Whether a cost may use that the factors are orthonormal.
    has_orthonormal_factors = True
    #: Whether a hand-written Hessian takes a velocity of the cost's arguments.
    has_plain_hessian = True
    #: Whether the manifold's functions take a point of rank below r.
    has_lower_ranks = True
    #: What is wrong with a cost that has several values for one X.
    asymmetry = (
        "changes with the signs of the singular vectors, or with their phases if they "
        "are complex, so it is no function of X"
    )

    def __init__(self, variety: BoundedRankSet) -> None:
        self.variety = variety

    def read(self, value: Any, name: str) -> Point:
        """A user's point as one of the set."""
        return self.variety.as_point(from_two_factors(value, name), name)

    def facing(self, value: Any) -> "Form":
        """The form that writes points as near as it can to a user's, which it has read.

        There is a choice only where a point is a factor Y.
        """
        return self

    def write(self, point: Point) -> Any:
        """A point as the user's manifold has it."""
        return point

    def singular_values(self, value: Any) -> Array:
        """Those of a user's point, which is taken on trust."""
        return value[1]

    def arguments(self, point: Point) -> Arrays:
        """What the cost is called with. They are copies, which it may overwrite."""
        return [factor.copy("K") for factor in point]

    def padded_arguments(self, point: Point) -> Arrays:
        """The same, for a point of any rank up to r."""
        return self.arguments(filled(point, self.variety.max_rank))

    def factors(self, *args: Any) -> tuple[Any, Any]:
        """L and R with X = L Rᴴ, from the `arguments` and under autograd."""
        u, s, vt = args
        return u * s, anp.conj(vt).T

    def partials(self, point: Point, gradient: Arrays) -> Point:
        """From derivatives in the `arguments` to those in the factors."""
        is_mirrored = self.variety.is_semidefinite
        return Point(*(mirrored(*gradient) if is_mirrored else gradient))

    def velocity(self, point: Point, move: Factors) -> Arrays:
        """That of the `arguments`, for a move as in `Evaluation.joint_hessian`."""
        return factor_calculus.factor_velocity(point, move.left, move.right)

    def hessian(
        self, point: Point, partials: Point, change: Arrays, move: Factors
    ) -> Factors:
        """That Hessian's product, from the change of the gradient along `velocity`."""
        shared, a, b = self.partials(point, change), move.left, move.right
        return Factors(*factor_calculus.lifted_hessian(point, partials, shared, a, b))

    def write_gradient(self, vector: TangentVector) -> Any:
        """A copy of a Riemannian gradient, as the user's manifold has it."""
        return 1.0 * vector

    def read_vector(self, point: Point, value: Any, name: str) -> TangentVector:
        """A tangent vector that one of the user's functions returned."""
        if not isinstance(value, TangentVector):
            raise not_tangent(value, name)
        require_attached(value, point)
        return value


class FixedRankForm(Form):
    """pymanopt's ``FixedRankEmbedded``, whose tangent vectors are ``(Up, M, Vp)``."""

    has_plain_hessian = has_lower_ranks = False

    def __init__(self, manifold: Any) -> None:
        super().__init__(DeterminantalVariety(manifold._m, manifold._n, manifold._k))
        self._manifold = manifold

    def write_gradient(self, vector: TangentVector) -> Any:
        their_vector = type(self._manifold.zero_vector(vector.point))
        return their_vector(vector.up.copy(), vector.core.copy(), vector.vp.copy())

    def read_vector(self, point: Point, value: Any, name: str) -> TangentVector:
        u, s, vt = point
        shapes = isinstance(value, tuple | list) and list(map(np.shape, value))
        if shapes != [u.shape, 2 * s.shape, vt.T.shape]:
            raise not_tangent(value, name)
        up, core, vp = (real_array(block, name) for block in value)
        return TangentVector(point, core.copy(), reject(u, up), reject(adjoint(vt), vp))


class DenseForm(Form):
    """A function of X itself, seen as one of its factors."""

    def arguments(self, point: Point) -> Arrays:
        return [point.to_dense()]

    def partials(self, point: Point, gradient: Arrays) -> Point:
        (u, s, vt), (matrix,) = point, gradient
        gv = matrix @ adjoint(vt)
        own = gv * s, column_dots(u, gv), s[:, None] * (adjoint(u) @ matrix)
        return super().partials(point, own)


def not_tangent(value: Any, name: str) -> TypeError:
    return TypeError(
        f"{name} must return a tangent vector at its point, but returned "
        f"{type(value).__name__}: end it with manifold.projection(point, matrix)."
    )


def is_list_of(value: Any, count: int) -> bool:
    is_sequence = isinstance(value, list | tuple) and not isinstance(value, Point)
    return is_sequence and len(value) == count


def require_list(value: Any, count: int, name: str) -> None:
    if not is_list_of(value, count):
        raise TypeError(
            f"{name} must be a list with one entry for each of the {count} factors of "
            "the Product, in their order."
        )


def from_two_factors(value: Any, name: str) -> Any:
    """A pair ``(L, R)`` for ``L @ R`` or L Rᴴ as a triple; all else as it is."""
    is_pair = isinstance(value, tuple | list) and len(value) == 2
    if not (is_pair and all(getattr(factor, "ndim", 0) == 2 for factor in value)):
        return value
    left, right = value
    k = left.shape[1]
    if [*right.shape].count(k) != 1:
        raise ValueError(
            f"{name} is a pair of shapes {tuple(left.shape)} and {tuple(right.shape)}, "
            "which do not tell how to multiply them: pass (u, s, vt) for (u * s) @ vt."
        )
    return left, np.ones(k), right if len(right) == k else adjoint(right)
