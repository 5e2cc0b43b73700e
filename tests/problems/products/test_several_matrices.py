"""Products of several low-rank matrices, against closed forms."""

import gc
import pickle

import autograd
import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from pymanopt.manifolds import (
    Elliptope,
    Euclidean,
    FixedRankEmbedded,
    Oblique,
    Positive,
    Product,
    PSDFixedRank,
    PSDFixedRankComplex,
    Sphere,
    Stiefel,
)
from pymanopt.optimizers import ConjugateGradient, TrustRegions
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from support import (
    Hermitian,
    arrays_of,
    assert_close,
    best_of_rank,
    dense_tangent_projection,
    norm2,
    problem_on,
    solve,
    without_collector,
)
from support import least_squares_tail as tail

import pymanopt_variety as pv
from pymanopt_variety import gallery
from pymanopt_variety.extend import State, VarietyOptimizer
from pymanopt_variety.optimizers.fast.learning import Whiten
from pymanopt_variety.problems.chart import FactorChart
from pymanopt_variety.problems.objective import Evaluation
from pymanopt_variety.problems.problem import evaluate_given_point
from pymanopt_variety.problems.products.chart import ProductMetric, chart_of

A, B = np.random.default_rng(0).standard_normal((2, 9, 7))
C = A @ A.T / 7
TWO = Product([FixedRankEmbedded(9, 7, 2), pv.DeterminantalVariety(9, 7, 3)])
OURS = Product([pv.DeterminantalVariety(9, 7, 2), pv.DeterminantalVariety(9, 7, 3)])
OPTIMIZERS = [pv.AcceleratedP2GDR, pv.HRTR, pv.P2GDR]
each_optimizer = pytest.mark.parametrize("optimizer", OPTIMIZERS)


def of_matrices(cost, manifold=TWO):
    def in_factors(u, s, vt, p, t, qt):
        return cost((u * s) @ vt, (p * t) @ qt)

    return problem_on(manifold, in_factors)


def apart(u, s, vt, p, t, qt):
    return norm2((u * s) @ vt - A) + norm2((p * t) @ qt - B)


APART, LEAST = problem_on(TWO, apart), tail(A, 2) + tail(B, 3)


def assert_reaches(result, least, rel=1e-10):
    assert result.converged and result.cost == pytest.approx(least, rel=rel, abs=1e-20)


@each_optimizer
@pytest.mark.parametrize("unit", [1e-8, 1.0, 1e8])
def test_each_matrix_has_units_of_its_own(optimizer, unit):
    problem = of_matrices(lambda x, y: norm2(x - A) + norm2(y / unit - B))
    result = solve(optimizer, problem)
    assert_reaches(result, LEAST)
    assert_close(result.point[1].to_dense() / unit, best_of_rank(B, 3), 1e-6)
    assert sum(result.work) < 500 and result.history["rank"][-1] == 5


@each_optimizer
@pytest.mark.parametrize("unit", [1e-6, 1.0])
def test_a_sum_of_two_matrices_has_the_sum_of_their_ranks(optimizer, unit):
    start = [OURS.manifolds[i].random_point(seed=i) for i in range(2)]
    start[1] = start[1]._replace(s=unit * start[1].s)
    result = solve(optimizer, of_matrices(lambda x, y: norm2(x + y / unit - A)), start)
    assert_reaches(result, tail(A, 5))


@each_optimizer
def test_a_product_of_two_matrices_leaves_the_saddle_at_zero(optimizer):
    result = solve(optimizer, of_matrices(lambda x, y: norm2(x @ y.T - C)))
    assert_reaches(result, tail(C, 2))


def trapped(unit):
    """Two copies of the paper's example, each from the start that traps P2GD."""
    case = gallery.apocalypse()

    def trap(x):
        fit = (x[0, 0] - 1) ** 2 + x[0, 1] ** 2 + (x[1, 0] ** 2 + x[1, 1] ** 2) / 4
        return fit / 2 - (x[2, 2] + 1) ** 2 / 2 + x[2, 2] ** 4 / 4

    start = np.diag([2.0, 1, 0])
    manifold = Product([case.problem.manifold] * 2)
    problem = of_matrices(lambda x, y: trap(x) + trap(y / unit), manifold)
    return problem, [start, unit * start], 2 * case.optimal_cost


