"""Alternating least squares, for costs that are sums over entries."""

import math

import numpy as np

from ...geometry.point import SVD_NOISE, Point
from ...linalg import tall
from ...linalg.arrays import Array, adjoint, norm
from ...linalg.dense import thin_svd
from ...problems.rows import RowStructure
from ...runtime.blas import serial_blas
from ...runtime.meter import charge_row_solve
from ..steps.state import FastStep, State, Step, is_lower
from .regulariser import SweepRegulariser

# A singular value that has halved in one sweep, to below this share of the largest, has
# been crushed by the prior.
_CRUSHED = 1e-6
# The observed rate counts as above ω - 1 if it exceeds this power of it.
_RATE_MARGIN = 0.9
# Otherwise ω is at or beyond its best, by an unknown amount: ω - 1 falls to this share.
_RETREAT = 0.95
# A rate that is read nearer to 1 than this is noise. It caps ω at 1.91.
_MAX_RATE = 0.998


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
            step = (
                Step(new, length, length, "alternation")
                if is_lower(new, state)
                else None
            )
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
            old, fixed = (
                tall.times(fixed, turn if transposed else turn * s),
                basis[:, :k],
            )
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
