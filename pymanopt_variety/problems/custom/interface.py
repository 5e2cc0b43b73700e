"""What a user's own cost offers to those who learn its structure."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

from ...geometry.bounded_rank import BoundedRankSet
from ...geometry.point import Point
from ...linalg.arrays import Array, norm
from ..objective import Objective, Preconditioner

# The relative step of a difference quotient. What is learned need not be accurate,
# but must stand out from rounding, in single precision too.
_STEP = 1e-3
# A cost that never forms X is not made to hold larger arrays than this: 200 MB.
_AFFORDABLE = 25_000_000


class CustomObjective(Objective):
    """A cost that is known only through calls of the user's functions."""

    def __init__(
        self,
        variety: BoundedRankSet,
        function: Any,
        preconditioner: Preconditioner | None = None,
    ) -> None:
        self.variety, self.function = variety, function
        self.gradient_is_hand_written = function.hand_written
        self.preconditioner = preconditioner

    @property
    def has_dense_hessian(self) -> bool:
        """Whether `dense_hessian` can be called."""
        return True

    @property
    @abstractmethod
    def forms_matrix(self) -> bool:
        """Whether the cost is known to work on m-by-n arrays anyway."""

    @abstractmethod
    def columns_a_pass(self, point: Point) -> float:
        """How many products ∇f z cost about one pass, at a point of this rank.

        It is 0 where they cannot be had, and infinite where ∇f comes whole.
        """

    @abstractmethod
    def dense_hessian(self, point: Point) -> Callable[[Array], Array]:
        """Z ↦ ∇²f Z on m-by-n arrays, to a few digits. It may be NaN."""

    def dense_price(self, point: Point) -> float:
        """The passes that it takes to read a derivative as an m-by-n array."""
        columns, (m, n) = self.columns_a_pass(point), self.variety.shape
        if columns == 0 or not (m * n <= _AFFORDABLE or self.forms_matrix):
            return math.inf
        return 1 + min(m, n) / columns


def difference_quotient(
    gradient: Callable[[Array], Array], point: Point
) -> Callable[[Array], Array]:
    """The derivative at 0 of ``gradient``, which gives ∇f at ``point`` plus a step."""
    known: list[Array] = []

    def product(direction: Array) -> Array:
        if not known:
            known.append(gradient(0 * direction))
        t = _STEP * norm(point.s) / norm(direction)
        return (gradient(t * direction) - known[0]) / t

    return product
