"""The product of several sets, each of which is one matrix or one smooth manifold.

These are called its *parts*, since a matrix has factors of its own. Cones, gradients
and truncations belong to the parts. The product has only what a run asks of the whole.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from ..linalg.arrays import Seed
from ..linalg.operators import Operator
from .bounded_rank import BoundedRankSet
from .point import JointPoint, Point, distance, scaled
from .tangent import TangentVector

T = TypeVar("T", Point, BoundedRankSet)


class ProductPoint(JointPoint):
    """Its ``s`` and ``free`` are those of all parts together, so it has a rank and a
    size as any point does. It has no singular vectors."""

    parts: tuple[Point, ...]
    free: Any


def product_point(parts: Iterable[Point]) -> ProductPoint:
    parts = tuple(parts)
    s = -np.sort(-np.concatenate([part.s for part in parts]))
    point = ProductPoint(np.empty((0, len(s))), s, np.empty((len(s), 0)))
    free = [part.free for part in parts if isinstance(part, JointPoint)]
    point.parts, point.free = parts, np.concatenate(free) if free else 0.0
    return point


@scaled.register
def _(point: ProductPoint, factor: float) -> Point:
    return product_point(scaled(part, factor) for part in point.parts)


@distance.register
def _(a: ProductPoint, b: ProductPoint) -> float:
    return math.hypot(*map(distance, a.parts, b.parts))


@dataclass(frozen=True)
class Moves:
    """A tangent vector for each part."""

    parts: Sequence[TangentVector]

    __array_ufunc__ = None

    def __rmul__(self, factor: float) -> "Moves":
        return Moves([factor * part for part in self.parts])

    def __neg__(self) -> "Moves":
        return -1.0 * self


class ProductSet(BoundedRankSet):
    """Its ``shape`` is that of one column with the entries of all parts."""

    is_built_in, has_nearest_points = True, False

    def __init__(self, parts: Iterable[BoundedRankSet]) -> None:
        self.parts = tuple(parts)
        count = sum(x.lift.count or math.prod(x.shape) for x in self.parts)
        dimension = sum(part.dim for part in self.parts)
        name = " times ".join(map(str, self.parts))
        super().__init__((count, 1), 1, dimension=dimension, name=name)
        self.max_rank = sum(part.max_rank for part in self.parts)
        self.is_lifted = all(part.is_lifted for part in self.parts)

    @property
    def is_bounded(self) -> bool:
        return all(part.is_bounded for part in self.parts)

    def truncate(self, matrix: Operator, rank: int, **accuracy: Any) -> Any:
        raise NotImplementedError("Each part of a product is truncated on its own.")

    def typed(self, point: Point, name: str = "point") -> Point:
        return point

    def default_start(self) -> Point:
        """Equal manifolds get unequal points, which a cost may need to tell apart."""
        rng = np.random.default_rng(0)
        return product_point(
            part.random_point(seed=rng) if part.is_bounded else part.default_start()
            for part in self.parts
        )

    def random_point(self, rank: int | None = None, seed: Seed = None) -> Point:
        rng = np.random.default_rng(seed)
        return product_point(part.random_point(seed=rng) for part in self.parts)

    def random_tangent_vector(self, point: Any, seed: Seed = None) -> Any:
        rng, share = np.random.default_rng(seed), len(self.parts) ** -0.5
        pairs = zip(self.parts, point.parts, strict=True)
        return share * Moves([own.random_tangent_vector(x, rng) for own, x in pairs])

    def retraction(self, point: Any, tangent_vector: Any) -> Point:
        moves = zip(self.parts, point.parts, tangent_vector.parts, strict=True)
        return product_point(own.retraction(x, move) for own, x, move in moves)


def parts_of(whole: T) -> tuple[T, ...]:
    """Those of a point or a set. One that is no product is its own only part."""
    if isinstance(whole, ProductPoint | ProductSet):
        return whole.parts
    return (whole,)


def assembled(like: Point | BoundedRankSet, parts: Iterable[Point]) -> Point:
    """The point with these parts, in the set of another or in a given one."""
    is_product = isinstance(like, ProductPoint | ProductSet)
    return product_point(parts) if is_product else next(iter(parts))


def with_part(point: Point, index: int, part: Point) -> Point:
    parts = parts_of(point)
    return assembled(point, [*parts[:index], part, *parts[index + 1 :]])
