"""The map N that takes a positive-semidefinite matrix to one with a fixed diagonal.

The numbers of a factor Y fall into groups, and each group is read as a matrix that must
have orthonormal rows. With one row of Y in each, Y Yᵀ has a unit diagonal. With d rows,
it has identity blocks. With all of Y read as one long row, it has unit trace.

The multipliers Λ of these constraints are one small Hermitian matrix for each group.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..linalg.arrays import EPS, Array, Indices, Pair, adjoint, hermitian_part, norm
from ..linalg.dense import require_no_overflow
from ..linalg.graphs import part_labels
from ..linalg.operators import Operator
from ..linalg.projected import Symmetrised
from .lift import GramLift, Lift
from .point import Point

# A difference below this share of its terms is their rounding.
_CANCELLED = 16 * EPS
# The Gram matrix of a block is three times as quick to decompose as the block. It loses
# no digit if its eigenvalues are within this share of each other, and the block's
# numbers within this factor of 1.
_ROUND, _RANGE = 1 / 8, 1e140
# Up to this width, a call of BLAS for each block takes up to five times its arithmetic.
_SHORT = 8


class Normalisation(NamedTuple):
    """So many ``groups``, each of ``size`` rows."""

    groups: int
    size: int

    def _groups(self, y: Array) -> Array:
        return y.reshape(self.groups, self.size, y.size // (self.groups * self.size))

    def blocks(self, a: Array, b: Array) -> Array:
        """What the constraints see of the Hermitian part of a bᴴ."""
        a, b = self._groups(a), self._groups(b)
        if self.size == 1:
            return np.einsum("gik,gjk->gij", a, b.conj()).real
        return hermitian_part(_products(a, adjoint(b)))

    def times(self, blocks: Array, y: Array) -> Array:
        """Λ Y, which is the adjoint of `blocks`."""
        product = np.multiply if self.size == 1 else _products
        return product(blocks, self._groups(y)).reshape(y.shape)

    def matrix(self, blocks: Array, order: int) -> Any:
        """Λ as a sparse matrix."""
        count = order // self.size
        data = np.broadcast_to(blocks, (count, self.size, self.size))
        places = np.arange(count + 1)
        return sparse.bsr_array((data, places[:-1], places), (order, order)).tocsr()

    def coupling(self, g: Array, y: Array) -> Array:
        """The matrix of Λ ↦ ``blocks(G Λ Y, Y)``, for a Hermitian G and a flat Λ."""
        shape = 2 * (self.groups, len(y) // (self.groups * self.size), self.size)
        pair = g.reshape(shape), (y @ adjoint(y)).reshape(shape)
        terms = (np.einsum("ipajqc,jqdipb->iabjcd", *x) for x in (pair, pair[::-1]))
        whole = np.reshape(sum(terms), 2 * (self.groups * self.size**2,)) / 2
        return whole.real if self.size == 1 else whole

    def parts(self, matrix: Any, least: int) -> list[Indices]:
        """Sets of rows that neither the matrix nor a constraint ties to each other.

        Small ones are put together, until they have about ``least`` rows.
        """
        rows = sparse.csr_array(matrix)
        labels = part_labels(rows.indptr, rows.indices, rows.shape[0] // self.groups)
        ends = np.cumsum(np.bincount(labels))[:-1]
        cuts = ends[np.diff(ends // least, prepend=0) > 0]
        return np.split(np.argsort(labels, kind="stable"), cuts)

    def multipliers(self, z: Array, y: Array) -> Array:
        """The Λ for which Z - Λ Y is tangent to the constraints at a normalised Y.

        Dividing by the Gram matrices makes it exact for Z = Λ Y at any other Y too.
        """
        if self.size == 1:
            return self.blocks(z, y) / self.blocks(y, y)
        own = self._groups(y)
        solved = np.linalg.solve(own @ adjoint(own), own @ adjoint(self._groups(z)))
        return hermitian_part(solved)

    def tangent(self, z: Array, y: Array) -> Array:
        """The part of a move of a normalised Y that keeps the constraints."""
        return z - self.times(self.blocks(z, y), y)

    def error(self, y: Array) -> float:
        """By how much Y Yᵀ misses the constraints."""
        return float(np.abs(self.blocks(y, y) - np.eye(self.size)).max())

    def normalised(self, y: Array) -> Array:
        """The nearest factor that meets the constraints.

        It raises ``FloatingPointError`` if a group has rows that are zero or dependent.
        """
        require_no_overflow(y)
        groups = self._groups(y)
        if self.size == 1:
            lengths = np.sqrt(self.blocks(y, y))
            if 0 < lengths.min() <= lengths.max() < np.inf:
                return (groups / lengths).reshape(y.shape)
        elif self.size <= y.shape[1]:
            if (roots := self._inverse_roots(y)) is not None:
                return self.times(roots, y)
            u, s, vt = np.linalg.svd(groups, full_matrices=False)
            if (s[:, -1] > _CANCELLED * s[:, 0]).all():
                return (u @ vt).reshape(y.shape)
        raise FloatingPointError("The matrix cannot be normalised.")

    def _inverse_roots(self, y: Array) -> Array | None:
        """Those of the blocks' Gram matrices, unless they would lose digits."""
        if not np.abs(y).max() < _RANGE:
            return None
        squares, axes = np.linalg.eigh(self.blocks(y, y))
        if not (squares[:, 0] > _ROUND * squares[:, -1] + _RANGE**-2).all():
            return None
        return _products(axes / np.sqrt(squares)[:, None], adjoint(axes))


