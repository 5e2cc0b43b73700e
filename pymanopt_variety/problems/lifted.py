"""A cost as a function of any factors L and R of X = L Rᵀ, which takes no SVD."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from ..linalg.arrays import Array, Factors, adjoint, inner


class Lifted(NamedTuple):
    """The cost, and a function for its derivatives, ∇f R and ∇fᵀ L."""

    cost: float
    gradient: Callable[[], Factors]

    def plus(self, cost: float, left: Array, right: Array) -> "Lifted":
        """With a further term, which has these derivatives in L and R."""
        return Lifted(self.cost + cost, lambda: self.gradient().plus(left, right))


FactorFunction: TypeAlias = Callable[[Factors], Lifted]


def plus_ridge(value: Lifted, weight: float, left: Array, right: Array) -> Lifted:
    """With ½ weight ‖X‖² added."""
    a, b = weight * (adjoint(right) @ right), weight * (adjoint(left) @ left)
    return value.plus(inner(a, b) / (2 * weight), left @ a, right @ b)


def plus_nuclear(value: Lifted, weight: float, left: Array, right: Array) -> Lifted:
    """With ½ weight (‖L‖² + ‖R‖²) added.

    That is at least weight ‖X‖_*, and equal to it if LᵀL = RᵀR. Unlike the norm itself,
    it stays smooth where a column vanishes.
    """
    squares = inner(left, left) + inner(right, right)
    return value.plus(weight * squares / 2, weight * left, weight * right)
