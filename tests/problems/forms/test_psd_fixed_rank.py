"""Problems on pymanopt's PSDFixedRank, whose points are factors Y."""

import autograd
import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from pymanopt.manifolds import PSDFixedRank
from pymanopt.optimizers import TrustRegions
from support import assert_close, best_of_rank, problem_on, solve

import pymanopt_variety as pv
from pymanopt_variety.linalg.arrays import Factors
from pymanopt_variety.problems.problem import evaluate_given_point

RNG = np.random.default_rng(0)
ROOT, W = RNG.standard_normal((8, 8)), RNG.uniform(0.2, 1, (8, 8))
C, MANIFOLD = ROOT @ ROOT.T, PSDFixedRank(8, 3)
OPTIMIZERS = [pv.PGD, pv.P2GD, pv.P2GDR, pv.P2GDPGD, pv.HRTR, pv.AcceleratedP2GDR]


def fit(y):
    return anp.sum((y @ y.T - C) ** 2)


def curved(x):
    return anp.sum(W * anp.cosh((x - C) / 5))


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
@pytest.mark.parametrize("start", [None, ROOT[:, :3], np.ones((8, 3))])
def test_points_are_factors(optimizer, start):
    problem = problem_on(MANIFOLD, fit)
    result = solve(optimizer, problem, start, log_verbosity=1)
    assert result.converged and "rank=3" in repr(result)
    assert_close(result.point @ result.point.T, best_of_rank(C, 3), 1e-5)
    assert_close(problem.cost(result.point), result.cost)
    assert {y.shape for y in result.log["iterations"]["point"]} == {(8, 3)}
    assert pv.stationarity(problem, result.point).bouligand < 1e-4


def test_a_lower_rank_comes_back_as_zero_columns():
    c = best_of_rank(C, 2)
    problem = problem_on(MANIFOLD, lambda y: anp.linalg.norm(y @ y.T - c) ** 2)
    # A start that is no factor Y gives no frame to turn the result to.
    y = solve(pv.AcceleratedP2GDR, problem, (ROOT[:, :3], ROOT[:, :3].T)).point
    assert_close(y @ y.T, c, 1e-8)
    assert y.shape == (8, 3) and not y[:, 2].any()


@pytest.mark.parametrize("rank", range(4))
def test_derivatives_against_dense_formulas(rank):
    problem = problem_on(MANIFOLD, lambda y: curved(y @ y.T))
    at = evaluate_given_point(problem, ROOT[:, :3] * (np.arange(3) < rank), "point")
    gradient = autograd.grad(curved)(at.point.to_dense())
    assert_close(at.gradient.to_dense(), (gradient + gradient.T) / 2)
    y, z = at.balanced(3)[0], RNG.standard_normal((8, 3))
    expected = autograd.hessian_vector_product(lambda y: curved(y @ y.T))(y, z)
    assert_close(2 * at.joint_hessian(Factors(z, z))[0], expected, 1e-8)


@pytest.mark.parametrize("keyword", ["euclidean_gradient", "riemannian_gradient"])
def test_hand_written_derivatives(keyword):
    plain = pymanopt.function.numpy(MANIFOLD)

    @plain
    def hessian(y, z):
        return 4 * ((y @ y.T - C) @ z + (z @ y.T + y @ z.T) @ y)

    given = {keyword: plain(lambda y: 4 * (y @ y.T - C) @ y)}
    problem = pymanopt.Problem(MANIFOLD, plain(fit), euclidean_hessian=hessian, **given)
    result = solve(pv.HRTR, problem, ROOT[:, :3])
    assert result.converged and pv.check_derivatives(problem, seed=0).ok
    assert_close(result.point @ result.point.T, best_of_rank(C, 3), 1e-5)


def test_a_cost_that_needs_full_rank():
    problem = problem_on(
        MANIFOLD, lambda y: -anp.trace(anp.linalg.solve(y.T @ y, y.T @ C @ y))
    )
    result = solve(pv.AcceleratedP2GDR, problem)
    assert result.converged and pv.check_derivatives(problem, seed=0).ok
    assert_close(result.cost, -np.trace(best_of_rank(C, 3)), 1e-8)


def test_a_preconditioner_gets_factors():
    shapes = set()

    def preconditioner(y, z):
        shapes.add((y.shape, z.shape))
        return z @ np.linalg.inv(y.T @ y)

    problem = problem_on(MANIFOLD, fit, preconditioner=preconditioner)
    result = solve(pv.AcceleratedP2GDR, problem, ROOT[:, :3])
    assert result.converged and shapes == {((8, 3), (8, 3))}
    assert_close(result.point @ result.point.T, best_of_rank(C, 3), 1e-5)


def test_compare():
    table = pv.compare(problem_on(MANIFOLD, fit), [pv.P2GDR(), TrustRegions()])
    least = np.sum((C - best_of_rank(C, 3)) ** 2)
    assert_close([row["cost"] for row in table.rows], least, 1e-8)
    assert [row["rank"] for row in table.rows] == [3, 3]


def test_refusals():
    problem = problem_on(MANIFOLD, lambda y: fit(y) + anp.sum(y[:, 0] ** 2))
    with pytest.raises(ValueError, match=r"no function of Y @ Y\.T"):
        solve(pv.P2GDR, problem)
    with pytest.raises(ValueError, match=r"factor Y.*\(8, 3\)"):
        solve(pv.P2GDR, problem_on(MANIFOLD, fit), C)
