"""The outer iteration under constraints: its answers, its statuses and its rules."""

import itertools

import autograd.numpy as anp
import constrained_fields
import numpy as np
import programs
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from support import gaussian, solve

import pymanopt_variety as pv
from pymanopt_variety import Status
from pymanopt_variety.extend import VarietyOptimizer
from pymanopt_variety.runtime import meter

FAST = pv.AcceleratedP2GDR
A = gaussian(0, (4, 5), float)
BOXED = pv.constrained(pv.completion_problem(A, 4), Bounds(-0.5, 1))


def nearest(variety, a):
    return pv.matrix_problem(variety, lambda x: anp.sum((x - a) ** 2) / 2)


def planted(seed):
    """A strictly convex problem in random units, built around its KKT point."""
    rng = np.random.default_rng(seed)
    n, (unit, worth) = int(rng.integers(3, 9)), 10.0 ** rng.integers(-6, 7, 2)
    basis, rank = np.linalg.qr(rng.standard_normal((n, n)))[0], rng.integers(1, n)
    x = basis[:, :rank] * rng.uniform(0.5, 2, rank) @ basis[:, :rank].T
    variety, slope = pv.DeterminantalVariety(n, n, n), np.zeros((n, n))
    if seed % 2:
        variety, slope = pv.PSDVariety(n, n), basis[:, rank:] @ basis[:, rank:].T
    rows, y = rng.standard_normal((n, n * n)), rng.standard_normal(n).clip(-0.3)
    sizes, is_free = 10.0 ** rng.integers(-6, 7, n), y == -0.3
    y, b = y * ~is_free, rows @ x.ravel()
    lower, upper = np.where(y < 0, b, -np.inf), b + is_free
    z = rng.uniform(0, 1) * (seed % 3 > 0)
    a = x - slope + (y @ rows).reshape(n, n) + z * np.exp(x)
    problem = pv.matrix_problem(variety, lambda v: worth * anp.sum((v / unit - a) ** 2))
    return x * unit, pv.constrained(
        problem,
        LinearConstraint(rows * sizes[:, None] / unit, lower * sizes, upper * sizes),
        NonlinearConstraint(
            lambda v: sizes[0] * anp.sum(anp.exp(v / unit)),
            -np.inf,
            sizes[0] * (np.exp(x).sum() + (z == 0)),
        ),
    )


@pytest.mark.parametrize("seed", range(30))
def test_a_planted_minimiser_is_found_in_any_units(seed):
    x, problem = planted(seed)
    result = solve(pv.HRTR if seed % 5 == 0 else FAST, problem)
    assert result.converged
    assert np.linalg.norm(result.point.to_dense() - x) < 1e-5 * np.linalg.norm(x)


@pytest.mark.parametrize("radius", [1e-9, 1e-5, 1, 1e6, 1e12])
def test_a_linear_cost_gives_no_hint_of_the_size_of_x(radius):
    problem = pv.linear_problem(pv.DeterminantalVariety(4, 5, 4), A)
    ball = NonlinearConstraint(lambda x: anp.sum((x / radius) ** 2), -np.inf, 1)
    result = solve(FAST, pv.constrained(problem, ball))
    assert result.converged
    assert result.cost == pytest.approx(-radius * np.linalg.norm(A), rel=1e-6)


def test_a_minimiser_far_off_is_not_taken_for_divergence():
    a, variety = 1e13 * A, pv.DeterminantalVariety(4, 5, 4)
    problem = pv.matrix_problem(variety, lambda x: anp.sum(x * (x - 2 * a)))
    result = solve(FAST, pv.constrained(problem, Bounds(0, np.inf)))
    assert result.converged
    np.testing.assert_allclose(result.point.to_dense() / 1e13, A.clip(0), atol=1e-6)


def test_a_huge_entry_excuses_no_violation_elsewhere():
    a = A + 1e6 * np.eye(4, 5)[::-1]
    first = LinearConstraint(sparse.eye_array(1, 20), 0.5, 0.5)
    result = solve(FAST, pv.constrained(pv.completion_problem(a, 4), first))
    assert result.converged and result.violation < 1e-5


def test_variances_in_raw_units_each_hold_to_four_digits():
    a = np.cov(gaussian(0, (10, 30), float) * np.geomspace(0.1, 300, 10)[:, None])
    variances = NonlinearConstraint(anp.diag, np.diag(a), np.diag(a))
    result = solve(FAST, pv.constrained(nearest(pv.PSDVariety(10, 3), a), variances))
    assert result.converged
    np.testing.assert_allclose(np.diag(result.point.to_dense()), np.diag(a), rtol=1e-4)


