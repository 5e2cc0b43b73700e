"""A status is true: convergence is reported where it holds, and only there."""

import math
import warnings

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from support import ALL, GUARANTEED, assert_close, fit_problem, general_problem, solve

import pymanopt_variety as pv
from pymanopt_variety import (
    HRTR,
    P2GDR,
    AcceleratedP2GDR,
    DeterminantalVariety,
    PSDVariety,
    Status,
    matrix_problem,
)
from pymanopt_variety.linalg import eigen

every_optimizer = pytest.mark.parametrize("optimizer", ALL)
guaranteed = pytest.mark.parametrize("optimizer", GUARANTEED)
main_optimizers = pytest.mark.parametrize("optimizer", [P2GDR, HRTR, AcceleratedP2GDR])
both_kinds = pytest.mark.parametrize("kind", ["matrix", "factored"])
A = np.random.default_rng(0).standard_normal((8, 6))
SQUARES = np.linalg.svdvals(A) ** 2
VARIETY = DeterminantalVariety(8, 6, 2)
STATE = np.diag([0.7, 0.3, 0, 0])


def assert_truthful(result, least, tol=1e-6):
    assert not result.converged or result.cost <= least + tol * max(abs(least), 1), (
        result
    )


def assert_solved(result, least, tol=1e-9):
    assert result.converged, result
    assert_close(result.cost, least, tol * max(abs(least), 1))


def regression(design, response, rank):
    """Reduced-rank regression, and its least cost."""
    s = np.linalg.svdvals(np.linalg.qr(design)[0].T @ response)
    variety = DeterminantalVariety(design.shape[1], response.shape[1], rank)
    problem = matrix_problem(variety, lambda x: anp.sum((design @ x - response) ** 2))
    return problem, np.sum(response**2) - np.sum(s[:rank] ** 2)


@main_optimizers
@pytest.mark.parametrize("weight", [1e10, 1e14])
@pytest.mark.parametrize("start", [[0.6, 0.4, 0, 0], [1.0, 0, 0, 0]])
def test_a_stiff_penalty_at_a_warm_start(optimizer, weight, start):
    problem = matrix_problem(
        PSDVariety(4, 2),
        lambda x: anp.sum((x - STATE) ** 2) + weight * (anp.trace(x) - 1) ** 2,
    )
    assert_solved(solve(optimizer, problem, np.diag(start), max_iterations=50), 0)


@every_optimizer
@pytest.mark.parametrize("units", [1e-9, 1e6, 1e9])
def test_a_feature_in_other_units(optimizer, units):
    rng = np.random.default_rng(0)
    design = rng.standard_normal((50, 6))
    response = design @ rng.standard_normal((6, 2)) @ rng.standard_normal((2, 5))
    response += rng.standard_normal((50, 5))
    design[:, 0] *= units
    problem, least = regression(design, response, 2)
    result = solve(optimizer, problem, max_iterations=200)
    assert_truthful(result, least)
    assert result.converged or optimizer is not AcceleratedP2GDR


@main_optimizers
@pytest.mark.parametrize("epoch", [1.7e9, 1.7e12])
def test_a_column_of_timestamps(optimizer, epoch):
    table = np.c_[A, epoch * (1 + np.arange(8) / 100)]
    times = table[:, -1:] / np.linalg.norm(table[:, -1])
    least = np.sum(np.linalg.svdvals(A - times @ times.T @ A)[2:] ** 2) / 2
    result = solve(optimizer, pv.completion_problem(table, 3), max_iterations=300)
    assert_truthful(result, least, 1e-3)


