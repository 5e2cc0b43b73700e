"""A scale for each row and each column of a table of unknowns, fitted to secants.

A secant is a step s with the change y of the gradient over it. The scales M stand for
the inverse Hessian. They lower Σ (yᵀ M y + sᵀ M⁻¹ s), which is least where M y = s, as
the fit in `whitening` does for full matrices.
"""

import numpy as np

from .arrays import Array, squares

# Each secant counts this share of the next, since the Hessian changes along a run.
_MEMORY = 0.9
# After this many secants, the fit and the guess count alike. Earlier, the spread of the
# fitted scales is mostly chance.
_HALF_BELIEVED = 5
# This share of the mean is added to each sum, for rows that have not moved.
_FLOOR = 1e-12
_ONE = np.ones(1)


class Scales:
    """The scale of an unknown is ``level * rows[i] * columns[j] / sizes[j]``.

    Args:
        guess: The scales that are expected of the rows, with a geometric mean of 1.
        level: That of all scales, or 0 if it is not known.
    """

    def __init__(self, guess: Array, level: float = 0.0) -> None:
        self.level, self.rows, self.columns = level, guess, _ONE
        self._steps, self._changes = np.zeros((2, len(guess), 1))
        self._guess, self.count = guess, 0

    def resize(self, width: int) -> None:
        """Drop the last columns, or add some that are like the last."""
        if width != len(self.columns):
            kept = np.minimum(np.arange(width), len(self.columns) - 1)
            self._steps, self._changes = self._steps[:, kept], self._changes[:, kept]
            self.columns = self.columns[kept]

    def learn(self, s: Array, y: Array, sizes: Array) -> None:
        """Take in a secant with ⟨s, y⟩ of about 1. The columns are expected to have
        curvatures in proportion to ``sizes``."""
        steps = _MEMORY * self._steps + squares(s)
        changes = _MEMORY * self._changes + squares(y)
        belief = 1 - _HALF_BELIEVED / (_HALF_BELIEVED + self.count + 1)
        by_column = (1 / self.rows) @ steps * sizes, self.rows @ changes / sizes
        level, columns = _fitted(*by_column, belief)
        if 0 < level < np.inf:
            guess, weights = self._guess, columns / sizes
            by_row = steps @ (1 / weights) / guess, changes @ weights * guess
            self.rows = guess * _fitted(*by_row, belief)[1]
            self.level, self.columns = level, columns
            self._steps, self._changes, self.count = steps, changes, self.count + 1

    def corrected(self, factors: Array) -> "Scales":
        """A fresh start, from the present scales of the rows times these factors."""
        rows = self.rows * factors
        mean = float(np.exp(np.log(rows).mean()))
        return Scales(rows / mean, mean * self.level)


def _fitted(steps: Array, changes: Array, belief: float) -> tuple[float, Array]:
    """The geometric mean of √(steps / changes), and the believed ratios to it."""
    if len(steps) == 1:
        return float(np.sqrt(steps[0] / changes[0])), _ONE
    floor = _FLOOR / len(steps)
    logs = np.log((steps + floor * steps.sum()) / (changes + floor * changes.sum()))
    mean = logs.sum() / len(logs)
    return float(np.exp(mean / 2)), np.exp(belief / 2 * (logs - mean))
