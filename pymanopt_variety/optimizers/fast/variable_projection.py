"""Damped variable projection, for least squares with a short side."""

from typing import NamedTuple

import numpy as np

from ...geometry.point import from_svd
from ...linalg.arrays import EPS, Array, adjoint, gaussian, inner
from ...linalg.dense import product_svd, solve_positive, svd
from ...linalg.singular import spectral_norm
from ...problems.rows import RowStructure
from ...runtime.meter import charge_row_solve
from ...runtime.threads import serial_blas
from ..steps.state import FastStep, Run, State, Step, step_between

# The ridge starts at this share of ‖∇f(0)‖₂, which is the least ridge that makes
# X = 0 optimal, and falls from stage to stage.
_FIRST_RIDGE, _FADE, _STAGES = 3e-3, 0.03, 5
# A stage ends at this relative decrease. The first decides which basin is entered.
_FIRST_TOLERANCE, _TOLERANCE = 1e-5, 1e-4
# So it is run this often: from the run's iterate, and then from random factors.
_TRIES = 2
# A stage that takes longer than this is crawling. The last gets three times as long.
_MAX_STAGE_LENGTH, _MAX_LAST_LENGTH = 100, 300
# The last ends at this relative decrease, where the run's own tests take over.
_LAST_TOLERANCE = 1e-10
# After this many iterations on its own path, the run's other steps get a turn.
_MAX_ITERATIONS_A_STEP = 4
# Levenberg's damping, as a share of the mean diagonal: the first, the least that
# rounding leaves a meaning, and the most, at which the step is as good as zero.
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-2, 1e-14, 1e6
# It changes by Marquardt's factor. It falls only after a step that gained this share
# of its first-order prediction, of which an exact model gains one half.
_DAMPING_FACTOR, _GOOD_GAIN = 10, 0.3
# The largest order of a Gauss-Newton matrix that is worth factoring.
_MAX_ORDER = 2000
# Rough prices in one unit, which matter only as a ratio. For an entry of a sweep, and a
# pair of entries of a Gauss-Newton matrix, they are a fixed part and one for each r².
_ENTRY, _PAIR, _OVERHEAD, _CHOLESKY = (20, 1 / 4), (3, 1 / 8), 2e5, 1 / 100


def suits_projection(run: Run) -> bool:
    rows, variety = run.objective.row_structure(), run.variety
    order = min(variety.shape) * variety.max_rank
    return rows is not None and rows.is_quadratic and order <= _MAX_ORDER


def _long_rows(run: Run) -> RowStructure:
    """The problems of the long side."""
    rows, (m, n) = run.objective.row_structure(), run.variety.shape
    assert rows is not None
    return rows.T if m < n else rows


def price_in_sweeps(run: Run) -> float:
    """The rough cost of one iteration, from operation counts."""
    rows, (m, n), r = _long_rows(run), run.variety.shape, run.variety.max_rank
    sweep = rows.count * (_ENTRY[0] + _ENTRY[1] * r * r) + _OVERHEAD
    model = rows.pair_count() * (_PAIR[0] + _PAIR[1] * r * r)
    return 1 + (model + _CHOLESKY * (min(m, n) * r) ** 3) / sweep


class _Fit(NamedTuple):
    """The short factor, the best long factor for it, and the cost with the ridge."""

    short: Array
    long: Array
    state: State
    penalised: float