# Longley, Journal of the American Statistical Association 62 (1967), 819-841. Columns:
# deflator, GNP, population, year; unemployed, armed forces, employed.
LONGLEY = np.array(
    [
        [83.0, 234.289, 107.608, 1947.0, 235.6, 159.0, 60.323],
        [88.5, 259.426, 108.632, 1948.0, 232.5, 145.6, 61.122],
        [88.2, 258.054, 109.773, 1949.0, 368.2, 161.6, 60.171],
        [89.5, 284.599, 110.929, 1950.0, 335.1, 165.0, 61.187],
        [96.2, 328.975, 112.075, 1951.0, 209.9, 309.9, 63.221],
        [98.1, 346.999, 113.27, 1952.0, 193.2, 359.4, 63.639],
        [99.0, 365.385, 115.094, 1953.0, 187.0, 354.7, 64.989],
        [100.0, 363.112, 116.219, 1954.0, 357.8, 335.0, 63.761],
        [101.2, 397.469, 117.388, 1955.0, 290.4, 304.8, 66.019],
        [104.6, 419.18, 118.734, 1956.0, 282.2, 285.7, 67.857],
        [108.4, 442.769, 120.445, 1957.0, 293.6, 279.8, 68.169],
        [110.8, 444.546, 121.95, 1958.0, 468.1, 263.7, 66.513],
        [112.6, 482.704, 123.366, 1959.0, 381.3, 255.2, 68.655],
        [114.2, 502.601, 125.368, 1960.0, 393.1, 251.4, 69.564],
        [115.7, 518.173, 127.852, 1961.0, 480.6, 257.2, 69.331],
        [116.9, 554.894, 130.081, 1962.0, 400.7, 282.7, 70.551],
    ]
)


@main_optimizers
def test_longleys_regression(optimizer):
    problem, least = regression(np.c_[np.ones(16), LONGLEY[:, :4]], LONGLEY[:, 4:], 1)
    assert_close(least / 2, 60831.8154, 1e-4)
    result = solve(optimizer, problem, max_iterations=1000)
    assert_truthful(result, least)
    assert result.converged or optimizer is P2GDR


def test_a_collapsed_step_is_not_taken_for_rounding():
    rng = np.random.default_rng(15)
    a = rng.standard_normal((6, 2)) @ rng.standard_normal((2, 5))
    w, b = rng.uniform(0.2, 1, (6, 5)), np.zeros((6, 5))
    w[0], b[0], a[0] = 1e-8, 1e-7 * rng.standard_normal(5), 0
    problem = matrix_problem(
        DeterminantalVariety(6, 5, 2),
        lambda x: 0.5 * np.sum(w * (x - a) ** 2) + np.sum(b * x),
        gradient=lambda x: w * (x - a) + b,
    )
    result = solve(pv.PGD, problem, max_iterations=400)
    assert_truthful(result, solve(HRTR, problem).cost, 1e-12)


def test_the_curvature_of_another_point_is_not_used_at_zero():
    problem = matrix_problem(
        PSDVariety(4, 2), lambda x: anp.exp(anp.trace(x)) - 5 * anp.sum(STATE * x)
    )
    result = solve(P2GDR, problem, np.diag([0, 0, 40.0, 0]), initial_step_size=1.0)
    assert_solved(result, 3.5 - 3.5 * math.log(3.5))


def hidden_descent(n, lowest):
    """At zero, -∇f has one positive eigenvalue beside a wide negative spectrum."""
    d, variety = np.r_[lowest, np.logspace(0, 5, n - 1)], PSDVariety(n, 2)

    @pymanopt.function.autograd(variety)
    def cost(u, s, vt):
        return anp.sum(d[:, None] * u * s * vt.T) + 0.5 * anp.sum(s**2)

    return pymanopt.Problem(variety, cost)


@pytest.mark.parametrize("n", [100, 400])
@pytest.mark.parametrize("lowest", [-1, -0.01, 0.5])
def test_an_eigenvalue_that_lanczos_is_slow_to_find(n, lowest):
    result = solve(AcceleratedP2GDR, hidden_descent(n, lowest), max_iterations=50)
    assert_solved(result, -0.5 * min(lowest, 0) ** 2)


def test_an_eigenvalue_problem_that_does_not_settle(monkeypatch):
    monkeypatch.setattr(eigen, "_MAX_FORMED", 0)
    monkeypatch.setattr(eigen.lanczos, "MAX_ITERATIONS", 10)
    problem = hidden_descent(400, -0.01)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = solve(P2GDR, problem, problem.manifold.zero_point())
    assert result.status is Status.STALLED


