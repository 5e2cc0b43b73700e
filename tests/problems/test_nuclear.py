"""The nuclear norm, against closed forms and a dense proximal gradient method."""

import autograd.numpy as anp
import numpy as np
import pytest
from pymanopt.optimizers import TrustRegions
from support import (
    ALL,
    assert_close,
    best_of_rank,
    completion_on,
    general_problem,
    normal_block,
    problem_on,
    solve,
    with_spectrum,
)

import pymanopt_variety as pv
from pymanopt_variety.linalg.arrays import Factors
from pymanopt_variety.problems.problem import evaluate_given_point

RNG = np.random.default_rng(0)
A, W = with_spectrum(9, 7, [6, 5, 4, 2, 1, 0.5]), RNG.uniform(0.2, 1, (9, 7))
KINDS = ["factored", "matrix", "plain", "compiled"]


def shrunk(x, weight):
    u, s, vt = np.linalg.svd(x, full_matrices=False)
    return (u * np.maximum(s - weight, 0)) @ vt


def minimiser(gradient, shape, weight):
    """Over all matrices, for a gradient with Lipschitz constant 1."""
    x = previous = np.zeros(shape)
    for _ in range(5000):
        y = x + 0.7 * (x - previous)
        x, previous = shrunk(y - gradient(y), weight), x
        if np.abs(x - previous).max() < 1e-11:
            return x
    raise AssertionError("The reference did not converge.")


def penalised(kind, r, weight, a=A, w=W):
    def fit(x):
        return 0.5 * anp.sum(w * (x - a) ** 2)

    variety = pv.DeterminantalVariety(*a.shape, r)
    if kind == "factored":
        return problem_on(
            variety, lambda u, s, vt: fit((u * s) @ vt) + weight * anp.sum(s)
        )
    if kind == "matrix":
        return pv.matrix_problem(variety, fit, nuclear=weight)
    return completion_on(kind, a, r, weights=w, nuclear=weight)


WEIGHTED = minimiser(lambda x: W * (x - A), A.shape, 1.5)


@pytest.mark.parametrize("optimizer", ALL)
@pytest.mark.parametrize("kind", KINDS)
def test_a_rank_below_the_bound_certifies_the_global_minimiser(optimizer, kind):
    problem = penalised(kind, 6, 1.5)
    result = solve(optimizer, problem, problem.manifold.random_point(seed=0))
    assert result.converged and len(result.point.s) == 3
    assert_close(result.point.to_dense(), WEIGHTED, 1e-5)
    assert_close(problem.cost(result.point), result.cost)


@pytest.mark.parametrize("optimizer", [pv.PGD, pv.P2GDR, pv.HRTR, pv.AcceleratedP2GDR])
@pytest.mark.parametrize("kind", ["factored", "plain"])
@pytest.mark.parametrize(("r", "weight"), [(6, 3), (2, 3), (7, 1e-7), (3, 7)])
def test_closed_forms(optimizer, kind, r, weight):
    result = solve(optimizer, penalised(kind, r, weight, w=np.ones(A.shape)))
    expected = best_of_rank(shrunk(A, weight), r)
    assert result.converged
    assert len(result.point.s) == np.linalg.matrix_rank(expected, 1e-9)
    assert_close(result.point.to_dense(), expected, 1e-6)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("s", [[], [2.0], [1.0, 1.0], [2.0, 2.0, 0.5]])
def test_measures_against_dense_formulas(kind, s):
    problem, k = penalised(kind, 3, 1.5), len(s)
    point = problem.manifold.random_point(k, seed=0)._replace(s=np.array(s))
    gradient = W * (point.to_dense() - A) + 1.5 * point.u @ point.vt
    block = normal_block(point, gradient)
    excess = np.linalg.svd(block)[1][: 7 - k] - 1.5
    above, near = np.maximum(excess, 0) * (k < 3), np.sort(np.abs(excess))[: 3 - k]
    gaps = [np.linalg.norm(gap) for gap in (above[: 3 - k], above, near)]
    expected = np.hypot(np.linalg.norm(gradient - block), [*gaps[:2], min(gaps[1:])])
    found = pv.stationarity(problem, point)
    measures = found.bouligand, found.regular_normal_distance, found.mordukhovich
    assert_close(measures, expected, 1e-9)
    assert pv.check_derivatives(problem, point, seed=0).ok


