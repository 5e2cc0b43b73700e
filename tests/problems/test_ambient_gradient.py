"""`ambient_gradient` and the arithmetic of operators, against dense formulas."""

import autograd.numpy as anp
import numpy as np
import pytest
from pymanopt.manifolds import Euclidean, FixedRankEmbedded, Product, PSDFixedRank
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, svds
from support import KINDS, assert_close, fit_problem, general_problem, problem_on

import pymanopt_variety as pv
from pymanopt_variety.linalg.foreign import as_operator
from pymanopt_variety.linalg.operators import LowRank

RNG = np.random.default_rng(0)
A, W = RNG.standard_normal((7, 7)), RNG.uniform(size=(7, 7))


def fit(x):
    return anp.sum(W * (x - A) ** 2) / 2


def assert_is(gradient, expected):
    (m, n), rng = expected.shape, np.random.default_rng(1)
    assert isinstance(gradient, LinearOperator) and gradient.shape == (m, n)
    assert_close(gradient @ np.eye(n), expected, 1e-7)
    assert_close(gradient.T @ np.eye(m), expected.T, 1e-7)
    y, z = rng.standard_normal(m), rng.standard_normal(n)
    assert_close(gradient @ z, expected @ z, 1e-7)
    assert_close(gradient.rmatvec(y), y @ expected, 1e-7)
    assert_close(svds(gradient, 1, v0=z)[1], np.linalg.norm(expected, 2), 1e-7)


@pytest.mark.parametrize("rank", [0, 2, 3])
@pytest.mark.parametrize("kind", [*KINDS, "plain"])
def test_every_kind_of_problem(kind, rank):
    a, w = A[:, :5], W[:, :5]
    point = pv.DeterminantalVariety(7, 5, 3).random_point(rank, seed=0)
    x = point.to_dense()
    for given in (point, x):
        gradient = pv.ambient_gradient(fit_problem(kind, a, 3, w, ridge=0.3), given)
        assert_is(gradient, w * (x - a) + 0.3 * x)


def test_it_is_symmetric_on_symmetric_matrices():
    variety, y = pv.PSDVariety(7, 2), RNG.standard_normal((7, 2))
    g = W * (y @ y.T - A)
    for kind in ("matrix", "factored"):
        problem = general_problem(kind, variety, fit)
        assert_is(pv.ambient_gradient(problem, y @ y.T), (g + g.T) / 2)
    problem = problem_on(PSDFixedRank(7, 2), lambda y: fit(y @ y.T))
    assert_is(pv.ambient_gradient(problem, y), (g + g.T) / 2)


def test_free_variables_penalties_and_orthonormal_factors():
    variety = pv.DeterminantalVariety(7, 7, 3)
    u, _, vt = point = variety.random_point(2, seed=0)
    x, b = point.to_dense(), np.arange(7.0)
    product = Product([Euclidean(7), variety])
    problem = problem_on(product, lambda b, u, s, vt: fit((u * s) @ vt + b))
    assert_is(pv.ambient_gradient(problem, [b, point]), W * (x + b - A))
    problem = pv.completion_problem(A, 3, weights=W, nuclear=0.4)
    assert_is(pv.ambient_gradient(problem, point), W * (x - A) + 0.4 * u @ vt)
    problem = problem_on(
        variety,
        lambda u, s, vt: anp.sum(((u * s).T @ (u * s)) ** 2) + fit((u * s) @ vt),
    )
    assert_is(pv.ambient_gradient(problem, point), W * (x - A) + 4 * x @ x.T @ x)


def test_a_cost_of_fixed_width_has_it_below_rank_r_only():
    problem = problem_on(
        FixedRankEmbedded(7, 7, 2), lambda u, s, vt: fit((u * s.reshape(1, 2)) @ vt)
    )
    assert_is(pv.ambient_gradient(problem, np.zeros((7, 7))), -W * A)
    with pytest.raises(ValueError, match="exactly 2 columns"):
        pv.ambient_gradient(
            problem, pv.DeterminantalVariety(7, 7, 2).random_point(seed=0)
        )


@pytest.mark.parametrize("shape", [(70, 45), (45, 70)])
def test_the_arithmetic_of_operators(shape):
    rng = np.random.default_rng(0)
    a = rng.standard_normal(shape) * (rng.uniform(size=shape) < 0.3)
    left, right = (rng.standard_normal((size, 2)) for size in shape)
    stored, low = as_operator(sparse.csr_array(a)), LowRank(left, right)
    pairs = [
        (stored - low, a - left @ right.T),
        (-(np.float64(3) * stored + low / 2).T, -(3 * a + left @ right.T / 2).T),
        (low - LowRank(left, right + 1e-7), -1e-7 * left @ np.ones(right.shape).T),
    ]
    for operator, dense in pairs:
        (m, n), size = dense.shape, np.abs(dense).max()
        assert_close(operator @ np.eye(n), dense)
        assert_close(np.ones(m) @ operator, dense.sum(0))
        assert_close(operator.norm(), np.linalg.norm(dense))
        for axis in (0, 1):
            assert_close(
                operator.line_squares(axis), np.sum(dense**2, axis), 1e-5 * size**2
            )
        i, j, value = operator.largest_entry()
        assert_close([abs(value), value], [size, dense[i, j]])
    with pytest.raises(ValueError, match="rows"):
        stored @ np.ones(3)


@pytest.mark.parametrize("floor", [1e-12, 1e-6])
@pytest.mark.parametrize("rank", [1, 3])
def test_a_cost_that_drops_tiny_singular_values(floor, rank):
    def cost(u, s, vt):
        return fit((u[:, s > floor] * s[s > floor]) @ vt[s > floor])

    variety = pv.DeterminantalVariety(7, 7, 3)
    point = variety.random_point(rank, seed=0)
    gradient = pv.ambient_gradient(problem_on(variety, cost), point)
    assert_close(gradient @ np.eye(7), W * (point.to_dense() - A), 1e-6)