def _products(a: Array, b: Array) -> Array:
    """``a @ b`` for two stacks. Small matrices are taken an entry at a time."""
    if max(b.shape[1:]) > _SHORT:
        return a @ b
    return np.einsum("gij,gjk->gik", np.asfortranarray(a), np.asfortranarray(b))


class NormalisedLift(GramLift):
    """Y ↦ N(Y Yᵀ)."""

    def __init__(
        self, order: int, count: int, dtype: np.dtype, normalisation: Normalisation
    ) -> None:
        super().__init__((order,), count, dtype)
        self._normalisation = normalisation

    def standard(self, vector: Array) -> Array:
        y = self._normalisation.normalised(self.table(vector))
        return self.pack(y, y, self.free(vector))

    def point(self, vector: Array) -> Point:
        return super().point(self.standard(vector))

    def with_free(self, count: int) -> Lift:
        return NormalisedLift(self._rows, count, self.dtype, self._normalisation)


class Dual(Operator):
    """S = ∇f - Λ, the gradient of f∘N at a normalised point. It is Hermitian."""

    def __init__(
        self, gradient: Operator, point: Point, normalisation: Normalisation
    ) -> None:
        self._gradient, self._point = gradient, point
        self.shape, self.is_dense = gradient.shape, gradient.is_dense
        self.free, self.normalisation = gradient.free, normalisation
        (u, s, vt), y = point, point.u * np.sqrt(point.s)
        mean = np.mean(gradient.products(u, vt), axis=0)
        self.multipliers = normalisation.multipliers(mean * np.sqrt(s), y)
        self._known = self._less_multipliers(mean, u)

    def _less_multipliers(self, image: Array, y: Array) -> Array:
        """A cost that the constraints hold constant must have no slope at all."""
        rest = image - self.normalisation.times(self.multipliers, y)
        left, whole = (np.abs(x).max(initial=0.0) for x in (rest, image))
        return 0.0 * rest if left <= _CANCELLED * whole else rest

    def products(self, y: Array, zt: Array) -> Pair:
        if y is self._point.u and zt is self._point.vt:
            return self._known, self._known
        a, b = Symmetrised(self._gradient).products(y, zt)
        first = self._less_multipliers(a, adjoint(zt))
        return first, first if a is b else self._less_multipliers(b, y)

    def to_dense(self) -> Array:
        dense = self._gradient.to_dense()
        return self._less_multipliers(hermitian_part(dense), np.eye(len(dense)))

    def error(self) -> float:
        """That of S Y = 0, for a Y of unit norm. It is 0 at a stationary point."""
        return norm(self._known * np.sqrt(self._point.s / self._point.s.sum()))

    @cached_property
    def stored_array(self) -> Any:
        if (matrix := self._gradient.stored_array) is None:
            return None
        multipliers = self.normalisation.matrix(self.multipliers, self.shape[0])
        return hermitian_part(matrix) - multipliers
