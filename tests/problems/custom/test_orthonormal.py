"""Costs that are right only where the factors are an SVD."""

import autograd
import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from pymanopt.manifolds import FixedRankEmbedded
from support import (
    ALL,
    allocating_at_most,
    assert_close,
    best_of_rank,
    problem_on,
    solve,
    with_spectrum,
)

import pymanopt_variety as pv
from pymanopt_variety.problems.problem import evaluate_given_point

RNG = np.random.default_rng(0)
A, B = RNG.standard_normal((2, 9, 7))
K = np.linspace(1, 5, 9)
VARIETY = pv.DeterminantalVariety(9, 7, 3)


def distance(u, s, vt, a=A):
    return anp.sum((u * s) ** 2) - 2 * anp.diag(u.T @ a @ vt.T) @ s


def energy(u, s, vt):
    left = u * s
    return 0.5 * anp.trace(left.T @ (K[:, None] * left)) - anp.sum(left * (A @ vt.T))


def in_the_core(u, s, vt):
    """Terms that do not vanish with s cancel."""
    core = u.T @ A @ vt.T
    return anp.sum((core - anp.diag(s)) ** 2) - anp.sum(core**2)


def curved(u, s, vt):
    rows = anp.sum((u * s) ** 2, axis=1)
    return anp.sum(K * anp.log(1 + rows)) + anp.sum((B @ vt.T * s) ** 2) ** 2 / 100


# Each cost, with the same function of X.
TWINS = {
    distance: lambda x: anp.sum(x**2 - 2 * A * x),
    energy: lambda x: anp.sum(0.5 * K[:, None] * x**2 - A * x),
    in_the_core: lambda x: anp.sum(x**2 - 2 * A * x),
    curved: lambda x: (
        anp.sum(K * anp.log(1 + anp.sum(x**2, axis=1)))
        + anp.sum((B @ x.T) ** 2) ** 2 / 100
    ),
}


@pytest.mark.parametrize("cost", TWINS)
@pytest.mark.parametrize(
    "s", [[], [2], [1, 1], [2, 2, 2], [1 + 1e-9, 1, 0.5], [1 + 3e-6, 1], [3, 2, 1]]
)
def test_the_whole_gradient(cost, s):
    point = VARIETY.random_point(len(s), seed=1)._replace(s=np.array(s, float))
    at = evaluate_given_point(problem_on(VARIETY, cost), point, "point")
    expected = autograd.grad(TWINS[cost])(point.to_dense())
    assert_close(
        at.gradient.to_dense(), expected, 1e-6 if cost is in_the_core else 1e-8
    )


@pytest.mark.parametrize("optimizer", ALL)
@pytest.mark.parametrize(
    ("cost", "answer"),
    [
        (distance, best_of_rank(A, 3)),
        (in_the_core, best_of_rank(A, 3)),
        (energy, best_of_rank(A / K[:, None] ** 0.5, 3) / K[:, None] ** 0.5),
    ],
)
def test_closed_forms(optimizer, cost, answer):
    result = solve(optimizer, problem_on(FixedRankEmbedded(9, 7, 3), cost))
    assert result.converged
    assert_close(result.point.to_dense(), answer, 1e-5)


@pytest.mark.parametrize("optimizer", [pv.P2GDR, pv.HRTR, pv.AcceleratedP2GDR])
@pytest.mark.parametrize("spectrum", [[2, 2, 2, 1], [3, 2], [1, 1]])
def test_a_solution_with_repeated_values_or_of_lower_rank(optimizer, spectrum):
    a = with_spectrum(9, 7, spectrum)
    problem = problem_on(VARIETY, lambda u, s, vt: distance(u, s, vt, a))
    result = solve(optimizer, problem, VARIETY.random_point(seed=0))
    assert result.converged and len(result.point.s) == min(len(spectrum), 3)
    assert_close(result.point.to_dense(), best_of_rank(a, 3), 1e-6)