def faint_rise(n, r, offset=0.0, leftover=0.0):
    """A convex quadratic whose minimum is offset - 1/2. At diag(1, 0, ...) its gradient
    has one eigenvalue of -1e-4, beside others from 1 to 100."""
    slopes = np.diag(np.r_[0, -1e-4, 0 if leftover else 1, np.linspace(1, 100, n - 3)])
    target = np.diag(np.r_[1, 0, leftover, np.zeros(n - 3)])
    weights = np.random.default_rng(2).uniform(0.1, 1, (n, n))
    weights = weights + weights.T
    weights[1, 1] = 1e-8
    return matrix_problem(
        PSDVariety(n, r),
        lambda x: offset + anp.sum(slopes * x + weights * (x - target) ** 2 / 2),
    )


def test_a_point_is_judged_after_its_last_truncation():
    problem, u = faint_rise(100, 2, 1e4, leftover=1e-7), np.eye(100)[:, [0, 2]]
    u[3:, 0] = 0.01 * np.random.default_rng(0).standard_normal(97)
    u[:, 0] /= np.linalg.norm(u[:, 0])
    result = solve(AcceleratedP2GDR, problem, (u, np.array([1.2, 1e-7]), u.T))
    assert_solved(result, 1e4 - 0.5)


@pytest.mark.parametrize("n", [100, 300, 600])
def test_the_measures_see_a_faint_negative_eigenvalue(n):
    found = pv.stationarity(faint_rise(n, 3), (np.eye(n, 1), [1.0], np.eye(1, n)))
    assert_close([found.bouligand, found.regular_normal_distance], 1e-4, 1e-9)


@pytest.mark.parametrize("n", [250, 260])
def test_a_steep_rise_is_taken_at_once_on_a_bounded_set(n):
    b = np.random.default_rng(0).standard_normal((n, n)) / n**0.5
    variety = pv.SpectrahedronVariety(n, 4)
    problem = matrix_problem(variety, lambda x: anp.sum(b * x + 10 * x * x))
    start = variety.random_point(1, seed=0)
    assert len(solve(AcceleratedP2GDR, problem, start, max_iterations=2).point.s) > 1


@pytest.mark.parametrize("n", [60, 70])
def test_a_steep_rise_is_taken_at_once_under_a_nuclear_norm(n):
    rng = np.random.default_rng(0)
    a = rng.standard_normal((n, 4)) @ rng.standard_normal((4, n)) / n**0.5
    w, variety = np.exp(2 * rng.standard_normal((n, n))), DeterminantalVariety(n, n, 4)
    problem = matrix_problem(
        variety,
        lambda x: anp.sum(w * anp.log(anp.cosh(x - a))),
        nuclear=np.linalg.norm(w * a, 2) / 10,
    )
    start = variety.nearest_point(a, 1)
    assert len(solve(AcceleratedP2GDR, problem, start, max_iterations=6).point.s) > 1


@pytest.mark.parametrize(("scale", "word"), [(1e-170, "small"), (1e170, "large")])
def test_a_gradient_whose_squares_leave_the_floats_is_refused(scale, word):
    for problem in (
        pv.linear_problem(pv.SpectrahedronVariety(6, 2), scale * A.T @ A),
        matrix_problem(VARIETY, lambda x: scale * anp.sum((x - A) ** 2)),
    ):
        with pytest.raises(FloatingPointError, match=f"too {word}: rescale"):
            solve(AcceleratedP2GDR, problem)


@guaranteed
@both_kinds
@pytest.mark.parametrize("scale", [1e-4, 1, 1e4])
def test_the_default_start_is_a_maximum(optimizer, kind, scale):
    gram = scale**2 * A[:2].T @ A[:2]
    problem = general_problem(kind, VARIETY, lambda x: anp.sum((x.T @ x - gram) ** 2))
    result = solve(optimizer, problem)
    assert result.converged and result.cost < 1e-20 * scale**4
    given = solve(optimizer, problem, VARIETY.zero_point())
    assert given.converged and given.iterations == 0


