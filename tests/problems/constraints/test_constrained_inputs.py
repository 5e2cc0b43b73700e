"""Constraints as users write them, rightly and wrongly, and what else takes them."""

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from matplotlib import pyplot
from pymanopt.optimizers import ConjugateGradient, NelderMead, TrustRegions
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from support import gaussian, problem_on, solve

import pymanopt_variety as pv

A = gaussian(0, (4, 5), float)
PLAIN = pv.completion_problem(A, 4)
BOXED = pv.constrained(PLAIN, Bounds(-0.5, 1))
IN_FACTORS = problem_on(
    pv.DeterminantalVariety(4, 5, 3), lambda u, s, vt: anp.sum(((u * s) @ vt - A) ** 2)
)
FAST = pv.AcceleratedP2GDR


@pytest.mark.parametrize(
    ("constraint", "error", "words"),
    [
        (Bounds(1, 0), ValueError, "constraint 0 cross: no number"),
        (Bounds(np.eye(4, 5, 1), 0.5), ValueError, r"cross at index \(0, 1\)"),
        (Bounds(np.inf, np.inf), ValueError, "cross"),
        (Bounds(np.nan, 1), ValueError, "lb of constraint 0 has NaN"),
        (Bounds(0, None), ValueError, "ub of constraint 0 has NaN or missing"),
        (Bounds(0, 1j), TypeError, "is complex"),
        (Bounds(np.zeros((5, 4)), 1), ValueError, r"\(5, 4\) for values of shape"),
        (Bounds(0, 1, keep_feasible=True), ValueError, "only in the end"),
        (LinearConstraint(np.ones((2, 5)), 0, 0), ValueError, "give it 20 columns"),
        (LinearConstraint(np.full((1, 20), np.nan), 0, 0), ValueError, "NaN"),
        (LinearConstraint(sparse.eye_array(20) * np.inf, 0, 0), ValueError, "infinite"),
        (LinearConstraint(sparse.eye_array(20) * 1j, 0, 0), TypeError, "complex"),
        (NonlinearConstraint(anp.sum, [0, 0], 1), ValueError, r"values of shape \(\)"),
        (NonlinearConstraint(anp.ravel, [0, 0], [1, 1, 1]), ValueError, "same shape"),
        (NonlinearConstraint(lambda x: 1j * x, 0, 0), TypeError, "real and imaginary"),
        (NonlinearConstraint(lambda x: None, 0, 0), TypeError, "returned None"),
        (NonlinearConstraint(3, 0, 0), TypeError, "must be a function"),
        ({"type": "eq", "fun": anp.sum}, TypeError, r"NonlinearConstraint\(g, 0, 0\)"),
    ],
)
def test_a_bad_constraint_is_refused_at_once(constraint, error, words):
    with pytest.raises(error, match=words):
        pv.constrained(PLAIN, constraint)


@pytest.mark.parametrize(
    ("problem", "function", "error", "words"),
    [
        (PLAIN, lambda x: x * np.nan, ValueError, "cost or a constraint is nan"),
        (PLAIN, lambda x: x @ np.ones(3), ValueError, "mismatch"),
        (PLAIN, lambda x: np.asarray(x, float), TypeError, "autograd.numpy"),
        (IN_FACTORS, lambda x: x, TypeError, "1 positional argument"),
        (IN_FACTORS, lambda u, s, vt: anp.sum(s), ValueError, "nuclear norm can be"),
        (IN_FACTORS, lambda u, s, vt: u[0, 0], ValueError, "function of constraint 0"),
        (IN_FACTORS, lambda u, s, vt: s, ValueError, "function of constraint 0"),
    ],
)
def test_a_bad_function_is_named(problem, function, error, words):
    with pytest.raises(error, match=words):
        solve(FAST, pv.constrained(problem, NonlinearConstraint(function, 0, 1)))


def test_bounds_on_a_huge_matrix_are_refused():
    problem = pv.completion_problem(sparse.eye_array(10**6), 1)
    for constraint in (Bounds(0, 1), NonlinearConstraint(anp.sum, 0, 1)):
        with pytest.raises(ValueError, match="sparse LinearConstraint"):
            pv.constrained(problem, constraint)


@pytest.mark.parametrize(
    "lower",
    [0, np.zeros(20, int), np.zeros((4, 5), "f4"), np.zeros(5), [[False]] * 4],
)
def test_bounds_may_be_flat_or_broadcast(lower):
    result = solve(FAST, pv.constrained(PLAIN, Bounds(lower, np.inf)))
    np.testing.assert_allclose(result.point.to_dense(), A.clip(0), atol=1e-6)


