"""Smooth parametrisations of a set of bounded rank by one unconstrained vector."""

from abc import ABC, abstractmethod
from itertools import accumulate, pairwise, starmap

import numpy as np

from ..linalg.arrays import Array, Free, Pair, adjoint, widened
from ..linalg.dense import product_svd, thin_svd
from .point import Point, free_of, from_svd, joined


class Lift(ABC):
    """A map from a vector to X = L Rᴴ and ``count`` free variables.

    The vector holds a table with the columns of L, row by row, and then the free
    variables. It is real: a complex number takes two places. L and R are linear in it.

    Attributes:
        blocks: For each factor that has unknowns of its own, its rows in the table.
    """

    def __init__(self, heights: tuple[int, ...], count: int, dtype: np.dtype) -> None:
        self.dtype = dtype
        self._heights, self._rows, self.count = heights, sum(heights), count
        self.blocks = [*starmap(slice, pairwise(accumulate(heights, initial=0)))]

    def table(self, vector: Array) -> Array:
        numbers = vector[: len(vector) - self.count].view(self.dtype)
        return numbers.reshape(self._rows, len(numbers) // max(self._rows, 1))

    def unknowns(self, rank: int) -> int:
        """The length of a vector whose factors have so many columns."""
        return self._rows * rank * self.dtype.itemsize // 8 + self.count

    def free(self, vector: Array) -> Free:
        return vector[-self.count :] if self.count else 0.0

    def split(self, vector: Array) -> Pair:
        """Return (L, R)."""
        table = self.table(vector)
        return table[self.blocks[0]], table[self.blocks[-1]]

    def pack(self, left: Array, right: Array, free: Free = 0.0) -> Array:
        """The vector of L, R and the free variables."""
        factors = (left, right)[: len(self.blocks)]
        table = np.concatenate(factors, dtype=self.dtype).ravel().view(float)
        if not self.count:
            return table
        return np.concatenate([table, np.full(self.count, free)])

    def join(self, left: Array, right: Array, free: Free = 0.0) -> Array:
        """The adjoint of `split` and `free`, which carries derivatives back."""
        return self.pack(left, right, free)

    def balanced(self, point: Point, width: int = 0) -> Array:
        """The vector with L = U √S and R = V √S, and zero columns up to ``width``."""
        factors = [factor * np.sqrt(point.s) for factor in (point.u, adjoint(point.vt))]
        if width > len(point.s):
            factors = [widened(factor, width) for factor in factors]
        return self.pack(factors[0], factors[1], free_of(point))

    def standard(self, vector: Array) -> Array:
        """A vector for the same point, at which derivatives can be taken."""
        return vector

    def point(self, vector: Array) -> Point:
        left, right = self.split(vector)
        empty = left, np.empty(0), adjoint(right)
        u, s, vt = self._decomposed(left, right) if left.size else empty
        return joined(u, s, vt, 1.0 * self.free(vector))

    @abstractmethod
    def _decomposed(self, left: Array, right: Array) -> Point: ...

    def with_free(self, count: int) -> "Lift":
        return type(self)(self._heights, count, self.dtype)


class ProductLift(Lift):
    """(L, R) ↦ L Rᵀ, with the rows of L stacked on those of R."""

    def _decomposed(self, left: Array, right: Array) -> Point:
        return from_svd(*product_svd(left, right))


class GramLift(Lift):
    """Y ↦ Y Yᵀ."""

    def split(self, vector: Array) -> Pair:
        return (y := self.table(vector)), y

    def join(self, left: Array, right: Array, free: Free = 0.0) -> Array:
        return self.pack(left + right, right, free)

    def _decomposed(self, left: Array, right: Array) -> Point:
        u, roots, _ = thin_svd(left)
        return from_svd(u, roots**2, adjoint(u))