def test_a_method_takes_its_own_steps_after_a_maximum_at_zero():
    gram = A[:2].T @ A[:2]
    problem = general_problem(
        "factored", VARIETY, lambda x: anp.sum((x.T @ x - gram) ** 2)
    )
    kinds = solve(P2GDR, problem, max_iterations=3).history["step_kind"]
    assert kinds.tolist() == ["start", "off zero", "P2GD", "P2GD"]


@main_optimizers
def test_the_default_start_is_a_saddle(optimizer):
    curvatures = np.array([-1.0, 5, 5, 5, 5, 5])
    problem = matrix_problem(
        VARIETY, lambda x: anp.sum(curvatures * x**2) + anp.sum(x**2) ** 2
    )
    assert_solved(solve(optimizer, problem), -0.25)


@every_optimizer
@pytest.mark.parametrize("power", [2, 4])
def test_the_default_start_is_the_minimiser(optimizer, power):
    problem = matrix_problem(VARIETY, lambda x: 1 + anp.sum((A * x) ** power))
    result = solve(optimizer, problem)
    assert result.converged and result.iterations == 0 and result.cost == 1


COUNTS = np.random.default_rng(0).poisson(30, (8, 6))
INDEPENDENT = np.outer(COUNTS.sum(1), COUNTS.sum(0)) / COUNTS.sum()


@main_optimizers
@both_kinds
def test_a_logarithm_needs_no_start(optimizer, kind):
    def cost(x):
        return anp.sum(x - COUNTS * anp.log(x))

    problem = general_problem(kind, DeterminantalVariety(8, 6, 1), cost)
    assert_solved(solve(optimizer, problem), cost(INDEPENDENT))


@both_kinds
@pytest.mark.parametrize("power", [0.5, 0.9])
def test_a_root_needs_no_start(kind, power):
    problem = general_problem(
        kind,
        DeterminantalVariety(8, 6, 1),
        lambda x: anp.sum((x**power - INDEPENDENT**power) ** 2),
    )
    assert_solved(solve(AcceleratedP2GDR, problem), 0)
    with pytest.raises(ValueError, match="gradient is not finite at initial_point"):
        solve(AcceleratedP2GDR, problem, np.zeros((8, 6)))


@every_optimizer
@both_kinds
@pytest.mark.parametrize("start", [None, VARIETY.random_point(seed=0)], ids=type)
def test_a_cost_that_ignores_the_scale_of_x(optimizer, kind, start):
    problem = general_problem(
        kind, VARIETY, lambda x: -anp.sum(A * x) / anp.sqrt(anp.sum(x * x))
    )
    assert_solved(solve(optimizer, problem, start), -(SQUARES[:2].sum() ** 0.5), 1e-12)


@both_kinds
def test_nan_in_the_data_is_still_an_error(kind):
    data = np.where(A > 1, np.nan, A)
    problem = general_problem(kind, VARIETY, lambda x: anp.sum((x - data) ** 2))
    with pytest.raises(ValueError, match="check the data"):
        solve(AcceleratedP2GDR, problem)


@guaranteed
@both_kinds
def test_a_squared_norm_at_an_exact_fit(optimizer, kind):
    problem = general_problem(
        kind, DeterminantalVariety(4, 4, 1), lambda x: anp.linalg.norm(x - 1) ** 2
    )
    for start in (None, np.ones((4, 4))):
        assert_solved(solve(optimizer, problem, start), 0, 1e-20)


@guaranteed
@both_kinds
@pytest.mark.parametrize("start", [None, VARIETY.zero_point()], ids=type)
def test_a_squared_norm_as_a_ridge(optimizer, kind, start):
    norm = anp.linalg.norm
    problem = general_problem(
        kind, VARIETY, lambda x: norm(x - A) ** 2 + 0.1 * norm(x) ** 2
    )
    assert_solved(
        solve(optimizer, problem, start), SQUARES.sum() - SQUARES[:2].sum() / 1.1
    )