@pytest.mark.parametrize("optimizer", [FAST, pv.HRTR, pv.P2GDR])
def test_a_cost_that_curves_down_is_held(optimizer):
    problem = pv.matrix_problem(
        pv.DeterminantalVariety(3, 3, 1), lambda x: -50 * anp.sum(x**2) - anp.sum(x)
    )
    result = solve(optimizer, pv.constrained(problem, Bounds(-1, 1)))
    assert result.converged and result.cost == pytest.approx(-459)


def test_a_start_at_which_no_gradient_shows_the_way():
    problem = pv.matrix_problem(
        pv.DeterminantalVariety(4, 5, 2),
        lambda x: anp.sum((A.T @ A @ x.T) ** 2) + x[0, 0] ** 2,
    )
    sphere = NonlinearConstraint(lambda x: anp.sum(x**2), 1, 1)
    result = solve(FAST, pv.constrained(problem, sphere))
    assert result.converged and result.violation < 1e-7 and result.cost < 1e-10


def test_constraints_alone():
    problem = pv.linear_problem(pv.PSDVariety(4, 2), np.zeros((4, 4)))
    result = solve(FAST, pv.constrained(problem, Bounds(1 + np.eye(4), 2)))
    assert result.converged and result.violation < 1e-7


def test_only_zero_is_feasible():
    result = solve(FAST, pv.constrained(pv.completion_problem(A, 2), Bounds(0, 0)))
    assert result.converged and result.violation < 1e-12


@pytest.mark.parametrize("optimizer", [FAST, pv.HRTR, pv.P2GDR])
def test_three_correlations_cannot_all_be_very_negative(optimizer):
    i, j = np.triu_indices(3, 1)
    apart = NonlinearConstraint(lambda x: x[i, j], -0.9, -0.9)
    result = solve(
        optimizer, pv.constrained(nearest(pv.ElliptopeVariety(3, 3), 0), apart)
    )
    assert result.status is Status.INFEASIBLE and not result.converged
    assert result.violation == pytest.approx(0.4, abs=0.01)
    assert "is not the cause" in result.stopping_criterion


def test_the_rank_is_named_as_a_cause():
    problem = pv.constrained(pv.completion_problem(A, 2), Bounds(A, A))
    result = solve(FAST, problem)
    assert result.status is Status.INFEASIBLE
    assert "r = 2 may be the cause" in result.stopping_criterion


def test_the_multipliers_show_which_constraints_conflict():
    rows = sparse.csr_array(np.eye(20)[[0, 0, 1]])
    values = [1, 1.001, 1]
    problem = pv.constrained(BOXED.base, LinearConstraint(rows, values, values))
    result = solve(FAST, problem)
    first, second, third = result.multipliers[0]
    assert result.status is Status.INFEASIBLE and first > 1e4 * abs(third) < -second


@pytest.mark.parametrize("optimizer", [FAST, pv.HRTR])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("lower", [-np.inf, 1])
def test_an_unbounded_program_diverges(optimizer, seed, lower):
    rows = LinearConstraint(gaussian(seed + 1, (3, 20), float), lower, 1)
    problem = pv.linear_problem(pv.DeterminantalVariety(4, 5, 4), A)
    result = solve(optimizer, pv.constrained(problem, rows), max_iterations=2000)
    assert result.status is Status.DIVERGING


def test_max_violation_sets_the_tolerance():
    loose, tight = (solve(FAST, BOXED, max_violation=v) for v in (1e-3, 1e-13))
    assert loose.converged and 1e-6 < loose.violation <= 1e-3
    assert tight.converged and tight.violation <= 1e-13
    with pytest.raises(ValueError, match="max_violation must be"):
        FAST(max_violation=0)


def test_a_tolerance_below_rounding_is_not_called_infeasible():
    rows = LinearConstraint(gaussian(1, (6, 20), float), 1, 1)
    result = solve(FAST, pv.constrained(BOXED.base, rows), max_violation=1e-30)
    assert result.status is Status.STALLED and result.violation < 1e-12
    assert "larger max_violation" in result.stopping_criterion


def test_a_loose_tolerance_on_the_gradient_leaves_that_on_the_constraints():
    result = solve(pv.P2GDR, BOXED, min_gradient_norm=0.1)
    assert result.converged and result.violation < 1e-7 and result.gradient_norm <= 0.1


def test_a_target_counts_only_at_a_feasible_point():
    least = np.sum((A - A.clip(-0.5, 1)) ** 2) / 2
    result = solve(FAST, BOXED, target_cost=least - 1e-3)
    assert result.converged and result.history["cost"].min() < least - 1e-3


