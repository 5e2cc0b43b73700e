"""Matrices that are reached through their products with thin matrices."""

from __future__ import annotations

import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..inputs.conversion import real_array
from ..runtime.memory import require_dense_fits
from .arrays import (
    Array,
    Free,
    Pair,
    Shape,
    adjoint,
    adjoint_times,
    column_dots,
    inner,
    squares,
)

# A matrix that is not stored is read this many rows or columns at a time.
_BLOCK = 32
# A sum of squares that cancels to below this share of its terms has too few digits.
_CANCELLED = 1e-6


class Entry(NamedTuple):
    row: int
    column: int
    value: complex


def largest_of(entries: Iterable[Entry]) -> Entry:
    return max(entries, key=lambda entry: abs(entry.value))


class Operator(ABC):
    """An m-by-n matrix A that need not be stored.

    It has a ``shape``, a transpose ``A.T``, a conjugate transpose ``A.H``, and
    products ``A @ array``. Operators can be added, subtracted and scaled, which gives
    another one and computes nothing.

    SciPy's ``svds`` and ``eigsh`` accept it, and so does every method of a set that
    takes a matrix.

    Examples:
        >>> from pymanopt_variety import gallery
        >>> from pymanopt_variety.extend import VarietyOptimizer
        >>> class Mine(VarietyOptimizer):
        ...     def step(self, X):
        ...         print((X.matrix - 2 * X.gradient).to_dense())
        >>> result = Mine(verbosity=0).run(gallery.m_stationary().problem)
        [[2. 0.]
         [0. 0.]]
    """

    shape: Shape
    #: Whether A is in memory as a dense array, so that forming it costs little.
    is_dense = False
    #: What goes with A in a product with free variables. No method looks at it.
    free: Free = 0.0
    # Makes ``np.float64(2) * A`` defer to ``__rmul__``.
    __array_ufunc__ = None

    @abstractmethod
    def products(self, y: Array, zt: Array) -> Pair:
        """Return ``A @ zt.T`` and ``A.T @ y``; either factor may be empty.

        It is all that a subclass must supply. The two come together because one pass
        over the data, or one call of a gradient, yields both. The arguments are laid
        out like a point's ``u`` and ``vt``. Both transposes conjugate what is complex.
        """

    @cached_property
    def dtype(self) -> np.dtype:
        """SciPy asks for it. It takes one product."""
        return np.result_type(self.times(np.ones((self.shape[1], 1))), float)

    def times(self, z: Array) -> Array:
        return self.products(np.empty((self.shape[0], 0)), adjoint(z))[0]

    def transpose_times(self, y: Array) -> Array:
        return self.products(y, np.empty((0, self.shape[1])))[1]

    def matvec(self, x: ArrayLike) -> Array:
        """``A @ x``, for a user's vector or matrix."""
        if np.iscomplexobj(x):
            return self.matvec(np.real(x)) + 1j * self.matvec(np.imag(x))
        x, (m, n) = real_array(x, "The right factor"), self.shape
        if x.ndim not in (1, 2) or len(x) != n:
            raise ValueError(
                f"Cannot multiply shapes {self.shape} and {x.shape}: pass an array "
                f"with {n} rows."
            )
        return self.times(x.reshape(n, -1)).reshape(m, *x.shape[1:])

    def rmatvec(self, x: ArrayLike) -> Array:
        return self.H.matvec(x)

    def __matmul__(self, x: ArrayLike) -> Array:
        return self.matvec(x)

    def __rmatmul__(self, x: ArrayLike) -> Array:
        return adjoint(self.rmatvec(adjoint(np.asarray(x))))

    @property
    def T(self) -> Operator:
        """The transpose."""
        return _Transposed(self, np.conj)

    @property
    def H(self) -> Operator:
        """The conjugate transpose."""
        return _Transposed(self, np.asarray)

    def __add__(self, other: Operator) -> Operator:
        return Sum(self, 1.0, self._alike(other))

    def __sub__(self, other: Operator) -> Operator:
        return Sum(self, -1.0, self._alike(other))

    def __mul__(self, factor: float) -> Operator:
        if not isinstance(factor, float | numbers.Real):
            raise TypeError("An operator can be scaled by a number only: use @.")
        return _Scaled(self, float(factor))

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> Operator:
        return self * (1 / divisor)

    def __neg__(self) -> Operator:
        return _Scaled(self, -1.0)

    def _alike(self, other: Any) -> Operator:
        if not (isinstance(other, Operator) and other.shape == self.shape):
            raise TypeError(
                f"An operator of shape {self.shape} adds only to another of that "
                "shape: call to_dense() to work with arrays."
            )
        return other

    @property
    def stored_array(self) -> Any:
        """A as a dense or sparse array, if it is in memory as one; or else ``None``."""
        return self.to_dense() if self.is_dense else None

    def to_dense(self) -> Array:
        """Return A as an m-by-n array, which must not be changed in place."""
        require_dense_fits(self.shape, "work with the factors")
        m, n = self.shape
        if n <= m:
            return self.times(np.eye(n))
        return adjoint(self.transpose_times(np.eye(m)))

    def tall(self) -> Operator:
        """A or its adjoint, whichever has no more columns than rows."""
        return self if self.shape[1] <= self.shape[0] else self.H

    def norm(self) -> float:
        """The Frobenius norm."""
        return math.sqrt(max(self.line_squares(0).sum(), 0.0))

    def line_squares(self, axis: int) -> Array:
        """The squared length of each column (``axis=0``) or row (``axis=1``)."""
        sums = np.zeros(self.shape[1 - axis])
        for *corner, block in self._blocks():
            start, part = corner[1 - axis], np.sum(squares(block), axis)
            sums[start : start + len(part)] += part
        return sums

    def largest_entry(self) -> Entry:
        """An entry of largest size."""

        def in_block(row: int, column: int, block: Array) -> Entry:
            i, j = divmod(int(np.abs(block).argmax()), block.shape[1])
            return Entry(row + i, column + j, block[i, j].item())

        return largest_of(in_block(*placed) for placed in self._blocks())

    def _blocks(self) -> Iterator[tuple[int, int, Array]]:
        """Parts of A that fit in memory, each after its first row and column."""
        if self.is_dense:
            yield 0, 0, self.to_dense()
            return
        tall = self.tall()
        n = tall.shape[1]
        for j in range(0, n, _BLOCK):
            block = tall.times(np.eye(n, min(_BLOCK, n - j), -j))
            yield (0, j, block) if tall is self else (j, 0, adjoint(block))


