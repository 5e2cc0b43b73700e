"""Gradients of every kind of problem, the normal block included."""

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from pymanopt.manifolds import Sphere
from scipy import sparse
from support import (
    KINDS,
    allocating_at_most,
    assert_close,
    best_of_rank,
    dense_tangent_projection,
    fit_problem,
    normal_block,
    solve,
)

import pymanopt_variety as pv

RNG = np.random.default_rng(0)
A, W = RNG.standard_normal((9, 7)), RNG.uniform(size=(9, 7))
VARIETY = pv.DeterminantalVariety(9, 7, 3)


def factored(cost, variety=VARIETY):
    return pymanopt.Problem(variety, pymanopt.function.autograd(variety)(cost))


def fit(u, s, vt):
    return 0.5 * anp.sum(((u * s) @ vt - A) ** 2)


def assert_measures(problem, point, gradient, r):
    measures = pv.stationarity(problem, point)
    block = normal_block(point, gradient)
    nearest_normal = best_of_rank(block, min(gradient.shape) - r)
    expected = [
        dense_tangent_projection(point, -gradient, r),
        gradient - block * (len(point.s) == r),
        gradient - nearest_normal,
    ]
    np.testing.assert_allclose(
        [measures.bouligand, measures.regular_normal_distance, measures.mordukhovich],
        [np.linalg.norm(matrix) for matrix in expected],
        rtol=1e-7,
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("s", [[], [2.0], [1.0, 1.0], [1.0, 1e-200], [3.0, 3.0, 1e-9]])
def test_stationarity_against_dense_formulas(kind, s):
    point = VARIETY.random_point(len(s), seed=1)._replace(s=np.array(s))
    x = point.to_dense()
    assert_measures(fit_problem(kind, A, 3, W, 0.3), point, W * (x - A) + 0.3 * x, 3)


@pytest.mark.parametrize("kind", ["factored", "compiled"])
def test_stationarity_through_lanczos(kind):
    rng = np.random.default_rng(0)
    a, w = rng.standard_normal((270, 400)), 1.0 * (rng.uniform(size=(270, 400)) < 0.3)
    point = pv.DeterminantalVariety(270, 400, 4).random_point(2, rng)
    x = point.to_dense()
    assert_measures(fit_problem(kind, a, 4, w, 0.1), point, w * (x - a) + 0.1 * x, 4)


def test_stationarity_of_a_large_sparse_problem_needs_little_memory():
    n = 20_000
    values = np.where(np.arange(n) < 50, 1 / np.arange(1.0, n + 1), 0.0)
    problem = pv.completion_problem(sparse.coo_array((values, np.diag_indices(n))), 2)
    with allocating_at_most(100):
        measures = pv.stationarity(problem, problem.manifold.zero_point())
        assert_close(measures.bouligand, 1.25**0.5)
        assert_close(measures.regular_normal_distance, np.linalg.norm(values))
        assert_close(measures.mordukhovich, 0, 1e-9)


@pytest.mark.parametrize("optimizer", [pv.P2GDR, pv.PGD])
@pytest.mark.parametrize(
    "cost",
    [
        lambda u, s, vt: fit(u, s, vt) + 0.5 * anp.sum(s**2),
        lambda u, s, vt: anp.sum(s**2) - anp.sum(anp.diag(u.T @ A @ vt.T) * s),
    ],
)
def test_terms_in_s_alone(optimizer, cost):
    result = solve(optimizer, factored(cost))
    assert result.converged
    assert_close(result.point.to_dense(), best_of_rank(A, 3) / 2, 1e-6)


@pytest.mark.parametrize(
    "cost",
    [
        lambda u, s, vt: 0.5 * anp.sum((u @ (anp.eye(3) * s) @ vt - A) ** 2),
        lambda u, s, vt: fit(u[:, :3], s[:3], vt[:3]),
        lambda u, s, vt: fit(u, s * len(s) / 3, vt),
    ],
)
def test_a_cost_of_fixed_width_is_solved_or_refused(cost):
    result = solve(pv.P2GDR, factored(cost))
    assert_close(result.point.to_dense(), best_of_rank(A, 3), 1e-6)
    point = VARIETY.random_point(1, seed=0)
    assert_measures(factored(cost), point, point.to_dense() - A, 3)
    with pytest.raises(ValueError, match="exactly 3 columns"):
        solve(pv.PGD, factored(cost))


def test_functions_may_overwrite_their_argument_and_reuse_their_output():
    buffer = np.empty_like(A)

    def cost(x):
        x -= A
        return 0.5 * np.sum(x**2)

    problem = pv.matrix_problem(
        VARIETY, cost, gradient=lambda x: np.subtract(x, A, buffer)
    )
    assert_close(solve(pv.P2GDR, problem).point.to_dense(), best_of_rank(A, 3), 1e-6)


@pytest.mark.parametrize("optimizer", [pv.P2GDR, pv.AcceleratedP2GDR])
def test_a_cost_may_overwrite_its_factors(optimizer):
    target = best_of_rank(A, 2)

    def cost(u, s, vt):
        u *= s
        return anp.sum((1 + W) * (u @ vt - target) ** 2)

    result = solve(optimizer, factored(cost))
    assert result.converged
    assert_close(result.point.to_dense(), target, 1e-9)


@pytest.mark.parametrize("kind", ["matrix", "plain", "compiled"])
def test_built_problems_answer_pymanopts_calls(kind):
    problem, peer = (
        fit_problem(kind, A, 3, W, 0.2),
        fit_problem("factored", A, 3, W, 0.2),
    )
    assert isinstance(problem, pymanopt.Problem)
    point = VARIETY.random_point(seed=0)
    for _ in range(2):
        assert_close(problem.cost(point), peer.cost(point))
        for ours, theirs in zip(
            problem.euclidean_gradient(point),
            peer.euclidean_gradient(point),
            strict=True,
        ):
            assert_close(ours, theirs)
        point.s[:] *= 2


def plain_numpy(x):
    return np.sum(np.asarray(x, dtype=float) ** 2)


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: pv.matrix_problem(VARIETY, plain_numpy), TypeError, "autograd.numpy"),
        (
            lambda: factored(lambda u, s, vt: plain_numpy(s)),
            TypeError,
            "autograd.numpy",
        ),
        (
            lambda: pv.matrix_problem(Sphere(3), anp.sum),
            TypeError,
            "DeterminantalVariety",
        ),
        (lambda: pv.matrix_problem(VARIETY, A), TypeError, "function"),
        (lambda: fit, TypeError, "pymanopt.Problem"),
        (lambda: pv.matrix_problem(VARIETY, lambda x: x), TypeError, "one number"),
        (
            lambda: pv.matrix_problem(VARIETY, lambda x: x.size / 0),
            ZeroDivisionError,
            "zero",
        ),
        (
            lambda: pv.matrix_problem(VARIETY, lambda x: anp.sum(x + np.inf)),
            ValueError,
            "inf at the zero matrix.*initial_point",
        ),
        (
            lambda: pv.matrix_problem(VARIETY, np.sum, gradient=lambda x: x * np.nan),
            ValueError,
            "gradient is not finite",
        ),
        (
            lambda: pv.matrix_problem(VARIETY, np.sum, gradient=np.transpose),
            ValueError,
            "shapes",
        ),
        (
            lambda: pymanopt.Problem(VARIETY, pymanopt.function.numpy(VARIETY)(fit)),
            TypeError,
            "no gradient",
        ),
        (
            lambda: pv.matrix_problem(
                pv.DeterminantalVariety(10**7, 10**7, 1), anp.sum
            ),
            ValueError,
            "memory",
        ),
    ],
)
def test_bad_problems(make, error, message):
    with pytest.raises(error, match=message):
        solve(pv.P2GDR, make())
