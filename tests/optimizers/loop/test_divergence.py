"""A run without a minimiser ahead says so, and one with a far minimiser does not."""

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from pymanopt.manifolds import Euclidean, Product
from support import ALL, assert_close, problem_on, solve

import pymanopt_variety as pv
from pymanopt_variety import HRTR, P2GDR, AcceleratedP2GDR, Status

main_optimizers = pytest.mark.parametrize("optimizer", [P2GDR, HRTR, AcceleratedP2GDR])
RNG = np.random.default_rng(0)
SIGNS = np.sign(RNG.standard_normal((8, 2)) @ RNG.standard_normal((2, 6)))
VARIETY = pv.DeterminantalVariety(8, 6, 2)
START = np.outer([0.5, 1], [0.5, 1])


def corner(value, built_in):
    """At rank 1, the missing entry must be 1 / value."""
    data = np.array([[value, 1], [1, np.nan]])
    if built_in:
        return pv.completion_problem(data, 1)
    return pv.matrix_problem(
        pv.DeterminantalVariety(2, 2, 1),
        lambda x: anp.sum((anp.ravel(x)[:3] - data.flat[:3]) ** 2),
    )


def assert_diverges(result):
    assert result.status is Status.DIVERGING and result.iterations < 10_000, result
    assert "ridge" in result.stopping_criterion and np.isfinite(result.cost)


@main_optimizers
@pytest.mark.parametrize("built_in", [False, True])
def test_a_completion_without_a_minimiser(optimizer, built_in):
    assert_diverges(solve(optimizer, corner(0, built_in), START))


@main_optimizers
@pytest.mark.parametrize("built_in", [False, True])
@pytest.mark.parametrize("value", [1e-2, 1e-3])
def test_a_far_minimiser_is_not_divergence(optimizer, built_in, value):
    result = solve(optimizer, corner(value, built_in), START, max_iterations=2100)
    if result.status is not Status.MAX_ITERATIONS:
        assert result.converged, result
        assert_close(result.point.to_dense()[1, 1] * value, 1, 1e-6)


def logistic(x):
    return anp.sum(anp.logaddexp(0, -SIGNS * x))


@main_optimizers
@pytest.mark.parametrize(
    "problem",
    [
        pv.matrix_problem(VARIETY, logistic),
        pv.matrix_problem(VARIETY, lambda x: anp.sum(anp.log(1 + anp.exp(-SIGNS * x)))),
        pv.matrix_problem(VARIETY, lambda x: 100 + anp.sum(anp.exp(-SIGNS * x))),
        pv.completion_problem(SIGNS, 2, loss="logistic"),
    ],
    ids=["logistic", "naive", "exponential", "built-in"],
)
def test_separable_data(optimizer, problem):
    assert_diverges(solve(optimizer, problem))


@main_optimizers
def test_a_cost_that_underflows_in_one_leap(optimizer):
    problem = pv.matrix_problem(VARIETY, lambda x: anp.exp(-anp.sum(x**2)))
    assert_diverges(solve(optimizer, problem))


@pytest.mark.parametrize("optimizer", ALL)
@pytest.mark.parametrize(
    "cost",
    [
        lambda x: -anp.sum(SIGNS * x),
        lambda x: -anp.sum((x - SIGNS) ** 2),
        lambda x: -anp.sum(anp.exp(SIGNS * x)),
        lambda x: -anp.log1p(anp.sum((x - SIGNS) ** 2)),
    ],
    ids=["linear", "concave", "exponential", "logarithm"],
)
def test_a_cost_that_is_unbounded_below(optimizer, cost):
    assert_diverges(solve(optimizer, pv.matrix_problem(VARIETY, cost)))


@main_optimizers
@pytest.mark.parametrize(
    "cost",
    [
        lambda x: logistic(x) + 1e-9 * anp.sum(x**2),
        lambda x: anp.sum(anp.maximum(1 - SIGNS * x, 0) ** 2),
        lambda x: anp.sum((SIGNS > 0) * (x - 1e6) ** 2),
    ],
    ids=["weak ridge", "hinge", "flat"],
)
def test_growth_that_ends(optimizer, cost):
    result = solve(optimizer, pv.matrix_problem(VARIETY, cost), max_iterations=2100)
    assert result.converged or result.status is Status.MAX_ITERATIONS, result
    assert result.converged or optimizer is P2GDR