def test_the_time_may_end_at_any_call(monkeypatch):
    ball = NonlinearConstraint(lambda x: anp.sum(x**2), 1, 2)
    problem = pv.constrained(BOXED, ball)
    for calls in [*range(1, 100, 3), 150, 200]:
        monkeypatch.setattr(meter.Clock, "elapsed", itertools.count().__next__)
        result = solve(FAST, problem, max_time=calls, target_cost=1e9 * (calls < 40))
        x = result.point.to_dense()
        assert result.status is Status.MAX_TIME
        assert "pass the result as" in result.stopping_criterion
        assert result.cost == pytest.approx(np.sum((x - A) ** 2) / 2)
        assert (
            np.isnan(result.violation) or result.violation >= 1 - np.sum(x**2) - 1e-12
        )


def test_a_map_of_the_users_solves_the_subproblems():
    class Backtracking(VarietyOptimizer):
        def step(self, X):
            for alpha in 0.5 ** np.arange(40):
                Y = X.evaluate(X.variety.retraction(X.point, alpha * X.direction))
                if Y.cost < X.cost - alpha * X.stationarity**2 / 4:
                    return Y
            return None

    result = solve(Backtracking, BOXED)
    assert result.converged
    np.testing.assert_allclose(result.point.to_dense(), A.clip(-0.5, 1), atol=1e-6)


def test_a_kink_in_a_constraint_gives_no_false_claim():
    """The projection on the unit ball of the sum of absolute values."""
    ball = NonlinearConstraint(lambda x: anp.sum(anp.abs(x)), -np.inf, 1)
    result = solve(FAST, pv.constrained(BOXED.base, ball), max_iterations=300)
    assert not result.converged and result.status is not Status.INFEASIBLE


def assert_proved(result, C, rows, b, trace):
    """By weak duality, with dense algebra."""
    x, (y,) = result.point.to_dense(), result.multipliers
    dual = C.toarray() + (rows.T @ y).reshape(C.shape)
    bound = -b @ y + trace * min(np.linalg.eigvalsh(dual)[0], 0)
    assert result.converged and abs(rows @ x.ravel() - b).max() < 1e-6
    assert result.cost == pytest.approx(np.sum(C.toarray() * x))
    assert result.cost == pytest.approx(bound, rel=1e-4)


@pytest.mark.parametrize(
    ("make", "n", "trace"),
    [
        (programs.theta, 60, 1),
        (programs.theta_by_signs, 60, 61),
        (programs.max_cut, 300, 300),
        (programs.box, 150, 150),
    ],
)
def test_semidefinite_programs(make, n, trace):
    data = make(n, programs.random_graph(n, 5))
    assert_proved(solve(FAST, programs.as_problem(*data)), *data, trace)


def test_a_program_whose_multipliers_have_no_bound():
    """Two cliques that share one edge. Cutting it costs 1, and the relaxation less."""
    n, (i, j) = 12, np.triu_indices(6, 1)
    C, rows, b = programs.bisection(n, (np.r_[i, i + 6, 0], np.r_[j, j + 6, 6]))
    result = solve(FAST, programs.as_problem(C, rows, b))
    # Without the directions that no feasible X has, the multipliers are bounded.
    basis = np.linalg.svd(np.ones((1, n)))[2][1:].T
    inner = basis.T @ C @ basis, np.array([np.kron(x, x) for x in basis]), np.ones(n)
    reduced = solve(FAST, programs.as_problem(*inner))
    assert_proved(reduced, sparse.csr_array(inner[0]), *inner[1:], n)
    assert result.converged and result.cost == pytest.approx(reduced.cost, rel=1e-5)


def test_a_rank_that_is_too_low_is_remarked_on():
    data = programs.theta(40, programs.random_graph(40, 8))
    assert (
        "raise r" in solve(FAST, programs.as_problem(*data, rank=3)).stopping_criterion
    )
    assert "raise r" not in solve(FAST, programs.as_problem(*data)).stopping_criterion


def test_a_hankel_structure_beats_alternating_projections():
    case = constrained_fields.hankel(60, 25)
    problem, start = constrained_fields.as_problem(case)
    result, x = solve(FAST, problem, start), start[0] @ start[1].T
    at = np.add.outer(np.arange(25), np.arange(36))
    for _ in range(2000):
        means = np.bincount(at.ravel(), x.ravel()) / np.bincount(at.ravel())
        left, right = constrained_fields.leading(means[at], 6)
        x = left @ right.T
    assert result.converged and result.recording == "used"
    assert result.violation < 1e-7 and result.cost < case.cost(x)
