"""Row and column offsets, shrunken toward zero by empirical Bayes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..kernels import LOGISTIC, Loss, terms
from ..linalg import Array, Indices
from .entries import Entries

_SWEEPS = 30


class Offsets(NamedTuple):
    """The model ``rows[i] + cols[j]``, with the overall level in ``cols``.

    ``row_penalty`` is the ratio of the noise's variance to that of a row offset.
    """

    rows: Array
    cols: Array
    row_penalty: float

    @classmethod
    def fit(cls, entries: Entries, loss: Loss) -> Offsets:
        """Alternate between the two sides, and re-estimate their variances by EM."""
        i, j, a = entries.rows, entries.cols, entries.values
        level, penalties = 0.0, [5.0, 5.0]
        sides = [np.zeros(size) for size in entries.shape]
        for _ in range(_SWEEPS):
            for side, sums in ((1, entries.column_sums), (0, entries.row_sums)):
                _, slope, _, bound = terms(loss, level + sides[0][i] + sides[1][j], a)
                bound = np.broadcast_to(bound, a.shape)
                shift = (slope.sum() + 0.01 * level) / (bound.sum() + 0.01)
                level, slope = level - shift, slope - shift * bound
                weights = sums(bound)
                precision = weights + penalties[side]
                sides[side] = (weights * sides[side] - sums(slope)) / precision
                noise = 1.0 if loss.kind == LOGISTIC else np.mean(slope**2 / bound)
                variance = np.mean((sides[side] ** 2 + noise / precision)[weights > 0])
                penalties[side] = max(noise / variance, 1e-3) if variance > 0 else 1.0
        return cls(sides[0], sides[1] + level, penalties[0]).for_rows(entries, loss)

    def for_rows(self, entries: Entries, loss: Loss) -> Offsets:
        """The same column offsets, with the best offsets for the rows of a table."""
        rows, base = np.zeros(entries.shape[0]), self.cols[entries.cols]
        for _ in range(sweeps_for(loss)):
            _, slope, _, bound = terms(loss, base + rows[entries.rows], entries.values)
            weights = entries.row_sums(np.broadcast_to(bound, base.shape))
            pull = weights * rows - entries.row_sums(slope)
            rows = pull / (weights + self.row_penalty)
        return self._replace(rows=rows)

    def at(self, rows: Indices, cols: Indices) -> Array:
        return self.rows[rows] + self.cols[cols]


def sweeps_for(loss: Loss) -> int:
    """How often to minimise the loss's parabola. It is exact for squares."""
    return 1 if loss.is_squared else _SWEEPS