@pytest.mark.parametrize("cost", TWINS)
@pytest.mark.parametrize("r", [1, 3, 7])
def test_derivatives_check(cost, r):
    problem = problem_on(pv.DeterminantalVariety(9, 7, r), cost)
    assert pv.check_derivatives(problem, seed=0).ok


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_form_is_recognised_in_any_units(unit):
    def cost(u, s, vt):
        return energy(u, s / unit, vt)

    result = solve(pv.AcceleratedP2GDR, problem_on(VARIETY, cost))
    values = np.linalg.svd(A / K[:, None] ** 0.5)[1]
    assert result.converged
    assert_close(result.cost, -np.sum(values[:3] ** 2) / 2)


def test_on_positive_semidefinite_matrices():
    c, variety = A @ A.T, pv.PSDVariety(9, 3)
    trace = np.trace(best_of_rank(c, 3))
    for extra in (lambda s: 0, lambda s: (anp.sum(s) - trace) ** 2):
        problem = problem_on(
            variety, lambda u, s, vt, extra=extra: distance(u, s, u.T, c) + extra(s)
        )
        result = solve(pv.AcceleratedP2GDR, problem)
        assert result.converged and pv.check_derivatives(problem, seed=0).ok
        assert_close(result.point.to_dense(), best_of_rank(c, 3), 1e-5)


def by_hand(factor):
    def gradient(u, s, vt):
        du = K[:, None] * u * s - factor * A @ vt.T
        return du * s, np.sum(u * du, axis=0), -factor * s[:, None] * (u.T @ A)

    plain = pymanopt.function.numpy(VARIETY)
    return pymanopt.Problem(VARIETY, plain(energy), euclidean_gradient=plain(gradient))


def test_a_hand_written_gradient_is_used_and_checked():
    expected = solve(pv.P2GDR, problem_on(VARIETY, energy)).cost
    assert_close(solve(pv.HRTR, by_hand(1.0)).cost, expected)
    assert solve(pv.P2GDR, by_hand(1.1)).status is pv.Status.WRONG_GRADIENT


@pytest.mark.parametrize("manifold", [VARIETY, FixedRankEmbedded(9, 7, 3)])
def test_a_riemannian_gradient_is_enough(manifold):
    plain = pymanopt.function.numpy(manifold)

    @plain
    def gradient(u, s, vt):
        return manifold.projection((u, s, vt), K[:, None] * (u * s) @ vt - A)

    problem = pymanopt.Problem(manifold, plain(energy), riemannian_gradient=gradient)
    result = solve(pv.AcceleratedP2GDR, problem)
    assert result.converged
    assert_close(result.cost, solve(pv.P2GDR, problem_on(VARIETY, energy)).cost)


def test_a_cost_of_fixed_width():
    problem = problem_on(VARIETY, lambda u, s, vt: distance(u, anp.eye(3) @ s, vt))
    assert_close(solve(pv.P2GDR, problem).point.to_dense(), best_of_rank(A, 3), 1e-6)
    with pytest.raises(ValueError, match="exactly 3 columns"):
        solve(pv.PGD, problem)


def test_a_large_problem_forms_no_matrix():
    n = 20_000
    k, (y, z) = np.linspace(1, 2, n)[:, None], RNG.standard_normal((2, n, 2))

    def cost(u, s, vt):
        left = u * s
        return 0.5 * anp.sum(k * left**2) - anp.sum((y.T @ left) * (vt @ z).T)

    with allocating_at_most(200):
        result = solve(
            pv.AcceleratedP2GDR, problem_on(FixedRankEmbedded(n, n, 2), cost)
        )
    assert result.converged
    assert_close(result.cost / np.sum((y.T @ (y / k)) * (z.T @ z)), -0.5)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (lambda u, s, vt: anp.sum(u[:, -1]), "signs"),
        (lambda u, s, vt: anp.sum(u * s), "signs"),
        (lambda u, s, vt: anp.sum((A - u @ u.T @ A) ** 2), "jumps"),
        (lambda u, s, vt: anp.sum(anp.sqrt(s)), "kink"),
        (lambda u, s, vt: -anp.sum(s), "kink"),
    ],
)
@pytest.mark.parametrize("r", [1, 3])
def test_what_is_no_smooth_function_of_x_is_refused(term, message, r):
    problem = problem_on(
        pv.DeterminantalVariety(9, 7, r), lambda *x: distance(*x) + term(*x)
    )
    with pytest.raises(ValueError, match=f"{message}.*matrix_problem"):
        solve(pv.P2GDR, problem)
    assert message in str(pv.check_derivatives(problem))