@each_optimizer
@pytest.mark.parametrize("unit", [1e-3, 1e6])
def test_neither_matrix_is_trapped(optimizer, unit):
    problem, start, least = trapped(unit)
    assert_reaches(solve(optimizer, problem, start), least)


def test_the_maps_themselves_leave_the_trap_that_holds_p2gd():
    """With no tolerance, the ending has no part in it."""
    problem, start, _ = trapped(1.0)
    options = {"initial_step_size": 1.6, "min_gradient_norm": 0, "max_iterations": 15}
    assert solve(pv.P2GD, problem, start, **options).cost > -1.001
    result = solve(pv.P2GDR, problem, start, delta=0.1, **options)
    assert result.cost < -3 and result.rank_reductions_used


@each_optimizer
def test_a_matrix_that_is_not_needed_vanishes(optimizer):
    start = [OURS.manifolds[i].random_point(seed=i) for i in range(2)]
    result = solve(optimizer, of_matrices(lambda x, y: norm2(x - A) + norm2(y)), start)
    assert_reaches(result, tail(A, 2))
    assert np.linalg.norm(result.point[1].s) < 1e-6


@each_optimizer
def test_each_matrix_has_a_nuclear_norm_of_its_own(optimizer):
    def cost(u, s, vt, p, t, qt):
        return apart(u, s, vt, p, t, qt) + 5 * anp.sum(s) + 6 * anp.sum(t)

    manifold = Product([pv.DeterminantalVariety(9, 7, 6)] * 2)
    result = solve(optimizer, problem_on(manifold, cost))
    assert result.converged
    for point, data, weight in zip(result.point, (A, B), (5, 6), strict=True):
        shrunk = np.linalg.svdvals(data) - weight / 2
        assert_close(point.s, shrunk[shrunk > 0], 1e-6)


def test_a_nuclear_weight_that_is_a_variable_is_learned_again():
    def cost(u, s, vt, w):
        return norm2((u * s) @ vt - A) + w[0, 0] * anp.sum(s) + 100 * norm2(w - 5)

    manifold = Product([pv.DeterminantalVariety(9, 7, 6), Positive(1, 1)])
    result = solve(pv.AcceleratedP2GDR, problem_on(manifold, cost))
    (point, w), values = result.point, np.linalg.svdvals(A)
    assert result.converged and w.item() == pytest.approx(5 - point.s.sum() / 200)
    assert_close(point.s, (values - w.item() / 2)[values > w.item() / 2], 1e-6)


@pytest.mark.parametrize("optimizer", OPTIMIZERS[:2])
def test_every_kind_of_set_beside_the_others(optimizer):
    z, unit = A + 1j * B, A[:, :2] / np.linalg.norm(A[:, :2], axis=1, keepdims=True)
    factors = [
        PSDFixedRank(9, 2),
        Euclidean(2),
        pv.DeterminantalVariety(9, 7, 2, dtype=complex),
        pv.SpectrahedronVariety(9, 3),
        Elliptope(9, 3),
        PSDFixedRankComplex(9, 2),
    ]

    def cost(y, free, p, t, qt, u, s, vt, e, w):
        return (
            norm2(y @ y.T - C)
            + norm2(free - 1)
            + norm2((p * t) @ qt - z)
            - anp.sum((u * s) @ vt * C)
            - anp.sum(e @ e.T * np.outer(unit[:, 0], unit[:, 0]))
            + norm2(w @ anp.conj(w).T - z @ z.conj().T)
        )

    least = tail(C, 2) + tail(z, 2) + tail(z @ z.conj().T, 2)
    least -= np.linalg.eigvalsh(C)[-1] + np.abs(unit[:, 0]).sum() ** 2
    result = solve(optimizer, problem_on(Product(factors), cost))
    assert_reaches(result, least)
    assert_close(np.linalg.norm(result.point[4], axis=1), np.ones(9))


