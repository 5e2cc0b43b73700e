"""Many steps of L-BFGS make one iteration, and the run's limits still act at once."""

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from pymanopt.manifolds import PSDFixedRank
from support import assert_close, problem_on, solve, with_spectrum

import pymanopt_variety as pv
from pymanopt_variety import AcceleratedP2GDR, Status
from pymanopt_variety.geometry.bounded_rank import BoundedRankSet
from pymanopt_variety.geometry.lift import Lift
from pymanopt_variety.optimizers.fast import safeguard, schedule
from pymanopt_variety.problems import metric
from pymanopt_variety.runtime import meter

RNG = np.random.default_rng(0)
TRUTH = with_spectrum(20, 15, [3, 2, 1])
SENSORS = RNG.standard_normal((130, TRUTH.size))
VARIETY = pv.DeterminantalVariety(20, 15, 3)
START = VARIETY.nearest_point(TRUTH + 0.1 * RNG.standard_normal(TRUTH.shape))


def sensing(watch=lambda cost: None):
    """It has no structure to learn. ``watch`` is told each cost."""

    def cost(x):
        watch(value := np.sum((SENSORS @ (x - TRUTH).ravel()) ** 2))
        return value

    def gradient(x):
        return (2 * SENSORS @ (x - TRUTH).ravel() @ SENSORS).reshape(x.shape)

    return pv.matrix_problem(
        VARIETY, cost, gradient=gradient, backend=pymanopt.function.numpy
    )


def counted(monkeypatch, owner, name):
    calls, function = [], getattr(owner, name)
    monkeypatch.setattr(
        owner, name, lambda *x, **k: calls.append(1) or function(*x, **k)
    )
    return calls


def test_an_iteration_takes_many_steps_and_one_svd(monkeypatch):
    svds = counted(monkeypatch, Lift, "point")
    result = solve(AcceleratedP2GDR, sensing(), START, target_cost=1e-12)
    assert result.status is Status.TARGET_COST
    assert 4 * len(svds) < result.cost_evaluations
    # The history has a point for each digit or two.
    assert np.diff(-np.log10(result.history["cost"])).min() > 0
    assert np.diff(-np.log10(result.history["cost"])).max() < 3


@pytest.mark.parametrize("target", np.geomspace(1e-1, 1e-9, 9))
def test_the_first_step_below_the_target_is_the_last(target):
    costs = []
    result = solve(AcceleratedP2GDR, sensing(costs.append), START, target_cost=target)
    # That step is evaluated a second time, as a point.
    assert result.cost <= target and np.count_nonzero(np.array(costs) <= target) <= 3


@pytest.mark.parametrize("most", range(20, 60, 3))
def test_the_budget_of_costs_ends_an_iteration(most, monkeypatch):
    monkeypatch.setattr(schedule, "TABLE", [])  # A probe, once begun, is finished.
    limits = {"max_cost_evaluations": most, "min_gradient_norm": 0}
    result = solve(AcceleratedP2GDR, sensing(), START, **limits)
    assert result.status is Status.MAX_COST_EVALUATIONS
    assert most <= result.cost_evaluations <= most + 2


@pytest.mark.parametrize("seconds", range(60, 90, 7))
def test_a_run_whose_time_is_up_loses_no_steps(seconds, monkeypatch):
    costs = []
    monkeypatch.setattr(meter.Clock, "elapsed", lambda self: len(costs))
    result = solve(AcceleratedP2GDR, sensing(costs.append), START, max_time=seconds)
    assert result.status is Status.MAX_TIME and len(costs) == seconds
    # A point may be evaluated twice, as factors and as an SVD, with other rounding.
    assert result.cost <= (1 + 1e-9) * min(costs[:-2])


def test_ctrl_c_inside_an_iteration_returns_the_one_before():
    costs = []

    def watch(cost):
        costs.append(cost)
        if len(costs) == 40:
            raise KeyboardInterrupt

    result = solve(AcceleratedP2GDR, sensing(watch), START)
    assert result.status is Status.INTERRUPTED and len(costs) == 40
    assert result.cost in costs and result.cost < 1e-2 * costs[0]


