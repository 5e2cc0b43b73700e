"""What the values c of a constraint add to the cost.

The constraint is lower ≤ c ≤ upper, entry by entry. A complex value must be real too.
With multipliers y and weights w, the augmented Lagrangian adds Σ y e + w e² / 2. The
*excess* e is c less the point of its interval that is nearest to c + y / w. So an
inequality needs no slack variable, and the slope y + w e has the sign that a multiplier
must have: it is positive only at an upper bound, and negative only at a lower one.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...linalg.arrays import Array, inner


class Interval(NamedTuple):
    """Flat bounds on values of this shape."""

    lower: Array
    upper: Array
    shape: tuple[int, ...]

    def excess(self, values: Array, shift: Array | float = 0.0) -> Array:
        """Without a shift, it is the violation with a sign."""
        real = np.maximum(values.real - self.upper, -shift.real)
        real = np.minimum(real, values.real - self.lower, out=real)
        return real + 1j * values.imag if np.iscomplexobj(values) else real


@dataclass
class Tangent:
    """The term ⟨y, c - bounds⟩ of the plain Lagrangian."""

    multipliers: Array
    bounds: Array
    weights = shift = 0.0

    @classmethod
    def of(cls, interval: Interval, multipliers: Array) -> "Tangent":
        """Each multiplier goes with the bound that its sign points to."""
        signs = multipliers.real > 0, multipliers.real < 0
        return cls(multipliers, np.select(signs, (interval.upper, interval.lower)))

    def terms(self, values: Array) -> tuple[float, Array]:
        """The term, and its slope in each value."""
        return inner(self.multipliers, values - self.bounds), self.multipliers

    def curvatures(self, values: Array) -> Array:
        """Those in the real parts. In the imaginary ones they are the weights."""
        return np.zeros(len(values))


class Augmented:
    """The term of the augmented Lagrangian. It has the methods of `Tangent`."""

    def __init__(self, interval: Interval, multipliers: Array, weights: Array) -> None:
        self.multipliers, self.weights = multipliers, weights
        self._interval, self.shift = interval, multipliers / weights

    def terms(self, values: Array) -> tuple[float, Array]:
        excess = self._interval.excess(values, self.shift)
        slopes = self.weights * (excess + self.shift)
        return inner(excess, slopes + self.multipliers) / 2, slopes

    def curvatures(self, values: Array) -> Array:
        shifted, (lower, upper, _) = (values + self.shift).real, self._interval
        return self.weights * ((shifted <= lower) | (upper <= shifted))


@dataclass
class Current:
    """The penalty of one constraint in one run.

    The run replaces it between subproblems. So a cost and its recording need not be
    made again, but an evaluation is valid only until then.
    """

    penalty: Tangent | Augmented