def test_a_set_of_the_user_is_a_factor_too():
    data = A[:7] + A[:7].T
    manifold = Product([Hermitian((7, 7), 2), TWO.manifolds[1]])
    problem = of_matrices(lambda x, y: norm2(x - data) + norm2(y - B), manifold)
    assert_reaches(solve(pv.AcceleratedP2GDR, problem), tail(data, 2) + tail(B, 3))
    with pytest.raises(TypeError, match="use AcceleratedP2GDR or P2GDR"):
        solve(pv.HRTR, problem)


def test_oblique_is_a_smooth_manifold_beside_a_matrix():
    manifold = Product([Oblique(9, 7), TWO.manifolds[0]])
    problem = problem_on(manifold, lambda y, u, s, vt: norm2(y - B) + norm2(s))
    result = solve(pv.AcceleratedP2GDR, problem)
    assert_close(result.point[0], B / np.linalg.norm(B, axis=0), 1e-6)


def test_a_cost_that_needs_orthonormal_factors():
    def cost(u, s, vt, p, t, qt):
        return s @ s - 2 * s @ anp.diag(u.T @ A @ vt.T) + norm2((p * t) @ qt - B)

    assert_reaches(solve(pv.AcceleratedP2GDR, problem_on(TWO, cost)), LEAST - norm2(A))


@pytest.mark.parametrize(
    ("backend", "dtype"),
    [("pytorch", "float64"), ("pytorch", "float32"), ("jax", "float64")],
)
def test_other_backends(backend, dtype):
    module, convert = arrays_of(backend)
    a, b = convert(A.astype(dtype)), convert(B.astype(dtype))
    cast = (lambda x: x.float()) if dtype == "float32" else (lambda x: x)

    @getattr(pymanopt.function, backend)(TWO)
    def cost(u, s, vt, p, t, qt):
        errors = cast((u * s) @ vt) - a, cast((p * t) @ qt) - b
        return sum(module.sum(error**2) for error in errors)

    result = solve(pv.AcceleratedP2GDR, pymanopt.Problem(TWO, cost))
    assert_reaches(result, LEAST, 1e-5 if dtype == "float32" else 1e-10)


MIXED = Product([FixedRankEmbedded(9, 7, 2), Stiefel(9, 7), PSDFixedRank(9, 2)])
MIXED_LEAST = tail(A, 2) + norm2(np.linalg.svdvals(B) - 1) + tail(C, 2)


def mixed(u, s, vt, q, y):
    return norm2((u * s) @ vt - A) + norm2(q - B) + norm2(y @ y.T - C)


def by_hand(**functions):
    decorate = pymanopt.function.numpy(MIXED)
    given = {name: decorate(f) for name, f in functions.items()}
    return pymanopt.Problem(MIXED, decorate(mixed), **given)


def gradient_with(factors):
    gradient = autograd.grad(lambda x: mixed(*x))
    return lambda *x: [k * g for k, g in zip(factors, gradient(x), strict=True)]


@each_optimizer
def test_gradients_by_hand(optimizer):
    def riemannian(u, s, vt, q, y):
        first, second, _ = MIXED.manifolds
        along = first.projection((u, s, vt), 2 * ((u * s) @ vt - A))
        return [along, second.projection(q, 2 * (q - B)), 4 * (y @ y.T - C) @ y]

    for given in {
        "euclidean": gradient_with([1] * 5),
        "riemannian": riemannian,
    }.items():
        problem = by_hand(**{f"{given[0]}_gradient": given[1]})
        assert_reaches(solve(optimizer, problem), MIXED_LEAST)
        assert pv.check_derivatives(problem, seed=0).ok


@pytest.mark.parametrize("factors", [[0, 0, 0, 1, 1], [1, 1, 1, 0, 1], [1, 1, 1, 1, 0]])
def test_a_gradient_that_is_cut_off_in_one_factor_is_found_out(factors):
    problem = by_hand(euclidean_gradient=gradient_with(factors))
    assert solve(pv.AcceleratedP2GDR, problem).status is pv.Status.WRONG_GRADIENT
    assert not pv.check_derivatives(problem, seed=0).ok


