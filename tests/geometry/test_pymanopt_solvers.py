"""pymanopt's own solvers on the variety, and points that travel both ways."""

import pickle

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from pymanopt.optimizers import ConjugateGradient, SteepestDescent, TrustRegions
from support import (
    ALL,
    assert_close,
    best_of_rank,
    fit_problem,
    normal_block,
    solve,
    with_spectrum,
)

import pymanopt_variety as pv

A = with_spectrum(9, 7, [5, 4, 3, 2, 1])
W = np.random.default_rng(0).uniform(0.2, 1, A.shape)
VARIETY = pv.DeterminantalVariety(9, 7, 3)
KINDS = ["factored", "matrix", "matrix_by_hand", "plain", "compiled"]


@pytest.mark.parametrize("solver", [SteepestDescent, ConjugateGradient, TrustRegions])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("rank", [2, 3])
def test_solvers_stay_on_the_stratum_of_their_start(solver, kind, rank):
    start = VARIETY.random_point(rank, seed=0)._replace(s=np.ones(rank))
    result = solver(verbosity=0).run(fit_problem(kind, A, 3), initial_point=start)
    assert_close(result.point.to_dense(), best_of_rank(A, rank), 1e-4)
    assert solver is not TrustRegions or result.iterations < 25


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("s", [[2.0], [1.0, 1.0, 1.0], [3.0, 2.0, 0.1]])
def test_riemannian_hessian_is_the_derivative_of_the_gradient(kind, s):
    problem = fit_problem(kind, A, 3, W, 0.2)
    point = VARIETY.random_point(len(s), seed=0)._replace(s=np.array(s))
    vector = VARIETY.random_tangent_vector(point, seed=1)

    def gradient(t):
        moved = VARIETY.retraction(point, t * vector)
        g = W * (moved.to_dense() - A) + 0.2 * moved.to_dense()
        return g - normal_block(moved, g)

    assert_close(problem.riemannian_gradient(point).to_dense(), gradient(0))
    change = (gradient(1e-6) - gradient(-1e-6)) / 2e-6
    product = problem.riemannian_hessian(point, vector).to_dense()
    assert_close(product, change - normal_block(point, change), 1e-6)


def test_riemannian_gradient_of_a_cost_that_leans_on_orthonormality():
    @pymanopt.function.autograd(VARIETY)
    def cost(u, s, vt):
        return anp.sum((W.T @ u * s) ** 2) + anp.sum((A @ vt.T * s) ** 2)

    point = VARIETY.random_point(seed=0)
    g = 2 * (W @ W.T @ point.to_dense() + point.to_dense() @ A.T @ A)
    gradient = pymanopt.Problem(VARIETY, cost).riemannian_gradient(point)
    assert_close(gradient.to_dense(), g - normal_block(point, g))


def test_trust_regions_with_a_hand_written_riemannian_hessian():
    plain, peer = pymanopt.function.numpy(VARIETY), fit_problem("matrix", A, 3, W)

    @plain
    def hessian(u, s, vt, du, ds, dvt):
        point, velocity = (u, s, vt), (du * s + u * ds) @ vt + (u * s) @ dvt
        return peer.riemannian_hessian(point, VARIETY.projection(point, velocity))

    cost = pymanopt.function.autograd(VARIETY)(
        lambda u, s, vt: 0.5 * anp.sum(W * ((u * s) @ vt - A) ** 2)
    )
    problem = pymanopt.Problem(VARIETY, cost, riemannian_hessian=hessian)
    start = VARIETY.nearest_point(A)
    result = TrustRegions(verbosity=0).run(problem, initial_point=start)
    assert result.iterations < 10
    assert_close(result.cost, solve(pv.HRTR, peer, start).cost)


def test_a_vector_that_raises_the_rank_does_not_unpack():
    with pytest.raises(ValueError, match="raises the rank"):
        list(VARIETY.tangent_cone_projection(VARIETY.zero_point(), A))


def test_transport_projects():
    a, b = VARIETY.random_point(3, seed=0), VARIETY.random_point(2, seed=1)
    vector = VARIETY.random_tangent_vector(a, seed=2)
    expected = vector.to_dense() - normal_block(b, vector.to_dense())
    assert_close(VARIETY.transport(a, b, vector).to_dense(), expected)


def test_points_go_both_ways():
    problem = fit_problem("fixed_rank", A, 3, W)
    ours = solve(pv.P2GDR, problem, max_iterations=2)
    theirs = ConjugateGradient(verbosity=0, max_iterations=3).run(
        problem, initial_point=ours.point
    )
    final = solve(pv.HRTR, problem, theirs.point)
    assert ours.cost > theirs.cost > final.cost and final.converged
    assert_close(final.history["cost"][0], theirs.cost)
    on_variety = fit_problem("matrix", A, 3, W)
    again = TrustRegions(verbosity=0).run(on_variety, initial_point=theirs.point)
    assert_close(again.cost, final.cost)


@pytest.mark.parametrize("optimizer", ALL)
def test_results_and_optimizers_can_be_pickled(optimizer):
    method = pickle.loads(pickle.dumps(optimizer(verbosity=0, log_verbosity=1)))
    result = method.run(fit_problem("matrix", A, 3, W))
    copy = pickle.loads(pickle.dumps(result))
    assert copy.status is result.status and repr(copy) == repr(result)
    assert_close(copy.point.to_dense(), result.point.to_dense(), 0)
    assert_close(copy.history["cost"], result.history["cost"], 0)
