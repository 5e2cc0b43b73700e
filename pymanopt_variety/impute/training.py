"""Fitting offsets plus a low-rank part to standardised entries.

The low-rank part X minimises

    Σ loss(offsets_ij + X_ij, A_ij) + ½ ridge Σ p_i q_j X_ij²,

where the second sum runs over the whole matrix, and p and q grow with the number
of entries in a row or column. In Y_ij = √(p_i q_j) X_ij the ridge is the plain
one, and busy rows weigh little more than thin ones, which speeds up the solver.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..geometry import BoundedRankSet, DeterminantalVariety, Point
from ..kernels import Loss, terms
from ..linalg import Array, Implicit, Operator, Pair, Primed, norm
from ..optimizers import AcceleratedP2GDR, Status
from ..problems import Evaluation, Objective, ObjectiveProblem, Wrapper, with_ridge
from ..problems.completion import EntrySum, read_entries
from .entries import Entries
from .model import Model, count_weights
from .offsets import Offsets

# A row or column is suspected of having a component to itself from this leverage on.
_PRIVATE = 0.8
# It has, if the loss at all other entries rises by less than this factor without it.
# Both values did best on fourteen real tables.
_UNMISSED = 2.0


class Fit(NamedTuple):
    """Y, with the settings that gave it."""

    point: Point
    rank: int
    ridge: float
    converged: bool = True


class Training:
    """One set of entries with its offsets, to be fitted at any rank and ridge."""

    def __init__(self, entries: Entries, loss: Loss, seed: int) -> None:
        self.entries, self._loss, self._seed = entries, loss, seed
        self._offsets = Offsets.fit(entries, loss)
        self._sum = EntrySum(read_entries(entries.as_sparse(entries.values)), 1, loss)
        p, q = map(count_weights, (entries.row_sums(), entries.column_sums()))
        self._mean_p = float(p[entries.rows].mean())
        self._row_roots = np.sqrt(p / self._mean_p)
        self._column_roots = np.sqrt(q / q[entries.cols].mean())

    def offsets_alone(self) -> Fit:
        return Fit(self._sum.variety.zero_point(), 0, 0.0)

    def model(self, fit: Fit) -> Model:
        u, s, vt = fit.point
        left, right = u * s / self._row_roots[:, None], (vt / self._column_roots).T
        return Model(self._loss, self._offsets, left, right, fit.ridge / self._mean_p)

    def grown(self, rank: int, ridge: float) -> Fit:
        """A start for ``rank``, from short fits at ranks 1, 2, 4, … below it.

        When all components start at once, a weak one can spend itself on a single
        column, which is a local minimum.
        """
        fit = self.offsets_alone()
        for doublings in range((rank - 1).bit_length()):
            fit = self.rough_fit(2**doublings, ridge, fit)
        return fit

    def pruned(self, fit: Fit, tol: float, max_iterations: int) -> Fit:
        """The fit without the components that serve one row or column alone.

        A spare component can match that line's entries exactly. The line then no longer
        follows the others, and its holes are filled with little more than the offsets.
        """
        while len(fit.point.s) > 1:
            u, s, vt = fit.point
            factors = [u.copy(), vt.T.copy()]
            leverages = [np.sum(factor**2, axis=1) for factor in factors]
            side = int(leverages[1].max() > leverages[0].max())
            line = int(leverages[side].argmax())
            if leverages[side][line] < _PRIVATE:
                break
            factors[side][line] = 0.0
            rank, rest = len(s) - 1, (factors[0], s, factors[1].T)
            point = DeterminantalVariety(*self.entries.shape, rank).nearest_point(rest)
            lower = self.fit(
                rank, fit.ridge, fit._replace(point=point), tol, max_iterations
            )
            places = self.entries.cols if side else self.entries.rows
            others = self.entries.select(places != line)
            before, after = (self.losses(f, others).sum() for f in (fit, lower))
            if after > _UNMISSED * before:
                break
            fit = lower
        return fit

    def losses(self, fit: Fit, entries: Entries) -> Array:
        """The loss of a fit at each of some entries."""
        x = self.model(fit).at(entries.rows, entries.cols)
        return terms(self._loss, x, entries.values)[0]

    def rough_fit(self, rank: int, ridge: float, start: Fit) -> Fit:
        """Good enough to compare with another, or to start from."""
        return self.fit(rank, ridge, start, tol=1e-3, max_iterations=40)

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


class Rescaled(Wrapper):
    """Y ↦ fit(offsets + Y / (row_roots ⊗ column_roots)).

    The argument of ``fit`` has two more columns than Y. They are not orthonormal,
    which a sum over entries does not need.
    """

    def __init__(
        self, variety: BoundedRankSet, fit: Objective, offsets: Offsets, roots: Pair
    ) -> None:
        super().__init__(fit)
        self.variety, self.offsets = variety, offsets
        self.roots = roots[0][:, None], roots[1][:, None]

    def evaluate(self, point: Point) -> Evaluation:
        return _RescaledEvaluation(self, point)


class _RescaledEvaluation(Evaluation):
    def __init__(self, objective: Rescaled, point: Point) -> None:
        self._roots = p, q = objective.roots
        rows, cols, _ = objective.offsets
        left = np.column_stack([point.u / p, rows, np.ones_like(rows)])
        right = np.column_stack([point.vt.T / q, np.ones_like(cols), cols])
        self._fit = objective.fit.evaluate(
            Point(left, np.append(point.s, [1, 1]), right.T)
        )
        super().__init__(objective, point, self._fit.cost)

    def _gradient(self) -> Operator:
        (p, q), gradient = self._roots, self._fit.gradient

        def products(y: Array, zt: Array) -> Pair:
            gz, gty = gradient.products(y / p, zt / q.T)
            return gz / p, gty / q

        gv, gtu = gradient.products(self._fit.point.u, self._fit.point.vt)
        known = gv[:, :-2] / p, gtu[:, :-2] / q
        operator = Implicit(gradient.shape, products)
        return Primed(operator, self.point.u, self.point.vt, known)
