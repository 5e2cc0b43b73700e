"""The paper's examples, and the iterates of its authors' code."""

import json
from pathlib import Path

import autograd.numpy as anp
import numpy as np
import pytest
from support import (
    FIRST_ORDER,
    GENERAL_KINDS,
    GUARANTEED,
    KINDS,
    assert_close,
    completion_on,
    fit_problem,
    general_problem,
    solve,
)

import pymanopt_variety as pv
from pymanopt_variety import gallery

REFERENCE = json.loads(
    (Path(__file__).parents[1] / "data/reference_iterates.json").read_text()
)
OPTIMUM = -1.9322578845
PAPER_STEPS = {"initial_step_size": 1.6, "sufficient_decrease": 0.2}


def reference_problem(case, kind):
    a, w = np.array(case["A"]), np.array(case["W"])
    if case["loss"] == "squared":
        return fit_problem(kind, a, case["rank"], w)
    if kind not in GENERAL_KINDS:
        return completion_on(kind, a, case["rank"], weights=w, loss="logistic")
    return general_problem(
        kind,
        pv.DeterminantalVariety(*a.shape, case["rank"]),
        lambda x: anp.sum(w * anp.log1p(anp.exp(-a * x))),
        lambda x: -w * a / (1 + np.exp(a * x)),
    )


@pytest.mark.parametrize("optimizer", FIRST_ORDER)
@pytest.mark.parametrize(
    ("name", "kind"),
    [(n, k) for n in REFERENCE for k in KINDS],
)
def test_reference_iterates(name, kind, optimizer):
    case = REFERENCE[name]
    expected = case["costs"][optimizer.__name__]
    keys = ["initial_step_size", "contraction_factor", "sufficient_decrease"]
    keys += ["delta"] * (optimizer in (pv.P2GDR, pv.P2GDPGD, pv.RFDR))
    result = solve(
        optimizer,
        reference_problem(case, kind),
        (case["u"], case["s"], case["vt"]),
        max_iterations=len(expected) - 1,
        **{key: case[key] for key in keys},
    )
    np.testing.assert_allclose(result.history["cost"], expected, rtol=1e-6)


def test_example_1_2_is_m_stationary_but_not_b_stationary():
    example = gallery.m_stationary()
    measures = pv.stationarity(example.problem, example.initial_point)
    assert_close(measures.mordukhovich, 0)
    assert_close([measures.bouligand, measures.regular_normal_distance], 1)
    assert_close(solve(pv.P2GDR, example.problem).point.to_dense(), np.diag([1, 0]))


@pytest.mark.parametrize("optimizer", [pv.P2GD, pv.RFD])
def test_proposition_8_1(optimizer):
    instance = gallery.weighted_approximation(14, 12, 4, hidden_rank=2)
    start, limit = instance.initial_point.to_dense(), instance.data.copy()
    limit[4:] = 0
    method = optimizer(
        initial_step_size=0.8, sufficient_decrease=0.1, max_iterations=40
    )
    iterates = list(method.iterate(instance.problem, initial_point=start))
    assert len(iterates) == 41
    for i, iterate in enumerate(iterates):
        left = (1 - 0.8 * instance.weights) ** i
        assert_close(iterate.point.to_dense(), left * start + (1 - left) * limit, 1e-12)


@pytest.mark.parametrize("optimizer", [pv.P2GD, pv.RFD])
def test_the_apocalypse_traps_methods_without_the_guarantee(optimizer):
    instance = gallery.apocalypse()
    result = solve(optimizer, instance.problem, instance.initial_point, **PAPER_STEPS)
    assert_close(result.cost, -0.5)
    assert_close(pv.stationarity(instance.problem, np.diag([1, 0, 0])).bouligand, 1)
    assert_close(instance.optimal_cost, OPTIMUM)


@pytest.mark.parametrize("optimizer", [pv.P2GD, pv.RFD])
def test_rounding_does_not_act_as_a_rank_reduction(optimizer):
    case = gallery.weighted_approximation()
    options = {"initial_step_size": 0.8, "max_iterations": 100}
    result = solve(optimizer, case.problem, case.initial_point, **options)
    hidden = 0.5 * np.sum((case.weights * case.data**2)[15:])
    assert result.point.s[-1] < 1e-16 and result.cost >= hidden > 10


@pytest.mark.parametrize("optimizer", [pv.P2GD, pv.P2GDR])
def test_a_right_gradient_is_not_blamed_beside_a_lower_stratum(optimizer):
    case = gallery.weighted_approximation(14, 12, 4)
    problem = fit_problem("matrix_by_hand", case.data, 4, case.weights)
    result = solve(optimizer, problem, case.initial_point, initial_step_size=0.1)
    assert result.converged


@pytest.mark.parametrize("optimizer", GUARANTEED)
@pytest.mark.parametrize("kind", ["factored", "matrix"])
@pytest.mark.parametrize(
    ("x_scale", "f_scale"),
    [(1, 1), (1e6, 1), (1e-6, 1), (1, 1e6), (1, 1e-6), (1e6, 1e-6)],
)
def test_the_apocalypse_is_left_at_any_scale(optimizer, kind, x_scale, f_scale):
    def cost(x):
        x = x / x_scale
        fit = (x[0, 0] - 1) ** 2 + x[0, 1] ** 2 + (x[1, 0] ** 2 + x[1, 1] ** 2) / 4
        return f_scale * (fit / 2 - (x[2, 2] + 1) ** 2 / 2 + x[2, 2] ** 4 / 4)

    problem = general_problem(kind, pv.DeterminantalVariety(3, 3, 2), cost)
    result = solve(optimizer, problem, x_scale * np.diag([2.0, 1.0, 0.0]))
    assert result.converged
    assert_close(result.cost / f_scale, OPTIMUM)


@pytest.mark.parametrize("optimizer", [pv.P2GDR, pv.P2GDPGD, pv.RFDR])
@pytest.mark.parametrize("steps", [{}, PAPER_STEPS])
@pytest.mark.parametrize("delta", [None, 1e-14, 0.1])
@pytest.mark.parametrize("tolerance", [None, 0, 1e-6, 1e-1])
def test_the_apocalypse_is_left_whatever_delta_and_tolerance(
    optimizer, steps, delta, tolerance
):
    instance = gallery.apocalypse()
    options = {"delta": delta, "min_gradient_norm": tolerance, **steps}
    result = solve(optimizer, instance.problem, instance.initial_point, **options)
    assert result.converged
    assert_close(result.cost, OPTIMUM, 1e-10 + 2 * (tolerance or 0) ** 2)
    assert result.rank_reductions_used + result.pgd_steps >= 1


@pytest.mark.parametrize(
    ("options", "fewest", "most"),
    [
        ({"initial_step_size": 0.8, "sufficient_decrease": 0.1}, 4900, 11200),
        ({}, 1, 250),
    ],
)
def test_iterations_on_the_completion_problem(options, fewest, most):
    instance = gallery.completion()
    result = solve(
        pv.P2GDR, instance.problem, instance.initial_point, target_cost=1e-15, **options
    )
    assert result.cost <= 1e-15
    assert fewest <= result.iterations <= most


@pytest.mark.parametrize("optimizer", GUARANTEED)
def test_the_weighted_problem_is_solved(optimizer):
    instance = gallery.weighted_approximation(40, 30, 6)
    result = solve(optimizer, instance.problem, instance.initial_point)
    assert result.converged and result.cost < 1e-15
    assert_close(result.point.to_dense(), instance.solution.to_dense(), 1e-6)
