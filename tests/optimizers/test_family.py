"""Nonmonotone PGD, CRFD and CRFDR against dense transcriptions."""

import numpy as np
import pytest
from pymanopt.manifolds import Euclidean, Product
from scipy import sparse
from support import (
    KINDS,
    allocating_at_most,
    assert_close,
    best_of_rank,
    fit_problem,
    normal_block,
    problem_on,
    solve,
    with_spectrum,
)

import pymanopt_variety as pv
from pymanopt_variety import gallery
from pymanopt_variety.geometry import determinantal

RNG = np.random.default_rng(5)
A, W = RNG.standard_normal((11, 8)), RNG.uniform(0.1, 1, (11, 8))
W[RNG.uniform(size=W.shape) < 0.2] = 0
R, BETA, C = 3, 0.5, 0.1
CONES = ["entry", "row", "column"]
STEPS = {"contraction_factor": BETA, "sufficient_decrease": C, "max_iterations": 25}


def cost(x, ridge=0.0):
    return np.sum(W * (x - A) ** 2 + ridge * x**2) / 2


def dense_pgd(x, first, memory=0, averaging=None):
    costs = [level := cost(x)]
    for _ in range(25):
        g, alpha = W * (x - A), first
        while cost(y := best_of_rank(x - alpha * g, R)) > level + C * np.sum(
            g * (y - x)
        ):
            alpha *= BETA
        costs.append(cost(x := y))
        if averaging is None:
            level = max(costs[-memory - 1 :])
        else:
            level = (1 - averaging) * level + averaging * costs[-1]
    return costs


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "rule", [{"memory": 1}, {"memory": 5}, {"averaging": 0.2}, {"averaging": 0.4}]
)
def test_nonmonotone_pgd(kind, rule):
    start = best_of_rank(A[::-1], R)
    expected = dense_pgd(start, 3.5, **rule)
    problem = fit_problem(kind, A, R, W)
    result = solve(pv.PGD, problem, start, initial_step_size=3.5, **STEPS, **rule)
    assert (np.diff(expected) > 0).any()
    np.testing.assert_allclose(result.history["cost"], expected, rtol=1e-7)


@pytest.mark.parametrize("rule", [{}, {"memory": 0}, {"averaging": 1}])
def test_the_default_and_the_limits_are_monotone(rule):
    problem = fit_problem("plain", A, R, W)
    result = solve(pv.PGD, problem, initial_step_size=3.5, **STEPS, **rule)
    np.testing.assert_allclose(result.history["cost"], dense_pgd(0 * A, 3.5))
    assert (np.diff(result.history["cost"]) < 0).all()


def dense_crfd(x, rank, first, cone, ridge):
    g = -(W * (x - A) + ridge * x)
    d = np.zeros_like(g)
    if rank == R:
        u, _, vt = np.linalg.svd(x)
        d = max(u[:, :R] @ u[:, :R].T @ g, g @ vt[:R].T @ vt[:R], key=np.linalg.norm)
    elif cone == "entry":
        d.flat[np.abs(g).argmax()] = g.flat[np.abs(g).argmax()]
    elif cone == "row":
        i = np.linalg.norm(g, axis=1).argmax()
        d[i] = g[i]
    else:
        j = np.linalg.norm(g, axis=0).argmax()
        d[:, j] = g[:, j]
    alpha = first
    while cost(x + alpha * d, ridge) > cost(x, ridge) - C * alpha * np.sum(d * d):
        alpha *= BETA
    return x + alpha * d


@pytest.mark.parametrize("kind", [*KINDS, "plain"])
@pytest.mark.parametrize("cone", CONES)
@pytest.mark.parametrize("ridge", [0.0, 0.2])
@pytest.mark.parametrize("delta", [None, 3.0])
def test_crfd_and_crfdr(kind, cone, ridge, delta):
    x = start = with_spectrum(11, 8, [0.3])
    if delta:  # Nearly the best fit of rank 2, and a useless third component.
        fit = solve(pv.P2GDR, fit_problem("plain", A, 2, W, ridge)).point
        u, _, vt = np.linalg.svd(normal_block(fit, W * (fit.to_dense() - A)))
        x = fit.to_dense() + 1e-2 * np.outer(u[:, 5], vt[5])
        x = start = best_of_rank(x + 1e-4 * A[::-1], R)
    expected, used = [cost(x, ridge)], 0
    for _ in range(25):
        rank = np.linalg.matrix_rank(x, 1e-10)
        y = dense_crfd(x, rank, 2.3, cone, ridge)
        if delta and rank == R and np.linalg.svd(x)[1][R - 1] <= delta:
            z = dense_crfd(best_of_rank(x, R - 1), R - 1, 2.3, cone, ridge)
            if cost(z, ridge) < cost(y, ridge):
                y, used = z, used + 1
        expected.append(cost(x := y, ridge))
    optimizer, more = (pv.CRFDR, {"delta": delta}) if delta else (pv.CRFD, {})
    problem = fit_problem(kind, A, R, W, ridge)
    options = {"initial_step_size": 2.3, "cone": cone, **STEPS, **more}
    result = solve(optimizer, problem, start, **options)
    np.testing.assert_allclose(result.history["cost"], expected, rtol=1e-8)
    assert result.rank_reductions_used == used
    assert used or not delta or (cone == "entry" and ridge)  # The case tests them.


