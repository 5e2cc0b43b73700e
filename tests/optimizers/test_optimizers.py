"""What every optimizer promises."""

import autograd.numpy as anp
import numpy as np
import pandas as pd
import pytest
from pymanopt.optimizers.optimizer import Optimizer, OptimizerResult
from support import (
    ALL,
    GUARANTEED,
    KINDS,
    assert_close,
    assert_is_point,
    best_of_rank,
    fit_problem,
    general_problem,
    solve,
    with_spectrum,
)

import pymanopt_variety as pv
from pymanopt_variety import Status, gallery

RNG = np.random.default_rng(0)
A = with_spectrum(9, 7, [5, 4, 3, 1, 0.5])
W = RNG.uniform(0.2, 1, size=A.shape)
VARIETY = pv.DeterminantalVariety(9, 7, 3)
WEIGHTED = fit_problem("matrix", A, 3, W)
every_optimizer = pytest.mark.parametrize("optimizer", ALL)


@every_optimizer
@pytest.mark.parametrize("kind", KINDS)
def test_eckart_young_and_restart(optimizer, kind):
    problem = fit_problem(kind, A, 3)
    result = solve(optimizer, problem, VARIETY.random_point(1, seed=0))
    assert result.converged
    assert_close(result.point.to_dense(), best_of_rank(A, 3), 1e-6)
    again = solve(optimizer, problem, result.point)
    assert again.converged and again.iterations == 0


@every_optimizer
@pytest.mark.parametrize("noise", [0, 1e-6, 1])
@pytest.mark.parametrize("seed", range(3))
def test_restart_converges_at_once(optimizer, noise, seed):
    a = with_spectrum(20, 15, [9, 7, 5], seed) + noise * with_spectrum(
        20, 15, [1] * 9, 9
    )
    w = np.random.default_rng(seed).uniform(0.1, 1, a.shape)
    problem = fit_problem("plain", a, 3, w)
    result = solve(optimizer, problem)
    again = solve(optimizer, problem, result.point.to_dense())
    assert result.converged and again.converged and again.iterations == 0


@every_optimizer
@pytest.mark.parametrize("kind", ["factored", "plain"])
@pytest.mark.parametrize(
    ("spectrum", "r"),
    [([7, 6, 5, 4, 3, 2, 1], 7), ([2, 2, 2, 1], 3), ([3, 1], 5), ([0], 2)],
)
@pytest.mark.parametrize("start", [0, 2])
def test_awkward_spectra(optimizer, kind, spectrum, r, start):
    a = with_spectrum(9, 7, spectrum)
    result = solve(optimizer, fit_problem(kind, a, r), VARIETY.random_point(start, 1))
    assert result.converged
    assert_is_point(result.point)
    assert_close(result.point.to_dense(), best_of_rank(a, r), 1e-6)


@pytest.mark.parametrize("optimizer", GUARANTEED)
@pytest.mark.parametrize("kind", ["factored", "plain"])
def test_a_solution_of_lower_rank_has_fewer_columns(optimizer, kind):
    a = with_spectrum(30, 20, [3, 1])
    w = np.random.default_rng(0).uniform(0.3, 1, a.shape)
    result = solve(optimizer, fit_problem(kind, a, 8, w))
    assert result.converged and len(result.point.s) == 2
    assert_close(result.point.to_dense(), a, 1e-8)


@pytest.mark.parametrize("optimizer", GUARANTEED)
@pytest.mark.parametrize("constant", [0, 100])
def test_a_cost_whose_terms_cancel(optimizer, constant):
    a = with_spectrum(24, 18, [3, 1])
    w = np.random.default_rng(0).uniform(0.2, 1, a.shape)
    problem = pv.matrix_problem(
        pv.DeterminantalVariety(24, 18, 8),
        lambda x: (
            anp.sum(w * x * x) - 2 * anp.sum(w * a * x) + np.sum(w * a * a) + constant
        ),
    )
    result = solve(optimizer, problem)
    assert result.converged and len(result.point.s) == 2
    assert_close(result.point.to_dense(), a, 1e-6)
    assert solve(optimizer, problem, result.point).iterations == 0