@pytest.mark.parametrize("factor", [1, 2])
def test_a_hessian_by_hand_is_checked(factor):
    def along(x, moves):
        gradient = autograd.grad(lambda y: apart(*y))(x)
        return sum(anp.sum(g * move) for g, move in zip(gradient, moves, strict=True))

    def hessian(*x):
        return [factor * part for part in autograd.grad(along)(x[:6], x[6:])]

    given = pymanopt.function.numpy(OURS)(hessian)
    problem = problem_on(OURS, apart, euclidean_hessian=given)
    assert pv.check_derivatives(problem, seed=0).ok == (factor == 1)


def test_the_chart_has_the_joint_derivatives_of_the_factors():
    def cost(x, y):
        return anp.sum(anp.sin(x * y - A)) + norm2(x @ y.T)

    start = [OURS.manifolds[i].random_point(seed=i) for i in range(2)]
    at = evaluate_given_point(of_matrices(cost, OURS), start, "point")
    chart = chart_of(at, FactorChart)

    def lifted(z):
        first, second = anp.reshape(z[:32], (16, 2)), anp.reshape(z[32:], (16, 3))
        return cost(first[:9] @ first[9:].T, second[:9] @ second[9:].T)

    origin = np.concatenate([part.origin for part in chart.parts.values()])
    move = np.random.default_rng(1).standard_normal(80) / 10
    assert_close(chart.gradient, autograd.grad(lifted)(origin))
    product = autograd.hessian_vector_product(lifted)(origin, move)
    assert_close(chart.hessian(move), product, 1e-6)
    moved = chart.moved(move)
    assert moved.cost == pytest.approx(lifted(origin + move), rel=1e-12)
    assert_close(moved.gradient, autograd.grad(lifted)(origin + move))


def test_stationarity_against_dense_projections():
    point = [
        OURS.manifolds[0].random_point(seed=0),
        OURS.manifolds[1].random_point(1, 1),
    ]
    x, y = (part.to_dense() for part in point)
    problem = of_matrices(lambda x, y: norm2(x + y - A) + norm2(y - B))
    gradients = 2 * (x + y - A), 2 * (x + y - A) + 2 * (y - B)
    parts = map(dense_tangent_projection, point, np.negative(gradients), (2, 3))
    expected = np.linalg.norm([*parts])
    assert pv.stationarity(problem, point).bouligand == pytest.approx(expected)
    with pytest.raises(TypeError, match=r"needs one low-rank matrix, but .* has 2"):
        pv.ambient_gradient(problem, point)


def test_hrtr_leaves_a_saddle_across_two_matrices():
    """At the start, each matrix alone is at a minimum."""

    def cost(x, y):
        x, y = anp.sum(x) - 3, anp.sum(y) - 3
        return x**2 + y**2 + 4 * x * y + x**4 + y**4

    manifold = Product([pv.DeterminantalVariety(1, 1, 1)] * 2)
    result = solve(pv.HRTR, of_matrices(cost, manifold), [[[3.0]], [[3.0]]])
    assert_reaches(result, -1 / 2)
    assert result.min_hessian_eigenvalue > -1e-5


def test_the_recording_is_used_and_spares_calls():
    calls = []
    problem = of_matrices(
        lambda x, y: calls.append(0) or norm2(A * (x + y) - B) + norm2(x) + norm2(y)
    )
    plain = solve(pv.AcceleratedP2GDR, problem, record=False)
    count, recorded = len(calls), solve(pv.AcceleratedP2GDR, problem)
    assert_reaches(recorded, plain.cost)
    assert recorded.recording == "used" and len(calls) - count < count


def test_collinear_features_get_a_change_of_variable(monkeypatch):
    rng = np.random.default_rng(0)
    turns = np.linalg.qr(rng.standard_normal((2, 30, 30)))[0]
    f, g = rng.standard_normal((2, 200, 30)) * np.geomspace(1, 1e-3, 30) @ turns
    x, y = rng.standard_normal((2, 30, 2)) @ rng.standard_normal((2, 2, 40))
    manifold = Product([FixedRankEmbedded(30, 40, 2)] * 2)
    problem = of_matrices(
        lambda a, b: norm2(f @ (a - x)) + norm2(g @ (b - y)), manifold
    )
    result = solve(pv.AcceleratedP2GDR, problem, target_cost=1e-10)
    assert result.status is pv.Status.TARGET_COST
    monkeypatch.setattr(Whiten, "step", lambda *_: None)
    without = solve(pv.AcceleratedP2GDR, problem, target_cost=1e-10)
    assert sum(without.work) > 2 * sum(result.work)