SAFE = [
    (pv.PGD, {"memory": 5}),
    (pv.PGD, {"averaging": 0.2}),
    *((pv.CRFDR, {"cone": cone}) for cone in CONES),
]


@pytest.mark.parametrize(("optimizer", "options"), SAFE)
@pytest.mark.parametrize(
    "case",
    [
        gallery.apocalypse(),
        gallery.m_stationary(),
        gallery.weighted_approximation(20, 15, 4),
    ],
)
def test_the_defaults_leave_the_traps(optimizer, options, case):
    result = solve(optimizer, case.problem, case.initial_point, **options)
    assert result.converged
    assert_close(result.cost, case.optimal_cost)


@pytest.mark.parametrize(("optimizer", "options"), SAFE)
@pytest.mark.parametrize("values", [[5, 4, 3, 2, 1], [5e6, 2e6], [1e-6, 1e-7]])
def test_the_defaults_find_the_truncated_svd(optimizer, options, values):
    a = with_spectrum(9, 7, values)
    result = solve(optimizer, fit_problem("matrix", a, 3), **options)
    assert result.converged
    assert_close(result.point.to_dense(), best_of_rank(a, 3), 1e-5 * values[0])


@pytest.mark.parametrize(("optimizer", "options"), SAFE)
def test_free_variables(optimizer, options):
    problem = problem_on(
        Product([pv.DeterminantalVariety(11, 8, R), Euclidean(8)]),
        lambda u, s, vt, b: (((u * s) @ vt + b - A) ** 2).sum(),
    )
    result = solve(optimizer, problem, **options)
    assert result.converged
    assert_close(result.cost, np.sum(np.linalg.svd(A - A.mean(0))[1][R:] ** 2), 1e-8)


def test_crfd_is_trapped_like_rfd():
    case = gallery.apocalypse()
    steps = {"initial_step_size": 1.6, "sufficient_decrease": 0.2}
    assert_close(solve(pv.CRFD, case.problem, case.initial_point, **steps).cost, -0.5)


@pytest.mark.parametrize(
    ("cone", "ridge"), [*((cone, 0) for cone in CONES), ("row", 0.1), ("column", 0.1)]
)
def test_a_huge_matrix_takes_no_large_svd_and_little_memory(monkeypatch, cone, ridge):
    n, rng, svd = 100_000, np.random.default_rng(0), determinantal.truncated_svd
    places = 1000 * np.array(np.divmod(rng.choice(100**2, 3000, replace=False), 100))
    data = sparse.coo_array((rng.standard_normal(3000), tuple(places)), (n, n))
    problem = pv.completion_problem(data, 2, ridge=ridge)

    def only_a_sketch(*arguments, tol, noise):
        assert tol == 1
        return svd(*arguments, tol=tol, noise=noise)

    monkeypatch.setattr(determinantal, "truncated_svd", only_a_sketch)
    solve(pv.CRFDR, problem, max_iterations=2)
    with allocating_at_most(100):
        optimizer = pv.CRFDR(cone=cone, delta=np.inf, max_iterations=3)
        costs = [iterate.cost for iterate in optimizer.iterate(problem)]
    assert len(costs) == 4 and costs[2] < costs[1] < costs[0]


@pytest.mark.parametrize(
    ("optimizer", "options", "error", "said"),
    [
        (pv.PGD, {"memory": 2, "averaging": 0.5}, ValueError, "only one"),
        (pv.PGD, {"memory": -1}, ValueError, "memory"),
        (pv.PGD, {"memory": 1.5}, TypeError, "memory"),
        (pv.PGD, {"averaging": 0}, ValueError, "averaging"),
        (pv.CRFD, {"cone": "rows"}, ValueError, "'entry', 'row' or 'column'"),
        (pv.CRFDR, {"cone": None}, ValueError, "cone"),
        (pv.CRFDR, {"delta": 0}, ValueError, "delta"),
    ],
)
def test_bad_keywords(optimizer, options, error, said):
    with pytest.raises(error, match=said):
        optimizer(**options)


def test_crfd_refuses_what_a_row_would_leave():
    with pytest.raises(TypeError, match="nuclear norm"):
        solve(pv.CRFDR, pv.completion_problem(A, 2, nuclear=0.1))
    with pytest.raises(TypeError, match="PSDVariety"):
        solve(pv.CRFD, pv.matrix_problem(pv.PSDVariety(3, 1), lambda x: x[0, 0]))