@pytest.mark.parametrize("kind", KINDS)
def test_the_lifted_hessian_at_repeated_singular_values(kind):
    problem = penalised(kind, 3, 1.5)
    point = problem.manifold.random_point(seed=0)._replace(s=np.array([2, 2, 1.0]))
    at, z = evaluate_given_point(problem, point, "point"), RNG.standard_normal((16, 3))

    def gradient(factors):
        left, right = factors[:9], factors[9:]
        u, _, vt = np.linalg.svd(left @ right.T)
        g = W * (left @ right.T - A) + 1.5 * u[:, :3] @ vt[:3]
        return np.vstack([g @ right, g.T @ left])

    here = np.vstack(at.balanced(3))
    expected = (gradient(here + 1e-6 * z) - gradient(here - 1e-6 * z)) / 2e-6
    assert_close(np.vstack(at.joint_hessian(Factors(z[:9], z[9:]))[:2]), expected, 1e-7)


@pytest.fixture(scope="module")
def large():
    """Too large for dense decompositions, with many values near the weight."""
    rng = np.random.default_rng(1)
    a = with_spectrum(270, 300, [90, 60, 40]) + rng.standard_normal((270, 300))
    w = 1.0 * (rng.uniform(size=a.shape) < 0.4)
    return a, w, minimiser(lambda x: w * (x - a), a.shape, 19.5)


@pytest.mark.parametrize(
    ("optimizer", "kind", "most"),
    [
        (pv.AcceleratedP2GDR, "compiled", 80),
        (pv.AcceleratedP2GDR, "matrix", 40),
        (pv.HRTR, "compiled", 40),
        (pv.P2GDR, "compiled", 1000),
    ],
)
def test_a_large_problem(large, optimizer, kind, most):
    a, w, expected = large
    problem = penalised(kind, 15, 19.5, a, w)
    result = solve(optimizer, problem, max_iterations=most)
    assert result.converged
    assert len(result.point.s) == np.linalg.matrix_rank(expected, 1e-9) < 15
    assert_close(result.point.to_dense(), expected, 1e-5)
    assert pv.stationarity(problem, result.point).regular_normal_distance < 1e-3


def test_a_run_goes_on_from_the_solution_for_another_weight(large):
    a, w, expected = large
    first = solve(pv.AcceleratedP2GDR, penalised("compiled", 15, 25.0, a, w))
    second = solve(
        pv.AcceleratedP2GDR, penalised("compiled", 15, 19.5, a, w), first.point
    )
    assert len(first.point.s) < len(second.point.s) and second.iterations < 80
    assert_close(second.point.to_dense(), expected, 1e-5)


def test_a_value_just_above_the_weight_is_found_in_a_cluster():
    values = np.append([30, 10.0001], np.linspace(9.999, 9, 268))
    a = with_spectrum(270, 300, values)
    problem = penalised("factored", 4, 10.0, a, 1.0)
    result = solve(pv.P2GDR, problem, shrunk(best_of_rank(a, 1), 10))
    assert result.converged
    assert_close(result.point.s, [20, 1e-4], 1e-5)


@pytest.mark.parametrize(
    ("loss", "slope"),
    [
        ("huber", lambda x, a: np.clip(x - a, -1, 1)),
        ("logistic", lambda x, a: 1 / (1 + np.exp(-x)) - a),
        (lambda x, a: anp.log(anp.cosh(x - a)), lambda x, a: np.tanh(x - a)),
    ],
)
def test_other_losses_and_a_ridge(loss, slope):
    a = 1.0 * (A > 0) if loss == "logistic" else 2 * A
    problem = pv.completion_problem(a, 6, weights=W, loss=loss, ridge=0.01, nuclear=0.9)
    expected = minimiser(lambda x: W * slope(x, a) + 0.01 * x, a.shape, 0.9)
    result = solve(pv.AcceleratedP2GDR, problem)
    assert result.converged
    assert_close(result.point.to_dense(), expected, 1e-5)


def test_a_faint_weight_keeps_the_exact_rank():
    truth = with_spectrum(60, 50, [100, 10, 1])
    seen = 1.0 * (RNG.uniform(size=truth.shape) < 0.5)
    result = solve(pv.AcceleratedP2GDR, penalised("plain", 4, 1e-5, truth, seen))
    assert result.converged and len(result.point.s) == 3
    assert_close(result.point.to_dense(), truth, 1e-4)


