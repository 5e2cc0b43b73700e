"""Products of a low-rank factor with Euclidean ones."""

import pickle

import autograd
import autograd.numpy as anp
import matplotlib.pyplot as plt
import numpy as np
import pymanopt
import pytest
from pymanopt.manifolds import (
    Euclidean,
    FixedRankEmbedded,
    Product,
    PSDFixedRank,
)
from pymanopt.optimizers import ConjugateGradient, TrustRegions
from support import (
    ALL,
    GUARANTEED,
    assert_close,
    best_of_rank,
    dense_tangent_projection,
    problem_on,
    solve,
)

import pymanopt_variety as pv
from pymanopt_variety.linalg.arrays import Factors
from pymanopt_variety.problems.problem import evaluate_given_point

RNG = np.random.default_rng(0)
A, W = RNG.standard_normal((9, 7)) + np.arange(7), RNG.uniform(0.2, 1, (9, 7))
CENTRED = A - A.mean(axis=0)
FITTED = best_of_rank(CENTRED, 2) + A.mean(axis=0)
VARIETY = pv.DeterminantalVariety(9, 7, 2)
PRODUCT = Product([VARIETY, Euclidean(7)])
FAST = [pv.HRTR, pv.AcceleratedP2GDR]


def offsets(u, s, vt, b):
    return anp.sum(((u * s) @ vt + b - A) ** 2)


def curved(x, c, b):
    return anp.sum(W * anp.cosh((x * anp.exp(c / 3) + b - A) / 4))


MIXED = problem_on(
    Product([Euclidean(9, 1), VARIETY, Euclidean(7)]),
    lambda c, u, s, vt, b: curved((u * s) @ vt, c, b),
)


@pytest.mark.parametrize("optimizer", ALL)
@pytest.mark.parametrize(
    ("first", "start"),
    [
        (FixedRankEmbedded(9, 7, 2), None),
        (VARIETY, [VARIETY.random_point(seed=0), A.mean(axis=0) + 1]),
    ],
)
def test_low_rank_plus_column_offsets(optimizer, first, start):
    problem = problem_on(Product([first, Euclidean(7)]), offsets)
    result = solve(optimizer, problem, start)
    point, b = result.point
    assert result.converged and isinstance(result.point, list)
    assert_close(point.to_dense() + b, FITTED, 1e-5)
    assert_close(problem.cost(result.point), result.cost)


def test_a_run_prints_and_plots(capsys):
    result = pv.P2GDR().run(problem_on(PRODUCT, offsets))
    assert "at rank 2" in capsys.readouterr().out and "rank=2" in repr(result)
    costs, gaps = (
        result.plot(y=y).axes[0].lines[0].get_ydata() for y in ("cost", None)
    )
    assert costs[-1] == result.cost and gaps[0] == costs[0] - result.cost
    assert np.all(np.diff(gaps) < 0)
    plt.close("all")


def test_the_start_is_zero_and_a_result_can_be_stored_and_resumed():
    problem, optimizer = problem_on(PRODUCT, offsets), pv.P2GDR(verbosity=0)
    point, b = next(optimizer.iterate(problem)).point
    assert len(point.s) == 0 and b.tolist() == [0] * 7
    result = pickle.loads(pickle.dumps(optimizer.run(problem)))
    assert type(result.point[0]) is type(VARIETY.zero_point())
    assert optimizer.run(problem, initial_point=result.point).iterations == 0


@pytest.mark.parametrize("rank", range(3))
def test_derivatives_against_dense_formulas(rank):
    point = VARIETY.random_point(rank, seed=0)
    given = [RNG.standard_normal((9, 1)), point, RNG.standard_normal(7)]
    gx, gc, gb = autograd.grad(curved, (0, 1, 2))(point.to_dense(), *given[::2])
    parts = dense_tangent_projection(point, -gx, 2), gc, gb
    expected = np.sqrt(sum(np.sum(part**2) for part in parts))
    assert_close(pv.stationarity(MIXED, given).bouligand, expected)
    assert pv.check_derivatives(MIXED, given, seed=0).ok

    def lifted(z):
        return curved(z[0] @ z[1].T, z[2][:9, None], z[2][9:])

    at = evaluate_given_point(MIXED, given, "point")
    here = (*at.balanced(2), np.append(*given[::2]))
    move = tuple(RNG.standard_normal(part.shape) for part in here)
    products = autograd.make_vjp(autograd.grad(lifted))(here)[0](move)
    for ours, theirs in zip(at.joint_hessian(Factors(*move)), products, strict=True):
        assert_close(ours, theirs, 1e-9)


