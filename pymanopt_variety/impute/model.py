"""Offsets plus a low-rank part, fitted to standardised entries.

The low-rank part X minimises

    Σ loss(offsets_ij + X_ij, A_ij) + ½ ridge Σ p_i q_j X_ij²,

where the second sum runs over the whole matrix, and p and q grow with the number
of entries in a row or column. In Y_ij = √(p_i q_j) X_ij the ridge is the plain
one, and busy rows weigh little more than thin ones, which speeds up the solver.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..geometry.determinantal import DeterminantalVariety
from ..geometry.point import Point
from ..linalg.arrays import Array, Indices, norm
from ..optimizers.accelerated import AcceleratedP2GDR
from ..optimizers.result import Status
from ..problems.completion.build import entry_sum
from ..problems.completion.losses import Loss, terms
from ..problems.completion.observations import read_entries
from ..problems.completion.ridge import with_ridge
from ..problems.problem import ObjectiveProblem
from .entries import Entries
from .offsets import Offsets, sweeps_for
from .rescaled import Rescaled

_ROWS_AT_ONCE = 4096


def _count_weights(counts: Array) -> Array:
    """In step with the count for busy rows, while thin rows keep a firm penalty."""
    return counts + 100


class Fit(NamedTuple):
    """Y, with the settings that gave it."""

    point: Point
    rank: int
    ridge: float
    converged: bool = True


class Model(NamedTuple):
    """``offsets.at(i, j) + left[i] @ right[j]``, for the rows of one table.

    ``row_ridge`` times a row's count weight is the penalty on its row of ``left``.
    """

    loss: Loss
    offsets: Offsets
    left: Array
    right: Array
    row_ridge: float

    def at(self, rows: Indices, cols: Indices) -> Array:
        product = Point(self.left, np.ones(self.left.shape[1]), self.right.T)
        return product.entries(rows, cols) + self.offsets.at(rows, cols)

    def for_rows(self, entries: Entries) -> Model:
        """The model of other rows: each solves the problem that a training row did."""
        offsets = self.offsets.for_rows(entries, self.loss)
        m, k = entries.shape[0], self.right.shape[1]
        model = self._replace(offsets=offsets, left=np.zeros((m, k)))
        squares = (self.right[:, :, None] * self.right[:, None]).reshape(
            len(self.right), k * k
        )
        penalties = self.row_ridge * _count_weights(entries.row_sums()) + 1e-12
        for _ in range(sweeps_for(self.loss) if k else 0):
            x = model.at(entries.rows, entries.cols)
            _, slope, _, bound = terms(self.loss, x, entries.values)
            weights = entries.as_sparse(np.broadcast_to(bound, x.shape))
            gradient = entries.as_sparse(slope) @ self.right
            gradient += penalties[:, None] * model.left
            for start in range(0, m, _ROWS_AT_ONCE):
                part = slice(start, min(start + _ROWS_AT_ONCE, m))
                grams = (weights[part] @ squares).reshape(-1, k, k)
                grams += penalties[part, None, None] * np.eye(k)
                model.left[part] -= np.linalg.solve(grams, gradient[part, :, None])[
                    ..., 0
                ]
        return model


class Training:
    """One set of entries with its offsets, to be fitted at any rank and ridge."""

    def __init__(self, entries: Entries, loss: Loss, seed: int) -> None:
        self.entries, self._loss, self._seed = entries, loss, seed
        self._offsets = Offsets.fit(entries, loss)
        self._sum = entry_sum(read_entries(entries.as_sparse(entries.values)), 1, loss)
        p, q = map(_count_weights, (entries.row_sums(), entries.column_sums()))
        self._mean_p = float(p[entries.rows].mean())
        self._row_roots = np.sqrt(p / self._mean_p)
        self._column_roots = np.sqrt(q / q[entries.cols].mean())

    def offsets_alone(self) -> Fit:
        m, n = self.entries.shape
        return Fit(Point(np.empty((m, 0)), np.empty(0), np.empty((0, n))), 0, 0.0)

    def model(self, fit: Fit) -> Model:
        u, s, vt = fit.point
        left, right = u * s / self._row_roots[:, None], (vt / self._column_roots).T
        return Model(self._loss, self._offsets, left, right, fit.ridge / self._mean_p)

    def fit(
        self, rank: int, ridge: float, start: Fit, tol: float, max_iterations: int
    ) -> Fit:
        """Minimise from ``start``, to a measure of ``tol`` times the data's size."""
        variety = DeterminantalVariety(*self.entries.shape, rank)
        roots = self._row_roots, self._column_roots
        objective = with_ridge(
            Rescaled(variety, self._sum, self._offsets, roots), ridge
        )
        # With little ridge the problem is ill-conditioned, and the fit may be exact.
        tol *= min(1.0, 10 * ridge + 1e-4) * max(norm(self.entries.values), 1.0)
        result = AcceleratedP2GDR(
            min_gradient_norm=tol,
            max_iterations=max_iterations,
            max_time=np.inf,
            verbosity=0,
            seed=self._seed,
        ).run(ObjectiveProblem(objective), initial_point=start.point)
        if result.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        return Fit(result.point, rank, ridge, result.converged)