@pytest.mark.parametrize(
    "cost",
    [
        lambda x: -anp.log1p(anp.sum((x - SIGNS) ** 2)),
        logistic,
    ],
    ids=["X leaps", "the gains fade"],
)
def test_plain_divergence_is_told_long_before_the_range_of_floats_ends(cost):
    result = solve(P2GDR, pv.matrix_problem(VARIETY, cost))
    assert_diverges(result)
    assert result.point.s[0] < 1e20 and abs(result.cost) > 1e-50


@main_optimizers
@pytest.mark.parametrize(("power", "margin"), [(3, 1), (6, 1e3), (8, 1)])
def test_a_hinge_of_high_order_has_a_minimiser(optimizer, power, margin):
    rng = np.random.default_rng(1)
    signs = np.sign(rng.standard_normal((7, 2)) @ rng.standard_normal((2, 5)))
    problem = pv.matrix_problem(
        pv.DeterminantalVariety(7, 5, 2),
        lambda x: anp.sum(anp.maximum(margin - signs * x, 0) ** power),
    )
    result = solve(optimizer, problem)
    assert result.converged and (signs * result.point.to_dense()).min() > margin - 1e-6


def sigmoid(x):
    return (1 + np.tanh(x / 2)) / 2


def rounded_tail(kind):
    """Losses whose cost or gradient cancels to zero long before it would underflow."""
    labels = (1 + SIGNS) / 2
    cost, gradient = {
        "cross-entropy": (
            lambda x: np.sum(np.logaddexp(0, x) - labels * x),
            lambda x: sigmoid(x) - labels,
        ),
        "single precision": (
            lambda x: np.sum(np.logaddexp(0, -SIGNS * x, dtype="f")),
            lambda x: sigmoid(x.astype("f")) - labels,
        ),
        "squared tanh": (lambda x: anp.sum((anp.tanh(x) - SIGNS) ** 2), None),
    }[kind]
    return pv.matrix_problem(VARIETY, cost, gradient=gradient)


@pytest.mark.parametrize("optimizer", [HRTR, AcceleratedP2GDR])
@pytest.mark.parametrize("kind", ["cross-entropy", "single precision", "squared tanh"])
def test_a_tail_that_is_lost_in_rounding_has_no_minimiser(optimizer, kind):
    result = solve(optimizer, rounded_tail(kind))
    assert_diverges(result)
    assert_diverges(solve(optimizer, rounded_tail(kind), result.point))


@main_optimizers
def test_a_minimiser_just_short_of_a_tail_is_found(optimizer):
    targets = np.outer(SIGNS[:, 0], SIGNS[0]) * 0.9999
    problem = pv.matrix_problem(
        pv.DeterminantalVariety(8, 6, 1),
        lambda x: anp.sum((anp.tanh(x) - targets) ** 2),
    )
    result = solve(optimizer, problem)
    assert result.converged
    assert_close(result.point.to_dense(), np.arctanh(targets), 1e-6)


@pytest.mark.parametrize("optimizer", [HRTR, AcceleratedP2GDR])
@pytest.mark.parametrize("seed", range(4))
def test_a_level_valley_of_minimisers_is_not_divergence(optimizer, seed):
    """X can trade with the offsets, whose fit dwarfs all later gains."""
    rng = np.random.default_rng(seed)
    data = np.outer(rng.standard_normal(8), rng.standard_normal(6))
    data += 1e3 * rng.standard_normal(6)
    manifold = Product([VARIETY, Euclidean(6)])

    @pymanopt.function.autograd(manifold)
    def cost(u, s, vt, offsets):
        return anp.sum(((u * s) @ vt / 1e3 + 1e3 * offsets - data) ** 2)

    result = solve(optimizer, pymanopt.Problem(manifold, cost))
    assert result.converged and result.cost < 1e-15