@every_optimizer
def test_zero_gradient_at_the_start(optimizer):
    result = solve(optimizer, fit_problem("factored", 0 * A, 3))
    assert result.converged and result.iterations == 0 and result.cost == 0


@every_optimizer
@pytest.mark.parametrize("outside", [np.nan, np.inf, -np.inf])
def test_a_cost_that_is_not_finite_at_a_trial_point(optimizer, outside):
    visits = []

    def cost(x):
        visits.append(np.linalg.norm(x) > 7.5)
        return outside if visits[-1] else 0.5 * np.sum((x - A) ** 2) + 1e3

    result = solve(
        optimizer, pv.matrix_problem(VARIETY, cost, gradient=lambda x: x - A)
    )
    assert result.converged and any(visits)
    assert_close(result.point.to_dense(), best_of_rank(A, 3), 1e-4)


@every_optimizer
@pytest.mark.parametrize("kind", ["matrix_by_hand", "factored_by_hand"])
@pytest.mark.parametrize(
    "wrong",
    [
        lambda x: W * (A - x),
        lambda x: x - A,
        lambda x: 0 * x,
        lambda x: 2 * W * (x - A),
        lambda x: W * (x - 0.5 * A),
        lambda x: W * (x - A) + 1e-3,
    ],
)
def test_a_wrong_gradient_never_converges(optimizer, kind, wrong):
    problem = general_problem(
        kind, VARIETY, lambda x: np.sum(W * (x - A) ** 2) / 2, wrong
    )
    result = solve(optimizer, problem)
    assert not result.converged
    assert "Check the gradient" in result.stopping_criterion


@every_optimizer
@pytest.mark.parametrize(
    "cost",
    [
        lambda x: -anp.sum(A * x),
        lambda x: -anp.sum((x - A) ** 2),
        lambda x: 1e30 + anp.sum(W * (x - A) ** 2),
    ],
)
def test_unbounded_or_swamped_costs_do_not_converge(optimizer, cost):
    problem = pv.matrix_problem(VARIETY, cost)
    result = solve(optimizer, problem, VARIETY.random_point(seed=0), max_iterations=300)
    assert not result.converged and np.isfinite(result.cost)


@pytest.mark.parametrize("constant", [1e20, 1e30])
def test_a_huge_constant_does_not_make_zero_a_minimiser(constant):
    problem = pv.matrix_problem(VARIETY, lambda x: constant + anp.sum(W * (x - A) ** 2))
    assert not solve(pv.AcceleratedP2GDR, problem).converged


@every_optimizer
def test_a_far_start_does_not_loosen_the_tolerance(optimizer):
    start = VARIETY.random_point(seed=0)
    result = solve(optimizer, WEIGHTED, start._replace(s=1e9 * start.s))
    assert result.converged and result.gradient_norm < 1e-5


@every_optimizer
@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({}, None),
        ({"min_gradient_norm": 1e-3}, Status.STATIONARY),
        ({"min_gradient_norm": 0}, Status.ROUNDING_LEVEL),
        ({"max_iterations": 0}, Status.MAX_ITERATIONS),
        ({"max_iterations": 2}, Status.MAX_ITERATIONS),
        ({"max_time": 0}, Status.MAX_TIME),
        ({"max_cost_evaluations": 3}, Status.MAX_COST_EVALUATIONS),
        ({"min_step_size": 1e3}, Status.MIN_STEP_SIZE),
        ({"target_cost": 1.0}, Status.TARGET_COST),
    ],
)
def test_the_result_describes_its_point(optimizer, options, status):
    result = solve(optimizer, WEIGHTED, **options)
    assert isinstance(result, OptimizerResult) and issubclass(optimizer, Optimizer)
    assert result.status is status or status is None
    assert result.converged == (
        status in (None, Status.STATIONARY, Status.ROUNDING_LEVEL)
    )
    assert_close(result.cost, 0.5 * np.sum(W * (result.point.to_dense() - A) ** 2))
    assert_close(
        result.gradient_norm, pv.stationarity(WEIGHTED, result.point).bouligand
    )
    table = pd.DataFrame(result.history)
    assert len(table) == result.iterations + 1
    assert table.cost.is_monotonic_decreasing and table.time.is_monotonic_increasing
    least = result.point.s[-1] if len(result.point.s) else 0
    assert table.work.is_monotonic_increasing
    assert 0 < table.work.iloc[-1] <= sum(result.work)
    assert table.iloc[-1].drop(["time", "work", "step_kind"]).to_dict() == {
        "cost": result.cost,
        "stationarity": result.gradient_norm,
        "rank": len(result.point.s),
        "smallest_singular_value": least,
        "step_size": result.step_size,
    }