@pytest.mark.parametrize("optimizer", [pv.PGD, pv.P2GDR, pv.HRTR, pv.AcceleratedP2GDR])
def test_on_positive_semidefinite_matrices_it_is_the_trace(optimizer):
    c, w, variety = A @ A.T, (W @ W.T) / 7, pv.PSDVariety(9, 5)

    def fit(x):
        return 0.5 * anp.sum(w * (x - c) ** 2)

    plain = solve(
        pv.P2GDR, pv.matrix_problem(variety, lambda x: fit(x) + 3 * anp.trace(x))
    )
    for problem in (
        pv.matrix_problem(variety, fit, nuclear=3),
        problem_on(variety, lambda u, s, vt: fit((u * s) @ vt) + 3 * anp.sum(s)),
    ):
        result = solve(optimizer, problem)
        assert result.converged and len(result.point.s) == 3
        assert_close(result.point.to_dense(), plain.point.to_dense(), 1e-4)
        assert pv.check_derivatives(problem, seed=0).ok


def test_a_ridge_on_the_balanced_factors_is_the_nuclear_norm():
    def cost(u, s, vt):
        left, right = u * anp.sqrt(s), vt.T * anp.sqrt(s)
        ridge = anp.sum(left**2) + anp.sum(right**2)
        return (anp.sum(W * (left @ right.T - A) ** 2) + 1.5 * ridge) / 2

    result = solve(pv.P2GDR, problem_on(pv.DeterminantalVariety(9, 7, 6), cost))
    assert result.converged and len(result.point.s) == 3
    assert_close(result.point.to_dense(), WEIGHTED, 1e-5)


def test_a_concave_penalty_with_the_same_kink():
    problem = problem_on(
        pv.DeterminantalVariety(9, 7, 6),
        lambda u, s, vt: (
            anp.sum(((u * s) @ vt - A) ** 2) + 12 * anp.sum(anp.log(1 + s / 2))
        ),
    )
    values = np.array([6, 5, 4.0])
    expected = (values - 2 + np.sqrt((values + 2) ** 2 - 24)) / 2
    assert_close(solve(pv.P2GDR, problem).point.s, expected, 1e-6)


@pytest.mark.parametrize(
    "term",
    [
        lambda s: anp.sum(s) ** 2,
        lambda s: anp.sum(s[1:]),
        lambda s: s @ np.arange(1, 4),
    ],
)
def test_a_weight_that_is_not_one_constant_is_refused(term):
    problem = problem_on(
        pv.DeterminantalVariety(9, 7, 3),
        lambda u, s, vt: anp.sum(((u * s) @ vt - A) ** 2) + term(s),
    )
    with pytest.raises(ValueError, match="one constant weight"):
        solve(pv.P2GDR, problem)


@pytest.mark.parametrize("weights", [1.0, W])
@pytest.mark.parametrize("kind", ["matrix", "fixed_rank"])
def test_a_nuclear_norm_that_is_written_as_a_norm_is_found(kind, weights):
    def fit(x):
        return anp.sum(weights * (x - A) ** 2)

    variety = pv.DeterminantalVariety(9, 7, 6)
    problem = general_problem(
        kind, variety, lambda x: fit(x) + 3 * anp.linalg.norm(x, "nuc")
    )
    result = solve(pv.AcceleratedP2GDR, problem)
    expected = solve(pv.P2GDR, pv.matrix_problem(variety, fit, nuclear=3))
    assert result.converged and "new form" in result.history["step_kind"]
    assert len(result.point.s) == len(expected.point.s)
    assert_close(result.cost, expected.cost)


def test_pymanopts_solvers_see_the_penalty():
    problem = penalised("plain", 3, 1.5)
    start = problem.manifold.nearest_point(A)
    table = pv.compare(problem, [TrustRegions(), pv.P2GDR()], initial_point=start)
    for result in table.results.values():
        assert_close(result.point.to_dense(), WEIGHTED, 1e-5)


@pytest.mark.parametrize("weight", [-1, np.nan, np.inf, "1"])
def test_bad_weights(weight):
    for kind in ("matrix", "plain"):
        with pytest.raises((ValueError, TypeError), match="nuclear must be a number"):
            penalised(kind, 3, weight)
