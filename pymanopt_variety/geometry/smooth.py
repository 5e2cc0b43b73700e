"""Any smooth manifold of pymanopt's, as a set that has free variables and no matrix.

Its points have rank 0, so whatever concerns singular values has nothing to do. A vector
holds its ``free`` part in coordinates in which the manifold's metric is the plain one.
On a vector space such as ``Euclidean``, so does a point.
"""

import math
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from pymanopt import manifolds

from ..inputs.conversion import finite_array
from ..linalg.arrays import Array, Seed, adjoint, flattened, inner, norm
from ..linalg.operators import LowRank, Operator
from .bounded_rank import BoundedRankSet
from .frames import Frame, frame_at
from .lift import Lift, ProductLift
from .point import JointPoint, Point, distance, free_of, joined, scaled
from .tangent import TangentVector, length

_FLAT = (
    manifolds.Euclidean,
    manifolds.ComplexEuclidean,
    manifolds.Symmetric,
    manifolds.SkewSymmetric,
)
# A given point may be off the manifold by this share, as one in single precision is.
_OFF = 1e-5

_BREAKDOWN = FloatingPointError, np.linalg.LinAlgError
_drawing = threading.Lock()


class CurvedPoint(JointPoint):
    """It cannot be scaled. Its ``free`` only says how long a large move is."""

    array: Array
    frame: Frame


@scaled.register
def _(point: CurvedPoint, factor: float) -> Point:
    return point


@distance.register
def _(a: CurvedPoint, b: CurvedPoint) -> float:
    return norm(a.frame.times(a.array - b.array, -1))


