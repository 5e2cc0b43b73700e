"""Alternation under a nuclear norm, which also finds the rank.

A sweep alone changes a weak singular value by the factor (σ / w)², where σ is the
matching one of the fit's gradient and w is the weight. Near the right rank that is so
near 1 that hundreds of sweeps pass before a value has faded or grown.
"""

import math

import numpy as np

from ...geometry.point import SVD_NOISE, Point, truncated
from ...linalg import tall
from ...linalg.arrays import EPS, Array, adjoint, inner, widened
from ...linalg.dense import extend_basis, svd
from ...problems.rows import RowStructure
from ..steps.state import COST_NOISE, State, Step, step_between
from .alternating import FAINT, Alternating, SweepRegulariser

# The spare columns are this share of the rank, and at least this many. The pace is set
# by the gap between the weight and the first singular value that they do not hold.
_SPARE_SHARE, _MIN_SPARE = 0.5, 8
# Their singular value, as a share of a gradient step. It must not disturb the fit.
_SPARE_SIZE = 1e-3
# Nor may it be lost in the rounding of σ₁.
_LEAST_SPARE = 1e3 * EPS
# Young's rule would go further, but the step on the core upsets the rate that it reads.
_MAX_RELAXATION = 1.5
# Steps on the core, each with the curvature that the last one showed.
_MAX_TRIALS = 4
# After a cost that is not finite, the curvature is taken to be this many times larger.
_STIFFENING = 10


class ThresholdedAlternation(Alternating):
    """A sweep, and then a proximal gradient step on the small core Uᵀ X V.

    Spare columns of tiny singular value go through the sweep, which is a power
    iteration for them. So the core holds the directions that are nearest to entering,
    and its soft threshold lets them in, or sets those that should leave to zero.
    """

    def __init__(self, rows: RowStructure) -> None:
        super().__init__(rows)
        self._curvature = rows.density
        # The latest point that was offered, and the spare columns on its two sides.
        self._spare: tuple[Point, Array, Array] | None = None

    @property
    def finds_rank(self) -> bool:
        return self._spare is not None

    def _step(self, state: State, regulariser: SweepRegulariser) -> Step | None:
        if self._rows.is_well_penalised(state.point, state.run.objective.nuclear):
            regulariser.level = 0.0
        if regulariser.level > FAINT:
            return super()._step(state, regulariser)
        regulariser.level, regulariser.trust = 0.0, None
        relaxation = self._relaxation
        relaxation.factor = min(relaxation.factor, _MAX_RELAXATION)
        swept, _ = self._sweep(state, regulariser, self._with_spare(state))
        new = self._shrink(state.run.evaluate(swept)) if len(swept.s) else None
        if new is None or not new.cost < state.cost:
            return super()._step(state, regulariser)
        relaxation.learn(state.cost - new.cost)
        return step_between(state, new, "thresholding")

    def _with_spare(self, state: State) -> Point:
        """The factors to sweep. Only the right one is orthonormal."""
        (u, s, vt), run = state.point, state.run
        wanted = max(_MIN_SPARE, math.ceil(_SPARE_SHARE * len(s)))
        count = min(wanted, run.variety.max_rank - len(s))
        latest, y, z = self._spare or (None, u[:, :0], adjoint(vt)[:, :0])
        y, z = y[:, :count], z[:, :count]
        if latest is not state.point:
            y, z = y[:, :0], extend_basis(adjoint(vt), z, run.rng)
        v = np.hstack([adjoint(vt), z])
        if missing := count - z.shape[1]:
            fresh = run.rng.standard_normal((len(v), missing))
            v = np.hstack([v, extend_basis(v, fresh, run.rng)])
        size = max(
            _SPARE_SIZE * state.stationarity / self._curvature, _LEAST_SPARE * s[0]
        )
        values = np.append(s, np.full(count, size))
        return Point(np.hstack([u, widened(y, count)]), values, adjoint(v))

    def _shrink(self, swept: State) -> State | None:
        """The curvature is that which the cost showed along the previous such step."""
        (u, s, vt), run, fit = swept.point, swept.run, swept.at.smooth
        if not math.isfinite(swept.cost):
            return None
        slopes = adjoint(u) @ fit.gradient.products(u, vt)[0]
        noise = COST_NOISE * abs(swept.cost)
        for _ in range(_MAX_TRIALS):
            x, values, yt = svd(np.diag(s) - slopes / self._curvature)
            values = np.maximum(values - run.objective.nuclear / self._curvature, 0)
            k = int(np.count_nonzero(values > SVD_NOISE * values[0]))
            left, right = u @ x, tall.times(adjoint(vt), adjoint(yt))
            new = run.evaluate(truncated(Point(left, values, adjoint(right)), k))
            change = (x * values) @ yt - np.diag(s)
            excess = new.at.smooth.cost - fit.cost - inner(slopes, change)
            if not math.isfinite(excess):
                self._curvature *= _STIFFENING
            elif abs(excess) > noise:
                seen = 2 * excess / inner(change, change)
                self._curvature = max(seen, self._curvature / 2)
            if new.cost <= swept.cost + noise:
                self._spare = new.point, left[:, k:], right[:, k:]
                return new
        return None