def test_the_constraints_are_copied():
    lower, rows = np.zeros(20), sparse.eye_array(1, 20, format="csr")
    problem = pv.constrained(PLAIN, [Bounds(lower), LinearConstraint(rows, 2, 2)])
    lower[:], rows.data[:] = 1, 4
    x = solve(FAST, problem).point.to_dense()
    np.testing.assert_allclose(x.ravel(), [2, *A.clip(0).ravel()[1:]], atol=1e-6)


@pytest.mark.parametrize(
    "constraints",
    [
        [],
        [Bounds()],
        [Bounds(-9, 9)],
        [LinearConstraint(np.zeros((1, 20)), 0, 0)],
        [LinearConstraint(sparse.csr_array((0, 20)), 0, 0)],
        [NonlinearConstraint(lambda x: x[:0], 0, 0)],
        [NonlinearConstraint(lambda x: 1.0, 0, 2)],
    ],
)
def test_constraints_that_ask_nothing(constraints):
    result = solve(FAST, pv.constrained(PLAIN, constraints))
    assert result.converged and result.violation == 0
    assert not any(y.any() for y in result.multipliers)
    np.testing.assert_allclose(result.point.to_dense(), A, atol=1e-9)


def test_a_function_with_a_domain():
    def spread(x):
        return anp.sum(anp.log(anp.diag(anp.linalg.cholesky(x))))

    problem = pv.linear_problem(pv.PSDVariety(3, 3), np.diag([1.0, 2.0, 4.0]))
    problem = pv.constrained(problem, NonlinearConstraint(spread, 0, np.inf))
    result = solve(FAST, problem, np.eye(3))
    assert result.converged
    np.testing.assert_allclose(result.point.to_dense(), np.diag([2, 1, 0.5]), atol=1e-5)


@pytest.mark.parametrize(
    "optimizer",
    [ConjugateGradient(), TrustRegions(), NelderMead(), pv.OnFactors(TrustRegions())],
)
def test_no_other_solver_ignores_a_constraint(optimizer):
    problem = problem_on(pymanopt.manifolds.PSDFixedRank(3, 2), lambda y: anp.sum(y**2))
    problem = pv.constrained(problem, Bounds(1, 2))
    with pytest.raises(TypeError, match="would ignore"):
        optimizer.run(problem)
    errors = pv.compare(problem, {"other": optimizer}).errors
    assert "would ignore" in str(errors["other"])


def test_a_comparison_shows_the_violation():
    least = np.sum((A - A.clip(-0.5, 1)) ** 2) / 2
    solvers = {"whole": FAST(), "cut": pv.P2GDR(max_iterations=2)}
    found = pv.compare(BOXED, solvers, target_cost=least + 1e-6)
    whole, cut = found.rows
    assert whole["cost"] == pytest.approx(least) and whole["stopped"] == "target cost"
    assert whole["violation"] < 1e-7 and whole["bouligand"] < 1e-4
    assert cut["violation"] > 1e-3 and cut["stopped"] == "max iterations"
    assert "violation" in repr(found).splitlines()[0]
    assert found.plot().axes[2].get_ylabel() == "Largest violation"
    pyplot.close("all")
    with pytest.raises(TypeError, match="use compare"):
        pv.compare_many([BOXED], [FAST()])


def test_the_history_the_table_and_the_plot_show_the_violation(capsys):
    result = FAST(verbosity=3, log_verbosity=1).run(BOXED)
    header, first, second = capsys.readouterr().out.splitlines()[1:4]
    points = [point.to_dense() for point in result.log["iterations"]["point"]]
    violations = [abs(x - x.clip(-0.5, 1)).max() for x in points]
    costs = [np.sum((x - A) ** 2) / 2 for x in points]
    np.testing.assert_allclose(result.history["violation"], violations, atol=1e-14)
    np.testing.assert_allclose(result.history["cost"], costs)
    assert "Violation" in header and first.endswith("0.00e+00  start")
    assert float(second.split()[6]) == pytest.approx(violations[1], rel=1e-2)
    assert f"violation={result.violation:.3g}" in repr(result)
    line = result.plot(y="violation").axes[0].lines[0]
    assert np.nanmax(line.get_ydata()) == pytest.approx(max(violations))
    pyplot.close("all")
    *_, last = FAST().iterate(BOXED)
    assert last.violation == result.violation and len(last) == 5
    assert pv.stationarity(BOXED, last).bouligand < 1e-6


