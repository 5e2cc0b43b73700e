"""``completion_problem(..., loss=function)``."""

import autograd
import autograd.numpy as anp
import numpy as np
import pytest
from scipy import sparse
from support import ALL, allocating_at_most, assert_close, solve

import pymanopt_variety as pv

RNG = np.random.default_rng(0)
TRUTH = RNG.standard_normal((40, 2)) @ RNG.standard_normal((2, 30)) / 2
W = RNG.uniform(0.5, 1, TRUTH.shape) * (RNG.uniform(size=TRUTH.shape) < 0.6)
NOISY = TRUTH + 0.1 * RNG.standard_normal(TRUTH.shape)
CASES = {
    "parabola": (NOISY, lambda x, a: (1 + a**2) * (x - 2 * a) ** 2 + 3),
    "poisson": (RNG.poisson(9 * np.exp(TRUTH)), lambda x, a: 9 * anp.exp(x) - a * x),
    "cauchy": (NOISY, lambda x, a: anp.log1p((x - a) ** 2)),
    "pseudo-huber": (NOISY, lambda x, a: anp.sqrt(0.01 + (x - a) ** 2)),
}
every_case = pytest.mark.parametrize("name", CASES)


def both_forms(name):
    data, loss = CASES[name]
    problem = pv.completion_problem(data, 2, weights=W, ridge=0.1, loss=loss)
    return problem, lambda x: anp.sum(W * loss(x, data) + 0.05 * x**2)


@every_case
@pytest.mark.parametrize("rank", [0, 1, 2])
def test_values_and_derivatives(name, rank):
    problem, formula = both_forms(name)
    point = problem.manifold.random_point(rank, seed=0)
    at, x = problem._objective.evaluate(point), point.to_dense()
    assert_close(at.cost, formula(x))
    assert_close(at.gradient.to_dense(), autograd.grad(formula)(x))
    assert rank == 0 or pv.check_derivatives(problem, point, seed=0).ok


@every_case
def test_alternation_finds_the_minimum_of_the_dense_cost(name):
    problem, formula = both_forms(name)
    result = solve(pv.AcceleratedP2GDR, problem)
    expected = solve(pv.P2GDR, pv.matrix_problem(problem.manifold, formula))
    assert result.converged and result.iterations < expected.iterations
    assert_close(result.cost, expected.cost, 1e-9)


@pytest.mark.parametrize("optimizer", ALL)
def test_a_function_gives_what_the_named_loss_does(optimizer):
    ours, expected = (
        solve(optimizer, pv.completion_problem(NOISY, 2, weights=W, loss=loss))
        for loss in (lambda x, a: (x - a) ** 2 / 2, "squared")
    )
    assert ours.converged
    assert_close(ours.cost, expected.cost)


def test_a_loss_that_is_a_parabola_only_at_the_probes():
    def loss(x, a):
        return (x - a) ** 2 + anp.maximum(1e-4 - (x - a - 0.1) ** 2, 0) ** 3 * 1e8

    problem = pv.completion_problem(NOISY[:6, :5], 2, loss=loss)
    result = solve(pv.AcceleratedP2GDR, problem)
    gradient = autograd.elementwise_grad(loss)(result.point.to_dense(), NOISY[:6, :5])
    assert result.converged
    assert_close(gradient @ result.point.vt.T, 0, 1e-6)


def test_nothing_of_the_size_of_the_matrix_is_formed():
    n, rng = 50_000, np.random.default_rng(0)
    places = np.divmod(rng.choice(n * n, 200_000, replace=False), n)
    data = sparse.coo_array((rng.standard_normal(200_000), places), (n, n))
    solve(pv.AcceleratedP2GDR, both_forms("cauchy")[0], max_iterations=3)  # Compiles.
    with allocating_at_most(150):
        problem = pv.completion_problem(data, 2, loss=CASES["cauchy"][1])
        result = solve(pv.AcceleratedP2GDR, problem, max_iterations=3)
    assert result.cost < 0.9 * np.log1p(data.data**2).sum()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loss": lambda x, a: anp.sum((x - a) ** 2)}, "do not sum"),
        ({"loss": lambda x, a: (x - anp.mean(a)) ** 2}, "each entry by itself"),
        ({"loss": lambda x, a: np.asarray(x - a, float) ** 2}, "autograd.numpy"),
        ({"loss": 3}, "or a function"),
        ({"loss": CASES["cauchy"][1], "huber_scale": 1}, "loss='huber'"),
    ],
)
def test_a_function_that_cannot_serve_is_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        pv.completion_problem(NOISY, 2, **options)
