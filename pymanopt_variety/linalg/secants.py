"""The memory of limited-memory BFGS."""

from collections.abc import Callable

import numpy as np

from .arrays import Array

# A long memory comes close to full BFGS, which ill-conditioned costs need. It is cut
# where going through it would take longer than the rest of a step.
_LEAST, _MOST, _NUMBERS = 8, 200, 2**17


class Secants:
    """The latest steps s and changes y of the gradient, as rows of two arrays.

    The two loops of the usual recursion are triangular solves with the products
    ⟨sᵢ, yⱼ⟩, i ≤ j (Byrd, Nocedal and Schnabel, 1994). The inverse of that triangle is
    kept, in which the rows may stand in any order: a new pair overwrites the oldest.
    """

    def __init__(self, size: int) -> None:
        capacity = min(max(_NUMBERS // size, _LEAST), _MOST)
        self._s, self._y = np.empty((2, capacity, size))
        self._inverse = np.empty((capacity, capacity))
        self._added = 0

    def __len__(self) -> int:
        return min(self._added, len(self._s))

    def clear(self) -> None:
        self._added = 0

    def add(self, s: Array, y: Array) -> None:
        """Remember a pair with ⟨s, y⟩ > 0."""
        place = self._added % len(self._s)
        self._added += 1
        k, root = len(self), np.sqrt(s @ y)
        np.divide(s, root, out=self._s[place])
        np.divide(y, root, out=self._y[place])
        inverse = self._inverse[:k, :k]
        inverse[place] = inverse[:, place] = 0.0
        inverse[:, place] = -inverse @ (self._s[:k] @ self._y[place])
        inverse[place, place] = 1.0

    def solve(self, vector: Array, guess: Callable[[Array], Array]) -> Array:
        """Apply the inverse Hessian that the pairs make of a first guess."""
        k = len(self)
        s, y, inverse = self._s[:k], self._y[:k], self._inverse[:k, :k]
        shares = inverse @ (s @ vector)
        result = guess(vector - shares @ y)
        rest = (shares - y @ result) @ inverse
        return result + rest @ s