def misleading(sign, weakest=1.0):
    """The term is zero at an SVD, and at the probes. At other factors it misleads.
    There are enough sensors to leave no other local minimiser."""
    sensors = np.random.default_rng(1).standard_normal((200, TRUTH.size))
    sensors *= np.geomspace(1, weakest, 200)[:, None]

    def cost(u, s, vt):
        skew = anp.sum(anp.triu(u.T @ u, 1) ** 2) * anp.maximum(s[0] - 2, 0) ** 3
        x = (u * s) @ vt
        return anp.sum((sensors @ anp.ravel(x - TRUTH)) ** 2) + sign * 1e3 * skew

    return problem_on(VARIETY, cost)


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_cost_that_needs_orthonormal_factors_only_far_from_the_start(sign):
    result = solve(AcceleratedP2GDR, misleading(sign), max_iterations=300)
    assert result.converged
    assert_close(result.point.to_dense(), TRUTH, 1e-8)


def test_factors_that_have_misled_once_are_not_tried_again():
    """Otherwise the run takes over 5,000 passes."""
    result = solve(AcceleratedP2GDR, misleading(-1, 0.01))
    assert result.converged and result.cost < 1e-15 and sum(result.work) < 3000


def generous(kind):
    """A cost whose minimiser has rank 2, at r = 12. The cost rises with any more."""
    y = np.random.default_rng(0).standard_normal((80, 2))
    y /= np.linalg.norm(y, axis=None if kind == "unit trace" else 1, keepdims=True)
    basis = np.linalg.svd(y)[0]
    slopes = basis[:, 2:] * np.linspace(0.1, 0.9, 78) @ basis[:, 2:].T
    truth, weights = y @ y.T, 1 + np.abs(basis + basis.T) * 20

    def cost(x):
        return (
            anp.sum(weights * (x - truth) ** 2 + slopes * x)
            + anp.sum(x - truth) ** 2 / 80
        )

    if kind == "in y":
        return problem_on(PSDFixedRank(80, 12), lambda y: cost(y @ y.T)), truth
    variety = {
        "semidefinite": pv.PSDVariety(80, 12),
        "unit diagonal": pv.ElliptopeVariety(80, 12),
        "unit trace": pv.SpectrahedronVariety(80, 12),
        "nuclear": pv.DeterminantalVariety(80, 80, 12),
    }[kind]
    if kind != "nuclear":
        return pv.matrix_problem(variety, cost), truth
    own = basis[:, :2] @ basis[:, :2].T
    return pv.matrix_problem(
        variety, lambda x: cost(x) - anp.sum(own * x), nuclear=1
    ), truth


@pytest.mark.parametrize(
    "kind", ["semidefinite", "in y", "unit diagonal", "unit trace", "nuclear"]
)
def test_surplus_columns_die_early_on_every_set(kind, monkeypatch):
    (problem, truth), y = generous(kind), RNG.standard_normal((80, 12))
    start = y if kind == "in y" else y @ y.T
    rises = counted(monkeypatch, BoundedRankSet, "_truncate")
    result = solve(AcceleratedP2GDR, problem, start)
    x = result.point @ result.point.T if kind == "in y" else result.point.to_dense()
    assert result.converged and 3 * len(rises) < result.cost_evaluations
    assert_close(x, truth, 1e-6)

    def work_to_rank_2(history):
        return history["work"][np.argmax(history["rank"] == 2)]

    monkeypatch.setattr(safeguard, "without_dying_columns", lambda old, step: step)
    slow = solve(AcceleratedP2GDR, problem, start)
    assert work_to_rank_2(result.history) < work_to_rank_2(slow.history) / 2


def from_full_rank(n):
    """One iteration toward the correlation matrix that is nearest to a far-off one."""
    given = np.random.default_rng(0).uniform(-10, 10, (n, n))
    problem = pv.matrix_problem(
        pv.ElliptopeVariety(n, n), lambda x: anp.sum((x - given - given.T) ** 2)
    )
    return solve(AcceleratedP2GDR, problem, max_iterations=1)


def test_no_truncation_is_tried_once_the_small_values_have_gone(monkeypatch):
    result = from_full_rank(60)
    assert result.history["rank"][1] < 60 and not result.rank_reductions_tried
    monkeypatch.setattr(safeguard, "_least", lambda state: 0.0)
    assert from_full_rank(60).rank_reductions_tried


def test_the_metric_of_wide_factors_is_fitted_less_often(monkeypatch):
    fits = counted(monkeypatch, metric.Metric, "learn")
    from_full_rank(260)
    few = len(fits)
    monkeypatch.setattr(metric, "_WIDE", 10**6)
    from_full_rank(260)
    assert len(fits) - few > 1.5 * few
