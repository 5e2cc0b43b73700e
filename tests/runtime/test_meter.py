"""The meter counts the user's own calls, and the budget of time is kept to one call."""

import math
from types import SimpleNamespace
from unittest.mock import patch

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from pymanopt.manifolds import Euclidean, Product
from pymanopt.optimizers import ConjugateGradient
from support import ALL, assert_close, problem_on, solve

import pymanopt_variety as pv
from pymanopt_variety import Status
from pymanopt_variety.extend import VarietyOptimizer
from pymanopt_variety.optimizers.fast import side_run
from pymanopt_variety.problems.completion.row_solvers import EntryRows
from pymanopt_variety.problems.custom.declared import Slopes
from pymanopt_variety.runtime import meter

RNG = np.random.default_rng(0)
A, W = RNG.standard_normal((90, 80)), RNG.uniform(0.1, 1, (90, 80))
VARIETY = pv.DeterminantalVariety(90, 80, 2)


def by_hand(widths):
    """A problem that notes the number of columns in each call."""

    @pymanopt.function.numpy(VARIETY)
    def cost(u, s, vt):
        widths["costs"].append(len(s))
        return 0.5 * np.sum(W * ((u * s) @ vt - A) ** 2)

    @pymanopt.function.numpy(VARIETY)
    def gradient(u, s, vt):
        widths["gradients"].append(len(s))
        g = W * ((u * s) @ vt - A)
        return g @ vt.T * s, np.diag(u.T @ g @ vt.T), s[:, None] * (u.T @ g)

    return pymanopt.Problem(VARIETY, cost, euclidean_gradient=gradient)


@pytest.mark.parametrize("optimizer", [pv.PGD, pv.HRTR, pv.AcceleratedP2GDR])
def test_a_wide_call_counts_by_its_columns(optimizer, monkeypatch):
    monkeypatch.setattr(side_run, "model_of", lambda state: None)
    widths = {"costs": [], "gradients": []}
    result = solve(optimizer, by_hand(widths), max_iterations=10)
    costs, gradients = (sum(math.ceil(k / 2) for k in ks) for ks in widths.values())
    assert max(widths["gradients"]) > 2
    assert result.work == (costs, gradients, 0) and result.cost_evaluations == costs


def test_passes_over_a_model_count_but_not_as_calls_of_the_cost():
    widths = {"costs": [], "gradients": []}
    solves = EntryRows.improve
    with patch.object(EntryRows, "improve", autospec=True, side_effect=solves) as spy:
        result = solve(pv.AcceleratedP2GDR, by_hand(widths))
    costs, gradients = (sum(math.ceil(k / 2) for k in ks) for ks in widths.values())
    assert result.work.costs == costs and spy.call_count > 10
    assert result.work.gradients >= gradients + spy.call_count
    assert result.work.hessian_products >= spy.call_count


def test_products_with_the_slopes_of_entries_count():
    rows, cols = np.nonzero(W > 0.7)
    problem = problem_on(
        VARIETY,
        lambda u, s, vt: anp.sum((pv.entries(u * s, vt, rows, cols) - 1) ** 4),
    )
    spy = patch.object(Slopes, "products", autospec=True, side_effect=Slopes.products)
    with spy as passes:
        result = solve(pv.PGD, problem, max_iterations=3)
    assert result.work.gradients >= passes.call_count > 2 * result.work.costs


def test_compare_reads_the_same_meter():
    problem, start = (
        by_hand({"costs": [], "gradients": []}),
        VARIETY.random_point(seed=0),
    )
    ours = pv.AcceleratedP2GDR(verbosity=0, max_iterations=10)

    class Foreign(ConjugateGradient):
        def run(self, problem, *, initial_point):
            return ours.run(problem, initial_point=initial_point)

    direct, wrapped = pv.compare(problem, [ours, Foreign()], initial_point=start).rows
    expected = ours.run(problem, initial_point=start).work
    for row in (direct, wrapped):
        assert (row["costs"], row["gradients"], row["hessian products"]) == expected


def test_a_cost_that_uses_the_package_counts_once():
    inner, calls = pv.completion_problem(A, 80), []

    def cost(x):
        calls.append(x)
        return inner.cost(inner.manifold.nearest_point(x))

    problem = pv.matrix_problem(VARIETY, cost, gradient=lambda x: x - A)
    assert solve(pv.P2GDR, problem, max_iterations=0).work.costs == len(calls)