@pytest.mark.parametrize("optimizer", FAST)
def test_regression_on_raw_features_with_an_intercept(optimizer):
    units = np.geomspace(1, 1e4, 9)
    x = (RNG.standard_normal((40, 9)) + 3) * units
    y = x @ (A / units[:, None]) + RNG.standard_normal((40, 7)) + 100
    problem = problem_on(
        PRODUCT, lambda u, s, vt, b: anp.sum((x @ (u * s) @ vt + b - y) ** 2)
    )
    result = solve(optimizer, problem, max_iterations=1000)
    centred = x - x.mean(axis=0), y - y.mean(axis=0)
    fitted = best_of_rank(centred[0] @ np.linalg.lstsq(*centred)[0], 2)
    assert result.converged
    assert_close(result.cost / np.sum((centred[1] - fitted) ** 2), 1, 1e-9)


@pytest.mark.parametrize("optimizer", [pv.P2GDR, *FAST])
@pytest.mark.parametrize("link", [lambda d: d, anp.square])
def test_low_rank_plus_a_diagonal(optimizer, link):
    """The square has no slope at zero, where the default start has the diagonal."""
    loadings, noise = CENTRED[:, :2], W[:, 0]
    c = loadings @ loadings.T + np.diag(noise)
    problem = problem_on(
        Product([Euclidean(9), PSDFixedRank(9, 2)]),
        lambda d, y: anp.sum((y @ y.T + anp.diag(link(d)) - c) ** 2),
    )
    result = solve(optimizer, problem)
    assert result.converged and result.point[1].shape == (9, 2)
    assert_close(link(result.point[0]), noise, 1e-7)


@pytest.mark.parametrize("optimizer", GUARANTEED)
@pytest.mark.parametrize("weight", [4.0, 50.0])
def test_with_a_nuclear_norm_and_orthonormal_factors(optimizer, weight):
    def cost(u, s, vt, b):
        cross = anp.sum((u * s) * ((A - b) @ vt.T))
        square = anp.sum((u * s) ** 2) - 2 * cross + anp.sum((A - b) ** 2)
        return square / 2 + weight * anp.sum(s)

    start = [VARIETY.random_point(seed=0), np.zeros(7)]
    result = solve(optimizer, problem_on(PRODUCT, cost), start)
    kept = np.linalg.svd(CENTRED)[1][:2] - weight
    assert result.converged
    assert_close(result.point[0].s, kept[kept > 0], 1e-5)
    assert_close(result.point[1], A.mean(axis=0), 1e-5)


@pytest.mark.parametrize("optimizer", [pv.P2GD, *GUARANTEED])
def test_the_trap_catches_p2gd_only(optimizer):
    """The iterates of P2GD tend to diag(1, 0, 0), and never see the last entry."""
    target, variety = np.diag([1.0, 0, 1]), pv.DeterminantalVariety(3, 3, 2)

    def cost(u, s, vt, b):
        return (anp.sum(((u * s) @ vt - target) ** 2) + (b[0] - 1) ** 2) / 2

    step = {} if optimizer is pv.HRTR else {"initial_step_size": 0.6}
    start = [np.diag([2.0, 1, 0]), np.zeros(1)]
    problem = problem_on(Product([variety, Euclidean(1)]), cost)
    result = solve(optimizer, problem, start, min_gradient_norm=1e-7, **step)
    assert result.converged
    assert_close(result.cost, 0.5 if optimizer is pv.P2GD else 0.0)