@guaranteed
@pytest.mark.parametrize("size", [1e-100, 1e-30, 1e30])
def test_a_start_on_any_scale(optimizer, size):
    problem = matrix_problem(VARIETY, lambda x: anp.sum((x - A) ** 2))
    start = size * VARIETY.random_point(seed=0).to_dense()
    assert_solved(
        solve(optimizer, problem, start, max_iterations=300), SQUARES[2:].sum()
    )


@main_optimizers
def test_a_start_where_the_curvature_is_huge(optimizer):
    problem = matrix_problem(
        VARIETY,
        lambda x: np.sum(np.exp(x) - COUNTS * x),
        gradient=lambda x: np.exp(x) - COUNTS,
    )
    result = solve(optimizer, problem, VARIETY.nearest_point(COUNTS))
    assert_solved(result, solve(optimizer, problem).cost)


@every_optimizer
def test_a_cost_that_raises_on_overflow(optimizer):
    problem = matrix_problem(
        VARIETY,
        lambda x: sum(map(math.exp, x.flat)) - np.sum(COUNTS * x),
        gradient=lambda x: np.exp(x) - COUNTS,
    )
    start = 1e3 * VARIETY.nearest_point(-COUNTS).to_dense()
    result = solve(optimizer, problem, start, max_iterations=50)
    assert result.cost < problem.cost(VARIETY.nearest_point(start))


@main_optimizers
def test_a_norm_whose_kink_is_the_minimiser(optimizer):
    result = solve(optimizer, matrix_problem(VARIETY, anp.linalg.norm))
    assert result.cost == 0


@main_optimizers
def test_a_kink_is_not_taken_for_rounding(optimizer):
    problem = matrix_problem(VARIETY, lambda x: anp.sum(anp.abs(x - A)))
    assert not solve(optimizer, problem, max_iterations=100).converged


@pytest.mark.parametrize(
    "options", [{}, {"min_gradient_norm": 0}, {"min_gradient_norm": 1e-3}]
)
def test_hrtr_reports_its_eigenvalue_however_it_converges(options):
    rng = np.random.default_rng(0)
    a = rng.standard_normal((6, 2)) @ rng.standard_normal((2, 5))
    w = rng.uniform(0.2, 1, (6, 5))
    cancelling = matrix_problem(
        DeterminantalVariety(6, 5, 3),
        lambda x: anp.sum(w * x * x) - 2 * anp.sum(w * a * x) + np.sum(w * a * a),
    )
    for problem in (cancelling, pv.completion_problem(a, 3, weights=w)):
        result = solve(HRTR, problem, **options)
        assert result.converged
        assert_close(result.min_hessian_eigenvalue, 0, 1e-2 if options else 1e-6)


@pytest.mark.parametrize("kind", ["matrix", "factored", "plain"])
@pytest.mark.parametrize("optimizer", [pv.P2GDR, pv.AcceleratedP2GDR])
@pytest.mark.parametrize("seed", range(3))
def test_an_easy_problem_has_a_short_ending(kind, optimizer, seed):
    a = np.random.default_rng(seed).standard_normal((60, 40))
    result = solve(optimizer, fit_problem(kind, a, 5))
    assert result.converged and result.work.hessian_products <= 20
    assert_close(result.cost, np.sum(np.linalg.svdvals(a)[5:] ** 2) / 2)


def test_a_long_run_has_a_short_ending():
    rng = np.random.default_rng(0)
    k = 2.1 * np.eye(80) - np.eye(80, k=1) - np.eye(80, k=-1)
    c = rng.standard_normal((80, 2)) @ rng.standard_normal((2, 80))
    problem = matrix_problem(
        pv.DeterminantalVariety(80, 80, 4), lambda x: anp.sum((k @ x + x @ k - c) ** 2)
    )
    result = solve(AcceleratedP2GDR, problem)
    is_fast = np.char.endswith(result.history["step_kind"], "L-BFGS")
    assert result.converged and result.work.gradients > 100
    assert result.history["work"][is_fast][-1] > 0.8 * sum(result.work)
