from unittest.mock import Mock

import autograd.numpy as anp
import numpy as np
import pytest
from scipy.optimize import least_squares
from support import assert_close, solve, with_spectrum

import pymanopt_variety as pv
from pymanopt_variety import AcceleratedP2GDR, gallery
from pymanopt_variety.optimizers import accelerated
from pymanopt_variety.optimizers.steps import quasi_newton
from pymanopt_variety.optimizers.steps.state import FastStep, is_lower, step_between


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("make", "most"), [(gallery.completion, 40), (gallery.weighted_approximation, 25)]
)
def test_the_papers_problems_take_few_iterations(make, most, seed):
    case = make(seed=seed)
    result = solve(
        AcceleratedP2GDR, case.problem, case.initial_point, target_cost=1e-15
    )
    assert result.cost <= 1e-15 and result.iterations <= most


def test_a_general_cost_takes_about_one_evaluation_a_step(monkeypatch):
    case = gallery.weighted_approximation(40, 30, 6)
    # The rotation leaves no structure to learn.
    turn = np.linalg.qr(np.random.default_rng(0).standard_normal((40, 40)))[0]
    problem = pv.matrix_problem(
        case.problem.manifold,
        lambda x: anp.sum(case.weights * (turn @ (x - case.data)) ** 2),
    )
    search = Mock(side_effect=quasi_newton.wolfe_search)
    monkeypatch.setattr(quasi_newton, "wolfe_search", search)
    result = solve(AcceleratedP2GDR, problem, case.initial_point)
    assert result.converged and result.cost < 1e-15
    assert result.cost_evaluations < 1.5 * search.call_count


@pytest.mark.parametrize("r", [4, 12])
def test_an_ill_conditioned_matrix_is_recovered_even_under_a_loose_bound(r):
    a = with_spectrum(700, 600, [1, 0.5, 0.1, 0.01])
    seen = np.random.default_rng(0).uniform(size=a.shape) < 0.12
    result = solve(
        AcceleratedP2GDR, pv.completion_problem(np.where(seen, a, np.nan), r)
    )
    assert result.converged and len(result.point.s) == 4
    assert result.iterations < 60 and result.rank_reductions_tried < 10
    assert_close(result.point.to_dense(), a, 1e-10)


@pytest.mark.parametrize("ridge", [0.0, 1e-7])
@pytest.mark.parametrize("transpose", [np.asarray, np.transpose])
def test_banded_data_on_which_gradient_steps_crawl(ridge, transpose):
    rng = np.random.default_rng(0)
    left, right = (
        rng.standard_normal((24, 3)),
        rng.standard_normal((70, 3)) * [30, 3, 1],
    )
    a = left @ right.T + 0.01 * rng.standard_normal((24, 70))
    offsets = np.arange(24)[:, None] - np.linspace(0, 17, 70).round()
    seen = (offsets >= 0) & (offsets < 7)

    def residuals(z):
        x = z[:72].reshape(24, 3) @ z[72:].reshape(70, 3).T
        return np.append((x - a)[seen], (ridge * np.sum(x**2)) ** 0.5)

    # An independent solver, which is told where the answer lies.
    best = least_squares(residuals, np.append(left, right), x_scale="jac", max_nfev=40)
    problem = pv.completion_problem(
        transpose(np.where(seen, a, np.nan)), 3, ridge=ridge
    )
    result = solve(AcceleratedP2GDR, problem, max_iterations=500)
    assert result.converged and result.cost <= best.cost * (1 + 1e-6)
    assert solve(pv.P2GDR, problem, max_iterations=500).cost > 2 * best.cost


class Useless(FastStep):
    def step(self, state):
        return None


class Luring(FastStep):
    """It heads straight for the trap, lowering the cost all the way."""

    def step(self, state):
        x = (state.point.to_dense() + np.diag([1.0, 0, 0])) / 2
        new = state.evaluate(state.variety.nearest_point(x))
        return step_between(state, new, "lure") if is_lower(new, state) else None


@pytest.mark.parametrize("fast", [Useless, Luring])
@pytest.mark.parametrize("delta", [None, 1e-14])
def test_the_guarantee_does_not_rest_on_the_fast_step(monkeypatch, fast, delta):
    monkeypatch.setattr(accelerated, "fast_step_for", lambda run: fast())
    case = gallery.apocalypse()
    result = solve(AcceleratedP2GDR, case.problem, case.initial_point, delta=delta)
    assert result.converged
    assert_close(result.cost, case.optimal_cost)