class VariableProjection(FastStep):
    """Wiberg's method, with Kaufman's Gauss-Newton matrix and Levenberg damping.

    The long factor is eliminated, so the cost depends on the short one alone. That
    straightens the narrow valleys in which alternation crawls.

    It first follows the minimisers of f + ½ μ (‖L‖² + ‖R‖²) as μ shrinks to zero,
    which avoids many poor local minima. That path is its own: f may rise along it,
    and a point of it is offered only when it beats the run's iterate.
    """

    def __init__(self, run: Run) -> None:
        self._run, self._transposed = run, run.variety.shape[0] < run.variety.shape[1]
        self._rows = _long_rows(run).for_reduced_models(run.variety.max_rank)
        at_zero = run.evaluate(run.variety.zero_point())
        # On balanced factors a nuclear norm is such a ridge, so the path ends there.
        self._last = run.objective.nuclear
        first = _FIRST_RIDGE * spectral_norm(at_zero.at.gradient, run.rng)
        self._ridge = max(first, self._last)
        self._stage = self._stage_length = 0
        self._damping = _FIRST_DAMPING
        self._entries: list[_Fit] = []
        self._fit: _Fit | None = None
        self._origin: State | None = None

    @property
    def has_more(self) -> bool:
        return self._fit is not None

    def step(self, state: State) -> Step | None:
        with serial_blas:
            return self._advance(state)

    def _advance(self, state: State) -> Step | None:
        for _ in range(_MAX_ITERATIONS_A_STEP):
            if self._fit is None:
                if state is self._origin:
                    break
                self._origin, self._stage_length = state, 0
                u, s, vt = state.point.padded(self._run.variety.max_rank)
                lengths = np.sqrt(np.maximum(s, state.point.s[-1]))
                short = u if self._transposed else adjoint(vt)
                self._fit = self._eliminate(short * lengths)
            reached = self._iterate(self._fit).state
            if reached.cost < state.cost:
                return step_between(state, reached, "variable projection")
        return None

    def _iterate(self, fit: _Fit) -> _Fit:
        """Move along the path. After its end, start from the run's iterate."""
        new = self._levenberg(fit) or fit
        progress = 1 - new.penalised / fit.penalised if fit.penalised else 0.0
        self._fit = new
        self._stage_length += 1
        if self._ridge == self._last:
            if progress < _LAST_TOLERANCE or self._stage_length >= _MAX_LAST_LENGTH:
                self._fit = None
        elif (
            progress < (_TOLERANCE if self._stage else _FIRST_TOLERANCE)
            or self._stage_length >= _MAX_STAGE_LENGTH
        ):
            self._fit = self._next_stage(new)
        return new

    def _next_stage(self, fit: _Fit) -> _Fit:
        self._stage_length = 0
        if self._stage == 0:
            self._entries.append(fit)
            if len(self._entries) < _TRIES:
                noise = gaussian(self._run.rng, fit.short.shape, fit.short.dtype)
                size = (self._ridge / _FIRST_RIDGE / len(noise)) ** 0.5
                return self._eliminate(size * noise)
            fit = min(self._entries, key=lambda entry: entry.penalised)
            self._entries.clear()
        self._stage += 1
        fade = _FADE if self._stage < _STAGES else 0.0
        self._ridge = max(fade * self._ridge, self._last)
        return self._eliminate(fit.short)

    def _levenberg(self, fit: _Fit) -> _Fit | None:
        ridge = np.full(fit.short.shape[1], self._ridge)
        charge_row_solve()
        gradient, hessian = self._rows.reduced_model(fit.long, fit.short, ridge)
        gradient = (gradient + self._ridge * fit.short).ravel()
        scale = float(hessian.diagonal().real.mean()) + self._ridge
        while self._damping < _MOST_DAMPING:
            shift = self._ridge + self._damping * scale
            move = solve_positive(hessian, shift, gradient)
            if move is not None:
                if not (predicted := inner(move, gradient)) > EPS * fit.penalised:
                    break
                new = self._eliminate(fit.short - move.reshape(fit.short.shape))
                if (gain := fit.penalised - new.penalised) > _GOOD_GAIN * predicted:
                    self._damping = max(self._damping / _DAMPING_FACTOR, _LEAST_DAMPING)
                if gain > 0:
                    return new
            self._damping *= _DAMPING_FACTOR
        self._damping = _FIRST_DAMPING
        return None

    def _eliminate(self, short: Array) -> _Fit:
        # The ridge is blind to rotations; without it, only the span counts.
        basis, lengths, _ = svd(short)
        short = basis * lengths if self._ridge else basis
        shape = max(self._run.variety.shape), len(lengths)
        ridge = np.full(len(lengths), self._ridge)
        long: Array = np.zeros(shape, short.dtype)
        # Without a ridge, a second solve removes the bias of the rows' damping.
        for _ in range(1 if self._ridge else 2):
            charge_row_solve()
            long, _ = self._rows.improve(long, short, ridge)
        factors = (short, long) if self._transposed else (long, short)
        state = self._run.evaluate(from_svd(*product_svd(*factors)))
        penalty = 0.5 * self._ridge * (inner(short, short) + inner(long, long))
        fit = state.at.smooth.cost - self._rows.floor
        return _Fit(short, long, state, fit + penalty)
