"""Alternating least squares, for costs that are sums over entries.

It must be kept from fitting the errors of its own early sweeps. Left alone, a row of
one factor that is wrong and long outweighs all other entries of the rows that it meets.
They turn to fit it, and it grows without bound. The larger the matrix, the surer it is
that some row does so.
"""

from __future__ import annotations

import math

import numpy as np

from ...geometry.point import SVD_NOISE, Point
from ...linalg import tall
from ...linalg.arrays import Array, adjoint, norm
from ...linalg.dense import thin_svd
from ...problems.rows import RowStructure
from ...runtime.meter import charge_row_solve
from ...runtime.threads import serial_blas
from ..steps.state import FastStep, State, Step, is_lower

# A singular value that has halved in one sweep, to below this share of the largest, has
# been crushed by the prior.
_CRUSHED = 1e-6
# The observed rate counts as above ω - 1 if it exceeds this power of it.
_RATE_MARGIN = 0.9
# Otherwise ω is at or beyond its best, by an unknown amount: ω - 1 falls to this share.
_RETREAT = 0.95
# A rate that is read nearer to 1 than this is noise. It caps ω at 1.91.
_MAX_RATE = 0.998
# The guards are at full strength if a gradient step could explain 1 / this of the
# misfit, as it can from any cold start.
_COLD = 30
# The prior stays below this share of the weight of the data, or it would erase X.
_MAX_PRIOR = 0.5
#: Below this level the guards change too little to be worth their passes.
FAINT = 0.01
# Below this one they are switched off, so that the last sweeps are exact.
_OFF = 1e-4
# A sweep is slow if it gains less than this share of the misfit.
_SLOW = 0.1
# The level falls to this share after a slow sweep, and to its cube after a failed one.
_FADE = 0.5


class Alternating(FastStep):
    """One over-relaxed sweep over the rows of L, and one over those of R."""

    def __init__(self, rows: RowStructure) -> None:
        self._rows = rows
        self._regulariser: SweepRegulariser | None = None
        self._relaxation = _Relaxation()

    def step(self, state: State) -> Step | None:
        regulariser = self._regulariser = self._regulariser or SweepRegulariser(
            self._rows, state
        )
        with serial_blas:
            return self._step(state, regulariser)

    def _step(self, state: State, regulariser: SweepRegulariser) -> Step | None:
        """Sweep with ever weaker aids, until the cost falls."""
        while True:
            was_plain = regulariser.level == 0 and self._relaxation.factor == 1
            point, length = self._sweep(state, regulariser, state.point)
            new = state.run.evaluate(point)
            step = None
            if is_lower(new, state):
                step = Step(new, length, length, "alternation")
            regulariser.learn(state, step)
            if step is not None:
                self._relaxation.learn(state.cost - step.state.cost)
                return step
            if was_plain:
                return None
            self._relaxation = _Relaxation()

    def _sweep(
        self, state: State, regulariser: SweepRegulariser, start: Point
    ) -> tuple[Point, float]:
        """The new point, and about how far it is."""
        u, s, vt = start
        old: Array = u * s
        fixed, length = adjoint(vt), 0.0
        for transposed, rows in enumerate((self._rows, self._rows.T)):
            penalty, old_s = regulariser.penalty(state, s, len(old)), s
            # ‖X‖_* is the least ½ (‖L‖² + ‖R‖²), which L = U √S and R = V √S attain.
            penalty = penalty + state.run.objective.nuclear / s
            new, misfits = rows.improve(old, fixed, penalty, regulariser.trust)
            charge_row_solve()
            regulariser.observe(state, misfits)
            length = math.hypot(length, self._relaxation.apply(old, new))
            basis, s, yt = thin_svd(old)
            # What the penalty has crushed is dropped here, which costs far less
            # than leaving it to the safeguard's rank reductions.
            crushed = (s < _CRUSHED * s[0]) & (s < old_s / 2) & (regulariser.level > 0)
            k = int(np.count_nonzero((s > SVD_NOISE * s[0]) & ~crushed))
            if k == 0:
                regulariser.trust = None
                return state.run.variety.zero_point(), norm(state.point.s)
            s, turn = s[:k], adjoint(yt[:k])
            old = tall.times(fixed, turn if transposed else turn * s)
            fixed = basis[:, :k]
        return Point(old, s, adjoint(fixed)), length


