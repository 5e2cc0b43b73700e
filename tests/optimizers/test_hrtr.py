import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from support import (
    KINDS,
    allocating_at_most,
    assert_close,
    best_of_rank,
    fit_problem,
    solve,
    with_spectrum,
)

import pymanopt_variety as pv
from pymanopt_variety import gallery
from pymanopt_variety.linalg.arrays import Factors
from pymanopt_variety.optimizers.steps.state import step_between
from pymanopt_variety.optimizers.steps.trust_region import TrustRegion
from pymanopt_variety.problems.problem import evaluate_given_point

A = with_spectrum(9, 7, [5, 4, 3, 2, 1])
W = np.random.default_rng(0).uniform(0.2, 1, A.shape)
VARIETY = pv.DeterminantalVariety(9, 7, 3)


def assert_lifted_derivatives(problem, point, f, tol):
    """Compare with differences of g(L, R) = f(L Rᵀ), in all pairs of directions."""
    at = evaluate_given_point(problem, point, "point")
    left, right = at.balanced(3)
    here, rng = np.vstack([left, right]), np.random.default_rng(1)
    d, e = rng.standard_normal((2, *here.shape))

    def g(step):
        factors = here + step
        return f(factors[:9] @ factors[9:].T)

    gradient = np.vstack(at.lifted_gradient(left, right))
    assert_close(np.vdot(gradient, d), (g(1e-6 * d) - g(-1e-6 * d)) / 2e-6, 1e-6)
    t = 1e-4
    mixed = g(t * (d + e)) - g(t * (d - e)) - g(t * (e - d)) + g(-t * (d + e))
    product = np.vstack(at.joint_hessian(Factors(d[:9], d[9:]))[:2])
    assert_close(np.vdot(product, e), mixed / (4 * t * t), tol)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("s", [[], [2.0], [1.0, 1.0], [3.0, 2.0, 0.1]])
def test_lifted_derivatives(kind, s):
    point = VARIETY.random_point(len(s), seed=0)._replace(s=np.array(s))
    assert_lifted_derivatives(
        fit_problem(kind, A, 3, W, ridge=0.3),
        point,
        lambda x: 0.5 * np.sum(W * (x - A) ** 2 + 0.3 * x**2),
        1e-4,
    )


@pytest.mark.parametrize(
    ("power", "s"),
    [(2, []), (2, [1.0, 1.0]), (2, [2.0] * 3), (4, [2.0]), (3, [3.0, 2.0, 1.0])],
)
def test_lifted_derivatives_of_a_term_in_s(power, s):
    @pymanopt.function.autograd(VARIETY)
    def cost(u, s, vt):
        return anp.sum(anp.cos((u * s) @ vt - A)) + anp.sum(s**power)

    assert_lifted_derivatives(
        pymanopt.Problem(VARIETY, cost),
        VARIETY.random_point(len(s), seed=0)._replace(s=np.array(s)),
        lambda x: np.sum(np.cos(x - A)) + np.sum(np.linalg.svdvals(x) ** power),
        1e-4,
    )


def saddle(a, r):
    u, s, vt = np.linalg.svd(a)
    return u[:, 1 : r + 1], s[1 : r + 1], vt[1 : r + 1]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("from_saddle", [False, True])
@pytest.mark.parametrize("shape", [(9, 7), (30, 20)])
def test_eckart_young(kind, from_saddle, shape):
    a = with_spectrum(*shape, [5, 4, 3, 2, 1])
    result = solve(
        pv.HRTR, fit_problem(kind, a, 3), saddle(a, 3) if from_saddle else None
    )
    assert result.converged and result.rank_reductions_used == 0
    assert_close(result.point.to_dense(), best_of_rank(a, 3), 1e-6)
    assert_close(result.min_hessian_eigenvalue, 0, 1e-5)


@pytest.mark.parametrize("shape", [(9, 7), (30, 20)])
def test_the_least_eigenvalue_at_a_saddle(shape):
    a = with_spectrum(*shape, [5, 4, 3, 2, 1])
    result = solve(pv.HRTR, fit_problem("plain", a, 3), saddle(a, 3), max_iterations=0)
    assert not result.converged
    assert_close(result.min_hessian_eigenvalue, 2 - 5, 1e-5)


def test_the_users_hessian_is_used_and_the_gradient_is_not_repeated():
    gradients, hessians = [], []

    def gradient(x):
        gradients.append(x.tobytes())
        return W * (x - A)

    def hessian(x, dx):
        hessians.append(1)
        return W * dx

    problem = pv.matrix_problem(
        VARIETY,
        lambda x: np.sum(W * (x - A) ** 2) / 2,
        gradient=gradient,
        hessian=hessian,
    )
    midway = solve(pv.HRTR, problem, max_iterations=6)
    assert len(set(gradients)) == len(gradients) < len(hessians)
    assert solve(pv.HRTR, problem, midway.point).converged


@pytest.mark.parametrize("make", [gallery.completion, gallery.weighted_approximation])
def test_the_papers_problems_at_full_size(make):
    instance = make()
    with allocating_at_most(100):  # The Hessian itself would take a gigabyte.
        result = solve(
            pv.HRTR, instance.problem, instance.initial_point, target_cost=1e-15
        )
    assert result.cost <= 1e-15


def test_the_guarantee_does_not_rest_on_the_trust_regions(monkeypatch):
    """Steps that head straight for the trap are overruled before the run ends."""

    def lure(self, state):
        x = (state.point.to_dense() + np.diag([1.0, 0, 0])) / 2
        new = state.evaluate(state.variety.nearest_point(x))
        return step_between(state, new, "lure") if new.cost < state.cost else None

    monkeypatch.setattr(TrustRegion, "_at_rank", lure)
    case = gallery.apocalypse()
    result = solve(pv.HRTR, case.problem, case.initial_point, max_iterations=12)
    trap = case.problem.manifold.nearest_point(np.diag([1.0, 0, 0]))
    assert result.cost < case.problem.cost(trap) - 0.1
