"""The parts of an operator that lie in a subspace."""

import numpy as np

from .arrays import Array, Pair, adjoint, hermitian_part
from .operators import Operator


class Deflated(Operator):
    """(I - u uᴴ) A (I - v vᴴ) for orthonormal ``u`` and ``v``."""

    def __init__(self, operator: Operator, u: Array, v: Array) -> None:
        self.operator, self.u, self.v = operator, u, v
        self.shape, self.is_dense = operator.shape, operator.is_dense

    def products(self, y: Array, zt: Array) -> Pair:
        u, v = self.u, self.v
        a, b = self.operator.products(reject(u, y), adjoint(reject(v, adjoint(zt))))
        return reject(u, a), reject(v, b)

    def to_dense(self) -> Array:
        below = reject(self.u, self.operator.to_dense())
        return adjoint(reject(self.v, adjoint(below)))


class Symmetrised(Operator):
    """(A + Aᴴ) / 2."""

    def __init__(self, operator: Operator) -> None:
        self.operator = operator
        self.shape, self.is_dense = operator.shape, operator.is_dense

    def products(self, y: Array, zt: Array) -> Pair:
        shared = np.array_equal(y, adjoint(zt))
        block = y if shared else np.hstack([adjoint(zt), y])
        a, b = self.operator.products(block, adjoint(block))
        mean = 0.5 * (a + b)
        return (mean, mean) if shared else (mean[:, : len(zt)], mean[:, len(zt) :])

    def to_dense(self) -> Array:
        return hermitian_part(self.operator.to_dense())


def reject(basis: Array, block: Array) -> Array:
    """The part of ``block`` that is orthogonal to an orthonormal ``basis``."""
    return block - basis @ (adjoint(basis) @ block) if basis.shape[1] else block
