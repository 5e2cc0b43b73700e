"""Array types, and the simplest operations on them."""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

#: Real or complex, in double precision.
Array: TypeAlias = NDArray[Any]
Indices: TypeAlias = NDArray[np.integer[Any]]
Shape: TypeAlias = tuple[int, int]
Seed: TypeAlias = int | np.random.Generator | None
#: A vector of free variables that goes with a matrix. Where there is none it is the
#: number 0.0, so that sums and multiples need no cases.
Free: TypeAlias = Array | float
Pair: TypeAlias = tuple[Array, Array]
Triple: TypeAlias = tuple[Array, Array, Array]

EPS = float(np.finfo(np.float64).eps)
SINGLE_EPS = float(np.finfo(np.float32).eps)


class Factors(NamedTuple):
    """L and R of X = L Rᴴ, or moves of them, or derivatives in them.

    Free variables ride along, so code that concerns only the matrix need not know them.
    """

    left: Array
    right: Array
    free: Free = 0.0

    def with_sides(self, left: Array, right: Array) -> "Factors":
        return Factors(left, right, self.free)

    def plus(self, left: Array, right: Array) -> "Factors":
        return Factors(self.left + left, self.right + right, self.free)


def adjoint(a: Array) -> Array:
    """The conjugate transpose, of a matrix or of each in a stack. It copies only what
    is complex."""
    return a.conj().T if a.ndim < 3 else a.conj().mT


def hermitian_part(a: Array) -> Array:
    """Of a matrix, dense or sparse, or of each in a stack."""
    return (a + adjoint(a)) / 2


def adjoint_times(matrix: Any, block: Array) -> Array:
    """``adjoint(matrix) @ block``, with no copy of a large or sparse matrix."""
    return (matrix.T @ block.conj()).conj()


def inner(a: Array, b: Array) -> float:
    """The real part of the Frobenius inner product."""
    return float(np.vdot(a, b).real)


def column_dots(a: Array, b: Array) -> Array:
    return np.einsum("ij,ij->j", a.conj(), b).real


def squares(a: Array) -> Array:
    """The squared modulus of each entry."""
    return (a * a.conj()).real


def flattened(a: Array) -> Array:
    """A real vector with the same inner products, which ``view(a.dtype)`` undoes."""
    return a.ravel().view(np.float64)


def gaussian(rng: np.random.Generator, shape: tuple[int, ...], dtype: Any) -> Array:
    """Real or complex numbers whose parts are standard normal."""
    parts = np.dtype(dtype).itemsize // 8
    return rng.standard_normal((*shape[:-1], parts * shape[-1])).view(dtype)


def free_inner(a: Free, b: Free) -> float:
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
        return float(a @ b)
    return 0.0


def free_norm(a: Free) -> float:
    return math.sqrt(free_inner(a, a))


def norm(a: Array) -> float:
    """The Frobenius norm."""
    flat = a.ravel(order="K")
    return math.sqrt((flat.conj() @ flat).real)


def widened(block: Array, width: int) -> Array:
    """A copy with zero columns added up to ``width``."""
    result = np.zeros((len(block), width), block.dtype)
    result[:, : block.shape[1]] = block
    return result