@pytest.mark.parametrize("variety", [VARIETY, pv.SpectrahedronVariety(6, 2)], ids=repr)
def test_the_message_names_a_free_variable_that_runs_off(variety):
    manifold, a = Product([variety, Euclidean(1)]), SIGNS[: variety.shape[0]]

    @pymanopt.function.autograd(manifold)
    def cost(u, s, vt, b):
        return anp.sum(((u * s) @ vt - 100 * a) ** 2) / 1e4 + anp.exp(b[0])

    result = solve(AcceleratedP2GDR, pymanopt.Problem(manifold, cost))
    assert result.converged or "a free variable grows" in result.stopping_criterion
    linear = pymanopt.function.autograd(manifold)(
        lambda u, s, vt, b: anp.sum(((u * s) @ vt - a) ** 2) + b[0]
    )
    result = solve(AcceleratedP2GDR, pymanopt.Problem(manifold, linear))
    assert_diverges(result)
    assert "a free variable grows" in result.stopping_criterion


@pytest.mark.parametrize("optimizer", [HRTR, AcceleratedP2GDR])
def test_a_free_variable_far_larger_than_a_bounded_x(optimizer):
    manifold, a = Product([pv.ElliptopeVariety(6, 3), Euclidean(1)]), SIGNS[:6]

    def run(term):
        problem = problem_on(
            manifold, lambda u, s, vt, b: anp.sum(((u * s) @ vt - a) ** 2) + term(b[0])
        )
        return solve(optimizer, problem, max_iterations=150)

    result = run(lambda b: (b / 1e9 - 1) ** 2)
    assert result.converged and np.isclose(result.point[1], 1e9)
    assert not run(lambda b: -anp.log1p((b - 1) ** 2)).converged


@pytest.mark.parametrize("optimizer", [HRTR, AcceleratedP2GDR])
@pytest.mark.parametrize("far", [1e10, 1e14, -1e20])
def test_the_slope_of_a_huge_free_variable_is_seen(optimizer, far):
    """The cost is least at 100 times the start, where its other term is too."""
    variety, a = pv.ElliptopeVariety(6, 3), SIGNS[:6]

    def fit(u, s, vt):
        return anp.sum(((u * s) @ vt - a) ** 2)

    best = solve(optimizer, problem_on(variety, fit))
    problem = problem_on(
        Product([variety, Euclidean(1)]),
        lambda u, s, vt, b: fit(u, s, vt) + anp.log(b[0] / (100 * far)) ** 2,
    )
    result = solve(optimizer, problem, [best.point, np.array([far])])
    assert result.converged and result.cost == pytest.approx(best.cost, rel=1e-9)


def test_the_message_names_x_beside_a_free_variable_that_stays():
    manifold = Product([VARIETY, Euclidean(1)])
    cost = pymanopt.function.autograd(manifold)(
        lambda u, s, vt, b: logistic((u * s) @ vt) + (b[0] - 1e4) ** 2
    )
    result = solve(AcceleratedP2GDR, pymanopt.Problem(manifold, cost))
    assert result.converged or "X grows" in result.stopping_criterion
    assert "free variable" not in result.stopping_criterion


def test_a_run_that_only_grows_is_not_told_to_go_on():
    """Few noisy ratings, some of whose rows have fewer entries than the rank."""
    rng = np.random.default_rng(0)
    is_seen = rng.uniform(size=(80, 120)) < 2 / np.sqrt(np.arange(4, 124)) / 2
    data = np.where(is_seen, rng.integers(1, 6, is_seen.shape), np.nan)
    plain, ridged = (
        solve(AcceleratedP2GDR, pv.completion_problem(data, 4, ridge=ridge), **budget)
        for ridge, budget in [(0, {"max_iterations": 60}), (0.1, {"max_iterations": 3})]
    )
    assert plain.status is ridged.status is Status.MAX_ITERATIONS
    assert abs(plain.point.to_dense()).max() > 1000
    assert "Add a ridge" in plain.stopping_criterion
    assert "go on" not in plain.stopping_criterion
    assert "go on" in ridged.stopping_criterion