@pytest.fixture
def clock(monkeypatch):
    """A clock that only the user's functions advance, by a second for each call."""
    clock = SimpleNamespace(now=0.0, perf_counter=lambda: clock.now)
    monkeypatch.setattr(meter, "time", clock)
    return clock


def slow_problem(form, clock):
    def loss(x, a=A, w=W):
        clock.now += 1
        return w * anp.cosh(x - a)

    if form == "loss":
        return pv.completion_problem(A, 2, loss=lambda x, a: loss(x, a, 1.0))
    if form == "matrix":
        return pv.matrix_problem(VARIETY, lambda x: anp.sum(loss(x)))
    manifold = Product([VARIETY, Euclidean(80)]) if form == "free" else VARIETY
    return problem_on(manifold, lambda u, s, vt, c=0: anp.sum(loss((u * s) @ vt + c)))


@pytest.mark.parametrize("optimizer", [pv.PGD, pv.P2GDR, pv.HRTR, pv.AcceleratedP2GDR])
@pytest.mark.parametrize("form", ["factors", "free", "matrix", "loss"])
@pytest.mark.parametrize("budget", [1, 4, 15, 27])
def test_max_time_is_kept_to_within_one_call(clock, optimizer, form, budget):
    problem = slow_problem(form, clock)
    began = clock.now
    result = solve(optimizer, problem, max_time=budget)
    assert result.status is Status.MAX_TIME
    assert result.time == clock.now - began <= budget + 1
    point, offsets = result.point if form == "free" else (result.point, 0)
    weights = 1.0 if form == "loss" else W
    cost = np.sum(weights * np.cosh(point.to_dense() + offsets - A))
    assert_close(result.cost, cost, 1e-8)
    assert result.cost == result.history["cost"].min()


@pytest.mark.parametrize("optimizer", ALL)
def test_time_may_run_out_at_any_call_of_a_whole_run(clock, optimizer):
    def cost(x):
        clock.now += 1
        return np.sum((x - A[:4, :3]) ** 2)

    def gradient(x):
        clock.now += 1
        return 2 * (x - A[:4, :3])

    problem = pv.matrix_problem(
        pv.DeterminantalVariety(4, 3, 1), cost, gradient=gradient
    )
    solve(optimizer, problem)  # The first run also learns the precision of the cost.
    whole = solve(optimizer, problem)
    assert whole.converged
    for budget in range(1, int(whole.time), 3):
        result = solve(optimizer, problem, max_time=budget)
        assert result.status is Status.MAX_TIME
        assert sum(result.work) == result.time <= budget + 1


def test_a_run_inside_a_step_keeps_the_outer_budget(clock):
    problem = slow_problem("factors", clock)

    class Restarting(VarietyOptimizer):
        def step(self, x):
            return x.evaluate(solve(pv.P2GDR, problem, x.point, max_iterations=1).point)

    for budget in range(20, 40, 3):
        result = solve(Restarting, problem, max_time=budget)
        assert result.status is Status.MAX_TIME and result.time <= budget + 1


def test_the_best_iterate_of_a_rising_run_comes_back(clock):
    class Wandering(VarietyOptimizer):
        def step(self, x):
            clock.now += 1
            scale = {1: 0.5, 2: 1.1, 3: 3.0}.get(clock.now, 5.0)
            return x.evaluate(x.variety.nearest_point(scale * A))

    problem, optimizer = pv.completion_problem(A, 2), Wandering(verbosity=0, max_time=5)
    result = optimizer.run(problem)
    assert_close(result.point.s, 1.1 * np.linalg.svdvals(A)[:2])
    assert result.cost == result.history["cost"].min() == result.history["cost"][-1]
    assert result.history["step_kind"][-1] == "best iterate"
    clock.now = 0.0
    assert list(optimizer.iterate(problem))[-1].cost == result.cost


def test_a_search_for_a_factorisation_keeps_the_budget(clock, monkeypatch):
    factor, n = np.linalg.cholesky, 200

    def slow(matrix):
        clock.now += len(matrix) == n
        return factor(matrix)

    basis = np.linalg.qr(np.random.default_rng(0).standard_normal((n, n)))[0]
    matrix = basis * np.geomspace(1, 1e6, n) @ basis.T
    monkeypatch.setattr(np.linalg, "cholesky", slow)
    for budget in (1, 2, 3):
        problem = pv.linear_problem(pv.ElliptopeVariety(n, 4), matrix)
        result = solve(pv.AcceleratedP2GDR, problem, max_time=budget)
        assert result.status is Status.MAX_TIME and result.time == budget
