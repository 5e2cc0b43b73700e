import autograd.numpy as anp
import numpy as np
import pytest
from support import (
    KINDS,
    assert_close,
    fit_problem,
    general_problem,
    normal_block,
    solve,
)

import pymanopt_variety as pv

RNG = np.random.default_rng(0)
A, W = RNG.standard_normal((9, 7)), RNG.uniform(size=(9, 7))
VARIETY = pv.DeterminantalVariety(9, 7, 3)


def cost(x):
    return 0.5 * anp.sum(W * (x - A) ** 2)


@pytest.mark.parametrize("kind", KINDS)
def test_right_derivatives_pass(kind):
    problem = fit_problem(kind, A, 3, W)
    nearly_singular = VARIETY.random_point(seed=0)._replace(s=np.array([1, 1, 1e-12]))
    points = VARIETY.zero_point(), nearly_singular, solve(pv.P2GDR, problem).point
    for seed in range(5):
        report = pv.check_derivatives(problem, seed=seed)
        assert report.ok and "WRONG" not in str(report)
        slopes = report.gradient_slope, report.normal_slope, report.hessian_slope
        assert_close(slopes, [2, 2, 3], 0.3)
        assert all(pv.check_derivatives(problem, x, seed=seed).ok for x in points)


@pytest.mark.parametrize("kind", ["matrix_by_hand", "factored_by_hand"])
def test_a_gradient_wrong_only_in_the_normal_block(kind):
    def projected(x):
        g = W * (x - A)
        return g - normal_block(VARIETY.nearest_point(x), g)

    problem = general_problem(kind, VARIETY, cost, projected)
    report = pv.check_derivatives(problem, seed=0)
    assert not report.ok
    assert_close([report.gradient_slope, report.normal_slope], [2, 1], 0.1)
    assert "normal block     WRONG" in str(report)
    # A run finds that out, and reads the block from points of higher rank instead.
    result = solve(pv.P2GDR, problem)
    assert result.converged and "new form" in result.history["step_kind"]
    assert (
        pv.stationarity(general_problem("matrix", VARIETY, cost), result).bouligand
        < 1e-6
    )


@pytest.mark.parametrize("wrong", [lambda dx: 1.01 * W * dx, lambda dx: W * dx[::-1]])
def test_a_wrong_hessian(wrong):
    problem = pv.matrix_problem(
        VARIETY, cost, gradient=lambda x: W * (x - A), hessian=lambda x, dx: wrong(dx)
    )
    report = pv.check_derivatives(problem, seed=0)
    assert not report.ok
    assert_close([report.gradient_slope, report.hessian_slope], 2, 0.2)


def test_a_slightly_wrong_gradient():
    problem = pv.matrix_problem(VARIETY, cost, gradient=lambda x: 1.001 * W * (x - A))
    assert_close(pv.check_derivatives(problem, seed=0).gradient_slope, 1, 0.1)