def test_free_variables_in_raw_units_get_their_scales_probed(monkeypatch):
    rng, units = np.random.default_rng(0), np.logspace(-6, 6, 12)
    covariates = rng.standard_normal((9, 7, 12)) * units
    table = best_of_rank(A, 2) + covariates @ (1 / units)

    def cost(u, s, vt, z, b):
        return norm2((u * s) @ vt + anp.dot(covariates, b) - table) + norm2(z - 3**-0.5)

    problem = problem_on(Product([TWO.manifolds[0], Sphere(3), Euclidean(12)]), cost)
    result = solve(pv.AcceleratedP2GDR, problem, target_cost=1e-8)
    assert result.status is pv.Status.TARGET_COST
    monkeypatch.setattr(ProductMetric, "rescaled", lambda *_: None)
    without = solve(pv.AcceleratedP2GDR, problem, target_cost=1e-8)
    assert sum(without.work) > 1.5 * sum(result.work)


def test_a_gain_that_hides_across_factors_in_unlike_units_is_found():
    """The start is on the floor of a valley, so each factor alone is at a minimum."""
    x = best_of_rank(A, 2)

    def cost(a, b):
        b = b / 1e8
        return 1 + norm2(a - b) + 1e-10 * norm2(a + b - 2 * x)

    start = x + 0.1 * best_of_rank(x, 1)
    result = solve(pv.AcceleratedP2GDR, of_matrices(cost), [start, 1e8 * start])
    assert result.history["cost"][0] > 1 + 1e-11
    assert result.converged and result.cost < 1 + 1e-13


@pytest.mark.parametrize(
    ("cost", "status"),
    [
        (lambda x, y: norm2(x - A) + anp.sum(B * y), "DIVERGING"),
        (lambda x, y: anp.sum(anp.logaddexp(0, -(x + y))), "DIVERGING"),
        (lambda x, y: norm2(x - A) + anp.sum(anp.abs(y - B)), "STALLED"),
    ],
)
def test_no_convergence_is_claimed_where_one_factor_has_none(cost, status):
    assert solve(pv.AcceleratedP2GDR, of_matrices(cost)).status.name == status


@pytest.mark.parametrize("seconds", [0, 1e-9])
def test_without_time_the_start_comes_back(seconds):
    start = [best_of_rank(B, 2), best_of_rank(A, 1)]
    result = solve(pv.AcceleratedP2GDR, APART, start, max_time=seconds)
    assert result.status is pv.Status.MAX_TIME
    assert result.cost == pytest.approx(norm2(start[0] - A) + norm2(start[1] - B))


@each_optimizer
def test_a_constraint_that_ties_two_matrices(optimizer):
    ball = NonlinearConstraint(lambda u, s, vt, p, t, qt: s @ s + t @ t, -np.inf, 4)
    problem = pv.constrained(APART, ball)
    result, size = solve(optimizer, problem), np.sqrt(norm2(A) + norm2(B) - LEAST)
    assert_reaches(result, LEAST + (size - 2) ** 2, 1e-7)
    assert result.multipliers[0] == pytest.approx(size / 2 - 1, rel=1e-4)
    assert pv.stationarity(problem, result).bouligand < 1e-4
    assert pv.check_derivatives(problem, seed=0).ok


def test_constraints_that_cannot_be_met():
    ball = NonlinearConstraint(lambda u, s, vt, p, t, qt: s @ s + t @ t, -np.inf, -1)
    result = solve(pv.P2GDR, pv.constrained(APART, ball))
    assert result.status is pv.Status.INFEASIBLE