def test_a_run_without_constraints_shows_none():
    result = solve(FAST, PLAIN)
    assert (result.violation, result.multipliers) == (0, ())
    assert "violation" not in result.history and "violation" not in repr(result)
    with pytest.raises(ValueError, match="y must be"):
        result.plot(y="violation")


def test_measures_are_those_of_the_lagrangian():
    result = solve(pv.P2GDR, BOXED, max_iterations=3)
    gradient = result.point.to_dense() - A + result.multipliers[0]
    np.testing.assert_allclose(
        pv.ambient_gradient(BOXED, result) @ np.eye(5), gradient, atol=1e-12
    )
    measure = pv.stationarity(BOXED, result).bouligand
    assert measure == pytest.approx(np.linalg.norm(gradient))
    assert measure == pytest.approx(result.gradient_norm)
    for function in (pv.stationarity, pv.ambient_gradient):
        with pytest.raises(TypeError, match=r"and not result\.point"):
            function(BOXED, result.point)


def test_a_result_starts_a_problem_with_further_or_other_constraints():
    result = solve(FAST, BOXED)
    more = pv.constrained(BOXED, Bounds(-0.2, np.inf))
    other = pv.constrained(PLAIN, Bounds(-0.2, np.inf))
    for problem, most in ((more, 1), (other, None)):
        x = solve(FAST, problem, result).point.to_dense()
        np.testing.assert_allclose(x, A.clip(-0.2, most), atol=1e-6)
    with pytest.raises(ValueError, match=r"pass result\.point"):
        solve(FAST, pv.constrained(PLAIN, LinearConstraint(np.ones(20), 0, 0)), result)


def theta_of_a_ring(variety):
    n = variety.shape[0]
    ring = np.arange(n)
    edges = sparse.csr_array(
        (np.ones(n), (ring, ring * n + (ring + 1) % n)), (n, n * n)
    )
    trace = LinearConstraint(np.eye(n).ravel(), 1, 1)
    problem = pv.linear_problem(variety, -np.ones((n, n)))
    problem = pv.constrained(problem, LinearConstraint(edges, 0, 0))
    return problem if variety.normalisation else pv.constrained(problem, trace)


@pytest.mark.parametrize("n", [5, 9, 31])
@pytest.mark.parametrize("kind", [pv.SpectrahedronVariety, pv.PSDVariety])
def test_the_bound_on_lovasz_number_holds_all_along_and_is_tight(n, kind):
    problem, c = theta_of_a_ring(kind(n, 5)), np.cos(np.pi / n)
    least, options = -n * c / (1 + c), {"trace": 1} if kind is pv.PSDVariety else {}
    iterates = list(FAST().iterate(problem))
    bounds = [pv.lower_bound(problem, x, **options) for x in iterates]
    assert min(x.cost for x in iterates) < least
    assert max(bounds) <= least < bounds[-1] + 1e-4


def test_a_bound_with_inequalities_and_with_none():
    a, variety = np.diag([3.0, 1.0, -1.0]), pv.PSDVariety(3, 3)
    plain = pv.matrix_problem(variety, lambda x: anp.sum((x - a) ** 2))
    ball = NonlinearConstraint(lambda x: anp.sum(x**2), -np.inf, 2.5)
    for problem, least in ((plain, 1), (pv.constrained(plain, ball), 3.5)):
        for result in (solve(FAST, problem, max_iterations=k) for k in (0, 1, 999)):
            assert (bound := pv.lower_bound(problem, result, trace=5)) <= least
        assert bound > least - 1e-5


def test_no_bound_follows_from_a_constraint_that_is_not_convex():
    problem = pv.linear_problem(pv.SpectrahedronVariety(3, 3), np.eye(3))
    problem = pv.matrix_problem(problem.manifold, lambda x: anp.sum(x[0] ** 2))
    outside = NonlinearConstraint(lambda x: anp.sum(x**2) - x[1, 1] - x[2, 2], 0.5, 9)
    result = solve(FAST, problem := pv.constrained(problem, outside))
    with pytest.warns(UserWarning, match="not convex"):
        assert pv.lower_bound(problem, result) == -np.inf


@pytest.mark.parametrize(
    ("kind", "options", "words"),
    [
        (pv.PSDVariety, {}, "Pass trace="),
        (pv.PSDVariety, {"trace": "1"}, "trace must be a number"),
        (pv.SpectrahedronVariety, {"trace": 1}, "leave trace out"),
        (pv.SpectrahedronVariety, {}, "multipliers"),
    ],
)
def test_a_bound_says_what_it_needs(kind, options, words):
    with pytest.raises(TypeError, match=words):
        pv.lower_bound(theta_of_a_ring(kind(5, 5)), np.eye(5) / 5, **options)
