"""How often an autograd cost is called, and what is kept of its calls."""

import autograd
import autograd.numpy as anp
import numpy as np
import pytest
from pymanopt.manifolds import PSDFixedRank
from support import allocating_at_most, assert_close, problem_on

import pymanopt_variety as pv
from pymanopt_variety.problems.custom.backend import Differentiable
from pymanopt_variety.problems.custom.unwrapping import functions_of
from pymanopt_variety.problems.problem import objective_near

RNG = np.random.default_rng(0)
VARIETY = pv.DeterminantalVariety(300, 200, 20)
DATA = RNG.standard_normal(VARIETY.shape)
MEGABYTES = DATA.nbytes / 1e6
ROWS, COLS = RNG.integers(200, size=(2, 30_000))
POINTS = [tuple(VARIETY.random_point(seed=seed)) for seed in range(12)]


def dense(u, s, vt):
    return anp.sum(anp.exp(anp.sin((u * s) @ vt - DATA)))


def gathered(u, s, vt):
    return anp.sum(anp.exp(anp.sum((u * s)[ROWS] * vt.T[COLS], axis=1)))


def branching(u, s, vt):
    x = (u * s) @ vt
    return anp.sum(x[x > 0] ** 3) if u[0, 0] > 0 else anp.sum(x**4)


def with_a_buffer(u, s, vt):
    x, buffer, total = (u * s) @ vt, np.empty(VARIETY.shape), 0.0
    for shift in (DATA, 2 * DATA):
        buffer[:] = shift
        total = total + anp.sum(anp.cos(x + buffer))
    return total


def differentiable(cost):
    return Differentiable(functions_of(problem_on(VARIETY, cost)))


def assert_all_close(found, expected):
    for ours, theirs in zip(found, expected, strict=True):
        assert_close(ours, theirs, 1e-11 * abs(theirs).max())


def test_many_trials_keep_one_trace_and_all_have_their_gradients():
    raw = differentiable(dense)
    with allocating_at_most(6 * MEGABYTES):
        trials = [raw.value(point) for point in POINTS]
    for point, (_, gradient) in zip(POINTS, trials, strict=True):
        assert_all_close(gradient(), autograd.grad(lambda x: dense(*x))(point))


@pytest.mark.parametrize("cost", [dense, gathered, branching, with_a_buffer])
def test_hessian_products_at_several_points_in_turn(cost):
    raw, (move, *points) = differentiable(cost), POINTS[:5]
    hessians = [raw.hessian_at(point) for point in points]
    for point, hessian in 2 * [*zip(points, hessians, strict=True)]:
        expected = autograd.make_hvp(lambda x: cost(*x))(point)[0](move)
        assert_all_close(hessian(move), expected)


def test_hessians_at_many_points_keep_one_trace():
    raw = differentiable(dense)
    hessians = [raw.hessian_at(point) for point in POINTS]
    with allocating_at_most(20 * MEGABYTES):
        for hessian in hessians:
            hessian(POINTS[0])


def test_a_hessian_product_of_gathered_entries_forms_no_rows():
    hessian = differentiable(gathered).hessian_at(POINTS[0])
    hessian(POINTS[1])
    with allocating_at_most(8 * len(ROWS) * VARIETY.max_rank / 2e6):
        hessian(POINTS[2])


@pytest.mark.parametrize("is_semidefinite", [False, True])
def test_the_form_of_a_plain_cost_is_found_in_seven_calls(is_semidefinite):
    calls = []

    def cost(*x):
        calls.append(None)
        return anp.sum(anp.cos(x[0] @ x[0].T)) if is_semidefinite else dense(*x)

    variety = pv.PSDVariety(30, 4) if is_semidefinite else VARIETY
    problem = problem_on(PSDFixedRank(30, 4) if is_semidefinite else variety, cost)
    assert objective_near(problem, variety.zero_point(), False).takes_any_width
    assert len(calls) <= 7