@every_optimizer
def test_iterate_and_log_follow_run(optimizer):
    method = optimizer(verbosity=0, log_verbosity=1)
    iterates, result = list(method.iterate(WEIGHTED)), method.run(WEIGHTED)
    assert [iterate.cost for iterate in iterates] == result.log["iterations"]["cost"]
    assert len(iterates[0].point.s) == 0
    assert_close(iterates[-1].point.to_dense(), result.point.to_dense(), 0)


@every_optimizer
def test_equal_seeds_give_equal_bits(optimizer):
    problem = gallery.completion(300, 250, 3, observed=20_000).problem
    before = np.random.get_state()[1:3]  # noqa: NPY002
    first, second = (solve(optimizer, problem, seed=3, max_iterations=4) for _ in "12")
    assert all(map(np.array_equal, first.point, second.point))
    assert all(map(np.array_equal, before, np.random.get_state()[1:3]))  # noqa: NPY002


@every_optimizer
def test_ctrl_c_returns_the_last_iterate(optimizer):
    full = solve(optimizer, WEIGHTED)

    def cost(x):
        value = 0.5 * anp.sum(W * (x - A) ** 2)
        if value < full.history["cost"][3]:
            raise KeyboardInterrupt
        return value

    result = solve(optimizer, pv.matrix_problem(VARIETY, cost))
    assert result.status is Status.INTERRUPTED and not result.converged
    assert 1 <= result.iterations == len(result.history["cost"]) - 1
    assert_close(result.cost, WEIGHTED.cost(result.point))


@every_optimizer
def test_starts_in_every_form_are_left_untouched(optimizer):
    u, s, vt = point = VARIETY.random_point(2, seed=0)
    x = point.to_dense()
    for array in (u, s, vt, x):
        array.flags.writeable = False
    for start in (point, x, point.padded(5), (2 * u[:, ::-1], s[::-1] / 2, vt[::-1])):
        result = solve(optimizer, WEIGHTED, start, max_iterations=0)
        assert_is_point(result.point)
        assert_close(result.point.to_dense(), x)
        assert not np.shares_memory(result.point.u, u)
        assert solve(optimizer, WEIGHTED, start).converged


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (np.zeros((7, 9)), "shape"),
        (A, "rank must be at most 3.*nearest_point"),
        (pv.DeterminantalVariety(9, 7, 4).random_point(seed=0), "at most 3"),
        ((np.ones((9, 2)), np.ones(3), np.ones((2, 7))), "shapes"),
        (A * np.nan, "finite"),
    ],
)
def test_bad_starts_fail_before_the_first_iterate(start, message):
    with pytest.raises(ValueError, match=f"initial_point.*{message}"):
        pv.P2GDR().iterate(WEIGHTED, initial_point=start)


@pytest.mark.parametrize(
    "options",
    [
        {"initial_step_size": 0},
        {"initial_step_size": "auto"},
        {"contraction_factor": 1},
        {"sufficient_decrease": 0},
        {"delta": 0},
        {"max_iterations": -1},
        {"min_gradient_norm": np.nan},
        {"target_cost": np.nan},
        {"seed": 0.5},
        {"verbosity": -1},
        {"no_such_option": 1},
    ],
)
def test_bad_parameters_are_named(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        pv.P2GDR(**options)


@pytest.mark.parametrize(("verbosity", "lines"), [(0, 0), (1, 4), (2, 34), (3, 1006)])
def test_output_stays_short(capsys, verbosity, lines):
    options = {
        "verbosity": verbosity,
        "max_iterations": 1000,
        "initial_step_size": 1e-4,
    }
    solve(pv.P2GD, fit_problem("plain", A, 3), **options)
    assert len(capsys.readouterr().out.splitlines()) == lines
