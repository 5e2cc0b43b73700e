"""The factorisation for a semidefinite program: a linear cost and linear constraints.

Let X = Y Yᵀ, and let the values ⟨Aᵢ, X⟩ have the weights W. Half the Hessian in Y is
S + 2 Bᵀ W B, where S is the dual matrix, and B takes a move Z to the ⟨Aᵢ Y, Z⟩. Given
the inverse G of S + ε I, Woodbury's identity inverts that with one more factorisation.
Its matrix B G Bᵀ is the Schur complement of an interior-point method.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...linalg.arrays import Array, norm
from ...linalg.definite import Cholesky, cholesky, least_shifted
from ...problems.chart import Chart
from ...problems.constraints.lagrangian import lagrangian_in
from ...problems.metric import Metric
from ...runtime.memory import dense_fits
from ...runtime.meter import charge
from ..steps.quasi_newton import QuasiNewton
from ..steps.state import FastStep, Run, State, Step

# The shift ε may be this many times too large.
_ROUGH = 30.0
# L-BFGS on one factorisation ends after this many steps, or with one that promises this
# share of all its gain. By then the multipliers are due to change.
_STEPS, _FADE = 50, 1e-2
# This share of its diagonal is added to the Schur complement, since constraints may be
# dependent, and their weights huge.
_REGULAR = 1e-12
# A try holds up to this many dense arrays, of at most this order.
_COPIES, _MAX_ORDER = 8, 3000
# In multiplications of a sparse product, a pass takes this many for each number of Y,
# and Python this many.
_A_NUMBER, _PYTHON = 100, 3e5
# A dense factorisation of order n takes this share of n³ of them, and each entry of the
# Schur complement this many for each column of Y.
_CUBE, _SCHUR = 0.2, 50


class _Program(NamedTuple):
    """The sparse matrices of the constraints, and the stored entries of the cost's."""

    rows: list[Any]
    entries: int


def _program(run: Run) -> _Program | None:
    """On a set with a fixed diagonal or trace, the factorisation saves no time."""
    lagrangian, variety = lagrangian_in(run.objective), run.objective.plain.variety
    if not lagrangian or variety.is_complex or variety.normalisation:
        return None
    rows, data = [c.constraint.rows for c in lagrangian.conditions], lagrangian.fit.data
    is_linear = all(matrix is not None for matrix in rows)
    return _Program(rows, data.entries) if data and is_linear else None


def is_program(run: Run) -> bool:
    return _program(run) is not None


def schur_price(state: State) -> float:
    """The passes whose time a factorisation takes; infinity if it would not fit."""
    program, (n, r) = _program(state.run), state.point.u.shape
    assert program is not None
    m, entries = sum(a.shape[0] for a in program.rows), sum(a.nnz for a in program.rows)
    if not (max(m, n) <= _MAX_ORDER and dense_fits((m + n,) * 2, _COPIES)):
        return np.inf
    each = r * (program.entries + min(entries, n * n) + _A_NUMBER * n) + _PYTHON
    work = _CUBE * (n**3 + m**3) + r * (_SCHUR * (m * (m + n) + entries) + 3 * _PYTHON)
    return float(work / each)


class Schur(FastStep):
    """Each step makes a new factorisation, if the run's passes have paid for it."""

    def __init__(self) -> None:
        self._spent = 0.0

    def step(self, state: State) -> Step | None:
        if (spent := self._spent + schur_price(state)) > state.run.passes:
            return None
        self._spent, (u, s, vt) = spent, state.point
        # With a smaller shift, steps are so long that the penalty's quartic part bites.
        error = norm(state.gradient.products(u, vt)[0] * np.sqrt(s / s.sum()))
        factor = least_shifted(state.gradient.stored_array, error, _ROUGH)
        if (solve := factor and _penalised(factor, state)) is None:
            return None

        def inverse(chart: Chart, gradient: Array) -> Array:
            charge(hessian_products=1)
            move = solve(state.variety.lift.table(gradient)) / 2
            return state.variety.lift.pack(move, move)

        metric = Metric(state.run.objective, inverse=inverse)
        step = QuasiNewton(metric).burst(state, _STEPS, _FADE)
        return step and step._replace(kind="factored data")


def _penalised(factor: Cholesky, state: State) -> Callable[[Array], Array] | None:
    """The inverse of S + ε I + 2 Bᵀ W B, from the factorisation of S + ε I."""
    program, lagrangian = _program(state.run), lagrangian_in(state.run.objective)
    assert program is not None and lagrangian is not None
    y = state.point.u * np.sqrt(state.point.s)
    if not (weights := lagrangian.curvatures(state.point)).any():
        return None
    (n, r), rows = y.shape, sparse.vstack(program.rows, "csr")
    rows, weights = rows[weights > 0].tocoo(), weights[weights > 0]
    (i, j), m = np.divmod(rows.col, n), len(weights)
    # Row k of each part is one column of Aₖ Y.
    parts = [sparse.csr_array((rows.data * x[j], (rows.row, i)), (m, n)) for x in y.T]
    inverse, schur = factor.solve(np.eye(n)), np.zeros((m, m))
    for part in parts:
        charge()  # It is no pass over a cost, so only the time is checked.
        schur += part @ np.ascontiguousarray((part @ inverse).T)
    schur[np.diag_indices(m)] += _REGULAR * schur.diagonal() + 0.5 / weights
    if (second := cholesky(schur, 0.0)) is None:
        return None
    whole = sparse.hstack(parts, "csr")

    def solve(z: Array) -> Array:
        move = factor.solve(z)
        pull = whole.T @ second.solve(whole @ move.T.reshape(-1, 1))
        return move - factor.solve(pull.reshape(r, n).T)

    return solve