def test_linear_constraints_are_on_the_one_matrix():
    factors = [Sphere(3), pv.DeterminantalVariety(9, 7, 7), Sphere(3)]
    problem = problem_on(
        Product(factors), lambda a, u, s, vt, b: norm2((u * s) @ vt - A) + a[0] + b[1]
    )
    result = solve(pv.AcceleratedP2GDR, pv.constrained(problem, Bounds(0, 1)))
    assert_close(result.point[1].to_dense(), A.clip(0, 1), 1e-6)
    assert_close(result.multipliers[0], 2 * (A - A.clip(0, 1)), 1e-5)
    assert_close(
        pv.ambient_gradient(problem, result) @ np.eye(7), -result.multipliers[0], 1e-5
    )

    manifold = Product([Sphere(3), PSDFixedRank(9, 2)])
    problem = problem_on(manifold, lambda z, y: z[0] - anp.sum(y @ y.T * C))
    trace = LinearConstraint(np.eye(9).reshape(1, -1), 1, 1)
    result = solve(pv.AcceleratedP2GDR, pv.constrained(problem, trace))
    assert_reaches(result, -1 - np.linalg.eigvalsh(C)[-1], 1e-7)
    with pytest.raises(TypeError, match="Write it as a NonlinearConstraint"):
        pv.constrained(APART, Bounds(0, 1))


def test_a_comparison_with_pymanopt():
    solvers = [pv.AcceleratedP2GDR(), ConjugateGradient(), TrustRegions()]
    found = pv.compare(problem_on(OURS, apart), solvers)
    assert not found.errors
    for row in found.rows:
        assert row["cost"] == pytest.approx(LEAST)
        assert row["rank"] == 5 and not row["trapped"] and row["bouligand"] < 1e-4
    assert pickle.loads(pickle.dumps(found)).rows == found.rows


def test_a_comparison_sees_a_trap_in_one_factor():
    problem, start, _ = trapped(1.0)
    solvers = [pv.P2GD(initial_step_size=1.6), pv.P2GDR()]
    rows = pv.compare(problem, solvers, initial_point=start).rows
    assert [row["trapped"] for row in rows] == [True, False]


@each_optimizer
def test_a_pickled_result_resumes_at_once(optimizer):
    problem = problem_on(MIXED, mixed)
    result = pickle.loads(pickle.dumps(solve(optimizer, problem, log_verbosity=1)))
    assert problem.cost(result.point) == pytest.approx(MIXED_LEAST)
    assert [len(point) for point in result.log["iterations"]["point"]][-1] == 3
    again = solve(optimizer, problem, result)
    assert again.converged and again.iterations == 0


class Mine(VarietyOptimizer):
    def step(self, state):
        return None


@pytest.mark.parametrize("optimizer", [pv.PGD, pv.RFDR, pv.CRFDR, pv.P2GDPGD, Mine])
def test_an_optimizer_that_cannot_says_so(optimizer):
    words = f"^{optimizer.__name__} needs one .* use AcceleratedP2GDR, HRTR or P2GDR"
    with pytest.raises(TypeError, match=words):
        solve(optimizer, APART)


def test_on_factors_says_so_too():
    with pytest.raises(TypeError, match="without OnFactors"):
        pv.OnFactors(ConjugateGradient()).run(APART)


def test_errors_name_the_factor():
    with pytest.raises(TypeError, match="one entry for each of the 2 factors"):
        solve(pv.P2GDR, APART, OURS.manifolds[0].zero_point())
    with pytest.raises(ValueError, match=r"initial_point\[1\] is at distance"):
        solve(pv.P2GDR, APART, [0 * A, B])
    with pytest.raises(ValueError, match=r"In factor 1 .* changes with the signs"):
        solve(pv.P2GDR, problem_on(TWO, lambda *x: apart(*x) + anp.sum(x[3] * x[4])))


@each_optimizer
def test_a_run_leaves_no_cycles(optimizer):
    def count():
        kinds = Evaluation, State, ProductMetric
        return sum(issubclass(type(x), kinds) for x in gc.get_objects())

    with without_collector():
        before = count()
        solve(optimizer, problem_on(MIXED, mixed))
        assert count() == before