def by_hand(factor=1.0, **functions):
    def gradient(u, s, vt, b):
        g = 2 * ((u * s) @ vt + b - A)
        gv = g @ vt.T
        return gv * s, np.sum(u * gv, 0), s[:, None] * (u.T @ g), factor * g.sum(0)

    plain = pymanopt.function.numpy(PRODUCT)
    return pymanopt.Problem(
        PRODUCT, plain(offsets), euclidean_gradient=plain(gradient), **functions
    )


@pytest.mark.parametrize("optimizer", [pv.P2GDR, *FAST])
def test_a_hand_written_gradient_is_used_and_checked(optimizer):
    start = [VARIETY.random_point(seed=0), A[0]]
    point, b = solve(optimizer, by_hand(), start).point
    assert_close(point.to_dense() + b, FITTED, 1e-5)
    assert solve(optimizer, by_hand(1.5), start).status is pv.Status.WRONG_GRADIENT
    assert pv.check_derivatives(by_hand(), seed=0).ok
    assert not pv.check_derivatives(by_hand(1.5), seed=0).ok


@pytest.mark.parametrize("optimizer", FAST)
def test_a_preconditioner_gets_lists(optimizer):
    calls = []

    def preconditioner(point, vector):
        calls.append(PRODUCT.norm(point, 2 * vector))
        return [vector[0], vector[1] / 9]

    problem = by_hand(preconditioner=preconditioner)
    point, b = solve(optimizer, problem, [VARIETY.random_point(seed=0), A[0]]).point
    assert calls
    assert_close(point.to_dense() + b, FITTED, 1e-5)


def test_pymanopts_solvers_run_on_the_product():
    solvers = [pv.AcceleratedP2GDR(), TrustRegions(), ConjugateGradient()]
    start = [VARIETY.random_point(seed=0), A[0]]
    table = pv.compare(problem_on(PRODUCT, offsets), solvers, initial_point=start)
    assert_close([row["cost"] for row in table.rows], np.sum((FITTED - A) ** 2), 1e-6)
    assert table.rows[1]["iterations"] < 30
    assert not pv.compare(MIXED, [pv.HRTR(max_iterations=2)]).errors


def test_pymanopts_hessian_on_the_product_is_the_derivative_of_the_gradient():
    manifold, point = MIXED.manifold, [W[:, :1], VARIETY.random_point(seed=0), W[0]]
    vector = manifold.projection(point, [A[:, :1], W, A[0]])
    ahead, behind = (
        MIXED.riemannian_gradient(manifold.retraction(point, t * vector))
        for t in (1e-6, -1e-6)
    )
    change = manifold.projection(point, ahead) - manifold.projection(point, behind)
    error = MIXED.riemannian_hessian(point, vector) - change / 2e-6
    assert manifold.norm(point, error) < 1e-6


@pytest.mark.parametrize(
    ("start", "error", "message"),
    [
        (VARIETY.zero_point(), TypeError, "list with one entry for each of the 2"),
        ([VARIETY.zero_point(), np.zeros(6)], ValueError, r"point\[1\] has shape"),
        ([VARIETY.zero_point(), A[0] * np.nan], ValueError, r"point\[1\] has NaN"),
        ([A, A[0]], ValueError, r"point\[0\] is at distance"),
    ],
)
def test_bad_starts(start, error, message):
    with pytest.raises(error, match=message):
        solve(pv.P2GDR, problem_on(PRODUCT, offsets), start)


@pytest.mark.parametrize("optimizer", [pv.P2GDR, pv.HRTR, pv.AcceleratedP2GDR])
def test_a_huge_intercept_takes_no_rank_from_the_matrix(optimizer):
    rng = np.random.default_rng(0)
    truth = rng.standard_normal((40, 2)) @ rng.standard_normal((2, 30))
    seen = rng.random(truth.shape) < 0.3
    problem = problem_on(
        Product([pv.DeterminantalVariety(40, 30, 2), Euclidean(1)]),
        lambda u, s, vt, c: anp.sum(seen * ((u * s) @ vt + c - truth - 1e4) ** 2),
    )
    result = solve(optimizer, problem, max_iterations=600)
    assert result.history["step_kind"][1] == "free variables"
    assert_close(result.point[0].to_dense(), truth, 1e-6)