class Implicit(Operator):
    """A matrix given by a function with the signature of `products`."""

    def __init__(
        self,
        shape: Shape,
        products: Callable[[Array, Array], Pair],
        free: Free = 0.0,
    ) -> None:
        self.shape, self.free = shape, free
        self._products = products

    def products(self, y: Array, zt: Array) -> Pair:
        return self._products(y, zt)


def identity(order: int) -> Operator:
    return Implicit((order, order), lambda y, zt: (adjoint(zt), y))


class Explicit(Operator):
    """A dense or sparse array."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix
        self.shape = matrix.shape
        self.is_dense = isinstance(matrix, np.ndarray)

    def products(self, y: Array, zt: Array) -> Pair:
        return self.matrix @ adjoint(zt), adjoint_times(self.matrix, y)

    @property
    def stored_array(self) -> Any:
        return self.matrix

    def to_dense(self) -> Array:
        return self.matrix if self.is_dense else super().to_dense()

    def line_squares(self, axis: int) -> Array:
        return (abs(self.matrix) ** 2).sum(axis)


class Hermitian(Explicit):
    """One that is known to equal its adjoint."""

    def products(self, y: Array, zt: Array) -> Pair:
        return hermitian_products(self.matrix.__matmul__, y, zt)


def hermitian_products(times: Callable[[Array], Array], y: Array, zt: Array) -> Pair:
    """`Operator.products` for a Hermitian matrix. Mostly the two are the same."""
    image, z = times(y), adjoint(zt)
    return image if np.array_equal(y, z) else times(z), image


class LowRank(Operator):
    """``left @ adjoint(right)``."""

    def __init__(self, left: Array, right: Array, free: Free = 0.0) -> None:
        self.left, self.right, self.free = left, right, free
        self.shape = (len(left), len(right))

    def products(self, y: Array, zt: Array) -> Pair:
        left, right = self.left, self.right
        return left @ adjoint(zt @ right), right @ (adjoint(left) @ y)

    def to_dense(self) -> Array:
        require_dense_fits(self.shape, "work with the factors")
        return self.left @ adjoint(self.right)

    def inner(self, other: LowRank) -> float:
        return inner(adjoint(self.left) @ other.left, adjoint(self.right) @ other.right)

    def norm(self) -> float:
        return math.sqrt(max(self.inner(self), 0.0))

    def sides(self, axis: int) -> Pair:
        """The factor that has a row for each line along an axis, and the other."""
        return (self.left, self.right) if axis else (self.right, self.left)

    def line_squares(self, axis: int) -> Array:
        near, far = self.sides(axis)
        return column_dots(near.T, (near @ (adjoint(far) @ far)).T)


class Sum(Operator):
    """``first + weight * second``."""

    def __init__(self, first: Operator, weight: float, second: Operator) -> None:
        self.first, self.weight, self.second = first, weight, second
        self.shape = first.shape
        self.is_dense = first.is_dense or second.is_dense
        self.free = first.free + weight * second.free

    def products(self, y: Array, zt: Array) -> Pair:
        a, b = self.first.products(y, zt)
        c, d = self.second.products(y, zt)
        return a + self.weight * c, b + self.weight * d

    @property
    def stored_array(self) -> Any:
        if self.is_dense:
            return self.to_dense()
        first, second = self.first.stored_array, self.second.stored_array
        return None if first is None or second is None else first + self.weight * second

    def to_dense(self) -> Array:
        return self.first.to_dense() + self.weight * self.second.to_dense()

    def line_squares(self, axis: int) -> Array:
        first, second, weight = self.first, self.second, self.weight
        if isinstance(second, LowRank) and not self.is_dense:
            near, far = second.sides(axis)
            own = first.line_squares(axis) + weight**2 * second.line_squares(axis)
            cross = (first if axis else first.H).times(far)
            sums = own + 2 * weight * column_dots(near.T, cross.T)
            if sums.max() > _CANCELLED * own.max():
                return sums
        return super().line_squares(axis)


class _Scaled(Operator):
    def __init__(self, operator: Operator, factor: float) -> None:
        self._operator, self._factor = operator, factor
        self.shape, self.is_dense = operator.shape, operator.is_dense
        self.free = factor * operator.free

    def products(self, y: Array, zt: Array) -> Pair:
        a, b = self._operator.products(y, zt)
        return self._factor * a, self._factor * b

    @property
    def stored_array(self) -> Any:
        matrix = self._operator.stored_array
        return None if matrix is None else self._factor * matrix

    def to_dense(self) -> Array:
        return self._factor * self._operator.to_dense()

    def line_squares(self, axis: int) -> Array:
        return self._factor**2 * self._operator.line_squares(axis)


class _Transposed(Operator):
    """The adjoint, with ``each`` applied to its entries: conjugation, or nothing."""

    def __init__(self, operator: Operator, each: Callable[[Array], Array]) -> None:
        self._operator, self._each, self.is_dense = operator, each, operator.is_dense
        self.shape = operator.shape[1], operator.shape[0]

    def products(self, y: Array, zt: Array) -> Pair:
        each = self._each
        a, b = self._operator.products(each(adjoint(zt)), each(adjoint(y)))
        return each(b), each(a)

    def to_dense(self) -> Array:
        return self._each(adjoint(self._operator.to_dense()))


class Primed(Operator):
    """An operator whose products with one pair of arrays are already known."""

    def __init__(self, operator: Operator, y: Array, zt: Array, known: Pair) -> None:
        self.operator, self._y, self._zt, self._known = operator, y, zt, known
        self.shape, self.is_dense = operator.shape, operator.is_dense
        self.free = operator.free

    def products(self, y: Array, zt: Array) -> Pair:
        if y is self._y and zt is self._zt:
            return self._known
        return self.operator.products(y, zt)

    @property
    def stored_array(self) -> Any:
        return self.operator.stored_array

    def to_dense(self) -> Array:
        return self.operator.to_dense()

    def line_squares(self, axis: int) -> Array:
        return self.operator.line_squares(axis)

    def largest_entry(self) -> Entry:
        return self.operator.largest_entry()
