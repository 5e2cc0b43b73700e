"""Sizes at which nothing of order m n may be formed, or even counted in 32 bits."""

import gc
import weakref

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from scipy import sparse
from support import allocating_at_most, assert_close, solve

import pymanopt_variety as pv
from pymanopt_variety import gallery

N = 100_000
# A block in the far corner, where row * N + col is beyond 2³³.
ROWS, COLS = (N - 1 - index.ravel() for index in np.indices((30, 20)))
VALUES = np.cos(ROWS + 2.0 * COLS)


def gathered():
    variety = pv.DeterminantalVariety(N, N, 2)

    @pymanopt.function.autograd(variety)
    def cost(u, s, vt):
        return anp.sum(((u[ROWS] * vt.T[COLS]) @ s - VALUES) ** 2)

    return pymanopt.Problem(variety, cost)


def built_in():
    indices = ROWS.astype(np.int32), COLS.astype(np.int32)
    return pv.completion_problem(sparse.coo_array((VALUES, indices), (N, N)), 2)


@pytest.mark.parametrize("make", [gathered, built_in])
@pytest.mark.parametrize("optimizer", [pv.P2GDR, pv.AcceleratedP2GDR])
def test_a_hundred_thousand_squared(make, optimizer):
    with allocating_at_most(400):
        result = solve(optimizer, make())
    assert result.converged
    assert_close(result.point.entries(ROWS, COLS), VALUES)


@pytest.mark.parametrize("optimizer", [pv.P2GDR, pv.AcceleratedP2GDR, pv.HRTR])
def test_old_points_are_freed_without_the_garbage_collector(optimizer):
    case, alive = gallery.completion(), []
    gc.disable()
    try:
        for iterate in optimizer(max_iterations=12).iterate(case.problem):
            alive.append(weakref.ref(iterate.point.s))
            assert sum(reference() is not None for reference in alive) <= 3
    finally:
        gc.enable()
    assert len(alive) == 13


@pytest.mark.parametrize("rank", [1, 2])
@pytest.mark.parametrize("kind", ["gaussian", "positive", "uneven", "noisy"])
def test_no_row_runs_away_in_a_large_and_very_sparse_matrix(kind, rank):
    n, rng = 20_000, np.random.default_rng(7)
    factors = rng.standard_normal((2, n, rank))
    if kind == "positive":
        factors = np.abs(factors)
    if kind == "uneven":
        factors *= rng.lognormal(0, 0.5, (2, n, 1))
    rows, cols = np.divmod(rng.choice(n * n, 22 * n, replace=False), n)
    truth = np.sum(factors[0, rows] * factors[1, cols], axis=1)
    noise = 0.1 if kind == "noisy" else 0.0
    values = truth + noise * rng.standard_normal(len(truth))
    data = sparse.coo_array((values[n:], (rows[n:], cols[n:])), (n, n))
    problem = pv.completion_problem(data, rank)
    point = solve(pv.AcceleratedP2GDR, problem, max_iterations=40).point
    unseen = point.entries(rows[:n], cols[:n]) - truth[:n]
    assert np.sqrt(np.mean(unseen**2)) < max(noise, 1e-6)