class _Relaxation:
    """The factor ω of successive over-relaxation, from the observed rate.

    Near a solution, alternation is block Gauss-Seidel with two blocks. By Young's
    theory, if it contracts by ρ, then ω = 2 / (1 + √(1 - ρ)) contracts by ω - 1.
    Any ω below 2 still lowers the cost.
    """

    def __init__(self) -> None:
        self.factor, self._decrease = 1.0, 0.0

    def apply(self, old: Array, new: Array) -> float:
        """Move ``old`` past ``new``, in place, and return how far it went."""

        def move(rows: slice) -> float:
            change = new[rows] - old[rows]
            change *= self.factor
            old[rows] += change
            return norm(change)

        return math.hypot(*tall.by_rows(old, move))

    def learn(self, decrease: float) -> None:
        previous, self._decrease = self._decrease, decrease
        if not decrease < previous:
            return
        omega, rate = self.factor, math.sqrt(decrease / previous)
        if rate > (omega - 1) ** _RATE_MARGIN:
            plain_rate = min((rate + omega - 1) ** 2 / (rate * omega**2), _MAX_RATE)
            self.factor = 2 / (1 + math.sqrt(1 - plain_rate))
        else:
            self.factor = 1 + _RETREAT * (omega - 1)


class SweepRegulariser:
    """Two guards, a prior and robust weights, which fade whenever progress is slow.

    Attributes:
        level: Their strength, from 1 down to 0.
        trust: For the next half of a sweep, a factor on the weights that is small
            for the rows of the fixed factor that fit badly; or ``None``. Any
            weights lead to an exact fit, where there is one.
    """

    def __init__(self, rows: RowStructure, start: State) -> None:
        self._rows = rows
        # From a warm start, little of the residual is left to explain.
        explainable = start.stationarity**2 / rows.density
        self._known: tuple[Point, float] | None = None
        self.level = min(1.0, _COLD * explainable / (self._misfit(start) or math.inf))
        self.trust: Array | None = None

    def _misfit(self, state: State) -> float:
        """Under a user's loss this takes a pass, so the latest is kept."""
        if self._known is None or self._known[0] is not state.point:
            self._known = state.point, self._rows.misfit(state.point, state.cost)
        return self._known[1]

    def penalty(self, state: State, s: Array, length: int) -> Array:
        """A Gaussian prior of each component's own size, for a factor of ``length``.

        It shrinks the components that are smaller than the residual. At the start
        that is all of them, so it is kept below the weight of the data.
        """
        noise = 2 * self._misfit(state) / self._rows.count if self.level else 0.0
        prior = self.level * noise * length / s / s
        return np.minimum(prior, _MAX_PRIOR * self._rows.density)

    def observe(self, state: State, misfits: Array) -> None:
        """Take note of the misfits of the rows that were just improved."""
        self.trust = None
        # With fewer entries than unknowns, a misfit says nothing of a row's worth.
        unknowns = state.rank * (sum(state.run.variety.shape) - state.rank)
        if self.level > FAINT and self._rows.count > unknowns and misfits.mean() > 0:
            trust = 1 / (1 + self.level * misfits / misfits.mean())
            self.trust = trust / trust.mean()

    def learn(self, state: State, step: Step | None) -> None:
        """Take note of a sweep from ``state``; ``None`` if it raised the cost."""
        if self.level and (step is None or not self._falls_fast(state, step)):
            self.level *= _FADE if self.level > _OFF else 0.0
        if step is None:
            self.level, self.trust = self.level * _FADE**2, None

    def _falls_fast(self, state: State, step: Step) -> bool:
        return state.cost - step.state.cost >= _SLOW * self._misfit(state)