class SmoothSet(BoundedRankSet):
    """It uses the manifold's projection, which must be orthogonal, and retraction."""

    is_lifted = is_built_in = True
    has_nearest_points = False

    def __init__(self, manifold: Any) -> None:
        super().__init__((1, 1), 1, dimension=int(manifold.dim), name=str(manifold))
        self.max_rank, self.manifold = 0, manifold
        self.is_flat = isinstance(manifold, _FLAT)
        self._sample = _drawn(manifold.random_point, 0)
        if not isinstance(self._sample, np.ndarray):
            raise TypeError(
                f"A point of the manifold '{manifold}' is not one array: write the "
                "manifold as a Product with one factor for each of its arrays."
            )
        self._sample = finite_array(self._sample, "random_point()", None)
        self.count = flattened(self._sample).size

    @property
    def is_bounded(self) -> bool:
        return not self.is_flat

    @property
    def lift(self) -> Lift:
        return ProductLift((), self.count, self.dtype)

    def truncate(self, matrix: Operator, rank: int, **accuracy: Any) -> Point:
        return super().zero_point()

    def _shaped(self, numbers: Any) -> Array:
        flat = np.full(self.count, numbers)
        return flat.view(self._sample.dtype).reshape(self._sample.shape)

    def _flat(self, array: Array) -> Array:
        return flattened(np.array(array, self._sample.dtype, order="C"))

    def array_of(self, point: Point) -> Array:
        """A copy of the point, as the manifold has it."""
        if isinstance(point, CurvedPoint):
            return point.array.copy()
        return self._shaped(free_of(point))

    def _point_of(self, array: Array) -> Point:
        empty = super().zero_point()
        if self.is_flat:
            return joined(*empty, self._flat(array))
        point = CurvedPoint(*empty)
        point.array, point.frame = array, frame_at(self.manifold, array)
        point.free = np.full(self.count, point.frame.size / math.sqrt(self.count))
        return point

    def as_point(self, matrix: Any, name: str = "matrix") -> Point:
        array, shape = (
            finite_array(matrix, name, self._sample.dtype),
            self._sample.shape,
        )
        if array.shape != shape:
            raise ValueError(
                f"{name} has shape {array.shape}: pass an array of shape {shape}, as "
                f"a point of the {self} is."
            )
        try:
            with np.errstate(all="ignore"):
                if self.is_flat:
                    point = self._point_of(self.manifold.projection(array, array))
                else:
                    point = self._moved(self._point_of(array), np.zeros(self.count))
            if norm(self.array_of(point) - array) <= _OFF * norm(array):
                return point
        except _BREAKDOWN:
            pass
        raise ValueError(
            f"{name} is not on the {self}: pass one of its points, such as the "
            "manifold's random_point()."
        )

    def nearest_point(
        self, matrix: Any, rank: int | None = None, **accuracy: Any
    ) -> Point:
        """On a vector space only."""
        return self.moved(self.zero_point(), matrix.free)

    def zero_point(self) -> Point:
        return self._point_of(0 * self._sample)

    def random_point(self, rank: int | None = None, seed: Seed = None) -> Point:
        """On a vector space it has about unit norm, and is positive if it can be."""
        rng = np.random.default_rng(seed)
        if not self.is_flat:
            return self._point_of(_drawn(self.manifold.random_point, rng))
        numbers = rng.uniform(size=self.count) / math.sqrt(self.count)
        return self._moved(self.zero_point(), numbers)

    def _tangent(self, point: Point, numbers: Any) -> Any:
        """The manifold's own vector that is nearest to these coordinates."""
        manifold, x = self.manifold, self.array_of(point)
        ambient = _framed(point, self._shaped(numbers))
        if isinstance(manifold, manifolds.UnitaryGroup):
            # Its projection in pymanopt 2.2 transposes where it should conjugate too.
            return manifold.to_tangent_space(x, adjoint(x) @ ambient)
        return manifold.projection(x, ambient)

    def coordinates(self, point: Point, vector: Any) -> Array:
        """Those of one of the manifold's own tangent vectors."""
        ambient = self.manifold.embedding(self.array_of(point), vector)
        return self._flat(_framed(point, ambient, -1))

    def tangent_part(self, point: Point, numbers: Any) -> Array:
        """The orthogonal projection of coordinates."""
        return self.coordinates(point, self._tangent(point, numbers))

    def gradient(self, point: Point, euclidean: Array) -> Array:
        """The coordinates of the Riemannian gradient."""
        return self.tangent_part(point, self._flat(_framed(point, euclidean)))

    def _moved(self, point: Point, numbers: Any) -> Point:
        vector = self._tangent(point, numbers)
        if isinstance(point, CurvedPoint):
            return self._point_of(point.frame.retracted(self.manifold, vector))
        return self._point_of(self.array_of(point) + vector)

    def retraction(self, point: Any, tangent_vector: TangentVector) -> Point:
        return self.moved(point, tangent_vector.free)

    def moved(self, point: Point, numbers: Any) -> Point:
        """The retraction of coordinates. Where it breaks down, the point is NaN."""
        with suppress(*_BREAKDOWN):
            return self._moved(point, numbers)
        return joined(*point, np.full(self.count, math.nan))

    def way_inward(
        self, point: CurvedPoint, gradient: Operator
    ) -> tuple[Callable[[float], Point], float]:
        """A straight path downhill and away from the boundary, and its slope.

        The slope is 0 if there is none. At t = 1 it has gone as far as x is large.
        """
        descent = -point.frame.times(self._shaped(gradient.free), -1)
        move = point.frame.inward(descent)
        move = move * (norm(point.array) / (norm(move) or 1.0))

        def path(t: float) -> Point:
            with suppress(*_BREAKDOWN):
                return self._moved(self._point_of(point.array + t * move), 0.0)
            return self.moved(point, math.nan)

        return path, -inner(descent, move)

    def _vector(self, point: Point, numbers: Any) -> TangentVector:
        return replace(self.zero_vector(point), free=self.tangent_part(point, numbers))

    def projection(self, point: Any, vector: Any) -> TangentVector:
        return self._vector(point, vector.free)

    to_tangent_space = projection

    def random_tangent_vector(self, point: Any, seed: Seed = None) -> TangentVector:
        numbers = np.random.default_rng(seed).standard_normal(self.count)
        vector = self._vector(point, numbers)
        return vector / length(vector) if self.dim else 0.0 * vector

    def require_orthogonal_projection(self) -> None:
        """Otherwise the gradient could vanish where the cost still falls."""
        point = self.random_point(seed=0)
        numbers = np.random.default_rng(0).standard_normal(self.count)
        kept = self.tangent_part(point, numbers)
        other = self.random_tangent_vector(point, seed=1).free
        if not abs(np.vdot(numbers - kept, other)) <= _OFF * norm(numbers):
            raise TypeError(
                f"The projection of the manifold '{self}' is not orthogonal among the "
                "arrays of its points' shape. Make it so, or use a solver of pymanopt."
            )


def as_gradient(coordinates: Array) -> Operator:
    """Coordinates, as the gradient on a `SmoothSet`."""
    return LowRank(np.empty((1, 0)), np.empty((1, 0)), coordinates)


def _drawn(draw: Callable[[], Any], seed: Seed) -> Any:
    """pymanopt draws from NumPy's global generator, which is put back afterwards."""
    with _drawing:
        state = np.random.get_state()  # noqa: NPY002
        try:
            np.random.seed(np.random.default_rng(seed).integers(2**32))  # noqa: NPY002
            return draw()
        finally:
            np.random.set_state(state)  # noqa: NPY002


def _framed(point: Point, array: Array, power: int = 1) -> Array:
    return point.frame.times(array, power) if isinstance(point, CurvedPoint) else array
