"""The way out of a stiff problem: a factorisation takes the place of the metric.

For a linear cost it is one of the data, dense or sparse, which `schur.py` extends to
linear constraints. For any other cost it is one of the whole Hessian, if the unknowns
are few.

The Hessian of ⟨C, Y Yᴴ⟩ is twice the dual matrix S, on the moves that keep the
constraints. Let G be the inverse of S + ε I, for about the least ε that makes that
positive definite. Then G, between two projections on those moves, is near the inverse
Hessian if the data are nearly consistent, as on a chain of poses. Otherwise the moves
that G makes are far from keeping the constraints. A second factorisation then finds the
multipliers that make them do so, which needs G as a dense matrix.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from ...geometry.normalisation import Dual, Normalisation
from ...linalg.arrays import Array
from ...linalg.definite import cholesky, least_shifted
from ...problems.chart import Chart, FactorChart
from ...problems.metric import Metric
from ...problems.objective import Data, Evaluation
from ...runtime.memory import dense_fits
from ...runtime.meter import charge
from ..steps.quasi_newton import QuasiNewton
from ..steps.state import FastStep, Run, State, Step
from ..steps.valley import Valley, valley_price
from .schur import Schur, is_program, schur_price

_Solver: TypeAlias = Callable[[Array], Array]

# The shift may be this many times too large. The first guess is as far below the error
# of S Y = 0, most of which lies in the stiff directions.
_ROUGH = 30.0
# G is near the inverse Hessian if its step is at most this many times too long. That is
# 1 to 50 on chains of poses, and 10⁵ on Max-Cut.
_NEAR = 100.0
# L-BFGS on one factorisation ends with a step that promises this share of all its gain.
# Where r is too low for S to be semidefinite, that takes hundreds of steps. It gets as
# many as the run can pay for, and this many in any case.
_FADE, _FEWEST = 1e-3, 20
# Prices are reckoned in multiplications of a sweep. For a band of width w, a try takes
# as long as the first share of w³ of them, and with the multipliers the second.
_CUBES = 0.1, 0.4
# A step of L-BFGS takes this many for each number of Y, besides its passes.
_A_STEP = 200
# A unit diagonal mostly means Max-Cut, where a try fails. There a run first makes this
# many for each number of Y, so that the try adds only a tenth to its time.
_IN_VAIN = 2000
# The second factorisation holds up to this many dense arrays, of at most this order.
_COPIES, _MAX_ORDER = 12, 3000
# A graph that falls apart gets one for each part. Smaller parts than this are joined,
# since Python would take longer than LAPACK.
_PART = 100


def factoring_price(state: State) -> float:
    """The passes whose time a try takes; infinity if it would not fit."""
    if is_program(state.run):
        return schur_price(state)
    if (data := _data(state)) is None:
        return valley_price(state)
    is_by_rows = _normalisation(state.at).groups == len(state.point.u)
    delay = _IN_VAIN * state.point.u.size * is_by_rows
    return _in_passes(state, data, _CUBES[0] * data.width**3 + delay)


def factorised_step(run: Run) -> FastStep:
    return Schur() if is_program(run) else Factorised()


def _data(state: State) -> Data | None:
    cost = state.run.objective.plain
    return cost.data if cost.variety.normalisation else None


def _in_passes(state: State, data: Data, work: float) -> float:
    return work / max(data.entries * state.rank, 1)


class Factorised(FastStep):
    """Each step makes a new factorisation."""

    def __init__(self) -> None:
        self._valley = Valley()

    def step(self, state: State) -> Step | None:
        if (data := _data(state)) is None:
            return self._valley.step(state)
        metric = _from_data(state, data)
        each = 1 + _in_passes(state, data, _A_STEP * state.point.u.size)
        count = max(_FEWEST, int(state.run.passes / each))
        step = QuasiNewton(metric).burst(state, count, _FADE) if metric else None
        return step and step._replace(kind="factored data")


def _from_data(state: State, data: Data) -> Metric | None:
    dual, run = state.gradient, state.run
    assert isinstance(dual, Dual)
    factor = least_shifted(dual.stored_array, dual.error() / _ROUGH, _ROUGH)
    if factor is None:
        return None
    metric = Metric(run.objective, inverse=partial(_inverse, factor.solve))
    chart = metric.chart(state.at)
    move = metric.norm(chart, 0.0).solve(chart.gradient)
    if move @ chart.hessian(move) <= _NEAR * (move @ chart.gradient):
        return metric
    solve = _constrained(state, data, factor.shift)
    return solve and Metric(run.objective, inverse=partial(_inverse, solve))


def _constrained(state: State, data: Data, shift: float) -> _Solver | None:
    """The inverse on the moves that keep the constraints, if the run can pay for it."""
    (groups, size), (u, s, _) = _normalisation(state.at), state.point
    matrix, y = state.gradient.stored_array, u * np.sqrt(s)
    parts = _normalisation(state.at).parts(matrix, _PART)
    orders = np.array([size * len(rows) for rows in parts], float)
    price = _in_passes(state, data, _CUBES[1] * np.sum(orders**3))
    fits = dense_fits((len(y) * size, orders.max()), _COPIES)
    if not (fits and orders.max() <= _MAX_ORDER and price <= state.run.passes):
        return None
    solvers = []
    for rows in parts:
        part = matrix[np.ix_(rows, rows)] + shift * np.eye(len(rows))
        own = Normalisation(groups * len(rows) // len(y), size)
        if (solver := _on_part(np.linalg.inv(part), y[rows], own)) is None:
            return None
        solvers.append(solver)

    def solve(z: Array) -> Array:
        move = np.empty_like(z)
        for rows, solver in zip(parts, solvers, strict=True):
            move[rows] = solver(z[rows])
        return move

    return solve


def _on_part(inverse: Array, y: Array, normalisation: Normalisation) -> _Solver | None:
    """Z ↦ G (Z - Λ Y), with the Λ for which that keeps the constraints."""
    if (factor := cholesky(normalisation.coupling(inverse, y), 0.0)) is None:
        return None

    def solve(z: Array) -> Array:
        seen = normalisation.blocks(move := inverse @ z, y)
        multipliers = factor.solve(seen.reshape(-1, 1)).reshape(seen.shape)
        return move - inverse @ normalisation.times(multipliers, y)

    return solve


def _normalisation(at: Evaluation) -> Normalisation:
    normalisation = at.objective.plain.variety.normalisation
    assert normalisation is not None
    return normalisation


def _inverse(solve: _Solver, chart: Chart, gradient: Array) -> Array:
    assert isinstance(chart, FactorChart)
    charge(hessian_products=1)
    lift, tangent = chart.at.objective.variety.lift, _normalisation(chart.at).tangent
    y = lift.table(chart.origin)
    move = tangent(solve(tangent(lift.table(gradient), y)), y) / 2
    return lift.pack(move, move)
